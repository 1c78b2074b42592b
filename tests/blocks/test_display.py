import subprocess
import sys

import numpy as np
import pmt
import pytest
from gnuradio import arraysync, blocks, gr
from gnuradio.arraysync.blocks.receiver import ReceiverBlock
from gnuradio.arraysync.blocks.tags import dict_to_pmt
from gnuradio.arraysync.frontend.angle_spectrum import angle_spectrum

from support.flowgraphs import frame_source
from support.probe import Probe
from support.qt import application
from support.signals import noise

FORMAT = arraysync.FrameFormat.preset("wifi", users=2, data_symbols=3)
ARRAY = arraysync.LinearArray(8, 0.5)
NAN = float("nan")


def frames_from(angles):
    """One frame from each of `angles`, with a DC offset."""
    rng = np.random.default_rng(0)
    steering = np.exp(1j * np.pi * np.outer(np.cos(np.radians(angles)), np.arange(8)))
    waves = noise(rng, (len(angles), FORMAT.frame_len, 1)) * steering[:, None]
    return (waves + 2).astype(np.complex64)


def run(frames, display, chunk=None):
    """Gives how many symbols of user 0 came out of the receiver."""
    top, source, sink = gr.top_block(), frame_source(frames, chunk), blocks.vector_sink_c()
    receiver = ReceiverBlock(Probe(FORMAT, 8), sample_rate=64e3)
    top.connect(source, receiver, sink)
    top.connect(source, display)
    for user in range(2):
        top.connect((receiver, user), (display, user + 1))
    top.msg_connect(receiver, "estimates", display, "estimates")
    top.run()
    return len(sink.data())


def window_of(display):
    application()
    window = display.qwidget()
    window.refresh()
    assert not window.grab().isNull()
    return window


def post(display, **estimate):
    display._estimates._keep(dict_to_pmt({"frame": 0, "valid": True, "cfo": [0.1]} | estimate))


def test_angle_spectrum_is_the_power_of_matched_beams():
    samples, angles = noise(np.random.default_rng(2), (50, 5)), np.arange(0, 181, 7)
    weights = np.exp(-2j * np.pi * 0.4 * np.outer(np.arange(5), np.cos(np.radians(angles)))) / 5
    np.testing.assert_allclose(
        angle_spectrum(samples, arraysync.LinearArray(5, 0.4), angles),
        np.mean(np.abs(samples @ weights) ** 2, axis=0),
        rtol=1e-4,
    )


@pytest.mark.parametrize("chunk", [100, None])
def test_shows_the_newest_frame_and_every_offset(chunk):
    frames = frames_from([120, 120, 120, 50])
    display = arraysync.blocks.array_display(ARRAY, users=2)
    run(frames, display, chunk)
    window = window_of(display)
    angles, levels = window.spatial._curve.getData()
    assert angles[levels.argmax()] == 50
    assert levels[angles == 120] < -15
    numbers, offsets = window.offsets._curves["user 1"][0].getData()
    expected = Probe(FORMAT, 8).process(frames)
    assert list(numbers) == [0, 1, 2, 3]
    np.testing.assert_allclose(offsets, 1e3 * expected.cfo[:, 1])
    real, imaginary = window.constellations[1]._points.getData()
    payload = expected.symbols[:, 1][..., FORMAT.users[1].data_carriers]
    np.testing.assert_allclose(real + 1j * imaginary, payload.ravel())
    assert "4 frames" in window.status.text


def test_a_window_that_never_draws_stalls_nothing_and_hoards_nothing():
    count, display = 300, arraysync.blocks.array_display(8, users=2, history=20)
    assert run(np.tile(frames_from([70]), (count, 1, 1)), display) == count * 144
    for frame in range(count, 5000):
        post(display, frame=frame)
    assert len(display._estimates._messages) == 4096
    assert len(display._frames.newest) == FORMAT.frame_len
    assert len(display._symbols[0].newest) == 800
    assert len(window_of(display).offsets._points) == 20


def test_marks_directions_and_warns():
    display = arraysync.blocks.array_display(ARRAY, users=2)
    doa = [[30.0, 100.0], [140.0, NAN]]
    post(display, cfo=[0.1, 0.2], doa=doa, calibration_stale=True, dead_antennas=[5])
    window = window_of(display)
    markers = window.spatial._markers
    assert {at: m.value() for at, m in markers.items()} == {(0, 0): 30, (0, 1): 100, (1, 0): 140}
    assert "calibration is stale" in window.status.text
    assert "dead antennas: 5" in window.status.text

    post(display, frame=1, valid=False, cfo=[NAN, NAN], doa=[[NAN, NAN], [NAN, NAN]])
    window_of(display)
    assert not any(marker.isVisible() for marker in markers.values())
    assert "last frame invalid" in window.status.text
    assert "stale" not in window.status.text


@pytest.mark.parametrize("array", [ARRAY, 8])
def test_survives_bad_samples_and_foreign_messages(array):
    frames = frames_from([60, 60])
    frames[0, 5], frames[1] = np.inf, np.nan
    display = arraysync.blocks.array_display(array, users=2)
    run(frames, display)
    for message in (pmt.PMT_NIL, pmt.intern("hello"), pmt.cons(pmt.PMT_NIL, pmt.PMT_T)):
        display._estimates._keep(message)
    window = window_of(display)
    assert "2 invalid" in window.status.text
    assert len(window.constellations[0]._points.getData()[0]) == 0


def test_doppler_has_its_own_curve():
    display = arraysync.blocks.array_display(ARRAY)
    post(display, doppler=0.4)
    curves = window_of(display).offsets._curves
    assert {name: list(line.getData()[1]) for name, (line, _) in curves.items()} == {
        "oscillator": [0.1],
        "Doppler": [0.4],
    }


def test_error_bars_reach_two_deviations_in_the_axis_unit():
    display = arraysync.blocks.array_display(arraysync.Array.circular(5, 0.3), users=2)
    offsets = {"cfo": [0.1, 0.2], "cfo_hz": [100.0, 200.0], "cfo_std": [0.01, 0.03]}
    post(display, **offsets, doa=[[200.0], [NAN]], doa_std=[[1.5], [NAN]])
    window = window_of(display)
    heights = [window.offsets._bars[f"user {user}"].opts["height"] for user in range(2)]
    np.testing.assert_allclose(heights, [[40], [120]])
    assert window.spatial._bands[0, 0].getRegion() == (197, 203)
    assert window.spatial.viewRange()[0] == [0, 360]


def test_shows_a_reason_although_good_frames_follow():
    display = arraysync.blocks.array_display(ARRAY)
    post(display, frame=7, reason="samples were lost <here>")
    for frame in range(8, 500):
        post(display, frame=frame, reason="")
    assert window_of(display).reason.text == "Frame 7: samples were lost &lt;here&gt;"


@pytest.mark.parametrize(("users", "port"), [(1, 2), (0, 1), (0, 2)])
@pytest.mark.parametrize(
    ("gains", "words"),
    [
        ([0.1] * 8, "the input is at −20 dB of full scale"),
        ([1, 1, 0] + [1] * 5, "hardly anything on channel 2"),
        ([0] * 8, "all zeros"),
    ],
)
def test_without_frames_it_says_what_it_hears(users, port, gains, words):
    tone = np.exp(2j * np.pi * 0.25 * np.arange(1024))[:, None] * ARRAY.steering(70) * gains
    top, display = gr.top_block(), arraysync.blocks.array_display(ARRAY, users)
    top.connect(blocks.vector_source_c(tone.ravel(), vlen=8), (display, port))
    top.run()
    window = window_of(display)
    assert words in window.reason.text
    if any(gains):
        frequencies, levels = window.spectrum._curve.getData()
        angles, beams = window.spatial._curve.getData()
        assert (frequencies[levels.argmax()], angles[beams.argmax()]) == (0.25, 70)
    post(display)
    assert window_of(display)._first_row.getItem(0, 0) is window.offsets
    assert not window.reason.text.strip()


def test_a_sweep_adds_its_paths():
    display = arraysync.blocks.array_display(4)
    paths = {"doa": [40.0, 100.0], "dod": [70.0, 20.0], "power_db": [0.0, -10.0]}
    display._estimates._keep(
        dict_to_pmt(paths | {"sweep": 3, "valid": True, "spectral_efficiency": 9.0})
    )
    panel = window_of(display).paths
    np.testing.assert_allclose(panel._points.getData(), [paths["dod"], paths["doa"]])
    assert "9.0 bit/s/Hz" in panel.titleLabel.text


def test_only_the_window_needs_qt():
    script = (
        "import sys; from gnuradio import arraysync\n"
        "display = arraysync.blocks.array_display(4)\n"
        "assert not any(name.startswith('PyQt') for name in sys.modules)\n"
        "display.qwidget()"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "set Generate Options to QT GUI" in done.stderr.splitlines()[-1]
