"""How many packets the links lose, against receivers that are told the channel, and stock."""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from gnuradio import gr
from gnuradio.arraysync import FrameFormat
from gnuradio.arraysync.links import GrOfdmLink
from harness import Figure

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.air import stock_bursts, stock_reception, through_air
from support.genie import PacketTrial, WifiTrial, tenth_lost_at

PACKETS = 400
#: Preset, users, modulation and rate.
PACKET_LINKS = (
    ("wifi", 1, "qpsk", "1/2"),
    ("wifi", 1, "qam64", "5/6"),
    ("wifi", 2, "qpsk", "1/2"),
    ("wifi", 2, "qam16", "3/4"),
    ("uplink", 1, "qpsk", "1/2"),
    ("uplink", 2, "qpsk", "1/2"),
)


def shortfall(name: str, trial: WifiTrial | PacketTrial) -> Iterator[Figure]:
    ideal = tenth_lost_at(trial.genie, -8, 24, 9)
    ours = tenth_lost_at(trial.link, ideal - 0.5, ideal + 3.5, 5)
    yield Figure(f"{name}: SNR for 10 % loss", ours, "dB")
    yield Figure(f"{name}: above the true channel's", ours - ideal, "dB", at_most=1.5)


def measure() -> Iterator[Figure]:
    for mbps in (6, 12, 24, 54):
        yield from shortfall(f"`wifi`, {mbps} Mb/s", WifiTrial(mbps, PACKETS))
    for preset, users, modulation, rate in PACKET_LINKS:
        fmt = FrameFormat.preset(preset, users=users, modulation=modulation)
        name = f"`packet`, {users} on `{preset}`, {modulation} at {rate}"
        yield from shortfall(name, PacketTrial(fmt, rate, PACKETS // users))
    rng = np.random.default_rng(0)
    sent = [rng.bytes(n) for n in rng.integers(1, 381, 150)]
    samples = through_air(stock_bursts(sent, bps_payload=2), 4, 15, rng, gap=0).samples
    for antennas, target in ((4, 149), (2, None), (1, None)):
        packets = GrOfdmLink(antennas, bps_payload=2).decode(samples[:, :antennas])
        good = sum(packet.crc_ok for packet in packets)
        yield Figure(f"`gr-ofdm`, {antennas} antenna(s)", good, "of 150", at_least=target)
    gr.logging().set_default_level(gr.log_levels.warn)
    stock = stock_reception(samples[:, 0], bps_payload=2)
    yield Figure("`ofdm_rx`, 1 antenna", len(stock), "of 150")
