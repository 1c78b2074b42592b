"""Chooses for each frame between a static channel, a moving array and fading of unknown cause."""

from typing import NamedTuple

import numpy as np

from ...geometry import LinearArray
from .algebra import column_energy, energy, power
from .beams import Beams
from .evidence import Evidence, Witness, several_directions
from .memory import OffsetMemory, RunningSum
from .moving import SLOWEST, FieldReceiver, Start, Track, group_size
from .offsets import MOVING, STATIC, Estimator, fit_line
from .reception import Reception, normalise_gains
from .static import StaticFit, StaticReceiver
from .training import Training

#: The log-likelihood by which Doppler must improve the training's fit, to be tried first.
_CLEAR_MOTION = 10
#: A channel whose halves differ by less than this share of the noise counts as static.
_TOLERABLE_DRIFT = 0.3
#: Symbols this much further from their decisions than noise explains call for another attempt.
_TOLERABLE_ERROR = 2.0
_FAULTLESS = 1e-3
#: Errors below this share of the constellation's squared step cause no wrong decisions.
_HARMLESS_ERROR = 0.08
#: An attempt that contradicts what was found before must lower the error by this factor.
_CLEARLY = 1.15
_FASTEST_FADING = 0.5
#: The noise's share of the power beyond which a frame is faint.
_FAINT = 0.4
#: Longer subarrays gain next to nothing from being joined.
_JOIN_BELOW = 16
#: Neighbouring subarrays whose views of one place correlate less than this stay uncalibrated.
_LEAST_COHERENCE = 0.6


class _Batch(NamedTuple):
    frames: np.ndarray
    starts: list[Start]
    best: Reception
    errors: np.ndarray  #: (frames,): of the best symbols so far
    settled: np.ndarray  #: (frames,): nothing more need be tried
    geometric: np.ndarray  #: (frames,): the best reception has a Doppler
    drift: np.ndarray  #: (frames,): the Doppler that the static channel's change suggests
    junctions: np.ndarray  #: (frames, subarrays - 1, 3), as in a Track


class AutoReceiver:
    """Tries what the training suggests, then the rest until the symbols look as good as the noise.

    Each attempt is judged by how far its symbols lie from their decisions.
    """

    def __init__(self, training: Training, array: LinearArray, track: bool) -> None:
        self._training, self._array, self._track = training, array, track
        antennas, spacing = array.antennas, array.spacing
        self._subarray = antennas // array.subarrays
        self._beams = Beams.complete(antennas, spacing, array.subarrays)
        self._estimator = Estimator(training, self._beams, training.sizes[2])
        self._witness = Witness(training, training.sizes[2])
        self._static = StaticReceiver(training)
        self._parts, self._whole, self._fading = (
            FieldReceiver(training, antennas, spacing, group_size(calibrated, spacing))
            for calibrated in (self._subarray, antennas, 1)
        )
        self._harmless = _HARMLESS_ERROR * training.format.constellation.step**2
        self._offset_memory, self._junction_memory = OffsetMemory(), RunningSum()

    def reset(self) -> None:
        self._offset_memory.reset()
        self._junction_memory.reset()

    def __call__(self, frames: np.ndarray) -> tuple[np.ndarray, Reception]:
        samples, estimator = self._training.searched(frames), self._estimator
        moments = estimator.moments(samples)
        (peak, still), taps = estimator.fit(
            moments, (MOVING, STATIC), drifting=self._witness.drifting
        )
        gain = peak.explained - still.explained
        offsets = np.where(gain[:, None] > 0, peak.offsets, still.offsets)
        evidence = self._witness(samples, taps)
        shapes, core = self._witness.shapes_needed(evidence), self._training.sizes[0]
        # Far below the noise, the shapes that hold nothing cost the estimate dearly.
        if (faint := (shapes == core) & (evidence.noise > _FAINT)).any():
            fewer = moments[faint][..., :core]
            for search, found in ((MOVING, offsets), (STATIC, still.offsets)):
                found[faint] = estimator.fit(fewer, [search], start=found[faint])[0][0].offsets
        batch, valid = self._begin(frames, offsets, evidence, shapes), evidence.valid
        moving = (gain > _CLEAR_MOTION * evidence.noise) & (self._parts.group > 1)

        self._try_static(batch, valid & ~moving, still.offsets[:, 1], peak.offsets[:, 0])
        if self._parts.group > 1:
            for f in np.flatnonzero(valid & ~batch.settled):
                self._try_moving(batch, f)
        self._join_subarrays(batch, valid)
        self._try_static(
            batch, valid & moving & ~batch.settled, still.offsets[:, 1], peak.offsets[:, 0]
        )
        for f in np.flatnonzero(valid & ~batch.settled):
            self._try_fading(batch, f)

        best = batch.best
        fitted = self._beams.to_antennas(taps[..., : moments.shape[3]])
        spread = several_directions(fitted, evidence.noise, self._subarray)
        best.merge_doppler(~spread & batch.geometric & moving, peak.centre)
        best.offsets[~(spread & batch.geometric), 0] = np.nan
        if self._track:
            best.offsets = self._offset_memory(best.offsets, best.variance, valid)
        return valid, best

    def _begin(
        self, frames: np.ndarray, offsets: np.ndarray, evidence: Evidence, shapes: np.ndarray
    ) -> _Batch:
        count, fmt, array = len(frames), self._training.format, self._array
        bodies = self._training.bodies(frames)
        ends = bodies[:, self._training.first], bodies[:, -1]
        levels = sum(column_energy(end) for end in ends) / (2 * fmt.fft_len)
        typical = np.sort(levels, axis=1)[:, array.antennas // 2, None]
        alive = levels > np.minimum(0.4 * typical, 1.6 * evidence.noise[:, None] + 1e-3 * typical)
        columns = *offsets.T.tolist(), evidence.noise.tolist(), shapes.tolist(), alive
        best = Reception(
            offsets=np.full((count, 2), np.nan),
            variance=np.ones((count, 2)),
            noise=np.ones(count),
            symbols=np.zeros((count, fmt.data_symbols, fmt.fft_len), np.complex64),
            taps=np.zeros((count, array.antennas, self._training.sizes[2]), np.complex64),
            calibration=np.ones((count, array.subarrays), np.complex64),
        )
        return _Batch(
            frames,
            [Start(*row) for row in zip(*columns, strict=True)],
            best,
            errors=np.full(count, np.inf),
            settled=np.zeros(count, bool),
            geometric=np.zeros(count, bool),
            drift=np.zeros(count),
            junctions=np.zeros((count, array.subarrays - 1, 3), complex),
        )

    def _try_static(
        self, batch: _Batch, chosen: np.ndarray, cfo: np.ndarray, doppler: np.ndarray
    ) -> None:
        """`cfo` is the start without Doppler, and `doppler` what the training alone gave."""
        if not chosen.any():
            return
        frames = batch.frames if chosen.all() else batch.frames[chosen]
        fit, best = self._static(self._training.bodies(frames), cfo[chosen]), batch.best
        offsets = np.stack([doppler[chosen], fit.cfo], axis=1)
        variance = np.stack([np.full(len(frames), 1.0), fit.cfo_variance], axis=1)
        still = np.ones(len(frames), bool)
        if self._static.half_distance:
            still, batch.drift[chosen] = self._measure_drift(fit, offsets, variance)
        # Fast fading leaves no channel to drift, only a residual far above the training's noise.
        floor = np.array([start.noise for start in batch.starts])[chosen]
        still &= (fit.noise < _TOLERABLE_ERROR * floor) | (fit.error < self._harmless / 4)
        better = _CLEARLY * fit.error < batch.errors[chosen]
        won = np.flatnonzero(chosen)[better]
        best.offsets[won], best.variance[won] = offsets[better], variance[better]
        best.noise[won], best.symbols[won] = fit.noise[better], fit.symbols[better]
        best.taps[won], batch.errors[won] = fit.taps[better], fit.error[better]
        batch.geometric[won], batch.settled[won] = True, still[better]

    def _measure_drift(
        self, fit: StaticFit, offsets: np.ndarray, variance: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Whether the channel stood still, and if not, the least Doppler that would explain it.

        The turn of each beam between the halves of the frame also corrects `offsets` in place.
        """
        early, late = (self._beams(half.swapaxes(1, 2)) for half in fit.halves.swapaxes(0, 1))
        radians = 2 * np.pi * self._static.half_distance
        blur = fit.noise * np.sum(1 / self._static.half_strengths)
        turn = (early.conj() * late).sum(axis=1)
        line = fit_line(self._beams.cosines, turn.imag / radians, np.abs(turn))
        variance[:, 0] = line.variance[:, 0] * blur / (2 * radians**2)
        offsets[:, 0] = line.offsets[:, 0]
        clear = offsets[:, 0] ** 2 > 16 * variance[:, 0]
        offsets[:, 1] -= clear * offsets[:, 0] * line.centre
        cells = early[0].size
        excess = energy(late - early) - blur * (cells + 5 * np.sqrt(cells))
        change = np.maximum(excess, 0) / power(fit.taps).sum(axis=(1, 2))
        still = change * (1 - fit.noise) < _TOLERABLE_DRIFT * fit.noise + 1e-4
        return still, np.sqrt(2 * change) / radians

    def _try_moving(self, batch: _Batch, f: int) -> None:
        track = self._parts(batch.frames[f], batch.starts[f])
        if self._offer(batch, f, track, geometric=True):
            each = self._subarray // self._parts.group
            batch.junctions[f] = track.junctions[each - 1 :: each]

    def _join_subarrays(self, batch: _Batch, valid: np.ndarray) -> None:
        """Calibrate from what neighbouring subarrays heard at one place, and try them as one."""
        if self._array.subarrays == 1:
            return
        sums = self._junction_memory(batch.junctions, valid) if self._track else batch.junctions
        cross, lower, upper = sums[..., 0], sums[..., 1].real, sums[..., 2].real
        ratios = np.sqrt(upper / lower) * cross / np.abs(cross)
        ratios[~(np.abs(cross) > _LEAST_COHERENCE * np.sqrt(lower * upper))] = np.nan
        gains = normalise_gains(np.cumprod(np.insert(ratios, 0, 1, axis=1), axis=1))
        batch.best.calibration = gains
        if self._subarray >= _JOIN_BELOW:
            return
        doubtful = valid & batch.geometric & (batch.errors > self._harmless)
        for f in np.flatnonzero(
            doubtful & np.isfinite(gains).all(axis=1) & batch.junctions.any((1, 2))
        ):
            doppler, cfo = batch.best.offsets[f]
            each = gains[f].repeat(self._subarray)
            start = batch.starts[f]._replace(doppler=doppler, cfo=cfo)
            track = self._whole(batch.frames[f] / each, start)
            self._offer(batch, f, track._replace(taps=track.taps * each[:, None]), geometric=True)

    def _try_fading(self, batch: _Batch, f: int) -> None:
        """Follow each antenna alone. The drift understates fast fading, so try ever faster ones."""
        start, doppler = batch.starts[f], max(1.5 * batch.drift[f], SLOWEST)
        cfo = (
            start.cfo if batch.geometric[f] and self._parts.group > 1 else batch.best.offsets[f, 1]
        )
        while doppler < _FASTEST_FADING and not batch.settled[f]:
            track = self._fading(batch.frames[f], start._replace(doppler=doppler, cfo=cfo))
            self._offer(batch, f, track, geometric=False)
            doppler *= 3

    def _offer(self, batch: _Batch, f: int, track: Track, geometric: bool) -> bool:
        """Keep `track` for frame `f` if it is the best so far, and say whether it was."""
        error, best = track.error * (1 if geometric else _CLEARLY), batch.best
        batch.settled[f] = track.error <= _TOLERABLE_ERROR * track.expected_error + _FAULTLESS
        if not error < batch.errors[f]:
            return False
        best.offsets[f], best.variance[f], best.noise[f] = (
            track.offsets,
            track.variance,
            track.noise,
        )
        best.symbols[f], best.taps[f] = track.symbols, 0
        best.taps[f, :, : track.taps.shape[1]] = track.taps
        batch.errors[f], batch.geometric[f] = error, geometric
        return True
