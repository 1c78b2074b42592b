import numpy as np
import pytest
from gnuradio.arraysync import _kernels


@pytest.mark.parametrize(("fft_len", "size"), [(512, 384), (128, 128), (640, 128), (30, 7)])
@pytest.mark.parametrize("antennas", [1, 3, 8, 19])
def test_it_equals_two_transforms(instruction_set, antennas, fft_len, size):
    rng, symbols = np.random.default_rng(0), np.arange(5)
    samples = rng.standard_normal((5 * fft_len + 12, 2 * antennas), np.float32).view(np.complex64)
    starts, band_starts = symbols * (fft_len + 3), 1 + symbols * (size + 2)
    bins, factors = rng.permutation(fft_len)[:size], np.exp(1j * symbols)
    out = np.zeros((5 * size + 9, antennas), np.complex64)
    middle = _kernels.cut_band(samples, starts, fft_len, bins, factors, band_starts, out)

    spectra = np.fft.fft(samples[starts[:, None] + np.arange(fft_len)], axis=1, norm="ortho")
    expected = np.zeros_like(out)
    expected[band_starts[:, None] + np.arange(size)] = np.fft.ifft(
        spectra[:, bins] * factors[:, None, None], axis=1, norm="ortho"
    )
    np.testing.assert_allclose(out, expected, atol=1e-5)
    np.testing.assert_allclose(middle, spectra[:, 0], atol=1e-5)


@pytest.mark.parametrize(
    ("start", "bins", "band_start"),
    [(1, [0], 0), (-1, [0], 0), (0, [8], 0), (0, [-1], 0), (0, [0], 4), (0, [], 0)],
)
def test_places_outside_the_arrays_are_refused(start, bins, band_start):
    samples, out = np.zeros((8, 2), np.complex64), np.zeros((4, 2), np.complex64)
    with pytest.raises(ValueError, match="must"):
        _kernels.cut_band(samples, [start], 8, bins, [1], [band_start], out)
