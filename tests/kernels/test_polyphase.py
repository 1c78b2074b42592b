import numpy as np
import pytest
from gnuradio.arraysync import _kernels

from support.signals import noise


@pytest.mark.parametrize(
    ("channels", "phases", "length", "first", "step", "denominator", "count"),
    [
        (1, 1, 32, 0, 2, 1, 1),
        (3, 4, 96, 7, 5, 4, 1031),
        (5, 37, 64, 123_456, 999_983, 1_048_573, 515),
        (17, 7, 32, 2, 3, 7, 40),
        (2, 3, 32, 0, 1, 1, 0),
    ],
)
def test_polyphase(instruction_set, channels, phases, length, first, step, denominator, count):
    rng = np.random.default_rng(0)
    rows, parts = np.divmod(first + step * np.arange(count), denominator)
    samples = noise(rng, (rows.max(initial=0) + length, channels), 1).astype(np.complex64)
    taps = rng.standard_normal((phases + 1, length), np.float32)
    filters = taps[np.floor(parts * phases / denominator + 0.5).astype(int)]
    expected = np.einsum("kj,kjm->km", filters, samples[rows[:, None] + np.arange(length)])
    out = _kernels.polyphase(samples, taps, first, step, denominator, count)
    np.testing.assert_allclose(out, expected, atol=1e-4)


@pytest.mark.parametrize(
    ("rows", "bank", "denominator"), [(40, (2, 32), 1), (99, (2, 31), 1), (99, (2, 32), 0)]
)
def test_polyphase_refuses_what_it_would_overrun(rows, bank, denominator):
    samples, taps = np.zeros((rows, 1), np.complex64), np.zeros(bank, np.float32)
    with pytest.raises(ValueError):
        _kernels.polyphase(samples, taps, 0, 1, denominator, 10)
