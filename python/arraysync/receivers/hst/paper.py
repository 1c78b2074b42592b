"""The paper's two receivers: `no-cobp` (section III) and `cobp` (section IV-B)."""

import numpy as np

from ...algebra import column_energy, frame_energy, outer_products, phasors, product
from ...backend import check
from ...backend.measure import Delivery, PayloadMeter
from ...backend.memory import OffsetMemory, RunningSum
from ...backend.prefixes import check_prefixes
from ...backend.records import Frames
from ...eigen import eigh
from ...geometry import LinearArray
from ..given import Given
from .beams import Beams
from .evidence import Evidence, TrainingCheck, directions
from .findings import TOO_FAST, Findings, normalise_gains
from .motion import MotionGauge
from .offsets import STATIC, Estimator, Newton, Peak
from .training import Training

#: A subarray this much weaker than the strongest gets no weight.
_DEAD_SUBARRAY = 1e-2
#: Beams whose channels drift by less than this share of the signal have certainly been followed.
_SLIGHT_DRIFT = 0.03
_TIE_BREAK = np.float32(2e-5)
_TINY = np.float32(1e-6)


class BeamReceiver:
    """Gives each beam one offset and one static channel, and combines the beams.

    With one subarray this is `no-cobp`; with more, it also finds the weights β that join them.
    """

    def __init__(self, training: Training, array: LinearArray, track: bool) -> None:
        self._training, self._array, self._track = training, array, track
        size, self._subarray = training.sizes[0], array.antennas // array.subarrays
        self._beams = Beams.visible(array.antennas, array.spacing)
        # In a narrower sector, what leaks into the other beams would halve the Doppler.
        leakage = 1 / (np.pi * array.spacing * np.sqrt(2 * array.antennas))
        self._least_spread = leakage if self._beams.heard.sum() > 1 else np.inf
        unheard = self._beams.steering(~self._beams.heard & (array.subarrays > 1))
        self._unheard = unheard.reshape(array.subarrays, self._subarray, unheard.shape[1])
        self._estimator = Estimator(training, self._beams, size)
        self._newtons = [Newton(training, span, size) for span in training.spans[1:]]
        self._check = TrainingCheck(training, size)
        self._gauge = MotionGauge(training)
        self._meter = PayloadMeter(training.tracker, np.zeros(1))
        self.responses = training.responses[:size]
        self._shapes = (training.shapes[:, :size].T * training.used).copy()
        self._offset_memory = OffsetMemory()
        self._cost_memories = (RunningSum(), RunningSum())

    def reset(self) -> None:
        self._offset_memory.reset()
        for memory in self._cost_memories:
            memory.reset()

    def __call__(self, frames: np.ndarray, given: Given) -> Findings:
        """`given` offsets make it the paper's benchmark."""
        training, estimate = self._training, given.cfo is None
        known_offsets = given.doppler_and_cfo()
        samples = training.searched(frames)
        (peak,), taps = self._estimator.fit(
            samples, start=known_offsets, steps=2 * estimate, drifting=self._check.drifting
        )
        cobp, weights, received = np.ones((len(frames), 1), np.complex64), None, peak.received
        if self._array.subarrays > 1:
            valid = self._check(samples, taps, received).valid if self._track else None
            peak, cobp = self._calibrate(samples, peak, valid, estimate)
            weights = self._spread(cobp)
            (joined,), taps = self._estimator.fit(
                samples,
                weights=weights,
                start=peak.offsets,
                steps=0,
                drifting=self._check.drifting,
            )
            received = joined.received
        evidence = self._check(samples, taps, received, weights)
        taps = taps[..., : len(self._shapes)].copy()
        reason = np.where(evidence.valid, "", check.NO_TRAINING).astype(object)
        if estimate:
            lost = self._too_fast(samples, weights, taps, evidence)
            evidence.valid[lost], reason[lost] = False, TOO_FAST
        on_antennas = self._beams.to_antennas(taps)
        arriving = directions(on_antennas, evidence.noise, self._subarray, self._array.spacing)
        offsets, variance = peak.offsets, peak.variance * evidence.along_drift[:, None]

        if self._newtons:
            beams, offsets = self._use_all_training(frames, offsets, weights, estimate)
        if self._track:
            offsets, variance = self._offset_memory(offsets, variance, evidence.valid[:, None])
        if self._newtons:
            aligned = training.align(beams, self._beams.shifts(offsets), training.spans[-1])
            taps = aligned.swapaxes(1, 2) @ training.spans[-1].basis[:, : taps.shape[2]].conj()
        elif self._track or training.spans[0].middle:
            turns = self._beams.shifts(offsets) * training.spans[0].middle / training.format.fft_len
            taps = self._estimator.taps(samples, offsets, weights)
            taps *= phasors(-2 * np.pi * turns)[..., None]
        if self._track or training.spans[0].middle:
            on_antennas = self._beams.to_antennas(taps)

        delivery = self._combine(frames, offsets, weights, taps, evidence.noise, variance[:, 1])
        noise, active = evidence.noise / evidence.power, evidence.valid[:, None]
        vouched = ~evidence.valid | check.is_decoded(delivery, active)
        _, doubted, void = check_prefixes(training.format, Frames.of(frames), noise, ~vouched)
        check.add_reason(reason, doubted, check.TRAINING_MISFIT)
        check.payload_reasons(reason, delivery, active, training.cells)
        findings = Findings(
            valid=evidence.valid & ~void,
            reason=reason,
            followed=np.zeros(len(frames), bool),
            offsets=offsets,
            variance=variance,
            noise=noise,
            delivery=delivery,
            taps=on_antennas
            if weights is None
            else on_antennas * (1 / (weights + _TINY))[..., None],
            calibration=cobp if weights is None else normalise_gains(phasors(np.angle(cobp))),
        )
        unknown = ~arriving.several | (arriving.spread < self._least_spread)
        offsets[unknown, 1] += (offsets[:, 0] * peak.centre)[unknown]
        offsets[unknown, 0] = np.nan
        return findings

    def _too_fast(
        self, samples: np.ndarray, weights: np.ndarray | None, taps: np.ndarray, evidence: Evidence
    ) -> np.ndarray:
        """The frames whose channel changes fast, and hardly less with the beams' shifts removed."""
        drifting = evidence.drift > _SLIGHT_DRIFT * (evidence.power - evidence.noise)
        suspects = np.flatnonzero(evidence.valid & drifting)
        if not len(suspects):
            return suspects
        samples, left_over = samples[suspects], self._check.left_over
        if weights is not None:
            samples *= weights[suspects, None]
        static = self._estimator.fit(samples, [STATIC])[1]
        motion = self._gauge(samples, left_over(samples, frame_energy(static)))
        return suspects[
            motion.fast & motion.unexplained(left_over(samples, frame_energy(taps[suspects])))
        ]

    def _calibrate(
        self,
        samples: np.ndarray,
        peak: Peak,
        valid: np.ndarray | None,
        estimate: bool,
    ) -> tuple[Peak, np.ndarray]:
        """The paper's steps 2 and 3: one step (38) from the coarse `peak`, and then β."""
        scatter = self._scatter(samples)
        if estimate:
            weights = self._spread(self._cobp(scatter, samples, peak.offsets, valid, 0))
            (peak,), _ = self._estimator.fit(samples, weights=weights, start=peak.offsets, steps=1)
        return peak, self._cobp(scatter, samples, peak.offsets, valid, 1)

    def _use_all_training(
        self, frames: np.ndarray, offsets: np.ndarray, weights: np.ndarray | None, estimate: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The training's beams and the offsets, where it is longer than its first span."""
        training, heard, whole = self._training, self._beams.heard, self._training.spans[-1]
        samples = training.bodies(frames)[:, whole.symbols]
        beams = self._beams(samples if weights is None else samples * weights[:, None, None])
        for newton in self._newtons if estimate else ():
            span = beams[:, : len(newton.span.firsts)][..., heard]
            offsets = newton.refine(span, self._beams.cosines[heard], offsets)
        return beams, offsets

    def _spread(self, cobp: np.ndarray) -> np.ndarray:
        """What each antenna is multiplied by."""
        return cobp.conj().repeat(self._subarray, axis=1)

    def _scatter(self, samples: np.ndarray) -> np.ndarray:
        """The part of (33) that no offset changes: the subarrays' products over the beams heard.

        Over all beams the subarrays are orthogonal, so only the few that are not heard are formed.
        """
        parts = samples.reshape(*samples.shape[:2], -1, self._subarray)
        levels = column_energy(samples).reshape(len(samples), -1, self._subarray).sum(axis=2)
        scatter = levels[..., None] * np.eye(len(self._unheard), dtype=np.complex64)
        if self._unheard.size:
            missed = np.stack(
                [product(parts[:, :, k], beams) for k, beams in enumerate(self._unheard)], axis=1
            )
            scatter -= outer_products(missed.reshape(*levels.shape, -1))
        return scatter

    def _cobp(
        self,
        scatter: np.ndarray,
        samples: np.ndarray,
        offsets: np.ndarray,
        valid: np.ndarray | None,
        stage: int,
    ) -> np.ndarray:
        """β of (35), scaled to unit mean power: the least eigenvector of (33)."""
        count = self._array.subarrays
        alone = self._spread(np.eye(count, dtype=np.complex64))
        taps = self._estimator.taps_under_each(samples, offsets, alone)
        taps[:, :, ~self._beams.heard] = 0
        cost = scatter - outer_products(taps.reshape(len(taps), count, -1))
        # A dead subarray leaves no residual, so it would otherwise take all the weight.
        levels = np.einsum("fkk->fk", scatter).real
        top = levels.max(axis=1, keepdims=True)
        np.einsum("fkk->fk", cost)[...] += top * (levels < _DEAD_SUBARRAY * top)
        # Where any weights would do, as for one wave, rounding must not pick a lone subarray.
        cost -= _TIE_BREAK * top[..., None]
        if valid is not None:
            cost = self._cost_memories[stage](cost / top[..., None], valid)
        return eigh(cost)[1][..., 0] * np.float32(np.sqrt(count))

    def _combine(
        self,
        frames: np.ndarray,
        offsets: np.ndarray,
        weights: np.ndarray | None,
        taps: np.ndarray,
        noise: np.ndarray,
        cfo_variance: np.ndarray,
    ) -> Delivery:
        """Section III-C: compensation and maximum-ratio combining."""
        training, fmt = self._training, self._training.format
        if not fmt.data_symbols:
            return self._meter.nothing(len(frames))
        symbols, gain = self._beams.kernel.combine(
            frames,
            first=training.start(fmt.training_symbols),
            time=training.firsts[fmt.training_symbols],
            symbols=fmt.data_symbols,
            fft_len=fmt.fft_len,
            symbol_len=fmt.symbol_len,
            weights=self._beams.weighted(weights),
            offsets=offsets,
            taps=taps,
            shapes=self._shapes,
        )
        grid, sinr = symbols[:, None], (gain * training.used / noise[:, None])[:, None, None]
        sinr = sinr.repeat(len(training.cells.runs), axis=2).astype(np.float32)
        if training.cells.pilots().any():
            track = training.tracker(None, grid, sinr, cfo_variance[:, None])
        else:
            track = training.tracker.inspect(grid, sinr)
        # Each beam's channel has errors of its own, which few antennas do not average out.
        inflation = 1 + len(self._shapes) / training.spans[-1].cells * (1 + 1 / sinr.mean((2, 3)))
        return self._meter(track, inflation, inflation)
