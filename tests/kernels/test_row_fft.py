import numpy as np
import pytest
from gnuradio.arraysync import _kernels

from support.signals import noise


@pytest.mark.parametrize("length", [1, 6, 32, 37, 128])
@pytest.mark.parametrize("inverse", [False, True])
def test_transform_rows_in_place(instruction_set, length, inverse):
    rows = noise(np.random.default_rng(2), (19, length))
    expected = (np.fft.ifft if inverse else np.fft.fft)(rows, norm="ortho")
    _kernels.transform_rows(rows, inverse, rows)
    np.testing.assert_allclose(rows, expected, atol=2e-5)
