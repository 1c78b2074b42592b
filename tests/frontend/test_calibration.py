import json

import numpy as np
import pytest
from gnuradio.arraysync import Calibration, InputError

from support.references import DELAY, GAIN_DB, PHASE_DEG, degrees_apart, reference, through_channels
from support.signals import noise

TRUE = Calibration(gain_db=GAIN_DB, phase_deg=PHASE_DEG, delay=DELAY)


@pytest.fixture
def rng():
    return np.random.default_rng(5)


@pytest.mark.parametrize("channels", [2, 3, 8])
@pytest.mark.parametrize("kind", ["white", "noise", "ofdm"])
def test_measures_gain_phase_and_delay_at_20_db(kind, channels, rng):
    samples = through_channels(reference(kind, 4000, rng), channels, rng, 20)
    found = Calibration.measure(samples + 0.3 * noise(rng, channels))
    assert degrees_apart(found.phase_deg, PHASE_DEG[:channels]).max() < 0.6
    np.testing.assert_allclose(found.gain_db, GAIN_DB[:channels], atol=0.15)
    np.testing.assert_allclose(found.delay, DELAY[:channels], atol=0.01)
    assert 13 < found.snr_db < 21


def test_errors_are_near_the_bound(rng):
    count, found = 2048, []
    for _ in range(60):
        samples = through_channels(reference("noise", count, rng), 2, rng, 20)
        found.append(Calibration.measure(samples))
    # Noise in the reference's band is 0.8 of the whole, and so is the count of useful bins.
    phase_bound = 0.01 * (1 + 10**0.3) / (2 * count)
    delay_bound = phase_bound / (4 * np.pi**2 * 0.8**2 / 12)
    assert np.mean([np.radians(c.phase_deg[1] - 170) ** 2 for c in found]) < 2 * phase_bound
    assert np.mean([(c.delay[1] - 0.5) ** 2 for c in found]) < 2 * delay_bound


@pytest.mark.parametrize("kind", ["tone", "narrow", "ofdm"])
def test_correction_aligns_a_later_signal(kind, rng):
    found = Calibration.measure(through_channels(reference(kind, 16384, rng), 4, rng, 20))
    assert (found.delay is None) == (kind == "tone")
    later = reference(kind, 3000, rng)
    corrected = found.apply(through_channels(later, 4))
    assert corrected.shape == (3000, 4)
    response = later[50:-50].conj() @ corrected[50:-50] / np.sum(np.abs(later[50:-50]) ** 2)
    assert np.abs(np.angle(response, deg=True)).max() < 0.3
    np.testing.assert_allclose(np.abs(response), 1, atol=0.01)


def test_a_tone_renews_the_phase_under_known_delays(rng):
    samples = through_channels(reference("tone", 4000, rng), 8, rng, 20)
    found = Calibration.measure(samples, delay=DELAY)
    assert found.delay == tuple(DELAY)
    assert degrees_apart(found.phase_deg, PHASE_DEG).max() < 0.6


def test_reference_from_a_known_angle(rng):
    steering = np.exp(2j * np.pi * 0.4 * np.arange(4) * np.cos(np.radians(35)))
    samples = through_channels(np.outer(reference("ofdm", 4000, rng), steering), 4, rng, 20)
    found = Calibration.measure(samples, angle=35, spacing=0.4)
    assert degrees_apart(found.phase_deg, PHASE_DEG[:4]).max() < 0.6


def test_noise_does_not_bias_the_gain(rng):
    samples = through_channels(reference("white", 30000, rng), 4)
    samples += noise(rng, samples.shape) * np.array([0.1, 0.5, 0.1, 0.3], np.float32)
    np.testing.assert_allclose(Calibration.measure(samples).gain_db, GAIN_DB[:4], atol=0.1)


@pytest.mark.parametrize("scale", [1e-20, 1e20])
def test_any_scale_a_spur_a_burst_of_nan_and_no_noise(scale, rng):
    signal = reference("noise", 4000, rng) + 0.7 * reference("tone", 4000, rng)
    samples = scale * through_channels(signal, 4)
    samples[1000:1020, 1] = np.nan
    found = Calibration.measure(samples)
    assert degrees_apart(found.phase_deg, PHASE_DEG[:4]).max() < 0.1
    np.testing.assert_allclose(found.delay, DELAY[:4], atol=0.002)


def test_a_repeating_reference_gives_the_shortest_delay(rng):
    signal = np.tile(reference("noise", 32, rng), 100)
    found = Calibration.measure(through_channels(signal, 4, rng, 20))
    np.testing.assert_allclose(found.delay, DELAY[:4], atol=0.02)


@pytest.mark.parametrize("count", [256, 5000])
@pytest.mark.parametrize("case", ["noise", "dc", "spur", "constant", "zero", "nan", "drift"])
def test_refuses_without_a_common_signal(case, count, rng):
    independent, tone = noise(rng, (count, 3)), reference("tone", count, rng)[:, None]
    samples = {
        "noise": independent,
        "dc": independent + 30,
        "spur": independent + 0.3 * tone,
        "constant": np.full((count, 3), 0.1 + 0.3j),
        "zero": 0 * independent,
        "nan": np.nan * independent,
        "drift": tone * np.exp(2j * np.pi * np.outer(np.arange(count), [0, 3, -7]) / count),
    }[case]
    with pytest.raises(InputError, match="no common signal"):
        Calibration.measure(samples)


@pytest.mark.parametrize("level", [0, 0.1])
@pytest.mark.parametrize("dead", [0, 2, 3])
def test_names_the_channel_that_lacks_the_reference(dead, level, rng):
    samples = through_channels(reference("ofdm", 3000, rng), 4, rng, 20)
    samples[:, dead] = level * noise(rng, 3000)
    with pytest.raises(InputError, match=rf"channel\(s\) {dead};"):
        Calibration.measure(samples)


@pytest.mark.parametrize(
    ("shape", "cause"), [((999, 1), "two or more"), ((100, 2), "not 100"), ((999,), "shaped")]
)
def test_refuses_the_wrong_shape(shape, cause):
    with pytest.raises(InputError, match=cause):
        Calibration.measure(np.ones(shape))


def test_apply_is_exact_within_the_band(rng):
    signal = reference("noise", 2000, rng) * np.hanning(2000)
    error = TRUE.apply(through_channels(signal, 8)) - signal[:, None]
    assert np.abs(error[50:-50]).max() < 1e-3


def test_a_bad_sample_stays_one_sample(rng):
    samples = noise(rng, (300, 8))
    samples[100, 2], samples[200, 6] = np.nan, np.inf
    assert np.argwhere(~np.isfinite(TRUE.apply(samples))).tolist() == [[101, 2], [183, 6]]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_file_round_trip(encoding, tmp_path):
    path = tmp_path / "calibration.json"
    TRUE.save(path)
    with pytest.raises(InputError, match="exists"):
        TRUE.save(path)
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert Calibration.load(path) == TRUE


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 2}, "version 1, not 2"),
        ({"delays": [0, 0]}, "did you mean 'delay'"),
        ({"phase_deg": [0]}, "phase_deg has 1 values"),
        ({"gain_db": None}, "gain_db must be a list"),
        ({"gain_db": [0, "3"]}, r"gain_db\[1\] must be a number"),
        ({"delay": [0, 1e9]}, "from -4096 to 4096"),
        ({"sample_rate": float("nan")}, "sample_rate must be"),
    ],
)
def test_bad_files_are_refused_with_the_cause(change, cause, tmp_path):
    path = tmp_path / "calibration.json"
    path.write_text(json.dumps({"version": 1, "gain_db": [0, 0], "phase_deg": [0, 0]} | change))
    with pytest.raises(InputError, match=cause):
        Calibration.load(path)
