"""`auto` on grids that the field's filter cannot follow: a still or slowly moving array."""

import numpy as np

from ...backend.measure import UNDECODED
from ...backend.prefixes import check_prefixes
from ...backend.receive import CheckedBackEnd
from ...backend.records import Frames
from ...geometry import LinearArray
from ..given import Given
from .attempts import Attempts
from .beams import Beams
from .drift import VAGUEST_DOPPLER, measure_drift
from .evidence import directions
from .findings import Findings
from .static import StaticReceiver

#: Other waves hold more than this share of the power, where one is singled out.
_MUCH = 0.1


class AnyGridReceiver:
    def __init__(self, back_end: CheckedBackEnd, array: LinearArray) -> None:
        self._back_end, self._array, self._static = back_end, array, StaticReceiver(back_end)
        self._beams = Beams.complete(array.antennas, array.spacing, array.subarrays)
        #: (shapes, fft_len): of each of the taps that it finds
        self.responses = back_end.basis.frame_responses.T

    def reset(self) -> None:
        pass

    def __call__(self, samples: np.ndarray, given: Given) -> Findings:
        frames, reference, array = Frames.of(samples), self._back_end.reference, self._array
        trained = (
            reference.acquire(frames) if given.cfo is None else reference.at(frames, given.cfo)
        )
        valid, unit = trained.active[:, 0], np.eye(len(self.responses), dtype=np.complex64)
        attempts = Attempts(self._back_end, frames, valid, unit)
        known = np.zeros(len(valid), bool)
        if len(chosen := np.flatnonzero(valid)):
            fit = self._static(frames[chosen], trained[chosen])
            mean, noise = fit.halves.mean(axis=1), fit.blur / 4
            several = directions(mean, noise, self._beams.group, array.spacing).several
            drift = measure_drift(self._static, self._beams, array.spacing, fit, several)
            attempts.offer_static(chosen, fit.reception, drift.offsets, drift.variance, drift.still)
            # A channel that changed by much shows nothing of how.
            turn = np.fmax(np.abs(drift.offsets[:, 0]), drift.speed) * self._static.half_distance
            known[chosen] = several & (drift.variance[:, 0] < VAGUEST_DOPPLER**2) & (turn < 1)
            known[chosen] &= fit.reception.delivery.distance[:, 0] < UNDECODED
        # Reference all through the frame can single out one wave, which alone seems to stand still.
        left = trained.noise.power
        known &= ~check_prefixes(
            self._back_end.format, frames, left, known & (left > _MUCH)
        ).contradicted
        attempts.withhold_doppler(~known, np.zeros(len(known)))
        delivery = attempts.reception.delivery
        troubled = ~valid | (delivery.has_errors | delivery.is_faulty)[:, 0]
        attempts.recover(troubled, trained.cfo[:, 0], search=given.cfo is None)
        attempts.calibration[:] = np.nan if array.subarrays > 1 else 1
        return attempts.findings()
