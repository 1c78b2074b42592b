"""The NR uplink's block error rate, beside that of the DMRS-only receiver."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...links.nr_pusch.link import NrPuschLink
from ...scenarios.nr_pusch import EmulatedUplink, NrPuschScenario
from ..experiment import Experiment, Measurements


def trial(scenario: NrPuschScenario, rng: np.random.Generator, frames: int) -> Measurements:
    link = EmulatedUplink(scenario, frames, rng)
    samples, users = np.concatenate(list(link.pieces())), len(link.transmitter.cell.users)
    offsets = {block["user"]: block["cfo_hz"] for block in link.truth}
    measured = {}
    for method in NrPuschLink.METHODS:
        receiver = NrPuschLink(link.transmitter.cell, link.antennas, method=method)
        packets = receiver.decode(samples)
        # A slot that was not found counts as lost.
        arrived = {(packet.user, packet.data.hex()) for packet in packets if packet.crc_ok}
        lost = [(block["user"], block["data"]) not in arrived for block in link.truth]
        measured["block error rate", method] = np.reshape(lost, (-1, users)).mean(axis=1)
        errors = [p.cfo * receiver.layout.spacing - offsets[p.user] for p in packets]
        measured["offset MSE (Hz²)", method] = np.square(errors)
    return measured


def _experiment(
    axis: str, title: str, parameter: str, values: Sequence[Any], **changes: Any
) -> Experiment:
    return Experiment(
        name=f"nr-{axis}",
        title=f"NR uplink against {title}",
        scenario=NrPuschScenario(**changes),
        parameter=parameter,
        values=values,
        trial=trial,
        frames=100,
        unit="slots",
        linear_metrics=frozenset({"block error rate"}),
    )


_OFFSETS = (0.0, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45)
_TRAIN = {"cell": "train", "antennas": 2, "paths": 0, "offset": 0.0, "snr_db": 6.6}
EXPERIMENTS = [
    _experiment("snr", "SNR, two users 0.2 spacings off", "snr_db", range(-4, 5)),
    _experiment("offset", "two users' opposite offsets", "offset", _OFFSETS),
    _experiment("speed", "a train's speed", "speed_kmh", range(0, 701, 100), **_TRAIN),
]
