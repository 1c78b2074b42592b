"""The highest rate at which each command loses nothing of a radio's stream, through gr-uhd.

A fake radio first gives samples as fast as they are taken. It then gives them by the wall clock, at
falling shares of that rate, until its buffer does not overflow. So keep the machine idle.
ARRAYSYNC_ROWS may hold a regular expression that picks rows, such as "uplink.* 8 ".
"""

import math
import os
import re
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import links
import numpy as np
from gnuradio.arraysync import Recording
from gnuradio.arraysync.links.packet import PacketTransmitter, packet_format
from harness import Figure, in_new_process
from through_uhd import Signal, printed_lines, receive

from support import wifi
from support.air import stock_bursts, through_air

SECONDS, SHARES, SNR_DB = 1.0, 0.95 * 0.85 ** np.arange(5), 20.0
#: Of the signal that the radio repeats.
ANTENNA_SAMPLES = 1 << 20

Made = tuple[list[object], Signal]


def sync(name: str, changes: dict, folder: str, antennas: int) -> Made:
    link = links.scenario(name, antennas=antennas, snr_db=SNR_DB, **changes)
    fmt, path = link.frame_format(), Path(folder, "format.json")
    fmt.save(path)
    samples = links.stream(link, max(8, ANTENNA_SAMPLES // (fmt.frame_len * antennas)))
    return ["sync", name, "--format", path], Signal.save(folder, samples)


def packet(folder: str, antennas: int) -> Made:
    room, stem = PacketTransmitter(packet_format("wifi", 2)).room[0], Path(folder, "sent")
    stem.write_bytes(np.random.default_rng(0).bytes(room * max(8, 256 // antennas)))
    printed_lines("send", stem, stem, "--format", "wifi", "--to", stem, "--emulate", antennas)
    signal = Signal.save(folder, Recording(stem.with_suffix(".sigmf-meta")).read())
    return ["decode", "packet", "--format", "wifi", "--users", 2], signal


def bursts(command: str, modulate: Callable, folder: str, antennas: int) -> Made:
    rng = np.random.default_rng(0)
    sent = modulate([rng.bytes(300) for _ in range(max(8, 512 // antennas))])
    return command.split(), Signal.save(folder, through_air(sent, antennas, 25, rng, gap=0).samples)


def nr_pusch(folder: str, antennas: int) -> Made:
    stem = Path(folder, "uplink")
    flags = "--cell", "two-users", "--antennas", antennas, "--snr-db", SNR_DB, "--frames", 20
    printed_lines("emulate", "nr-pusch", stem, *flags)
    recording = Recording(stem.with_suffix(".sigmf-meta"))
    signal = Signal.save(folder, recording.read(), recording.sample_rate)
    return ["decode", "nr-pusch", "--cell", stem.with_suffix(".cell.json")], signal


SETUPS: dict[str, Callable[[str, int], Made]] = {
    "sync uplink, wifi, 2 users": partial(sync, "uplink", {"format": links.wifi(2)}),
    "sync hst, wifi, still": partial(sync, "hst", {"format": links.wifi(1), "doppler": 0.0}),
    "sync hst, the paper's frame, Doppler 0.1": partial(sync, "hst", {"doppler": 0.1}),
    "sync interleaved, 2 users": partial(sync, "interleaved", {"users": 2}),
    "sync cfo-doa, 2 users": partial(sync, "cfo-doa", {"users": 2}),
    "sync mmwave": partial(sync, "mmwave", {}),
    "decode packet, wifi, 2 users": packet,
    "decode wifi, 24 Mb/s": partial(
        bursts, "decode wifi", lambda payloads: [wifi.packet(data, 24) for data in payloads]
    ),
    "decode gr-ofdm, QPSK": partial(
        bursts, "decode gr-ofdm --modulation qpsk", partial(stock_bursts, bps_payload=2)
    ),
    "decode nr-pusch, 2 users": nr_pusch,
}


def rates(command: list[object], signal: Signal) -> tuple[float, float]:
    """The highest without loss, and the samples for each CPU second.

    Both are NaN if the stream gives far fewer frames or packets than the file does.
    """
    lines, repeats = printed_lines(*command, signal.path, *signal.flags) - 1, 4
    while (run := receive(command, signal, repeats)).cpu < SECONDS:
        repeats = math.ceil(1.5 * repeats * SECONDS / run.cpu)
    if run.lines < 0.8 * lines * repeats:
        return np.nan, np.nan
    count = repeats * signal.samples
    kept_up = (
        rate
        for rate in SHARES * count / run.wall
        if not receive(command, signal, repeats, rate).overflowed
    )
    return next(kept_up, np.nan), count / run.cpu


def _row(name: str, antennas: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        return rates(*SETUPS[name](folder, antennas))


def measure() -> Iterator[Figure]:
    for name in SETUPS:
        for antennas in (2, 4, 8, 64):
            work = f"{name}, {antennas} antennas"
            if re.search(os.environ.get("ARRAYSYNC_ROWS", ""), work):
                # A radio's buffers last as long as the process, and the system allows only so many.
                highest, each_second = in_new_process(_row, name, antennas)
                yield Figure(work, highest / 1e6, "MS/s without loss")
                yield Figure(work, each_second / 1e6, "MS for each CPU second")
