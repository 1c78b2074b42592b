"""The sample rate that source, detector and each receiver sustain for each CPU second."""

from collections.abc import Iterator

import links
import numpy as np
from gnuradio.arraysync import InputError
from harness import Figure


def measure() -> Iterator[Figure]:
    setups = {
        "hst, 802.11 numerology, still": ("hst", {"format": links.wifi(1), "doppler": 0.0}),
        "hst, the paper's frame, Doppler 0.1": ("hst", {"doppler": 0.1}),
        "uplink, 802.11 numerology, 2 users": ("uplink", {"format": links.wifi(2)}),
        "interleaved, 2 users": ("interleaved", {"users": 2}),
        "cfo-doa, 2 users": ("cfo-doa", {"users": 2}),
        "mmwave": ("mmwave", {}),
    }
    for work, (name, changes) in setups.items():
        for antennas in (2, 4, 8, 64):
            try:
                rate = links.flowgraph_rate(
                    links.scenario(name, antennas=antennas, snr_db=20.0, **changes), 1
                )
            except InputError:
                rate = np.nan
            yield Figure(f"{work}, {antennas} antennas", rate / 1e6, "MS/s an antenna")
