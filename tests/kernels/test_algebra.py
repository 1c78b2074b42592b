import numpy as np
import pytest
from gnuradio.arraysync import algebra

from support.signals import noise

#: What each does to a stack x, and the same written plainly.
CASES = {
    "energy": (algebra.energy, lambda x: np.einsum("frc,frc->f", x.conj(), x)),
    "row_energy": (algebra.row_energy, lambda x: np.einsum("frc,frc->fr", x.conj(), x)),
    "column_energy": (algebra.column_energy, lambda x: np.einsum("frc,frc->fc", x.conj(), x)),
    "gram": (algebra.gram, lambda x: np.einsum("fim,fjm->fij", x.conj(), x)),
    "neighbours": (
        algebra.neighbour_product,
        lambda x: np.einsum("frc,frc->f", x[..., :-1].conj(), x[..., 1:]),
    ),
    "product": (
        lambda x: algebra.product(x[..., ::-1], np.tri(x.shape[2], 3)),
        lambda x: np.einsum("frc,ck->frk", x[..., ::-1], np.tri(x.shape[2], 3)),
    ),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 1), (3, 8), (131, 5), (19, 37)])
def test_a_frame_gets_the_right_result_and_the_same_in_any_batch(name, shape):
    operation, plain = CASES[name]
    stack = noise(np.random.default_rng(0), (7, *shape))
    result = operation(stack)
    np.testing.assert_allclose(result, plain(stack.astype(complex)), rtol=1e-5, atol=1e-4)
    for part in (slice(3, 4), slice(1, 6), slice(0)):
        np.testing.assert_array_equal(operation(stack[part].copy()), result[part])
