import numpy as np
import pytest
from gnuradio import blocks, gr
from gnuradio.arraysync import InputError
from gnuradio.arraysync.blocks import usrp

from support.flowgraphs import tag_values
from support.signals import noise
from support.usrp import bench_fixture  # noqa: F401

pytestmark = pytest.mark.usefixtures("bench")


def source(antennas=4, address="type=stand-in", **options):
    return usrp.usrp_source(address, antennas, frequency=2.4e9, sample_rate=1e6, **options)


def run(radio):
    top, sink = gr.top_block(), blocks.vector_sink_c(radio.antennas)
    top.connect(radio, sink)
    top.run()
    return np.reshape(sink.data(), (-1, radio.antennas)), sink


@pytest.mark.parametrize(
    ("hardware", "options"),
    [
        ({}, {"antennas": 1}),
        ({}, {"antennas": 2, "clock": "internal"}),
        ({"boards": 2}, {"clock": "external"}),
        ({"twinrx": True}, {"share_lo": True}),
    ],
)
def test_channels_come_out_coherent_and_in_order(bench, hardware, options):
    vars(bench).update(hardware, air=noise(np.random.default_rng(0), (9000, 4)))
    samples, _ = run(source(**options))
    np.testing.assert_array_equal(samples, bench.air[:, : samples.shape[1]])


def test_the_stand_in_notices_an_lo_that_is_not_shared(bench):
    bench.twinrx, bench.air = True, np.ones((10, 4), np.complex64)
    assert np.ptp(np.angle(run(source())[0][0])) > 0.5


def test_each_tag_comes_once(bench):
    bench.air, bench.overflows = np.zeros((9000, 4), np.complex64), {3000: 500}
    samples, sink = run(source())
    assert len(samples) == 8500
    assert tag_values(sink, "rx_time") == [(0, (2, 0.5)), (3000, (2, pytest.approx(0.5035)))]
    assert tag_values(sink, "rx_freq") == [(0, 2.4e9), (3000, 2.4e9)]


def test_settings_reach_every_board_and_channel(bench):
    bench.boards = 2
    device = source(gain=21, port="TX/RX", subdev="B:0 A:0", clock="external").usrp
    assert device.gain == dict.fromkeys(range(4), 21)
    assert device.port == dict.fromkeys(range(4), "TX/RX")
    assert device.subdev == dict.fromkeys(range(2), "B:0 A:0")


@pytest.mark.parametrize(
    ("hardware", "options", "cause"),
    [
        ({}, {"address": " "}, "address is empty"),
        ({}, {"address": "name=absent"}, "No devices found.*uhd_find_devices"),
        ({}, {"antennas": 5}, "out of range.*uhd_usrp_probe"),
        ({}, {"port": "RX9"}, "Invalid antenna"),
        ({"boards": 2}, {}, "own clocks"),
        ({"reference_cabled": False}, {"clock": "external"}, "10 MHz cable"),
        ({"pps_cabled": False}, {"clock": "external"}, "PPS cable"),
    ],
)
def test_a_wrong_set_up_is_refused_in_one_line(bench, hardware, options, cause, monkeypatch):
    monkeypatch.setattr(usrp, "_LOCK_TIMEOUT", 0.1)
    vars(bench).update(hardware)
    with pytest.raises(InputError, match=cause) as refusal:
        source(**options)
    assert "\n" not in str(refusal.value)
