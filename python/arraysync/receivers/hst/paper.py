"""The paper's two receivers: `no-cobp` (section III) and `cobp` (section IV-B)."""

import numpy as np
import scipy.fft

from ...eigen import eigh
from ...geometry import LinearArray
from ..phase_tracking import PhaseTracker
from .algebra import adjoint
from .beams import Beams
from .evidence import Witness, carrier_gain
from .memory import OffsetMemory, RunningSum
from .offsets import CoarseSearch, Newton
from .reception import Reception, normalise_gains
from .training import Training

#: A subarray this much weaker than the strongest gets no weight.
_DEAD_SUBARRAY = 1e-2


class BeamReceiver:
    """Gives each beam one offset and one static channel, and combines the beams.

    With one subarray this is `no-cobp`; with more, it also finds the weights β that join them.
    """

    def __init__(self, training: Training, array: LinearArray, track: bool) -> None:
        self._training, self._array, self._track = training, array, track
        self._beams = Beams.visible(array.antennas, array.spacing)
        self._search = CoarseSearch(training, self._beams.cosines, training.sizes[0])
        self._newtons = [Newton(training, span, training.sizes[0]) for span in training.spans]
        self._witness = Witness(training)
        self._phase_tracker = PhaseTracker(training.format)
        self._shapes = training.shapes[:, : training.sizes[0]].copy()
        self._fit_taps = adjoint(training.spans[-1].basis[:, : training.sizes[0]]).copy()
        self._offset_memory = OffsetMemory()
        self._cost_memories = (RunningSum(), RunningSum())

    def reset(self) -> None:
        self._offset_memory.reset()
        for memory in self._cost_memories:
            memory.reset()

    def __call__(
        self, frames: np.ndarray, known_offsets: np.ndarray | None = None
    ) -> tuple[np.ndarray, Reception]:
        """Which frames are valid, and what they hold. `known_offsets` make it the benchmark."""
        training, array, cosines = self._training, self._array, self._beams.cosines
        bodies, first = training.bodies(frames), training.spans[0].symbols
        beams = self._beams(bodies[:, training.spans[-1].symbols])
        searched = slice(first.stop - first.start)
        offsets = self._estimate(beams) if known_offsets is None else known_offsets.copy()
        evidence = self._witness(beams[:, searched], cosines, offsets)
        data = bodies[:, training.format.training_symbols :]
        gains = np.ones((len(frames), 1), np.complex64)
        if array.subarrays > 1:
            parts = self._subarray_beams(bodies)
            if known_offsets is None:
                joined = _join(parts, self._cobp(parts, offsets, evidence.valid, 0))
                offsets = self._newtons[-1].step(joined, cosines, offsets)  # (38)
            weights = self._cobp(parts, offsets, evidence.valid, 1)
            beams, gains = _join(parts, weights), normalise_gains(1 / (weights.conj() + 1e-6))
            data = (
                data
                * weights.conj().repeat(len(self._beams.weights) // array.subarrays, 1)[
                    :, None, None
                ]
            )
            evidence = self._witness(beams[:, searched], cosines, offsets)
        if self._track:
            offsets = self._offset_memory(offsets, evidence.variance, evidence.valid)
        shifts = self._beams.shifts(offsets)
        taps = self._fit_taps @ training.align(beams, shifts, training.spans[-1])  # (34)
        symbols = self._combine(data, shifts, taps, evidence.noise, evidence.variance[:, 1])
        group = array.antennas // array.subarrays
        reception = Reception(
            offsets=offsets,
            variance=evidence.variance,
            noise=evidence.noise,
            symbols=symbols,
            taps=self._beams.weights.conj() @ taps.swapaxes(1, 2),
            calibration=gains,
        )
        if array.subarrays > 1:
            reception.taps /= weights.conj().repeat(group, 1)[..., None] + np.float32(1e-6)
        shift = offsets[:, 0] * evidence.centre + offsets[:, 1]
        spread = self._witness.sees_several_directions(bodies, shift, evidence.noise, group)
        reception.merge_doppler(~spread | (len(cosines) == 1), evidence.centre)
        return evidence.valid, reception

    def _estimate(self, beams: np.ndarray) -> np.ndarray:
        offsets = self._search(beams[:, : len(self._newtons[0].span.firsts)]).moving
        for newton in self._newtons:
            for _ in range(2):
                span = beams[:, : len(newton.span.firsts)]
                offsets = newton.step(span, self._beams.cosines, offsets)
        return offsets

    def _subarray_beams(self, bodies: np.ndarray) -> np.ndarray:
        """Y·V*(θ) of (31), as (frames, subarrays, symbols, samples, beams)."""
        samples, count = bodies[:, self._training.spans[-1].symbols], self._array.subarrays
        split = np.moveaxis(samples.reshape(*samples.shape[:3], count, -1), 3, 1)
        return split @ self._beams.weights.reshape(count, 1, -1, len(self._beams.cosines))

    def _cobp(
        self, parts: np.ndarray, offsets: np.ndarray, valid: np.ndarray, stage: int
    ) -> np.ndarray:
        """β of (35), scaled to unit mean power: the least eigenvector of (33)."""
        frames, count, symbols, samples, beams = parts.shape
        aligned = self._training.derotate(
            parts.reshape(frames, -1, samples, beams),
            self._beams.shifts(offsets),
            np.tile(self._training.spans[-1].firsts, count),
        )
        taps = self._fit_taps @ aligned.reshape(frames, count, symbols * samples, beams)
        taps, heard = taps.reshape(frames, count, -1), aligned.reshape(frames, count, -1)
        scatter = heard @ adjoint(heard)
        cost = scatter - taps @ adjoint(taps)
        # A dead subarray leaves no residual, so it would otherwise take all the weight.
        levels = np.einsum("fkk->fk", scatter).real
        top = levels.max(axis=1, keepdims=True)
        np.einsum("fkk->fk", cost)[...] += top * (levels < _DEAD_SUBARRAY * top)
        if self._track:
            cost = self._cost_memories[stage](cost, valid)
        return eigh(cost)[1][..., 0] * np.float32(np.sqrt(count))

    def _combine(
        self,
        data: np.ndarray,
        shifts: np.ndarray,
        taps: np.ndarray,
        noise: np.ndarray,
        cfo_variance: np.ndarray,
    ) -> np.ndarray:
        """Section III-C: compensation and maximum-ratio combining.

        The beams are combined shape by shape before the FFT, which then has far fewer columns.
        """
        training, fmt = self._training, self._training.format
        if not fmt.data_symbols:
            return np.zeros((len(data), 0, fmt.fft_len), np.complex64)
        firsts = training.firsts[fmt.training_symbols :]
        aligned = training.derotate(self._beams(data), shifts, firsts)
        matched = taps.conj() @ aligned.reshape(len(data), -1, taps.shape[2]).swapaxes(1, 2)
        spectra = scipy.fft.fft(matched.reshape(*taps.shape[:2], -1, fmt.fft_len), norm="ortho")
        gain = carrier_gain(self._shapes, taps)
        symbols = (spectra * adjoint(self._shapes)[:, None]).sum(axis=1)
        symbols *= (training.used / np.maximum(gain, 1e-20))[:, None]
        if len(fmt.users[0].pilot_carriers):
            self._phase_tracker(symbols, gain / noise[:, None], cfo_variance)
        return symbols


def _join(parts: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(31): the beams of the whole array, from those of its subarrays."""
    joined = weights.conj()[:, None] @ parts.reshape(*weights.shape, -1)
    return joined.reshape(len(parts), *parts.shape[2:])
