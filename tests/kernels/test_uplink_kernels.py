import numpy as np
import pytest
from gnuradio.arraysync import _kernels

from support.signals import noise


def response(taps, n, first_delay):
    delays = first_delay + np.arange(taps.shape[-2])
    return np.exp(-2j * np.pi * np.outer(np.arange(n), delays) / n) @ taps


@pytest.mark.parametrize(
    ("users", "symbols", "n", "antennas"),
    [
        (1, 19, 4, 1),
        (2, 5, 64, 8),
        (3, 2, 30, 19),
        (2, 7, 128, 3),
        (1, 2, 17, 33),
        (1, 3, 192, 5),
        (2, 2, 256, 17),
        (1, 9, 1024, 2),
        (2, 9, 9, 2),
        (3, 2, 32, 67),
        (1, 1, 16, 131),
    ],
)
def test_match_users(instruction_set, users, symbols, n, antennas):
    rng = np.random.default_rng(0)
    frames = noise(rng, (2, symbols * (n + 3), antennas))
    weights, cfo = noise(rng, (2, users, 4, antennas)), rng.uniform(-1, 1, (2, users))
    bodies = frames.reshape(2, 1, symbols, n + 3, antennas)[..., 3:, :]
    turns = np.exp(-2j * np.pi * cfo[..., None] * np.arange(n) / n)
    spectra = np.fft.fft(bodies * turns[:, :, None, :, None], axis=3, norm="ortho")
    expected = (spectra * response(weights, n, -1).conj()[:, :, None]).sum(axis=-1)
    matched = _kernels.match_users(frames, (3, n + 3, symbols, n), weights, -1, cfo)
    np.testing.assert_allclose(matched, expected, atol=1e-4)


@pytest.mark.parametrize(
    ("users", "symbols", "n", "antennas", "taps", "first_delay"),
    [
        (1, 1, 4, 1, 1, 0),
        (2, 19, 64, 8, 11, -2),
        (3, 2, 128, 5, 18, -3),
        (5, 2, 30, 19, 7, 3),
        (2, 3, 9, 3, 9, 0),
    ],
)
def test_separate_users_equals_a_dense_solve(
    instruction_set, users, symbols, n, antennas, taps, first_delay
):
    rng = np.random.default_rng(1)
    h, cfo = noise(rng, (users, taps, antennas), 1e7 / antennas), rng.uniform(-0.5, 0.5, users)
    used, phases = rng.random((users, n)) < 0.9, rng.uniform(-3, 3, (users, symbols))
    gains = used[..., None] * response(h, n, first_delay)
    waves = np.exp(2j * np.pi * np.arange(n)[:, None] * (np.arange(n) + cfo[:, None, None]) / n)
    link = np.einsum("knc,kcm->nmkc", waves / np.sqrt(n), gains).reshape(n * antennas, -1)
    matched = link.conj().T @ link @ noise(rng, (users * n, symbols))
    solved = np.linalg.solve(link.conj().T @ link + np.eye(users * n), matched)
    expected = solved.reshape(users, n, -1).swapaxes(1, 2) * np.exp(-1j * phases)[..., None]
    grid = np.ascontiguousarray(matched.reshape(1, users, n, -1).swapaxes(2, 3), np.complex64)
    flat = h.reshape(1, -1, antennas)
    gram = flat.conj() @ flat.swapaxes(1, 2)
    sinr = _kernels.separate_users(grid, gram, first_delay, used[None], cfo[None], phases[None])
    np.testing.assert_allclose(grid[0], expected, atol=2e-3)
    carriers = np.einsum("kcm,qcm->ckq", gains.conj(), gains) + np.eye(users)
    error = np.einsum("ckk->kc", np.linalg.inv(carriers)).real
    np.testing.assert_allclose(sinr[0], 1 / error - 1, rtol=1e-3, atol=1e-6)


def test_detect_users_is_both_steps(instruction_set):
    rng = np.random.default_rng(2)
    taps, cfo = noise(rng, (3, 10, 3), 100), rng.uniform(-0.5, 0.5, (3, 2))
    used, phases = rng.random((2, 30)) < 0.9, rng.uniform(-3, 3, (3, 2, 7))
    matching = (noise(rng, (3, 233, 3)), (5, 33, 7, 30), noise(rng, (3, 2, 5, 3), 1e4), -2, cfo)
    symbols, gram = _kernels.match_users(*matching), taps.conj() @ taps.swapaxes(1, 2)
    sinr = _kernels.separate_users(symbols, gram, -2, [used] * 3, cfo, phases)
    results = _kernels.detect_users(*matching, taps, used, phases)
    for result, expected in zip(results, (symbols, sinr), strict=True):
        np.testing.assert_allclose(result, expected, rtol=1e-3, atol=1e-4)


def test_separate_users_is_unbiased_in_noise(instruction_set):
    gram, zero = np.array([[[1, 0.8], [0.8, 1]]]), np.zeros((1, 2))
    grid = np.ones((1, 2, 1, 4), np.complex64) * np.float32([100, 80])[:, None, None]
    _kernels.separate_users(grid, gram, 0, np.ones((1, 2, 4), bool), zero, zero[..., None])
    np.testing.assert_allclose(grid[0, 0], 100, rtol=1e-4)


def test_nan_ends_quickly_and_wrong_shapes_are_refused(instruction_set):
    def nan(*shape):
        return np.full(shape, np.nan, np.complex64)

    cfo, used, phases = np.full((1, 2), np.nan), np.ones((1, 2, 8), bool), np.zeros((1, 2, 2))
    grid = _kernels.match_users(nan(1, 20, 3), (2, 10, 2, 8), nan(1, 2, 2, 3), 0, cfo)
    assert np.isnan(grid).all()
    assert not _kernels.separate_users(grid, nan(1, 4, 4), 0, used, cfo, phases).any()
    with pytest.raises(ValueError, match="inside the frames"):
        _kernels.match_users(nan(1, 20, 3), (3, 10, 2, 8), nan(1, 2, 2, 3), 0, cfo)
    with pytest.raises(ValueError, match="tap_gram must have shape"):
        _kernels.separate_users(grid, nan(1, 5, 5), 0, used, cfo, phases)
