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
from .baselines import Baselines, Peak

#: An antenna with less than this share of the mean power is left out.
_DEAD_SHARE = 0.05
#: The phase error of each antenna, in radians RMS, that still counts as calibrated.
_CALIBRATION_ERROR = np.radians(12)
#: A cluster is so narrow that antennas half a wavelength apart correlate at least this well. At
#: broadside that admits rays within 37 degrees either side.
_LEAST_CORRELATION = 0.5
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


class _Moments(NamedTuple):
    """Sums over rows and over each baseline's pairs of live antennas, (problems, baselines).

    Where antennas see the same plane wave, all but `pairs` are equal in size, apart from noise.
    """

    pairs: np.ndarray
    products: np.ndarray  #: of conj(first)·second
    magnitudes: np.ndarray  #: of its size in each pair, which no phase error changes
    geometric: np.ndarray  #: of the geometric mean of the two powers
    arithmetic: np.ndarray  #: of their arithmetic mean


class _Misfit(NamedTuple):
    """What the best wave leaves beyond noise, as shares of the signal's power, (problems,)."""

    phase: np.ndarray  #: in the pairs' phases
    diffuse: np.ndarray  #: in how the rows differ from each other
    amplitude: np.ndarray  #: in the antennas' amplitudes


class DirectionFinder:
    """Finds one direction for each user. Phases are compared only within a subarray."""

    def __init__(self, array: Array) -> None:
        self._array, self._baselines = array, Baselines(array)
        self._scatter = np.atleast_2d(np.cov(array.positions.T, bias=True))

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
            count = np.broadcast_to(count, shape).ravel()
            with np.errstate(all="ignore"):
                doa, std, other, misfit = self._find(*_whitened(channel, noise_variance), count)
            ambiguous = np.isfinite(other)
            reason[misfit] = NO_FIT
            reason[ambiguous] = list(map(_both, doa[ambiguous], other[ambiguous]))
            doa[ambiguous] = std[ambiguous] = np.nan
        return Directions(*(x.reshape(shape) for x in (doa, std, reason, ambiguous)))

    def _find(
        self, rows: np.ndarray, noise: np.ndarray, count: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """The direction, its deviation, its rival if it has one, and whether nothing fits."""
        baselines = self._baselines
        moments, noise, taps = self._measure(rows, noise, count[:, None].astype(np.float32))
        weights = self._weights(moments, noise * count)
        best, rival = baselines.search(weights * moments.products)

        def total(values: np.ndarray) -> np.ndarray:
            return (weights * values).sum(axis=1)

        pairs, height = total(moments.pairs), best.aligned.sum(axis=1)
        signal = total(moments.arithmetic) / pairs - noise * count  # on one antenna
        ratio, curvature = noise / signal, (best.aligned * best.slopes**2).sum(axis=1)
        levers = weights * best.slopes
        each = (levers[:, None] @ baselines.incidence)[:, 0]
        from_noise = signal**2 * ratio / (2 * curvature**2)
        from_noise *= (each**2).sum(axis=1) + count * ratio * (levers**2 * moments.pairs).sum(1)

        independent = np.minimum(total(moments.pairs) ** 2 / total(weights * moments.pairs),
                                 self._array.antennas - self._array.subarrays)  # fmt: skip
        levels = [height, *map(total, moments[2:])]
        misfit = _beyond_noise(
            np.diff(levels, axis=0) / (pairs * signal), ratio, count, taps, independent
        )
        # A row that fades has 2 real degrees of freedom in each pair: one for phase, the rest for
        # amplitude and diffuse. Rows that carry one and the same path leave nothing diffuse.
        fadings = np.fmin(taps, 1 + misfit.diffuse / (2 * misfit.amplitude))
        rays = misfit.amplitude + np.minimum(taps - 1, 1) * misfit.diffuse
        to_variance = 2 * pairs * signal / curvature
        # A cluster wider than the beam fades separately in each beam that it fills.
        beams = np.hypot(1, self._width(best, (rays + misfit.phase) * to_variance) / 2)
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
        runner_up = rival.aligned.sum(axis=1)
        tied = unsettled(height - runner_up, from_noise + from_rays + from_phases)
        alias = tied & (runner_up > _ALIAS * height)
        unfit = self._too_wide(moments, best, weights, noise * count)
        unfit |= _miscalibrated(misfit, fadings, independent)
        sweep = baselines.sweep
        doa, other = sweep.degrees(best.t), sweep.degrees(rival.t)
        found = heard & ~unfit & (alias | ~tied)
        values = doa, sweep.deviation(best.t, variance), np.where(alias, other, np.nan)
        return *(np.where(found, value, np.nan) for value in values), (level > 1) & ~found

    def _measure(
        self, rows: np.ndarray, noise: np.ndarray, count: np.ndarray
    ) -> tuple[_Moments, np.ndarray, np.ndarray]:
        """The moments, the noise of a live antenna, and how many rows hold the signal."""
        baselines = self._baselines
        squares = np.square(rows.view(np.float32))
        power = squares.sum(axis=1)
        power = power[:, ::2] + power[:, 1::2]
        signal, usual = power - count * noise, np.sort(noise)[:, noise.shape[1] // 2, None]
        trust = (usual / np.maximum(noise, usual)) ** 2
        mean = (signal * trust).sum(axis=1, keepdims=True) / trust.sum(axis=1, keepdims=True)
        live = signal + _NOISE_DEVIATIONS * np.sqrt(count) * noise > _DEAD_SHARE * mean
        live &= noise < np.maximum(mean / count, usual / _DEAD_SHARE)
        noise = (noise * live).sum(axis=1, dtype=float)
        by_row = (squares @ live.repeat(2, axis=1)[..., None].astype(np.float32))[..., 0]
        by_row -= noise[:, None] * count / rows.shape[1]
        taps = np.maximum(by_row.sum(axis=1) ** 2 / (by_row**2).sum(axis=1), 1)

        both = live[:, baselines.first] & live[:, baselines.second]
        first, second = power[:, baselines.first] * both, power[:, baselines.second] * both
        products = baselines.products(rows) * both
        terms = both.astype(np.float32), products, np.abs(products), np.sqrt(first * second)
        sums = [baselines.sums(term) for term in (*terms, (first + second) / 2)]
        moments = _Moments(*(term.astype(np.result_type(term, float)) for term in sums))
        return moments, noise / live.sum(axis=1), taps

    def _weights(self, moments: _Moments, noise: np.ndarray) -> np.ndarray:
        """Each baseline's ρ/(1 − ρ²)², for the correlation ρ that noise and spread leave it.

        Equal weights make the most likely plane wave. A cluster is left to the near neighbours:
        their phases vary less, and the others only repeat their errors.
        """
        lengths, short = self._baselines.lengths, self._shortest(moments)
        power, magnitude = (
            (x * short).sum(axis=1) for x in (moments.arithmetic, moments.magnitudes)
        )
        pairs = moments.pairs * short
        signal = np.maximum(power - noise * pairs.sum(axis=1), _ROUNDING * power)
        decay = (
            np.log(np.maximum(signal / magnitude, 1)) * pairs.sum(1) / (pairs * lengths**2).sum(1)
        )
        correlation = np.exp(-decay[:, None] * lengths**2) * (signal / power)[:, None]
        weights = correlation / (1 - correlation**2 + 1e-3) ** 2
        return weights / weights.max(axis=1, keepdims=True)

    def _shortest(self, moments: _Moments) -> np.ndarray:
        lengths = np.where(moments.pairs > 0, self._baselines.lengths, np.inf)
        return lengths <= 1.5 * lengths.min(axis=1, keepdims=True)

    def _too_wide(
        self, moments: _Moments, best: Peak, weights: np.ndarray, noise: np.ndarray
    ) -> np.ndarray:
        """Whether near neighbours correlate less than one cluster of rays allows."""
        short, lengths = self._shortest(moments), self._baselines.lengths
        signal = moments.arithmetic - (1 + _NOISE_MARGIN) * noise[:, None] * moments.pairs
        least = _LEAST_CORRELATION ** np.minimum(2 * lengths, 1) ** 2
        return (short * (best.aligned - weights * least * signal)).sum(axis=1) < 0

    def _width(self, best: Peak, spread: np.ndarray) -> np.ndarray:
        """How many beams a cluster fills, whose t has the variance `spread`."""
        slopes = self._baselines.sweep.phases(best.t, np.eye(2))[1] / (2 * np.pi)
        extent = (slopes[:, :, None] * self._scatter * slopes[:, None]).sum(axis=(1, 2))
        return 12 * np.sqrt(spread * extent)  # Both are uniform: √12 deviations wide.


# By the inverse of its degrees of freedom, Student's 95 % point over the normal one.
_INVERSE_FREEDOM = np.linspace(1e-3, 1, 32)
_STUDENT = _INVERSE_FREEDOM, scipy.special.stdtrit(1 / _INVERSE_FREEDOM, 0.95) / 1.645


def _whitened(channel: np.ndarray, variance: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """(problems, rows, antennas) with equal noise in all rows, and that noise for each antenna."""
    variance = np.asarray(variance, np.float32)
    variance = variance.reshape((1,) * (4 - variance.ndim) + variance.shape)
    # Noise of unit power keeps the products of any recording's scale within single precision.
    by_row = variance.mean(axis=3, keepdims=True)
    floor = _ROUNDING**2 * np.abs(channel[..., ::8]).max(axis=(2, 3), keepdims=True) ** 2
    by_row = np.maximum(by_row, floor, dtype=np.float32)
    rows = np.ascontiguousarray(channel, np.complex64).view(np.float32) * by_row**-0.5
    noise = np.maximum((variance / by_row).mean(axis=2), _ROUNDING)
    noise = np.broadcast_to(noise, (*channel.shape[:2], channel.shape[3]))
    return rows.view(np.complex64).reshape(-1, *channel.shape[2:]), noise.reshape(
        -1, noise.shape[2]
    )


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
    freedom = np.stack(np.broadcast_arrays(1, 2 * rows - 2, 1))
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
