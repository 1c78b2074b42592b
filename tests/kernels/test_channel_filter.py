import numpy as np
import pytest
from gnuradio.arraysync import _kernels

from support.signals import noise


@pytest.mark.parametrize(("count", "channels", "length"), [(1, 1, 1), (37, 3, 5), (777, 5, 32)])
def test_filter_channels(instruction_set, count, channels, length):
    rng = np.random.default_rng(count)
    samples, weights = noise(rng, (count + 3, channels)), noise(rng, channels)
    taps = rng.standard_normal((channels, length)).astype(np.float32)
    taps[-1, 2:] = taps[-1, : length // 4] = 0
    first = rng.integers(-9, 9, channels) * (count > 1)
    padded = np.pad(samples, ((50, 50), (0, 0)))
    expected = [
        weights[m] * np.correlate(padded[50 + first[m] :, m], taps[m])[:count]
        for m in range(channels)
    ]
    out = _kernels.filter_channels(samples, first, taps, weights, count)
    np.testing.assert_allclose(out.T, expected, atol=2e-5)


def test_shapes_are_checked():
    with pytest.raises(ValueError, match="weights"):
        _kernels.filter_channels(np.ones((9, 2)), [0, 0], np.ones((2, 3)), np.ones(3), 4)
