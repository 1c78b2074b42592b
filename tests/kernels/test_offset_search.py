import numpy as np
import pytest
from gnuradio.arraysync import _kernels

from support.signals import noise

sizes = pytest.mark.parametrize(
    ("dimensions", "run", "columns"), [(1, 3, 1), (5, 19, 8), (15, 10, 3), (10, 32, 51)]
)
RULE = {"most_steps": 4, "longest_step": 0.1, "reach": 0.5, "settled": 0.03, "least_left_over": 0}


def align(samples, basis, times, cfo):
    aligned = samples * np.exp(-1j * cfo * times)[:, None]
    timed = aligned * times[:, None]
    fits, slopes = basis @ aligned, basis @ timed
    energies = [(np.abs(x) ** 2).sum(axis=0) for x in (aligned, fits, timed, slopes)]
    terms = [*energies[:2], (fits.conj() * slopes).sum(axis=0).imag, energies[2] - energies[3]]
    return fits, slopes, np.array(terms)


def link(dimensions, run, columns, frames=5):
    """The kernels' first arguments, each user's rows, and the offsets. User 1 trains once."""
    rng, starts = np.random.default_rng(0), np.array([[1, 2 * run + 3], [run + 2, -1]])
    bases = np.zeros((2, dimensions, 2 * run), complex)
    for basis, rows in zip(bases, (2 * run, run), strict=True):
        rank = min(dimensions, rows // 2)
        basis[:rank, :rows] = np.linalg.qr(noise(rng, (rows, rank)))[0].T
    times, cfo = rng.uniform(-4, 4, (2, 2 * run)), rng.uniform(-0.6, 0.6, (frames, 2))
    own = bases.conj().swapaxes(1, 2) @ noise(rng, (frames, 2, dimensions, columns))
    own = own * np.exp(1j * cfo[..., None] * times)[..., None] + noise(rng, own.shape, 1e-2)
    own[:, 1, run:] = 0
    samples, gains = noise(rng, (frames, 3 * run + 3, columns)), rng.uniform(1, 2, frames)
    for user, symbol in np.argwhere(starts >= 0):
        first = starts[user, symbol]
        samples[:, first : first + run] = own[:, user, symbol * run :][:, :run]
    return (samples, gains, starts, bases, times), own * gains[:, None, None, None], cfo


@sizes
def test_score_offsets(instruction_set, dimensions, run, columns):
    (training, own, _), offsets = link(dimensions, run, columns), [-0.8, 0.1, 0.5]
    scores = _kernels.score_offsets(*training, offsets)
    for f, k, point in np.ndindex(scores.shape):
        terms = align(own[f, k], training[3][k], training[4][k], offsets[point])[2]
        assert scores[f, k, point] == pytest.approx(terms[1].sum(), rel=1e-4)


@sizes
def test_settle_offsets(instruction_set, dimensions, run, columns):
    training, own, truth = link(dimensions, run, columns)
    start = truth.clip(-0.5, 0.5) * np.linspace(1, 0.5, 5)[:, None]
    found, counts = start.copy(), set()
    found_fits, found_terms = _kernels.settle_offsets(*training, found, **RULE)
    for (f, k), cfo in np.ndenumerate(start):
        for count in range(4):
            fits, slopes, terms = align(own[f, k], training[3][k], training[4][k], cfo)
            received, explained, gradient, curvature = terms.sum(axis=1)
            step = np.clip(gradient * received / (curvature * explained), -0.1, 0.1)
            step = np.clip(cfo + step, -0.5, 0.5) - cfo
            cfo += step
            if count == 3 or step * gradient <= 0.03 * (received - explained):
                counts.add(count)
                break
        assert found[f, k] == pytest.approx(cfo, abs=1e-5)
        np.testing.assert_allclose(found_fits[f, k], fits - 1j * step * slopes, atol=1e-4)
        np.testing.assert_allclose(found_terms[f, k], terms, rtol=1e-4, atol=1e-3)
    assert len(counts) > 1


def test_frames_that_share_a_vector_do_not_touch_each_other(instruction_set):
    (samples, gains, *rest), _, truth = link(4, 9, 3, frames=7)
    samples[::2] = np.nan

    def results(frames):
        training, cfo = (samples[frames], gains[frames], *rest), 0.7 * truth[frames]
        scores = _kernels.score_offsets(*training, [0.0, 0.3])
        return scores, *_kernels.settle_offsets(*training, cfo, **RULE), cfo

    for together, alone in zip(results(slice(None)), results([3]), strict=True):
        assert np.isfinite(alone).all()
        np.testing.assert_array_equal(together[3], alone[0])


def test_training_outside_the_samples_is_refused():
    samples, *rest = link(4, 9, 3)[0]
    with pytest.raises(ValueError, match="inside the samples"):
        _kernels.score_offsets(samples[:, :-1], *rest, [0.0])
