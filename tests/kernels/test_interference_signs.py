import numpy as np
import pytest
import scipy.signal
from gnuradio.arraysync import _kernels

from support.signals import noise
from support.streams import interferer

WELCH = {"window": scipy.signal.windows.cosine(32), "noverlap": 0, "detrend": False, "axis": 0}


@pytest.mark.parametrize("antennas", [1, 2, 3, 7])
@pytest.mark.parametrize("width", [0, 1])
def test_signs_are_those_of_scipy(instruction_set, antennas, width):
    rng, shape = np.random.default_rng(antennas), (_kernels.SIGN_SAMPLES, antennas)
    samples = (noise(rng, shape) + interferer(rng, shape, 3, width) + 5).astype(np.complex64)
    chosen = (samples - samples.mean(axis=0))[:, np.unique([0, antennas // 2, antennas - 1])]
    power = scipy.signal.welch(chosen, return_onesided=False, **WELCH)[1]
    shared = scipy.signal.csd(chosen, np.roll(chosen, 1, 1), return_onesided=False, **WELCH)[1]
    coherence = (np.abs(shared) ** 2 / power / np.roll(power, 1, 1)).mean(axis=0).max()
    expected = (power.mean(axis=0) / np.sort(power, axis=0)[16]).max(), coherence * (antennas > 1)
    np.testing.assert_allclose(_kernels.interference_signs(samples), expected, rtol=1e-3)


@pytest.mark.parametrize("value", [0, 3, np.nan, np.inf])
def test_blank_antennas_show_nothing(instruction_set, value):
    samples = np.full((_kernels.SIGN_SAMPLES, 4), value, np.complex64)
    peakiness, coherence = _kernels.interference_signs(samples)
    assert peakiness < 1.01
    assert coherence == 0
