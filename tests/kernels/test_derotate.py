import numpy as np
import pytest
from gnuradio.arraysync import _kernels

from support.signals import noise


@pytest.mark.parametrize("samples", [1, 67, 1500])
@pytest.mark.parametrize("columns", [1, 2, 3, 8, 16, 57])
def test_derotate(instruction_set, samples, columns):
    rng = np.random.default_rng(0)
    padded = noise(rng, (2, 3, samples + 4, columns + 1))
    cycles, firsts = rng.uniform(-0.1, 0.1, (2, columns)), np.array([-31.5, 0, 1e6])
    times = firsts[:, None, None] + np.arange(samples)[:, None]
    with_gaps = padded[:, :, 4:, 1:]
    for blocks in (with_gaps, with_gaps.copy(), with_gaps[..., ::-1, ::-1]):
        expected = blocks * np.exp(-2j * np.pi * cycles[:, None, None] * times)
        np.testing.assert_allclose(_kernels.derotate(blocks, cycles, firsts), expected, rtol=3e-5)


def test_wrong_shapes_are_refused():
    with pytest.raises(ValueError, match=r"cycles must have shape \(1, 4\)"):
        _kernels.derotate(np.ones((1, 2, 3, 4), np.complex64), np.zeros((1, 3)), np.zeros(2))
