"""From a user's channel to its direction, on any planar array.

The direction is the centre of one cluster of rays: the plane wave that best explains the phases
between pairs of antennas. What that wave leaves unexplained says how far to trust it. Rays around
it disturb the phases and the amplitudes alike, and differently in each tap, whereas a wrong
calibration disturbs the phases alone.
"""

from typing import NamedTuple

import numpy as np
import scipy.special
from numpy.typing import ArrayLike

from ..geometry import Array
from .baselines import Baselines, WaveFit

#: The phase error of each antenna, in radians RMS, that still counts as calibrated.
_CALIBRATION_ERROR = np.radians(12)
#: The best direction must be this many times as likely as any other peak.
_ODDS = 100
#: The noise is taken to be known within 1 dB, and within this many deviations of its own scatter.
_NOISE_MARGIN, _NOISE_DEVIATIONS = 0.26, 3
#: A rival this close to the best is an alias. A lower one that remains possible means a poor fit.
_ALIAS = 0.9
#: The rays in a tap, as in 3GPP's models. They limit what a large array gains by resolving them.
_RAYS = 20
_ROUNDING = 1e-6

NO_FIT = (
    "no plane wave or cluster of rays fits the channel, so there is no direction; "
    "check the array's calibration and positions"
)


class Directions(NamedTuple):
    """Each field is (frames, users). Angles are in degrees, and NaN where there is none."""

    doa: np.ndarray
    doa_std: np.ndarray
    #: Strings that say why a direction is withheld. Empty for a user who is merely weak or silent.
    reason: np.ndarray
    ambiguous: np.ndarray  #: true where the reason names two directions that fit equally well


class _Misfit(NamedTuple):
    """What the best wave leaves beyond noise, as shares of the signal's power, (problems,)."""

    phase: np.ndarray  #: in the pairs' phases
    diffuse: np.ndarray  #: in how the rows differ from each other
    amplitude: np.ndarray  #: in the antennas' amplitudes


class DirectionFinder:
    """Finds one direction for each user. Phases are compared only within a subarray."""

    def __init__(self, array: Array) -> None:
        self._array, self._baselines = array, Baselines(array)
        # The positions' principal axes, each one deviation long, over 2π.
        variances, axes = np.linalg.eigh(np.cov(array.positions.T, bias=True))
        self._axes = (axes * np.sqrt(np.abs(variances))).T / (2 * np.pi)

    def __call__(
        self, channel: np.ndarray, noise_variance: ArrayLike, noisy_rows: ArrayLike | None = None
    ) -> Directions:
        """From `channel` (frames, users, rows, antennas), with `noise_variance` in each entry.

        The variance broadcasts against the channel. Rows have independent noise. They are best
        taps, since the spread of power over them tells how many fadings average out. Where a
        filter has emptied some, `noisy_rows` (frames, users) says how many still hold noise.
        """
        shape = channel.shape[:2]
        doa, std = np.full((2, shape[0] * shape[1]), np.nan)
        reason, ambiguous = np.full(len(doa), "", object), np.zeros(len(doa), bool)
        if channel.size and len(self._baselines.lengths):
            count = np.maximum(channel.shape[2] if noisy_rows is None else noisy_rows, 1.0)
            count = np.full(shape, count).ravel()
            variance = np.ones((*shape, 1, 1), np.float32) * np.asarray(noise_variance)
            rows, variance = (x.reshape(-1, *x.shape[2:]) for x in (channel, variance))
            fit = self._baselines.fit(rows, variance, count, _NOISE_DEVIATIONS)
            with np.errstate(all="ignore"):
                doa, std, other, misfit = self._judge(fit, count)
            ambiguous = np.isfinite(other)
            reason[misfit] = NO_FIT
            reason[ambiguous] = list(map(_both, doa[ambiguous], other[ambiguous]))
            doa[ambiguous] = std[ambiguous] = np.nan
        return Directions(*(x.reshape(shape) for x in (doa, std, reason, ambiguous)))

    def _judge(self, fit: WaveFit, count: np.ndarray) -> tuple[np.ndarray, ...]:
        """The direction, its deviation, its rival if it has one, and whether nothing fits."""
        noise, taps, pairs, height = fit.noise, fit.taps, fit.pairs, fit.height
        signal = fit.arithmetic / pairs - noise * count  # on one antenna
        ratio, curvature = noise / signal, fit.curvature
        from_noise = signal * noise / (2 * curvature**2)
        from_noise *= fit.antenna_levers + count * ratio * fit.pair_levers

        array = self._array
        independent = np.minimum(pairs**2 / fit.weights, array.antennas - array.subarrays)
        levels = np.array([height, fit.magnitudes, fit.geometric, fit.arithmetic])
        shares = (levels[1:] - levels[:-1]) / (pairs * signal)
        misfit = _beyond_noise(shares, ratio, count, taps, independent)
        # A row that fades has 2 real degrees of freedom in each pair: one for phase, the rest for
        # amplitude and diffuse. Rows that carry one and the same path leave nothing diffuse.
        fadings = np.fmin(taps, 1 + misfit.diffuse / (2 * misfit.amplitude))
        rays = misfit.amplitude + np.minimum(taps - 1, 1) * misfit.diffuse
        to_variance = 2 * pairs * signal / curvature
        # A cluster wider than the beam fades separately in each beam that it fills.
        beams = np.hypot(1, self._width(fit.t, (rays + misfit.phase) * to_variance) / 2)
        freedom = (2 * fadings - 1) / (1 / beams + (1 - 1 / beams) * 4 / _RAYS)
        from_rays, from_phases = rays * to_variance / freedom, misfit.phase * to_variance / freedom
        # The spread is itself estimated, from as few degrees of freedom: Student's t allows for it.
        student = np.interp(1 / freedom, *_STUDENT)
        variance = from_noise + student**2 * from_rays + from_phases

        def unsettled(gap: np.ndarray, variance: np.ndarray) -> np.ndarray:
            return gap < np.log(_ODDS) * curvature * variance + _ROUNDING * height

        level = signal / (_NOISE_DEVIATIONS * np.sqrt(count) * noise)  # over one antenna's scatter
        heard = (level > self._array.antennas**-0.5) & (curvature > 0)
        heard &= ~unsettled(height, from_noise)
        tied = unsettled(height - fit.runner_up, from_noise + from_rays + from_phases)
        alias = tied & (fit.runner_up > _ALIAS * height)
        # Near neighbours must correlate as well as one cluster of rays lets them.
        least = fit.near_arithmetic - (1 + _NOISE_MARGIN) * noise * count * fit.near_pairs
        unfit = fit.near_height < least
        unfit |= _miscalibrated(misfit, fadings, independent)
        sweep = self._baselines.sweep
        doa, other = sweep.degrees(fit.t), sweep.degrees(fit.rival)
        found = heard & ~unfit & (alias | ~tied)
        values = doa, sweep.deviation(fit.t, variance), np.where(alias, other, np.nan)
        return *(np.where(found, value, np.nan) for value in values), (level > 1) & ~found

    def _width(self, t: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """How many beams a cluster fills, whose t has the variance `spread`."""
        slopes = self._baselines.sweep.phases(t, self._axes)[1]
        extent = slopes[:, 0] ** 2 + slopes[:, 1] ** 2
        return 12 * np.sqrt(spread * extent)  # Both are uniform: √12 deviations wide.


# By the inverse of its degrees of freedom, Student's 95 % point over the normal one.
_INVERSE_FREEDOM = np.linspace(1e-3, 1, 32)
_STUDENT = _INVERSE_FREEDOM, scipy.special.stdtrit(1 / _INVERSE_FREEDOM, 0.95) / 1.645


def _beyond_noise(
    shares: np.ndarray,
    ratio: np.ndarray,
    rows: np.ndarray,
    taps: np.ndarray,
    independent: np.ndarray,
) -> _Misfit:
    """The three `shares` less what noise puts there; next to nothing if noise may explain them.

    `ratio` is the noise in one entry over an antenna's signal.
    """
    freedom = np.ones_like(shares)
    freedom[1] = 2 * rows - 2
    expected = freedom * ratio / 2
    expected[0] *= 1 + rows * ratio / 2  # Noise times noise also turns the phase.
    scatter = _NOISE_DEVIATIONS * np.sqrt(2 / (np.maximum(freedom, 1) * independent))
    stands_out = shares > expected * (1 + _NOISE_MARGIN + scatter) + _ROUNDING
    # A slight spread hides in the diffuse part. Noise would fill every row, and rays only the taps.
    unproven = np.zeros_like(shares)
    unproven[1] = np.maximum(shares[1] - expected[1], 0) * np.minimum(taps / rows, 1)
    return _Misfit(*np.where(stands_out, shares - expected, unproven))


def _miscalibrated(misfit: _Misfit, fadings: np.ndarray, independent: np.ndarray) -> np.ndarray:
    """Whether the phases stray further than the rays would take them, by an F test at 5 %."""
    excess, freedom = misfit.phase - _CALIBRATION_ERROR**2, 2 * fadings - 1
    if (wrong := excess > 0).any():
        limit = scipy.special.fdtri(independent[wrong], (independent * freedom)[wrong], 0.95)
        wrong[wrong] = (
            excess[wrong] > limit * ((misfit.diffuse + misfit.amplitude) / freedom)[wrong]
        )
    return wrong


def _both(one: float, other: float) -> str:
    low, high = sorted((one, other))
    return (
        f"the directions {low:.0f}° and {high:.0f}° fit equally well, so neither is given; "
        "this array cannot tell them apart"
    )
