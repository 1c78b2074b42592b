import numpy as np
import pytest
from gnuradio.arraysync import _kernels
from gnuradio.arraysync.algebra import adjoint

from support.signals import noise

LINES = [range(2), range(4), [1, 2, 4, 5, 6, 9], range(41)]


def waves(positions, spacing, cosines):
    return np.exp(2j * np.pi * spacing * np.array(positions)[:, None] * cosines[..., None, :])


def by_companion_matrix(vectors, positions, spacing, count):
    span, rest = np.ptp(positions), vectors[:, :-count]
    polynomial = np.zeros(2 * span + 1, complex)
    np.add.at(polynomial, span + np.subtract.outer(positions, positions), rest @ adjoint(rest))
    roots = np.array(sorted(np.roots(polynomial), key=abs)[:span])
    unseen = np.maximum(np.abs(np.angle(roots)) - 2 * np.pi * spacing, 0)
    nearest = roots[np.argsort(1 - np.abs(roots) + unseen)[:count]]
    return (np.angle(nearest) / (2 * np.pi * spacing)).clip(-1, 1)


@pytest.mark.parametrize("positions", LINES)
@pytest.mark.parametrize("spacing", [0.3, 0.5])
@pytest.mark.parametrize("level", [0.01, 100])
def test_the_nearest_roots(positions, spacing, level):
    rng, size = np.random.default_rng(len(positions)), len(positions)
    count, problems = min(size // 2, 3), 200 // size
    samples = waves(positions, spacing, rng.uniform(-1, 1, (problems, count)))
    samples = samples @ noise(rng, (problems, count, 50)) + noise(rng, (problems, size, 50), level)
    vectors = np.linalg.eigh(samples @ adjoint(samples))[1]
    expected = [by_companion_matrix(own, positions, spacing, count) for own in vectors]
    found = _kernels.root_music(vectors, positions, spacing, count)
    np.testing.assert_allclose(np.sort(found), np.sort(expected), atol=1e-5)


@pytest.mark.parametrize("positions", LINES[1:])
def test_noiseless_waves_give_double_roots(positions):
    cosines = np.array([[-0.5, 0.5], [0, 0.1], [-0.95, 0.3]])
    vectors = np.linalg.svd(waves(positions, 0.5, cosines))[0][..., ::-1]
    found = _kernels.root_music(vectors, positions, 0.5, 2)
    np.testing.assert_allclose(np.sort(found), cosines, atol=1e-5)


def test_degenerate_problems_spoil_no_other():
    vectors = np.stack([np.full((4, 4), np.nan), np.zeros((4, 4)), np.eye(4), np.ones((4, 4))])
    found = _kernels.root_music(vectors, range(4), 0.5, 1)
    assert np.isnan(found[0])
    assert (np.abs(found[1:]) <= 1).all()
    assert found[3] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("positions", "count", "complaint"),
    [([0, 1], 1, "must have shape"), ([0, 2, 1], 1, "must ascend"), ([0, 1, 2], 3, "below the")],
)
def test_wrong_arguments_are_refused(positions, count, complaint):
    with pytest.raises(ValueError, match=complaint):
        _kernels.root_music(np.ones((1, 3, 3)), positions, 0.5, count)
