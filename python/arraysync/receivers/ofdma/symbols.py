"""Hands a blind receiver's users to the back end, where the format has reference symbols."""

from functools import cached_property

import numpy as np

from ...algebra import power
from ...backend import check
from ...backend.carriers import CarrierEqualiser
from ...backend.cells import Cells
from ...backend.channel import fits_back_end
from ...backend.demodulate import Windows
from ...backend.measure import HARMFUL, Delivery
from ...backend.receive import CheckedBackEnd
from ...backend.records import Frames
from ...backend.track import Tracker
from .assignment import Assignment

FADING = "fading: the channel changes too fast for the training to give symbols"


class SymbolFinder:
    """Training that fills exactly its user's carriers is `in_place`: it separates like data, and
    gives each carrier's gain. Any other goes through the back end's fit of all users' taps."""

    def __init__(self, windows: Windows, cells: Cells, assignment: Assignment) -> None:
        fmt = windows.format
        self._format, self._cells = fmt, cells
        trained = [np.flatnonzero(user.training.any(axis=0)) for user in fmt.users]
        self.in_place = cells.is_regular and all(map(np.array_equal, trained, assignment.carriers))
        self._can_fit_taps = fits_back_end(fmt)
        if self.in_place:
            self._training = fmt.training[assignment.owners, :, assignment.bins].T
            centres = np.full(cells.users, windows.middles(cells.training).mean())
            self._equaliser = CarrierEqualiser(Tracker(windows, cells, centres))
        else:
            _ = self._back_end  # It refuses what it cannot fit.

    def gains(self, values: np.ndarray) -> np.ndarray:
        """(frames, slots) from the combined `values` of training that is in place."""
        energy = np.maximum(power(self._training).sum(axis=0), 1e-30)
        return (values * self._training.conj()).sum(axis=1) / energy

    def equalise(
        self, carriers: np.ndarray, gains: np.ndarray, noise: np.ndarray, variance: np.ndarray
    ) -> Delivery:
        return self._equaliser(carriers, gains, noise, variance)

    def __call__(
        self,
        frames: np.ndarray,
        cfo: np.ndarray,
        steady: np.ndarray,
        first: Delivery | None,
        reasons: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The symbols and their noise, from `first` where that is sound. `cfo` is NaN for users who
        are left out. Adds to the `reasons`."""
        active, delivery, tracked = np.isfinite(cfo), first, self._cells.tracked
        if delivery is None:
            delivery, tracked = self._through_taps(frames, cfo), self._back_end.cells.tracked
        elif self._can_fit_taps:
            unsound = delivery.is_faulty | delivery.has_changed | ~steady[:, None]
            if len(chosen := np.flatnonzero((active & unsound).any(axis=1))):
                other = self._through_taps(frames[chosen], cfo[chosen])
                gain = np.where(active[chosen], delivery.distance[chosen] - other.distance, 0)
                better = ~(gain.sum(axis=1) <= 0)
                delivery[chosen[better]] = other[better]
        lost = active & ~steady[:, None] & ~(delivery.distance < HARMFUL)
        check.add_reason(reasons, lost.any(axis=1), FADING)
        check.payload_reasons(reasons, delivery, active & ~lost, tracked)
        symbols, variance = map(np.ascontiguousarray, (delivery.symbols, delivery.noise_variance))
        symbols[lost | ~active], variance[lost | ~active] = complex(np.nan, np.nan), np.nan
        return symbols, variance

    @cached_property
    def _back_end(self) -> CheckedBackEnd:
        return CheckedBackEnd(self._format)

    def _through_taps(self, samples: np.ndarray, cfo: np.ndarray) -> Delivery:
        frames, back_end = Frames.of(samples), self._back_end
        trained = back_end.reference(frames, np.nan_to_num(cfo), np.isfinite(cfo))
        reception = back_end(frames, trained)
        back_end.recover(frames, trained, reception, search=False)
        return reception.delivery
