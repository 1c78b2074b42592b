"""`measure_errors` against plain NumPy, and against the noise that was put in."""

import numpy as np
import pytest
from gnuradio.arraysync import _kernels
from scipy.optimize import brentq
from scipy.stats import norm

pytestmark = pytest.mark.usefixtures("instruction_set")
FRAMES, USERS, SYMBOLS = 3, 2, 21
RUN_OF, ROWS = (np.arange(SYMBOLS) >= 8).astype(int), np.r_[1, 6:20]
STEPS = np.array([0.5**0.5, 0.1**0.5])
QUANTILE, LARGE, TABLE_VARIANCE = norm.isf(1e-5), 3, 0.05**2
TIMES = np.arange(SYMBOLS) + np.arange(1.0, USERS + 1)[:, None]


def visible(variance, run):
    """A made-up table for each run: the share of the noise that shows."""
    return 1 / (1 + (0.5 + run) * variance)


class Sums:
    """Errors that are `scale` times what the SINR says, less what the decisions hide."""

    def __init__(self, carriers, snr, scale):
        rng = np.random.default_rng(carriers)
        self.used = np.ones((USERS, SYMBOLS, carriers), bool)
        self.used[..., :2] = False
        self.sinr = snr * rng.uniform(0.5, 2, (FRAMES, USERS, 2, carriers)) * self.used[0, 0]
        self.each = self.sinr[:, :, RUN_OF]
        self.clarity = self.each * STEPS[RUN_OF, None] ** 2
        self.errors = self.used * scale * self.shares(scale) * rng.exponential(1, self.each.shape)
        self.pilot_weights = rng.uniform(0, 9, self.each.shape[:3])

    def shares(self, scale):
        return visible(scale / (self.clarity + 1e-20), RUN_OF[:, None]) * self.used

    def measure(self, expected=1.0):
        cells = np.broadcast_to(self.used, self.errors.shape)
        by_symbol = np.zeros((FRAMES, USERS, SYMBOLS, 5))
        by_symbol[..., 0], by_symbol[..., 2] = cells.sum(axis=3), self.errors.sum(axis=3)
        by_symbol[..., 3] = self.pilot_weights
        variances = 2 ** ((np.arange(128) + 0.5) / 8 - 10)
        summaries, *profile = _kernels.measure_errors(
            sinr=self.sinr,
            run_of=RUN_OF,
            by_symbol=by_symbol,
            by_carrier=np.stack([cells, self.errors], axis=2).sum(axis=3),
            expected=np.full((FRAMES, USERS), expected),
            rows=ROWS,
            used=self.used,
            slicers=np.tile(STEPS[RUN_OF, None] * [1, 0, 0], (USERS, 1, 1)),
            times=TIMES,
            shares=[visible(variances, run) for run in range(2)],
            table_of=np.tile(RUN_OF, (USERS, 1)),
            lowest_octave=-10,
            steps_an_octave=8,
            log_variance=TABLE_VARIANCE,
            quantile=QUANTILE,
            large_excess=LARGE,
        )
        names = "scale", "spread", "best_sinr", "growth", "worst_carrier", "worst_edge"
        found = dict(zip(names, summaries.transpose(2, 0, 1), strict=True))
        return found | dict(zip(("excess", "phase_weights", "variances"), profile, strict=True))


def plain_scale(sums, track, expected):
    """The most probable scale, under a prior that is one neper wide."""
    cells = sums.used[0].sum()
    measured, doubt = np.log(sums.errors[track].sum() / cells), TABLE_VARIANCE + 1 / cells

    def predicted(level):
        return level + np.log(sums.shares(np.exp(level))[track].sum() / cells)

    def pull(level):
        slope = (predicted(level + 1e-4) - predicted(level)) / 1e-4
        return slope * (measured - predicted(level)) / doubt + np.log(expected) - level

    return np.exp(brentq(pull, -5, 8))


@pytest.mark.parametrize(("carriers", "snr", "scale"), [(67, 300, 1), (33, 100, 4), (29, 40, 1.5)])
def test_even_noise(carriers, snr, scale):
    sums = Sums(carriers, snr, scale)
    found = sums.measure(expected=1.2)
    for track in np.ndindex(FRAMES, USERS):
        assert found["scale"][track] == pytest.approx(plain_scale(sums, track, 1.2), rel=0.02)
    assert found["scale"].mean() == pytest.approx(scale, rel=0.06)
    assert (found["excess"] == 1).all() and (found["spread"] == 1).all()
    assert not np.any([found[name] for name in ("growth", "worst_carrier", "worst_edge")])
    np.testing.assert_allclose(
        found["best_sinr"], sums.sinr[..., 2:].mean(axis=3).max(axis=2), 1e-5
    )
    own = found["scale"][..., None, None]
    variances = sums.used * own / (sums.each + 1e-20)
    np.testing.assert_allclose(found["variances"], variances[:, :, ROWS], 1e-5)
    cubes = (sums.clarity / own) ** 3
    weights = (sums.each * cubes / (cubes + 8)).sum(axis=3) + sums.pilot_weights
    np.testing.assert_allclose(found["phase_weights"], weights, 1e-4)


def test_a_burst_is_charged_to_its_symbol():
    sums = Sums(131, 1e3, 1)
    sums.errors[1, 0, 9] *= 6
    found, errors = sums.measure(), sums.errors[1, 0].sum(axis=1)
    excess = np.ones(found["excess"].shape)
    excess[1, 0, 9] = errors[9] / np.delete(errors, 9).mean()
    np.testing.assert_allclose(found["excess"], excess, 1e-4)
    np.testing.assert_allclose(found["scale"], 1, atol=0.07)
    stated = (found["variances"] * sums.each[:, :, ROWS])[..., 2:] / found["scale"][..., None, None]
    np.testing.assert_allclose(stated.mean(axis=3), excess[:, :, ROWS], 1e-4)


@pytest.mark.parametrize(("carrier", "at_edge"), [(2, True), (20, False), (44, True)])
def test_a_spur_is_charged_to_its_carrier(carrier, at_edge):
    sums = Sums(45, 1e3, 1)
    sums.errors[2, 1, :, carrier] = 25
    found, errors = sums.measure(), sums.errors[2, 1].mean(axis=0)
    excess = np.ones(45)
    excess[carrier] = 25 / np.delete(errors, [0, 1, carrier]).mean()
    assert found["spread"][2, 1] == pytest.approx(excess[2:].mean(), rel=1e-4)
    assert found["scale"][2, 1] == pytest.approx(1, abs=0.1)
    stated = (found["variances"] * sums.each[:, :, ROWS])[2, 1] / found["scale"][2, 1]
    np.testing.assert_allclose(stated.mean(axis=0)[2:], excess[2:], 1e-4)
    worst = np.zeros((FRAMES, USERS))
    worst[2, 1] = 25 / sums.clarity[2, 1, :, carrier].max()
    np.testing.assert_allclose(found["worst_carrier"], worst, 1e-4)
    np.testing.assert_allclose(found["worst_edge"], worst * at_edge, 1e-4)


def test_errors_that_grow_with_time():
    sums = Sums(67, 1e3, 1)
    sums.errors *= 1 + 0.01 * TIMES[..., None] ** 2
    growth = sums.measure()["growth"]
    for frame, user in np.ndindex(FRAMES, USERS):
        slope = np.polyfit(TIMES[user] ** 2, sums.errors[frame, user, :, 2:].mean(axis=1), 1)[0]
        assert growth[frame, user] == pytest.approx(
            slope / sums.sinr[frame, user, :, 2:].mean(), 1e-3
        )


def test_a_user_without_signal_has_huge_but_finite_variances():
    sums = Sums(19, 100, 1)
    sums.sinr[0, 1] = sums.errors[0, 1] = 0
    found = sums.measure(expected=2)
    assert found["scale"][0, 1] == 2
    assert (found["variances"][0, 1, :, 2:] > 1e5).all()
    assert np.isfinite(found["variances"]).all()
