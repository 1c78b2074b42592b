"""Arrays that are no uniform line, from the commands down. The waves are written out here."""

import numpy as np
import pytest
from gnuradio import arraysync
from gnuradio.arraysync import Array, FrameFormat, InputError, LinearArray
from gnuradio.arraysync.channel.emulator import random_link
from gnuradio.arraysync.frontend.angle_spectrum import angle_spectrum

from support.command import arraysync_command
from support.signals import noise

FORMAT = FrameFormat.preset("wifi", data_symbols=8)
ARRAYS = {
    "circle": (Array.circular(5, 0.28), 200),
    "rectangle": (Array.rectangular(2, 3, 0.45), 310),
    "uneven line": (Array([[0, 0], [0.4, 0], [1.3, 0], [2, 0]]), 35),
    "line along y": (Array([[0, 0], [0, 0.5], [0, 1]]), 160),
}
each_array = pytest.mark.parametrize(("array", "angle"), ARRAYS.values(), ids=list(ARRAYS))


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FORMAT.save("fmt.json")


def wave(array, angle):
    x, y = array.positions.T
    return np.exp(2j * np.pi * (x * np.cos(np.radians(angle)) + y * np.sin(np.radians(angle))))


def heard(gains, frames=4):
    """Frames with an offset of 0.12 at 25 dB, through each antenna's gain."""
    rng, transmitter = np.random.default_rng(3), arraysync.Transmitter(FORMAT)
    sent = transmitter.modulate(transmitter.random_grid(frames, rng))
    sent = np.pad(sent, ((0, 0), (300, 300), (0, 0))).ravel()
    sent = sent * np.exp(2j * np.pi * 0.12 * np.arange(len(sent)) / 64)
    return np.outer(sent, gains) + 0.056 * noise(rng, (len(sent), len(gains)))


def sync(samples, *flags, receiver="uplink"):
    np.save("heard.npy", samples.astype(np.complex64))
    done = arraysync_command(
        "sync", receiver, "heard.npy", "--format", "fmt.json", "--json", *flags
    )
    assert done.status == 0, done.err
    assert len(done.frames) == 4
    np.testing.assert_allclose([frame["cfo"][0] for frame in done.frames], 0.12, atol=2e-3)
    return done.frames


def directions(frames, key="doa"):
    return np.array([frame[key][0][0] for frame in frames], float)


@each_array
def test_sync_finds_the_direction_within_its_error_bar(array, angle):
    array.save("array.json")
    frames = sync(heard(wave(array, angle)), "--array", "array.json", "--plot", "plot.png")
    assert (np.abs(directions(frames) - angle) < 4 * directions(frames, "doa_std")).all()
    assert np.median(directions(frames, "doa_std")) < 0.5
    assert not any(frame["reason"] for frame in frames)


@pytest.mark.parametrize("array", [LinearArray(2), LinearArray(8), Array.circular(5, 0.28)])
@pytest.mark.parametrize(("taps", "spread", "snr_db"), [(1, 0, 8), (4, 0, 20), (6, 8, 15)])
def test_the_directions_error_bars_are_honest(array, taps, spread, snr_db):
    model = arraysync.OneRingModel(array, [(40, 140)], spread, taps=taps)
    frames, _, truth = random_link(FORMAT, model, snr_db, np.random.default_rng(0), 300)
    result = arraysync.UplinkReceiver(FORMAT, array).process(frames)
    deviations = (np.abs(result.doa - truth["doa"]) / result.doa_std)[np.isfinite(result.doa)]
    assert len(deviations) > 0.9 * len(frames)
    assert np.mean(deviations < 2) >= 0.85
    assert np.mean(deviations > 0.5) >= 0.25


@pytest.mark.parametrize("errors", [[1, 1j, 1, 1j], [1, -1, -1, 1, 1j, 1]])
def test_an_uncalibrated_array_gives_no_direction(errors):
    frames = sync(heard(wave(LinearArray(len(errors)), 60) * errors))
    assert np.isnan(directions(frames)).all()


@pytest.mark.parametrize(("spacing", "angle", "alias"), [(0.8, 40, 119), (1, 120, 60)])
def test_wide_spacing_names_both_directions(spacing, angle, alias):
    frames = sync(heard(wave(LinearArray(4, spacing), angle)), "--spacing", spacing)
    assert np.isnan(directions(frames)).all()
    assert all(f"{angle}°" in f["reason"] and f"{alias}°" in f["reason"] for f in frames)


@pytest.mark.parametrize("mirrored", [[1, 3], [2]])
def test_mirrored_channels_are_named_and_turn_no_direction(mirrored):
    samples = heard(wave(LinearArray(4), 60))
    samples[:, mirrored] = samples[:, mirrored].conj()
    frames = sync(samples)
    assert not (np.abs(directions(frames) - 60) > 2).any()
    assert all(f"channel(s) {', '.join(map(str, mirrored))} " in f["reason"] for f in frames)


def test_the_train_s_receiver_gives_offsets_on_a_circle():
    array, angle = ARRAYS["circle"]
    array.save("array.json")
    frames = sync(heard(wave(array, angle)), "--array", "array.json", receiver="hst")
    assert all(frame["valid"] and not frame["doppler"] for frame in frames)


@each_array
def test_calibration_from_an_angle(array, angle):
    errors = np.exp(1j * np.arange(array.antennas) ** 2) * np.linspace(1, 2, array.antennas)
    reference = array.field_of_view[0] + 70
    array.save("array.json")
    np.save("reference.npy", heard(wave(array, reference) * errors).astype(np.complex64))
    flags = ["--array", "array.json", "--angle", reference, "--output", "found.json"]
    assert arraysync_command("calibrate", "reference.npy", *flags).status == 0
    flags = ["--array", "array.json", "--calibration", "found.json"]
    frames = sync(heard(wave(array, angle) * errors), *flags)
    np.testing.assert_allclose(directions(frames), angle, atol=1)


@each_array
def test_beams_have_unit_gain_and_the_spectrum_its_peak(array, angle):
    samples = np.outer(noise(np.random.default_rng(0), 50), wave(array, angle))
    beams = arraysync.Beamformer(array, [angle, angle - 30]).process(samples)
    np.testing.assert_allclose(np.abs(beams[:, 0]), np.abs(samples[:, 0]), rtol=1e-4)
    assert (np.abs(beams[:, 1]) < 0.9 * np.abs(beams[:, 0])).all()
    sweep = np.arange(*array.field_of_view)
    assert sweep[angle_spectrum(samples, array, sweep).argmax()] == angle


@each_array
@pytest.mark.parametrize("model", [arraysync.OneRingModel, arraysync.ClusterModel])
def test_the_emulator_sends_that_plane_wave(array, angle, model):
    options = {"spread": 0} if model is arraysync.OneRingModel else {}
    rng = np.random.default_rng(0)
    frame = random_link(FORMAT, model(array, [angle], **options), None, rng, 1)[0][0]
    expected = wave(array, angle)
    np.testing.assert_allclose(frame, np.outer(frame[:, 0], expected / expected[0]), atol=1e-3)


@pytest.mark.parametrize("receiver", ["uplink", "cfo-doa"])
def test_the_demo_runs_on_a_circle(receiver):
    Array.circular(6, 0.45).save("array.json")
    flags = ["--users", 2, "--snr-db", 25, "--frames", 4, "--array", "array.json"]
    done = arraysync_command("demo", receiver, *flags)
    assert done.status == 0, done.err
    assert float(done.out.split("Direction RMSE:")[1].split()[0]) < 3


@pytest.mark.parametrize(
    ("receiver", "method"),
    [
        ("hst", "no-cobp"),
        ("hst", "cobp"),
        ("uplink", "fs-beam"),
        ("uplink", "fs-beam-ug"),
        ("cfo-doa", "rank-reduction"),
    ],
)
def test_methods_that_need_a_uniform_line_say_so(receiver, method):
    Array.circular(8, 0.6).save("array.json")
    done = arraysync_command("demo", receiver, "--array", "array.json", "--method", method)
    assert done.status == 2
    assert f"{method} needs a uniform line" in done.err


def test_a_hybrid_array_needs_a_uniform_line():
    with pytest.raises(InputError, match="needs a uniform line"):
        arraysync.TrainingSchedule(receive_array=Array.circular(32, 2))


def test_positions_of_other_channels_are_refused():
    Array.circular(5, 0.3).save("array.json")
    np.save("heard.npy", heard(np.ones(4)))
    flags = ["--format", "fmt.json", "--array", "array.json"]
    done = arraysync_command("sync", "uplink", "heard.npy", *flags)
    assert done.status == 2
    assert "5 antennas" in done.err
