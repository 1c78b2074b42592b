import numpy as np
import pytest
from gnuradio.arraysync import _kernels
from scipy.optimize import minimize_scalar

from support.signals import noise

LAGS = np.arange(1, 9)


def windows_of(samples, positions, cycles, length):
    time = np.arange(length)
    turns = np.exp(-2j * np.pi * np.multiply.outer(cycles, time))[..., None]
    return samples[np.add.outer(positions, time)].astype(complex), turns


def plain_products(samples, positions, cycles, length, stride):
    windows, turns = windows_of(samples, positions, cycles, length)
    windows = (windows - windows.mean(axis=1, keepdims=True)) * turns
    sizes = (np.abs(windows.real) + np.abs(windows.imag)).sum(axis=1, keepdims=True)
    spectra = np.fft.fft(windows / sizes, axis=1)
    spectra /= np.linalg.norm(spectra, axis=2, keepdims=True)
    above = (np.arange(length)[:, None] + stride * LAGS) % length
    return np.einsum("wklm,wkm->wkl", spectra[:, above], spectra.conj())


def beta_exponent(value, skewness, limit):
    """From the density of the beta law with these moments, found by search."""

    def shapes(depth):
        return (depth * limit - 1) / (depth + limit) * np.array([depth, limit])

    def mismatch(depth):
        a, b = shapes(depth)
        return abs(2 * (b - a) * np.sqrt((a + b + 1) / (a * b)) / (a + b + 2) - skewness)

    depth = minimize_scalar(mismatch, bounds=(0.2, 2 * limit), method="bounded").x
    return -shapes(depth) @ np.log([1 + value / depth, 1 - value / limit])


@pytest.mark.parametrize(
    ("antennas", "length", "stride"), [(1, 64, 1), (3, 45, 1), (11, 96, 4), (17, 32, 1)]
)
def test_score_training(instruction_set, antennas, length, stride):
    rng, probes, limit = np.random.default_rng(0), 19, 60.0
    samples = noise(rng, (400, antennas)) + 2 * noise(rng, (400, 1)) + np.complex64(3)
    positions, cycles = rng.integers(400 - length, size=probes + 2), rng.uniform(0.002, 0.005, 21)
    products = plain_products(samples, positions, cycles, length, stride)
    # The patterns match the last probe, one carrier up and 5 steps late.
    patterns = np.roll(products[[probes - 1, probes + 1]], -1, axis=1).conj()
    patterns *= np.exp(-2j * np.pi * 5 * LAGS / 32)
    shapes, terms = [[0.5, limit], [0.3, limit]], [[0, 0, 0], [0, 1, 2], [1, 1, 0]]
    scores, delays, shifts = _kernels.score_training(
        samples, positions, cycles, patterns, shapes, terms, stride, 1, 1, probes
    )
    assert (scores.argmax(), delays[-1], shifts[-1]) == (probes - 1, 5, 1)
    assert np.sort(scores)[-2] < scores[-1] / 2

    own = products[[probes - 1, probes + 1]]
    path = own[..., :1] * np.roll(own, -stride, axis=1)[..., :3]
    share = (path * own[..., 1:4].conj()).real.mean(axis=(1, 2))
    share = np.minimum(share / (np.abs(own[..., 1:4]) ** 2).mean(axis=(1, 2)) ** 1.5, 1)
    spreads = np.sqrt((np.abs(own) ** 4).sum(axis=(1, 2)) / 2)
    spread = np.linalg.norm(spreads)
    skewness = (share * [0.5, 0.3] * spreads**3).sum() / spread**3
    value = (np.abs(own) ** 2).sum() / spread
    expected = beta_exponent(value, skewness, limit * spreads.sum() / spread)
    assert scores[-1] == pytest.approx(expected, rel=1e-3)

    rough = _kernels.score_training(
        samples, positions, cycles, patterns, shapes, terms, stride, 1, 1, probes, rough=True
    )
    sizes = (np.abs(own[..., 1:4]) ** 2).mean(axis=2)
    spreads = np.sqrt((sizes * (np.abs(own) ** 2).sum(axis=2)).sum(axis=1) / 2)
    spread = np.linalg.norm(spreads)
    skewness = (np.sqrt(sizes.mean(axis=1)) * [0.5, 0.3] * spreads**3).sum() / spread**3
    value = (np.abs(own) ** 2).sum() / spread
    expected = beta_exponent(value, skewness, limit * spreads.sum() / spread)
    assert rough[0][-1] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(("antennas", "length"), [(1, 64), (2, 128), (3, 36)])
def test_score_training_by_symbols(instruction_set, antennas, length):
    rng, limit = np.random.default_rng(6), 90.0
    symbols, samples = noise(rng, (2, length)), noise(rng, (40 * length, antennas))
    sent = np.roll(np.fft.ifft(np.roll(symbols[1], 1), norm="ortho"), 3 * length // 32)
    for window in (2, 37):  # far enough apart to go round the kernel's ring
        samples[window * length :][:length] += sent[:, None] * noise(rng, antennas, 4)
    positions, cycles = np.arange(40) * length, np.full(40, 1e-3)
    of_pattern, lag_weights = [0, 1, 1], rng.uniform(0.5, 1, (3, 8)) * np.exp(0.02j * LAGS)
    above = (np.arange(length)[:, None] + LAGS) % length
    patterns = (symbols[..., None] * symbols[:, above].conj())[of_pattern] * lag_weights[:, None]
    bank = (patterns, [[0.5, limit]] * 3, [[0, 0, 1], [1, 1, 0], [1, 2, 35]], 1, 1, 1, 5, 0, True)
    scores, delays, shifts = _kernels.score_training(
        samples, positions, cycles, *bank, (symbols, of_pattern, lag_weights)
    )
    assert (scores.argmax(), delays[2], shifts[2]) == (2, 3, 1)

    own = np.roll(plain_products(samples, positions, cycles, length, 1)[[2, 37]], -1, axis=1)
    shares = np.abs(symbols[1]) ** 2 / np.linalg.norm(symbols[1]) ** 2
    sizes = (np.abs(own[..., [1, 3]]) ** 2).mean(axis=2) @ shares
    spreads = np.sqrt(sizes / 2) * np.linalg.norm(patterns[1:], axis=(1, 2))
    spread = np.linalg.norm(spreads)
    value = (own * patterns[1:] * np.exp(2j * np.pi * 3 * LAGS / 32)).real.sum() / spread
    skewness = (0.5 * np.sqrt(sizes) * spreads**3).sum() / spread**3
    expected = beta_exponent(value, skewness, limit * spreads.sum() / spread)
    assert scores[2] == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("shape", [(0, 5), (0, 40), (0.8, 8)])
def test_a_least_score_hides_no_higher_one(instruction_set, shape):
    rng = np.random.default_rng(7)
    samples, where = noise(rng, (9000, 2)), (np.arange(8900), np.full(8900, 0.004))
    bank = (noise(rng, (1, 32, 8)), [shape], [[0, 0, 0]], 1, 0, 1, 8900)
    scores, higher = (_kernels.score_training(samples, *where, *bank, least)[0] for least in (0, 5))
    assert np.count_nonzero(scores > 5) > 10
    np.testing.assert_array_equal(higher[scores > 5], scores[scores > 5])


def test_an_antenna_with_nan_is_left_out_of_the_score(instruction_set):
    rng = np.random.default_rng(1)
    samples, where = noise(rng, (64, 3)), ([0], [0.003])
    patterns = plain_products(samples[:, :2], *map(np.array, where), 64, 1).conj()
    bank = (patterns, [[0.5, 40]], [[0, 0, 0]], 1, 0, 1, 1)
    without = _kernels.score_training(samples[:, :2], *where, *bank)[0]
    samples[5, 2] = np.nan
    assert _kernels.score_training(samples, *where, *bank)[0] == pytest.approx(without, rel=1e-4)
    assert without > 30


@pytest.mark.parametrize(("antennas", "length"), [(1, 64), (3, 45), (19, 32)])
def test_delay_profiles(instruction_set, antennas, length):
    rng = np.random.default_rng(2)
    samples = noise(rng, (200, antennas)) * rng.uniform(1, 3, antennas).astype("f4") + 2
    samples[:, 0] += 9 * np.exp(2j * np.pi * 0.2 * np.arange(200))
    positions, cycles = rng.integers(200 - length, size=(2, 5)), rng.uniform(-0.01, 0.01, (2, 5))
    weights = noise(rng, (2, length)) * (np.arange(length) % 7 > 0)
    profiles, energies = _kernels.delay_profiles(samples, 10, 150, positions, cycles, weights)

    variances = samples[10:150].var(axis=0)
    gains = np.maximum(variances, np.sort(variances)[antennas // 2]) ** -0.5
    windows, turns = windows_of(samples, positions, cycles, length)
    windows = (windows - samples[10:150].mean(axis=0)) * gains * turns
    spectra = np.fft.fft(windows, axis=2)
    sizes = np.abs(spectra.real) + np.abs(spectra.imag)
    usual = sizes[:, :, weights[0] != 0].mean(axis=2, keepdims=True)
    assert (sizes > 3.2 * usual).any()
    spectra *= np.where(sizes > 3.2 * usual, usual / sizes, 1) * weights[:, None, :, None]
    expected = (np.abs(np.fft.ifft(spectra, axis=2)) ** 2).sum(axis=3)
    np.testing.assert_allclose(profiles, expected, atol=1e-4 * expected.max())
    np.testing.assert_allclose(energies, (np.abs(windows) ** 2).sum(axis=(2, 3)), rtol=1e-4)


def placement(*users, taps=8):
    """Of users with these {delay: power} over a floor near 1, in the second of two variants."""
    profiles = np.random.default_rng(4).gamma(64, 1 / 64, (len(users), 2, 64))
    for profile, paths in zip(profiles, users, strict=True):
        profile[1, list(paths)] += list(paths.values())
    return _kernels.place_paths(profiles, np.arange(len(users)), 64, taps, taps, 6, 1, 64)


@pytest.mark.parametrize(
    ("users", "first", "cut"),
    [
        ([{0: 100}], 0, -2),
        ([{-3: 10, 2: 100}], -3, -5),
        ([{-4: 50, 3: 50}], -4, -4),
        ([{-2: 4, -1: 11, 0: 100, 1: 100, 2: 11, 3: 4}], 0, -3),  # half a sample late
        ([{1: 3000}, {-4: 30}], -4, -6),
        ([{-6: 30, 1: 100, 3: 100}], -6, -6),  # longer than the taps
    ],
)
def test_place_paths(users, first, cut):
    placed = placement(*users)
    assert placed[0] == first
    assert abs(placed[1] - cut) <= (cut == -3)
    assert placed[3] == [1] * len(users)


@pytest.mark.parametrize("value", [0, np.nan, np.inf])
def test_no_paths_are_placed_in_a_blank_profile(value):
    assert _kernels.place_paths(np.full((1, 1, 64), value), [0], 64, 8, 8, 6, 1, 4) is None


def test_windows_outside_the_samples_are_refused():
    samples = np.ones((100, 2), np.complex64)
    with pytest.raises(ValueError, match="outside the samples"):
        _kernels.delay_profiles(samples, 0, 100, [[37]], [[0]], np.ones((1, 64)))
    with pytest.raises(ValueError, match="not there"):
        _kernels.score_training(
            samples, [0], [0], np.ones((1, 64, 8)), [[1, 9]], [[0, 0, 1]], *[1] * 4
        )


def followed(starts, count, antennas=3):
    """One symbol, 5 samples into its prefix, sought each 200 samples."""
    rng = np.random.default_rng(5)
    spectrum = np.exp(2j * np.pi * rng.random(45))
    symbol = np.fft.ifft(spectrum, norm="ortho")[np.arange(-10, 45), None]
    samples = noise(rng, (900, antennas), 0.01)
    for start in starts:
        samples[start:][:55] += symbol * noise(rng, antennas)
    windows = (5, 50, [[5, 5]], [[0.01, 0]], [spectrum.conj()], [0], [0])
    return _kernels.follow_frames(samples[:count], *windows, 45, 8, 8, 8, 1, 3, 200, 7, 2)


@pytest.mark.parametrize(
    ("starts", "count", "found", "ran_out"),
    [
        ([2, 204, 406, 605], 900, 4, False),  # each from the one before, and then noise
        ([2, 204, 406, 605], 654, 4, True),
        ([2, 204, 406, 605], 653, 3, True),
        ([2, 205, 405], 900, 1, False),
    ],
)
def test_follow_frames(instruction_set, starts, count, found, ran_out):
    places, variants, _, more = followed(starts, count)
    assert (places[0] - 5).tolist() == starts[:found]
    assert variants.tolist() == [[1]] * found
    assert more == ran_out


@pytest.mark.parametrize(
    ("explained", "clear"),
    [([3, 3, 6, 0], True), ([3, 1, 9, 9], False), ([9, 9, 4, 9], False), ([np.nan] * 4, False)],
)
def test_every_training_window_must_be_half_explained(explained, clear):
    assert _kernels.explains_clearly(explained, np.full((4, 2), 10), [0, 0, 2, -1]) == clear
