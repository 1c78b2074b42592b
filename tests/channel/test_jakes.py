import numpy as np
import pytest
from gnuradio import arraysync
from gnuradio.arraysync import Emulator, JakesModel, LinearArray
from scipy import special, stats

FORMAT = arraysync.FrameFormat.preset("hst")


def through(model, signal, frames, seed=0):
    sent = np.broadcast_to(np.reshape(signal, (-1, 1)), (frames, len(signal), 1))
    return Emulator(FORMAT, model, None, seed).frames(sent)


def test_space_time_correlation_is_a_bessel_function_and_fading_is_rayleigh():
    model = JakesModel(LinearArray(6, 0.3), doppler=0.7, cfo=0.2, taps=1)
    field, _ = through(model, np.ones(100), 3000)
    n, m = np.arange(100)[:, None], np.arange(6)
    # Time and space add up only if positive Doppler is motion towards the last antenna.
    wanted = special.j0(2 * np.pi * (0.7 * n / 64 + 0.3 * m)) * np.exp(2j * np.pi * 0.2 * n / 64)
    measured = np.mean(field * field[:, :1, :1].conj(), axis=0)
    np.testing.assert_allclose(measured, wanted, atol=4 / np.sqrt(3000))
    assert stats.kstest(np.abs(field[:, 50, 3]) ** 2, "expon").pvalue > 1e-3


@pytest.mark.parametrize("decay_db", [0, 3])
def test_taps_are_uncorrelated_and_follow_the_delay_profile(decay_db):
    model = JakesModel(LinearArray(1), rays=3, decay_db=decay_db)
    taps = through(model, np.eye(10)[0], 2000)[0][..., 0]
    profile = 10 ** (-decay_db * np.arange(8) / 10)
    scaled = taps[:, :8] / np.sqrt(profile / profile.sum())
    np.testing.assert_allclose(scaled.T @ scaled.conj() / 2000, np.eye(8), atol=0.09)
    assert not taps[:, 8:].any()


def test_a_ray_has_the_offsets_that_the_truth_states():
    model = JakesModel(LinearArray(2, 0.4), doppler=(-0.8, 0.8), cfo=(0.1, 0.3), taps=1, rays=1)
    field, truth = through(model, np.ones(2), 300)
    cosines = np.angle(field[:, 0, 1] / field[:, 0, 0]) / (2 * np.pi * 0.4)
    offsets = np.angle(field[:, 1, 0] / field[:, 0, 0]) * 64 / (2 * np.pi)
    np.testing.assert_allclose(offsets, truth["doppler"] * cosines + truth["cfo"][:, 0], atol=1e-5)
    assert stats.kstest(truth["cfo"][:, 0], "uniform", (0.1, 0.2)).pvalue > 1e-3
    assert stats.kstest(truth["doppler"], "uniform", (-0.8, 1.6)).pvalue > 1e-3


def test_subarray_mismatch_outlasts_frames_and_follows_the_seed():
    plain, _ = through(JakesModel(LinearArray(8)), np.ones(9), 3)
    model = JakesModel(LinearArray(8, subarrays=4))
    field, truth = through(model, np.ones(9), 3)
    np.testing.assert_allclose(field, plain * truth["mismatch"][0].repeat(2), atol=1e-5)
    assert (through(model, np.ones(9), 1, seed=1)[1]["mismatch"] != truth["mismatch"]).all()
    given = JakesModel(LinearArray(8, subarrays=2), mismatch=[1, 2j])
    np.testing.assert_allclose(through(given, np.ones(9), 3)[0][..., 4:], 2j * plain[..., 4:])


def test_mismatch_has_the_papers_distribution():
    gains = through(JakesModel(LinearArray(512, subarrays=512)), [1], 1)[1]["mismatch"][0]
    assert stats.kstest(np.abs(gains), "uniform", (0.8, 0.3875)).pvalue > 1e-3
    assert stats.kstest(np.angle(gains), "uniform", (-np.pi, 2 * np.pi)).pvalue > 1e-3


@pytest.mark.parametrize(
    "options",
    [{"doppler": np.nan}, {"cfo": (0.2, 0.1)}, {"cfo": "1"}, {"rays": 0}, {"mismatch": [1, 1]}],
)
def test_bad_parameters_are_named(options):
    with pytest.raises(arraysync.InputError, match=next(iter(options))):
        JakesModel(LinearArray(4), **options)


@pytest.mark.parametrize(("antennas", "rays"), [(1, 32), (1024, 1)])
def test_a_channel_too_large_for_memory_is_refused(antennas, rays):
    with pytest.raises(arraysync.InputError, match="use fewer"):
        Emulator(FORMAT, JakesModel(LinearArray(antennas), taps=30_000, rays=rays))
