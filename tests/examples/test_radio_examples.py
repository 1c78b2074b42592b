"""The examples for radios, with stand-ins in the place of gr-uhd's blocks."""

import numpy as np
import pytest
from gnuradio.arraysync import Calibration, FrameDetector, FrameFormat, Recording

from support import companion
from support.references import PHASE_DEG, frames_on_air, through_channels
from support.usrp import bench_fixture  # noqa: F401

pytestmark = pytest.mark.usefixtures("bench")

FORMAT = FrameFormat.preset("wifi")
PERIOD = FORMAT.frame_len + 400


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def with_four_antennas(example, **values):
    """What the example tells its user to do."""
    graph = companion.load(example, antennas=4, **values)
    graph.rewrite()
    for port in (2, 3):
        graph.connect(
            graph.get_block("usrp").sources[port], graph.get_block("snapshots").sinks[port]
        )
    return graph


def test_receive_shows_the_direction_once_calibrated(bench, tmp_path):
    bench.air, bench.repeat = through_channels(frames_on_air(FORMAT, 4, 2, 90, cfo=1.3), 2), True
    top = companion.build(companion.load("usrp_receive"), tmp_path)
    (estimates,) = companion.watch_estimates(top)
    with companion.running(top):
        companion.wait_until(lambda: len(estimates()) >= 3)
        top.calibrate.click()
        companion.wait_until(lambda: sum(not e["calibration_stale"] for e in estimates()) >= 4)
    # All four frames of the loop are checked, whichever of them came last.
    before, after = estimates()[0], [e for e in estimates() if not e["calibration_stale"]]
    assert before["calibration_stale"]
    assert abs(before["doa"][0][0] - 90) > 20
    np.testing.assert_allclose([e["doa"][0][0] for e in after], 90, atol=0.5)
    for estimate in (before, *after):
        assert estimate["cfo_hz"][0] == pytest.approx(1.3e6 / 64, abs=50)
        assert estimate["evm_db"][0] < -20


@pytest.mark.parametrize(
    ("hardware", "values"),
    [({"boards": 2}, {"boards": 2, "clock": "external"}), ({"twinrx": True}, {"share_lo": True})],
)
def test_receive_keeps_four_channels_coherent_through_an_overflow(
    hardware, values, bench, tmp_path
):
    vars(bench).update(hardware, air=frames_on_air(FORMAT, 4, 4, 50), overflows={PERIOD + 999: 70})
    top = companion.build(with_four_antennas("usrp_receive", **values), tmp_path)
    (estimates,) = companion.watch_estimates(top)
    with companion.running(top):
        companion.wait_until(lambda: len(estimates()) == 3)
    assert [e["dropped_frames"] for e in estimates()] == [0, 1, 1]
    np.testing.assert_allclose([e["doa"][0][0] for e in estimates()], 50, atol=1)


def test_what_is_recorded_replays(bench, tmp_path):
    bench.air = frames_on_air(FORMAT, 4, 2, 70) * np.exp(1j * np.radians(PHASE_DEG[:2]))
    bench.overflows = {100: 50}
    companion.build(companion.load("usrp_record", duration=0.015), tmp_path).run()
    recording = Recording("capture")
    np.testing.assert_allclose(recording.read(100), bench.air[150:15050], atol=1e-4)
    assert [capture[:2] for capture in recording.captures] == [(0, 2.45e9), (100, 2.45e9)]

    Calibration(gain_db=[0, 0], phase_deg=PHASE_DEG[:2], frequency_hz=2.45e9).save("found.json")
    top = companion.build(companion.load("replay", calibration="found.json"), tmp_path)
    (estimates,) = companion.watch_estimates(top)
    with companion.running(top):
        companion.wait_until(lambda: len(estimates()) >= 6)
    assert not any(e["calibration_stale"] for e in estimates())
    np.testing.assert_allclose([e["doa"][0][0] for e in estimates()], 70, atol=1)


def test_transmit_sends_frames_below_full_scale(bench, tmp_path):
    top = companion.build(companion.load("usrp_transmit"), tmp_path)
    with companion.running(top):
        companion.wait_until(lambda: sum(map(len, top.usrp.sent)) >= 30000)
    sent = np.concatenate(top.usrp.sent)[:30000]
    assert 0.3 < np.abs(sent).max() < 1
    assert FrameDetector(FORMAT, 1).detect(sent).start == pytest.approx([0, 10000, 20000], abs=4)
    assert top.usrp.frequency == 2.45e9
