"""Directions from channels that are written here from the definition of a plane wave."""

import numpy as np
import pytest
from gnuradio.arraysync import Array, LinearArray
from gnuradio.arraysync.frontend.directions import NO_FIT, DirectionFinder

from support.signals import noise

ARRAYS = {
    "pair": LinearArray(2),
    "line": LinearArray(4),
    "subarrays": LinearArray(8, subarrays=2),
    "long line": LinearArray(64),
    "uneven line": Array([[0, 0], [0.5, 0], [2, 0], [3, 0]]),
    "upright line": Array.rectangular(5, 1),
    "circle": Array.circular(5, 0.28),
    "rectangle": Array.rectangular(3, 4, 0.45),
}
ROWS = 12


def waves(array, degrees):
    x, y = array.positions.T
    radians = np.radians(degrees)[..., None]
    return np.exp(2j * np.pi * (x * np.cos(radians) + y * np.sin(radians)))


def channels(array, angles, spread, taps, variance, rng):
    """One path between two taps if there is no `spread`, or else `taps` taps of 16 rays."""
    count = len(angles)
    channel = noise(rng, (count, ROWS, array.antennas), variance)
    if spread:
        rays = waves(array, angles[:, None, None] + rng.uniform(-spread, spread, (count, taps, 16)))
        channel[:, :taps] += (noise(rng, (count, taps, 1, 16), 1 / (16 * taps)) @ rays)[:, :, 0]
    else:
        pulse = np.sinc(np.arange(ROWS) - 3 - rng.random((count, 1)))
        channel += pulse[..., None] * waves(array, angles)[:, None]
    turns = np.exp(2j * np.pi * rng.random((count, 1, array.subarrays)))
    return (channel * turns.repeat(array.antennas // array.subarrays, axis=2))[:, None]


def one_path(array, angle, gains=1, variance=1e-4):
    channel = channels(array, np.full(20, float(angle)), 0, 1, 0, np.random.default_rng(0)) * gains
    channel += noise(np.random.default_rng(1), channel.shape, variance)
    return DirectionFinder(array)(channel, variance)


@pytest.mark.parametrize("name", ARRAYS)
@pytest.mark.parametrize(
    ("spread", "taps", "snr_db"), [(0, 1, 20), (0, 1, 45), (5, 10, 20), (5, 3, 40), (15, 4, 40)]
)
def test_the_deviation_is_that_of_the_errors(name, spread, taps, snr_db):
    array, rng, variance = ARRAYS[name], np.random.default_rng(0), 10 ** (-snr_db / 10)
    low, high = array.field_of_view
    angles = rng.uniform(low + 35 * array.is_line, high - 35 * array.is_line, 300)
    found = DirectionFinder(array)(channels(array, angles, spread, taps, variance, rng), variance)
    given = np.isfinite(found.doa[:, 0])
    errors = np.abs((found.doa[:, 0] - angles + 180) % 360 - 180)[given] / found.doa_std[given, 0]
    assert given.mean() > 0.85
    assert np.mean(errors < 2) >= 0.85
    assert np.mean(errors > 0.5) >= 0.25


@pytest.mark.parametrize("antennas", [2, 4, 8])
def test_one_path_reaches_the_bound(antennas):
    found = one_path(LinearArray(antennas), 60)
    bound = np.degrees(np.sqrt(6e-4 / (antennas * (antennas**2 - 1))) / (np.pi * np.sin(np.pi / 3)))
    assert np.sqrt(np.mean((found.doa - 60) ** 2)) < 1.4 * bound
    assert (found.reason == "").all()


def test_a_circle_sees_all_round():
    np.testing.assert_allclose(one_path(ARRAYS["circle"], 200).doa, 200, atol=0.6)


def test_wrong_phases_give_no_direction():
    found = one_path(LinearArray(4), 60, [1, 1j, 1, 1j])
    assert np.isnan(found.doa).all() and np.isnan(found.doa_std).all()
    assert (found.reason == NO_FIT).all()
    assert not found.ambiguous.any()


def test_small_phase_errors_widen_the_error_bar():
    found = one_path(LinearArray(8), 60, np.exp(1j * np.radians([0, 9, -4, 7, -8, 3, 10, 5])))
    assert (np.abs(found.doa - 60) < 2 * found.doa_std).all()
    assert (found.doa_std < 3).all()


@pytest.mark.parametrize(
    ("array", "angle", "gains", "both"),
    [
        (LinearArray(4, 0.8), 40, 1, "40° and 119°"),
        (LinearArray(4), 60, [1, 0, 1, 0], "60° and 120°"),
        (Array.rectangular(2, 4, subarrays=2), 60, 1, "60° and 300°"),
    ],
)
def test_an_alias_is_named(array, angle, gains, both):
    found = one_path(array, angle, gains, 1e-5)
    assert np.isnan(found.doa).all() and found.ambiguous.all()
    assert all(both in reason for reason in found.reason[:, 0])


def test_wide_spacing_is_no_harm_where_the_alias_is_not_a_real_angle():
    np.testing.assert_allclose(one_path(LinearArray(4, 0.8), 85).doa, 85, atol=0.2)


def test_a_dead_or_very_noisy_antenna_is_left_out():
    array, rng = LinearArray(6), np.random.default_rng(2)
    variance = np.array([1e-4, 1e-4, 1e-4, 1e-4, 3, 1e-4])
    channel = channels(array, np.full(20, 70.0), 0, 1, 0, rng) * [1, 0, 1, 1, 1, 1]
    found = DirectionFinder(array)(channel + noise(rng, channel.shape) * variance**0.5, variance)
    np.testing.assert_allclose(found.doa, 70, atol=0.2)


def test_scattering_from_all_round_gives_no_direction():
    channel = noise(np.random.default_rng(3), (50, 1, ROWS, 8))
    assert (DirectionFinder(LinearArray(8))(channel, 1e-3).reason == NO_FIT).all()


@pytest.mark.parametrize("antennas", [1, 4])
@pytest.mark.parametrize("scale", [0, 1, np.nan])
def test_a_silent_user_has_neither_direction_nor_reason(antennas, scale):
    channel = noise(np.random.default_rng(4), (50, 2, ROWS, antennas)) * scale
    found = DirectionFinder(LinearArray(antennas))(channel, 1.0)
    assert np.isnan(found.doa).mean() > 0.98
    assert (found.reason == "").all()


@pytest.mark.parametrize("name", ["circle", "long line"])
def test_neither_the_batch_nor_the_scale_matters(name):
    array = ARRAYS[name]
    channel = channels(array, np.linspace(40, 140, 9), 5, 4, 1e-3, np.random.default_rng(5))
    find = DirectionFinder(array)
    whole = find(channel, 1e-3)
    np.testing.assert_array_equal(find(channel[4:5], 1e-3).doa, whole.doa[4:5])
    np.testing.assert_allclose(find(channel * 1e-12, 1e-27).doa, whole.doa, atol=1e-3)
    assert find(channel[:0], 1e-3).doa.shape == (0, 1)
    np.testing.assert_allclose(find(waves(array, np.array([[[77.0]]])), 0).doa, 77, atol=1e-2)


def test_rows_that_a_filter_has_emptied_change_nothing():
    array = ARRAYS["line"]
    channel = channels(array, np.linspace(40, 140, 30), 5, 10, 1e-2, np.random.default_rng(6))
    padded = np.pad(channel, [(0, 0), (0, 0), (0, 30), (0, 0)])
    whole, found = DirectionFinder(array)(channel, 1e-2), DirectionFinder(array)(padded, 1e-2, ROWS)
    np.testing.assert_allclose(found.doa, whole.doa, atol=1e-3)
    np.testing.assert_allclose(found.doa_std, whole.doa_std, rtol=0.15)
