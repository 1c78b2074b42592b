"""Whole 802.11a packets from an access point, described as a grid with their pilots' signs."""

import numpy as np
import pytest
from gnuradio.arraysync import Recording
from gnuradio.arraysync.links import WifiLink

from support.command import arraysync_command
from support.resource_grids import wifi_packet

LONG_BYTES, SHORT_TRAINING = 134, 160


@pytest.mark.parametrize("receiver", ["hst", "uplink"])
@pytest.mark.parametrize(
    ("mbps", "modulation", "symbols", "count"), [(6, "bpsk", 47, 10), (24, "qam16", 12, 9)]
)
def test_long_packets_are_received_and_the_shorter_ones_flagged(
    recordings, tmp_path, receiver, mbps, modulation, symbols, count
):
    path, fmt = recordings / f"wifi/dot11a_{mbps}mbps.dat", tmp_path / "packet.json"
    wifi_packet(modulation, symbols).save(fmt)
    options = "--datatype", "ci16_le", "--sample-rate", 20e6, "--format", fmt, "--json"
    frames = arraysync_command("sync", receiver, path, *options).frames
    packets = WifiLink(1).decode(Recording(path, datatype="ci16_le", antennas=1).read())
    starts = [packet.start + SHORT_TRAINING for packet in packets if len(packet.data) == LONG_BYTES]
    long = [frame for frame in frames if not frame["reason"]]
    assert len(long) == count
    np.testing.assert_allclose([frame["start"] for frame in long], starts, atol=2)
    np.testing.assert_allclose([frame["cfo_hz"] for frame in long], -35.2e3, atol=2e3)
    assert np.median([frame["evm_db"] for frame in long]) <= -28
