import numpy as np
import pytest
from gnuradio.arraysync import _kernels

from support.signals import noise

SIZES = [(1, 1, 1), (3, 5, 2), (7, 131, 33), (41, 64, 57), (9, 300, 8), (291, 7, 13), (259, 40, 3)]


def transposed_in_memory(stack):
    return np.ascontiguousarray(stack.swapaxes(1, 2)).swapaxes(1, 2)


@pytest.mark.parametrize(("rows", "inner", "columns"), SIZES)
def test_products_of_any_layout(instruction_set, rows, inner, columns):
    rng = np.random.default_rng(0)
    left, right = noise(rng, (2, rows, inner)), noise(rng, (2, inner, 2 * columns))
    for a in (left, transposed_in_memory(left), left[:, ::-1, ::-1]):
        np.testing.assert_allclose(_kernels.gram(a), a.conj() @ a.swapaxes(1, 2), 1e-5, 2e-4)
        for b in (right[..., 1 : columns + 1], transposed_in_memory(right), right[..., ::-2]):
            np.testing.assert_allclose(_kernels.product(a, b), a @ b, atol=2e-4)


def test_a_product_into_given_memory():
    rng, out = np.random.default_rng(0), np.empty((5, 9), np.complex64)
    left, right = noise(rng, (5, 3)), noise(rng, (3, 9))
    _kernels.product_into(left, right, out)
    np.testing.assert_allclose(out, left @ right, atol=1e-5)
    with pytest.raises(ValueError, match="out must have shape"):
        _kernels.product_into(left, right, out[:4])


@pytest.mark.parametrize(("rows", "columns"), [(1, 1), (3, 8), (19, 37)])
def test_passes_over_the_entries(instruction_set, rows, columns):
    rng = np.random.default_rng(1)
    x, factors = noise(rng, (2, rows, columns)), rng.uniform(-4, 4, (2, columns))
    rates, gains = rng.uniform(-9, 9, (3, 2)), noise(rng, (2,))
    scaled = x.copy()
    _kernels.scale_in_place(scaled, gains)
    for result, expected in [
        (_kernels.energy_of_rows(x), (np.abs(x) ** 2).sum(axis=2)),
        (_kernels.energy_of_columns(x), (np.abs(x) ** 2).sum(axis=1)),
        (_kernels.scale_columns(x, factors), x * factors[:, None]),
        (
            _kernels.turn_columns(x, factors, rates),
            x * np.exp(1j * rates[..., None] * factors)[:, :, None],
        ),
        (_kernels.neighbour_product(x), (x[..., :-1].conj() * x[..., 1:]).sum(axis=(1, 2))),
        (scaled, x * gains[:, None, None]),
    ]:
        np.testing.assert_allclose(result, expected, rtol=1e-5, atol=5e-5)


@pytest.mark.parametrize("length", [1, 6, 32, 37, 128])
@pytest.mark.parametrize("inverse", [False, True])
def test_transform_rows_in_place(instruction_set, length, inverse):
    rows = noise(np.random.default_rng(2), (19, length))
    expected = (np.fft.ifft if inverse else np.fft.fft)(rows, norm="ortho")
    _kernels.transform_rows(rows, inverse, rows)
    np.testing.assert_allclose(rows, expected, atol=2e-5)


def test_nan_stays_in_its_row_and_wrong_shapes_are_refused(instruction_set):
    x = np.ones((1, 5, 3), np.complex64)
    x[0, 4, 1] = np.nan
    finite = np.isfinite(_kernels.product(x, np.ones((1, 3, 9))))
    assert finite[0, :4].all()
    assert not finite[0, 4].any()
    with pytest.raises(ValueError, match="right must have shape"):
        _kernels.product(x, x)
    with pytest.raises(ValueError, match="factors must have shape"):
        _kernels.scale_columns(x, np.ones((1, 5)))
