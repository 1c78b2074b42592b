import numpy as np
import pytest
import scipy.linalg
from gnuradio.arraysync import _kernels
from gnuradio.arraysync.eigen import eigh, eigvalsh

from support.signals import noise


def adjoint(matrices):
    return matrices.conj().swapaxes(-1, -2)


def hermitian(rng, count, size):
    matrices = noise(rng, (count, size, size))
    return matrices + adjoint(matrices)


def positive(rng, count, size):
    roots = noise(rng, (count, size, 3 * size + 2))
    return roots @ adjoint(roots) / np.float32(size)


@pytest.mark.parametrize(("count", "size"), [(1, 1), (37, 2), (17, 3), (19, 8), (3, 21), (2, 45)])
@pytest.mark.parametrize("generalised", [False, True])
def test_eigenpairs(instruction_set, count, size, generalised):
    rng = np.random.default_rng(size)
    a = hermitian(rng, count, size)
    b = positive(rng, count, size) if generalised else np.tile(np.eye(size), (count, 1, 1))
    values, vectors = eigh(a, b if generalised else None)
    expected = np.array([scipy.linalg.eigvalsh(*pair) for pair in zip(a + 0j, b, strict=True)])
    tolerance = 1e-5 * np.abs(expected).max()
    np.testing.assert_allclose(values, expected, atol=tolerance)
    np.testing.assert_allclose(a @ vectors, b @ vectors * values[:, None], atol=tolerance)
    np.testing.assert_allclose(adjoint(vectors) @ b @ vectors - np.eye(size), 0, atol=1e-5)


@pytest.mark.parametrize("scale", [0, 1e-30, 1e30])
@pytest.mark.parametrize("size", [6, 33])
def test_repeated_eigenvalues_at_any_scale(instruction_set, scale, size):
    vector = noise(np.random.default_rng(0), (5, size, 1))
    expected = np.pad(np.square(np.abs(vector)).sum(axis=1), ((0, 0), (size - 1, 0))) * scale
    values = eigvalsh(vector @ adjoint(vector) * np.float32(scale))
    np.testing.assert_allclose(values, expected, atol=2e-6 * size * scale)


@pytest.mark.parametrize("kind", ["diagonal", "dead rows", "low rank", "graded"])
def test_large_degenerate_matrices(instruction_set, kind):
    rng, size = np.random.default_rng(0), 131
    roots = {
        "diagonal": np.diag(rng.integers(0, 3, size)),
        "dead rows": noise(rng, (size, size)) * (np.arange(size) % 4 > 0)[:, None],
        "low rank": noise(rng, (size, 7)),
        "graded": noise(rng, (size, size)) * np.logspace(0, -12, size)[:, None],
    }[kind]
    matrix = roots @ adjoint(roots)
    values, vectors = eigh(matrix)
    tolerance = 1e-5 * values[-1]
    np.testing.assert_allclose(values, np.linalg.eigvalsh(matrix), atol=tolerance)
    np.testing.assert_allclose(matrix @ vectors, vectors * values, atol=tolerance)
    np.testing.assert_allclose(adjoint(vectors) @ vectors, np.eye(size), atol=2e-5)


@pytest.mark.parametrize("size", [5, 40])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_bad_matrix_gets_nan_and_leaves_the_others_exactly_alone(instruction_set, size, bad):
    matrices = hermitian(np.random.default_rng(0), 4, size)
    matrices[1, 3, 2] = bad
    values, vectors = eigh(matrices)
    assert np.isnan(values[1]).all()
    alone = eigh(matrices[2])
    np.testing.assert_array_equal(values[2], alone[0])
    np.testing.assert_array_equal(vectors[2], alone[1])


def evaluate(polynomials, points):
    powers = points[..., None] ** np.arange(1, polynomials.shape[1])
    half = np.einsum("btd,bdij->btij", powers, polynomials[:, 1:])
    return polynomials[:, :1] + half + adjoint(half)


@pytest.mark.parametrize(("terms", "size", "trials"), [(1, 1, 1), (4, 8, 33), (50, 3, 7)])
@pytest.mark.parametrize("generalised", [False, True])
def test_rank_reduction_cost(instruction_set, terms, size, trials, generalised):
    rng = np.random.default_rng(terms)
    ranks = np.array([1, (size + 1) // 2, size])
    polynomials, metrics = noise(rng, (2, 3, terms, size, size))
    metrics *= np.float32(0.02 / terms)
    polynomials[:, 0], metrics[:, 0] = hermitian(rng, 3, size), positive(rng, 3, size)
    points = np.exp(2j * np.pi * rng.random((3, trials)))
    matrices = evaluate(polynomials, points)
    if generalised:
        matrices = np.linalg.solve(evaluate(metrics, points), matrices)
    values = np.sort(np.linalg.eigvals(matrices).real)
    expected = (values * (np.arange(size) < ranks[:, None, None])).sum(axis=-1)
    costs = _kernels.rank_reduction_cost(
        polynomials, metrics if generalised else None, ranks, points
    )
    np.testing.assert_allclose(costs, expected, atol=2e-5 * np.abs(values).max())


def test_wrong_shapes_are_refused():
    with pytest.raises(ValueError, match=r"matrices must have shape \(2, 3, 3\)"):
        _kernels.hermitian_eigen(np.ones((2, 3, 4)), None, True)
    with pytest.raises(ValueError, match=r"ranks must have shape \(2\)"):
        _kernels.rank_reduction_cost(np.ones((2, 2, 3, 3)), None, [1], np.ones((2, 5)))


@pytest.mark.parametrize(("terms", "size", "rank"), [(4, 8, 18), (3, 7, 5), (2, 1, 1), (5, 3, 0)])
def test_project_out(instruction_set, terms, size, rank):
    rng, length = np.random.default_rng(size), terms * size
    span, covariances = noise(rng, (2, rank, length)), positive(rng, 2, length)
    bases = np.concatenate([np.zeros((2, 1, length)), 1e3 * span, span[:, :1]], axis=1)
    columns = np.linalg.qr(span.swapaxes(1, 2) + 0j)[0]
    projectors = np.eye(length) - columns @ adjoint(columns)
    expected = projectors, projectors @ covariances @ projectors
    for found, matrices in zip(
        _kernels.project_out(bases, covariances, terms), expected, strict=True
    ):
        blocks = matrices.reshape(2, terms, size, terms, size)
        means = np.stack([np.trace(blocks, d, 1, 3) / terms for d in range(terms)], axis=1)
        np.testing.assert_allclose(found, means, atol=2e-5)


@pytest.mark.parametrize(
    ("shape", "window"), [((21, 5, 3), 13), ((9, 1, 1), 1), ((7, 3, 19), 7), ((64, 4, 4), 50)]
)
def test_smoothed_covariance(instruction_set, shape, window):
    bodies = noise(np.random.default_rng(window), (2, *shape))
    runs = [bodies[:, first : first + window] for first in range(shape[0] - window + 1)]
    stacked = np.concatenate(runs, axis=2).swapaxes(2, 3).reshape(2, window * shape[2], -1)
    expected = np.tril(stacked @ adjoint(stacked)) / stacked.shape[-1]
    np.testing.assert_allclose(_kernels.smoothed_covariance(bodies, window), expected, atol=1e-5)
