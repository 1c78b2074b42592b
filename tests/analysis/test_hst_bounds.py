import numpy as np
import pytest
from gnuradio.arraysync import FrameFormat, HstReceiver, InputError, LinearArray
from gnuradio.arraysync.analysis.bounds.hst import asymptotic_mse, cramer_rao_bound, no_cobp_mse
from gnuradio.arraysync.analysis.experiments.hst import trial_with_schmidl_cox
from gnuradio.arraysync.blocks.schmidl_cox import schmidl_cox_offsets
from gnuradio.arraysync.scenarios.hst import HstScenario
from scipy.special import j0

from support.signals import noise
from support.train import subarray_gains, train_link

TRAINING_ONLY = FrameFormat.preset("hst", data_symbols=0)


def mse(fmt, array, link, method):
    result = HstReceiver(fmt, array, method).process(link.frames)
    errors = result.doppler - link.doppler, result.cfo[:, 0] - link.cfo
    return np.mean(np.square(errors), axis=1)


def covariance(fmt, array, parameters):
    """Equation (44), as printed."""
    doppler, cfo, noise_power, *gains = parameters
    count = array.subarrays
    alpha = np.array(gains[:count]) + 1j * np.array([0, *gains[count:]]) if gains else np.ones(1)
    body = np.fft.ifft(fmt.training[0, 0].astype(complex), norm="ortho")
    delayed = np.stack([np.roll(body, tap) for tap in range(fmt.channel_taps)], axis=1)
    antenna, sample = np.indices((array.antennas, fmt.fft_len)).reshape(2, -1)
    place = array.spacing * antenna + doppler * sample / fmt.fft_len
    factor = alpha[antenna * count // array.antennas] * np.exp(
        2j * np.pi * cfo * sample / fmt.fft_len
    )
    rows = factor[:, None] * delayed[sample]
    field = j0(2 * np.pi * (place[:, None] - place))
    return field * (rows @ rows.conj().T) / fmt.channel_taps + noise_power * np.eye(len(place))


@pytest.mark.parametrize("gains", [(), (0.9, 0.2, 1.1)])
def test_the_bound_equals_the_dense_formula(gains):
    fmt = FrameFormat.preset("hst", fft_len=16, channel_taps=3)
    array, parameters = LinearArray(6, 0.45, 2 if gains else 1), np.array([0.3, 0.1, 0.1, *gains])
    steps = 1e-5 * np.eye(len(parameters))
    slopes = [
        covariance(fmt, array, parameters + s) - covariance(fmt, array, parameters - s)
        for s in steps
    ]
    whitened = np.linalg.solve(covariance(fmt, array, parameters)[None], np.array(slopes) / 2e-5)
    dense = np.linalg.inv(np.einsum("iab,kba->ik", whitened, whitened).real).diagonal()[:2]
    mismatch = (0.9, 0.2 + 1.1j) if gains else None
    assert cramer_rao_bound(fmt, array, 0.3, 10, mismatch) == pytest.approx(dense, rel=1e-4)


@pytest.mark.parametrize("subarrays", [1, 2])
def test_maximum_likelihood_on_the_training_comes_close_to_the_bound(subarrays):
    array = LinearArray(16, 0.45, subarrays)
    link = train_link(TRAINING_ONLY, array, 300, 10)
    ratios = mse(TRAINING_ONLY, array, link, "auto") / cramer_rao_bound(
        TRAINING_ONLY, array, 0.4, 10
    )
    assert (ratios > 0.8).all() and (ratios < (2.5, 1.5)).all()  # The Doppler has a 2 % bias.


@pytest.mark.parametrize(("subarrays", "snr_db"), [(1, 10), (4, 10), (4, 25)])
def test_the_analysis_follows_monte_carlo_at_low_doppler(subarrays, snr_db):
    array = LinearArray(64, 0.45, subarrays)
    gains = subarray_gains(np.random.default_rng(1), subarrays) if subarrays > 1 else [1.0]
    link = train_link(TRAINING_ONLY, array, 200, snr_db, doppler=0.1, gains=gains)
    ratios = mse(TRAINING_ONLY, array, link, "no-cobp") / no_cobp_mse(64, array, 0.1, snr_db, gains)
    assert (ratios > 0.8).all()  # The analysis leaves out the floor's variance.
    assert ratios[0] < 2 and ratios[1] < (2 if snr_db == 10 else 8)


def test_the_analysis_tends_to_its_asymptote():
    large = no_cobp_mse(64, LinearArray(256, 0.45), 0.1, 0)
    assert large == pytest.approx(asymptotic_mse(64, 256, 0), rel=0.1)
    assert no_cobp_mse(64, LinearArray(256, 0.45), 0.1, None).doppler < 0.01 * large.doppler


def test_bad_arguments_are_refused():
    with pytest.raises(InputError, match="mismatch must be 2 non-zero"):
        cramer_rao_bound("hst", LinearArray(8, 0.45, 2), 0.4, 10, [1])
    with pytest.raises(InputError, match="too large"):
        cramer_rao_bound("hst", LinearArray(1024), 0.4, 10)
    with pytest.raises(InputError, match="one user"):
        cramer_rao_bound("uplink", LinearArray(8), 0.4, 10)


def test_the_stock_synchroniser_is_read_with_the_right_sign_and_scale():
    rng = np.random.default_rng(0)
    frames, offsets = noise(rng, (4, 320)), np.array([-0.4, 0.05, 0.3, np.nan])
    frames[:3, :80] = np.tile(frames[:3, :32], 3)[:, :80]
    frames *= np.exp(2j * np.pi * np.nan_to_num(offsets)[:, None] * np.arange(320) / 64)
    np.testing.assert_allclose(schmidl_cox_offsets(frames, 64, 16, 0.9), offsets, atol=1e-3)


def test_the_experiment_ranks_the_methods():
    scenario = HstScenario(antennas=16, subarrays=2, snr_db=15.0)
    measured = trial_with_schmidl_cox(scenario, np.random.default_rng(0), 20)
    mean = {key: np.nanmean(values) for key, values in measured.items()}
    curves = ("auto", "bound (45), training alone", "cobp", "Schmidl-Cox, one antenna")
    errors = [mean["offset MSE", curve] for curve in curves]
    assert errors == sorted(errors)
    assert mean["symbol error rate", "auto"] < mean["symbol error rate", "offsets known"]
