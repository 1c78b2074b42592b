"""The receiving block, through the real gr-uhd and gr-soapy."""

import numpy as np
import pmt
import pytest
from gnuradio import arraysync, blocks, gr
from gnuradio.arraysync import InputError

from support import radio
from support.companion import running, wait_until
from support.flowgraphs import tag_values
from support.signals import noise

AIR = 0.1 * noise(np.random.default_rng(0), (9000, 5)).astype(np.complex64)
ONE_BIT = 2**-15


@pytest.fixture
def source(tmp_path):
    def make(hardware, antennas=4, **options):
        if hardware.pop("soapy", False):
            address = "soapy:" + radio.soapy(**radio.hearing(AIR[:, :2], tmp_path), **hardware)
        else:
            address = radio.usrp(**radio.hearing(AIR, tmp_path), speed=50, **hardware)
        options = {"frequency": 2.4e9, "sample_rate": 1e6} | options
        return arraysync.blocks.radio_source(address, antennas, **options)

    return make


def run(block, count=None):
    """The first `count` snapshots or all of them, and their sink."""
    top, sink = gr.top_block(), blocks.vector_sink_c(block.antennas)
    top.connect(block, *([blocks.head(8 * block.antennas, count)] if count else []), sink)
    top.run()
    return np.reshape(sink.data(), (-1, block.antennas)), sink


@pytest.mark.parametrize(
    ("hardware", "options"),
    [
        ({}, {"antennas": 1}),
        ({}, {"antennas": 2, "clock": "internal"}),
        ({}, {"stream_type": "sc16"}),
        ({"gps": 1}, {"clock": "gpsdo"}),
        ({"boards": 5, "channels": 1}, {"antennas": 5, "clock": "external"}),
        ({"twinrx": 1}, {"share_lo": True}),
        ({"twinrx": 1}, {"antennas": 2, "share_lo": True, "subdev": "A:0 B:0"}),
        ({"twinrx": 1}, {"antennas": 3, "share_lo": True, "subdev": "B:1 A:0 B:0"}),
        ({"soapy": True}, {"antennas": 2}),
    ],
)
def test_channels_come_out_coherent_and_in_order(source, hardware, options):
    block = source(hardware, **options)
    samples, sink = run(block, len(AIR))
    np.testing.assert_allclose(samples, AIR[:, : block.antennas], atol=ONE_BIT)
    assert tag_values(sink, "rx_freq") == [(0, pytest.approx(2.4e9, abs=1))]
    assert tag_values(sink, "rx_rate") == [(0, 1e6)]
    assert block.error is None


def test_the_fake_notices_an_lo_that_is_not_shared(source):
    samples, _ = run(source({"twinrx": 1}), 100)
    assert np.abs(np.angle(samples[:, 1:] / AIR[:100, 1:4])).min() > 0.3


def test_each_tag_comes_once(source):
    samples, sink = run(source({"overflow": 3000, "lost": 500}), 8500)
    np.testing.assert_allclose(samples[3000:], AIR[3500:, :4], atol=ONE_BIT)
    (first, start), (second, resumed) = tag_values(sink, "rx_time")
    assert (first, second) == (0, 3000)
    assert sum(resumed) - sum(start) == pytest.approx(0.0035)
    assert [at for at, _ in tag_values(sink, "rx_freq")] == [0, 3000]


def test_settings_reach_every_board_and_channel():
    options = {"gain": 21, "port": "TX/RX", "subdev": "A:3 A:1", "clock": "external"}
    address = radio.usrp(boards=2, speed=50)
    usrp = arraysync.blocks.usrp_source(address, 4, frequency=1e9, sample_rate=1e6, **options).usrp
    assert [(usrp.get_gain(m), usrp.get_antenna(m)) for m in range(4)] == [(21, "TX/RX")] * 4
    assert [usrp.get_subdev_spec(board) for board in range(2)] == ["A:3 A:1"] * 2


@pytest.mark.parametrize("soapy", [False, True])
def test_commands_reach_all_channels_and_are_tagged(source, soapy):
    block = source({"soapy": soapy}, 2, gain=10, sample_rate=1e5)
    top, sink = gr.top_block(), blocks.vector_sink_c(2)
    commands = blocks.message_strobe(pmt.PMT_NIL, 20)
    top.connect(block, sink)
    top.msg_connect(commands, "strobe", block, "command")
    with running(top):
        wait_until(lambda: block._snapshots.nitems_written(0))
        commands.set_msg(pmt.to_pmt({"freq": 915e6, "gain": 30}))
        wait_until(lambda: len(tag_values(sink, "rx_gain")) == 2)
        enough = block._snapshots.nitems_written(0) + 40_000
        wait_until(lambda: sink.nitems_read(0) > enough)
    assert [gain for _, gain in tag_values(sink, "rx_gain")] == [10, 30]
    assert tag_values(sink, "rx_freq")[-1][1] == pytest.approx(915e6, abs=1)
    assert block.devices[0].stock.get_gain(1) == 30
    samples = np.reshape(sink.data(), (-1, 2))
    last = np.arange(len(samples))[-100:]
    np.testing.assert_allclose(samples[last], AIR[last % len(AIR), :2], atol=ONE_BIT)


@pytest.mark.parametrize(
    ("hardware", "cause"),
    [
        ({"stall": 7000}, "no samples for 3 s"),
        ({"unplug": 7000}, "NO_DEVICE"),
        ({"soapy": True, "unplug": 7000}, "no samples for 3 s"),
    ],
)
def test_a_radio_that_fails_ends_the_flowgraph_and_keeps_the_recording(
    source, hardware, cause, tmp_path, capfd
):
    top, block = gr.top_block(), source(hardware, 2)
    top.connect(block, arraysync.blocks.recording_sink(tmp_path / "kept", 2))
    top.run()
    assert cause in str(block.error)
    assert str(block.error) in "".join(capfd.readouterr())
    kept = arraysync.Recording(tmp_path / "kept").read()
    np.testing.assert_allclose(kept, AIR[:7000, :2], atol=ONE_BIT)


@pytest.mark.parametrize(
    ("hardware", "options", "cause"),
    [
        ({"absent": 1}, {}, "No devices found.*uhd_find_devices"),
        ({}, {"antennas": 5}, "out of range.*uhd_usrp_probe"),
        ({}, {"port": "RX9"}, "Invalid antenna"),
        ({}, {"antennas": 2, "sample_rate": 50e6}, "too high.*lower the sample rate"),
        ({}, {"share_lo": True}, "only supports setting"),
        ({"boards": 2}, {}, "own clocks"),
        ({"unlocked": 1}, {"clock": "external"}, "10 MHz cable"),
        ({"no_pps": 0}, {"clock": "external"}, "board 0 gets no PPS"),
        ({"boards": 2, "no_pps": 1}, {"clock": "external"}, "board 1's time.*PPS cable"),
        ({}, {"clock": "gpsdo"}, "no GPS fix"),
        ({}, {"gain": 20, "normalized_gain": True}, "from 0 to 1"),
        ({"soapy": True, "absent": 1}, {}, "SoapySDRUtil --find"),
        ({"soapy": True}, {"stream_type": "sc16"}, "for USRPs"),
        ({"soapy": True}, {}, "Only +2 channels"),
        ({"soapy": True}, {"antennas": 2, "port": "RX9"}, "LNAH"),
        ({"soapy": True}, {"antennas": 2, "sample_rate": 30e6}, "lower the sample rate"),
    ],
)
def test_a_wrong_set_up_is_refused_in_one_line(source, hardware, options, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        source(hardware, **options)
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize("address", [" ", "soapy:"])
def test_an_empty_address_is_not_searched_for(address, monkeypatch):
    monkeypatch.setattr("gnuradio.arraysync.blocks.radio.source.open_radio", None)
    with pytest.raises(InputError, match="address is empty"):
        arraysync.blocks.radio_source(address, 1, frequency=1e9, sample_rate=1e6)
