"""The sums behind a direction, against the same written out for every pair of a small array."""

import numpy as np
import pytest
from gnuradio.arraysync import Array, LinearArray
from gnuradio.arraysync.frontend.baselines import Baselines

from support.signals import noise


def plain_fit(array, channel, variance, live):
    level = variance.mean(axis=1, keepdims=True)
    x, floor, rows = channel / np.sqrt(level), (variance / level)[:, live].mean(), len(channel)
    first, second = np.nonzero(np.triu(np.outer(live, live), 1))
    apart = array.positions[second] - array.positions[first]
    power, products = (np.abs(x) ** 2).sum(axis=0), (x[:, first].conj() * x[:, second]).sum(axis=0)
    means, lengths = (power[first] + power[second]) / 2, np.hypot(*apart.T)
    near = lengths <= 1.5 * lengths.min()
    signal = (means - rows * floor)[near].sum()
    decay = np.log(max(signal / np.abs(products[near]).sum(), 1)) / np.mean(lengths[near] ** 2)
    rho = np.exp(-decay * lengths**2) * signal / means[near].sum()
    weights = rho / (1 - rho**2 + 1e-3) ** 2
    weights /= weights.max()
    t = np.linspace(-1, 1, 20001) if array.is_line else np.linspace(0, 2 * np.pi, 60001)
    phases = (
        2 * np.pi * (np.c_[t, 0 * t] if array.is_line else np.c_[np.cos(t), np.sin(t)]) @ apart.T
    )
    aligned = (weights * products * np.exp(-1j * phases)).real
    best = aligned.sum(axis=1).argmax()
    slopes = (phases[best + 1] - phases[best - 1]) / (t[2] - t[0])
    net = (weights * slopes) @ (np.eye(len(live))[second] - np.eye(len(live))[first])
    by_row = (np.abs(x[:, live]) ** 2 - floor).sum(axis=1)
    least = (weights * 0.5 ** np.minimum(2 * lengths, 1) ** 2)[near]
    return {
        "noise": floor,
        "taps": max(by_row.sum() ** 2 / (by_row**2).sum(), 1),
        "t": t[best],
        "height": aligned[best].sum(),
        "pairs": weights.sum(),
        "weights": weights @ weights,
        "magnitudes": weights @ np.abs(products),
        "geometric": weights @ np.sqrt(power[first] * power[second]),
        "arithmetic": weights @ means,
        "curvature": aligned[best] @ slopes**2,
        "pair_levers": weights**2 @ slopes**2,
        "near_height": aligned[best, near].sum(),
        "near_arithmetic": least @ means[near],
        "near_pairs": least.sum(),
        "antenna_levers": net @ net,
    }


@pytest.mark.parametrize("array", [LinearArray(3, 0.4), LinearArray(7), Array.circular(5, 0.3)])
@pytest.mark.parametrize(("rows", "dead"), [(1, False), (19, False), (5, True)])
def test_fit_wave(instruction_set, array, rows, dead):
    rng, live = np.random.default_rng(rows), np.arange(array.antennas) >= dead
    rays = array.steering(rng.uniform(62, 70, (rows, 6)))
    variance = rng.uniform(0.01, 0.02, (rows, array.antennas))
    channel = (noise(rng, (rows, 1, 6)) @ rays)[:, 0] * live
    channel += noise(rng, channel.shape) * np.sqrt(variance)
    channels = np.stack([channel * np.nan, channel])
    fit = Baselines(array).fit(channels, np.stack([variance] * 2), np.full(2, rows), 3)
    assert np.isnan(fit.height[0])
    for name, expected in plain_fit(array, channel, variance, live).items():
        assert getattr(fit, name)[1] == pytest.approx(expected, rel=2e-3), name


def test_aliases_are_rivals_of_equal_height():
    array = LinearArray(4, 1.0)
    fit = Baselines(array).fit(array.steering([[60.0]]), np.full((1, 1, 1), 0.01), np.ones(1), 3)
    assert sorted([*fit.t, *fit.rival]) == pytest.approx([-0.5, 0.5], abs=1e-5)
    assert fit.runner_up == pytest.approx(fit.height)
