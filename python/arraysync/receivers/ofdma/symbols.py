"""Hands a blind receiver's users to the back end, where the format has reference symbols."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...algebra import power
from ...backend import check
from ...backend.carriers import CarrierEqualiser, astray_variance
from ...backend.cells import Cells
from ...backend.chain import Reception
from ...backend.channel import fits_back_end
from ...backend.demodulate import Windows
from ...backend.measure import HARMFUL, MISMATCH, UNDECODED, Delivery
from ...backend.receive import CheckedBackEnd, is_jammed
from ...backend.records import Frames
from .assignment import Assignment

FADING = "fading: the channel changes too fast for the training to give symbols"
_CLEARLY = 1.5
_MISSED = 4  # standard deviations


class Symbols(NamedTuple):
    symbols: np.ndarray
    noise_variance: np.ndarray
    cfo: np.ndarray  #: from the reference and the decisions, for users who needed the taps
    cfo_variance: np.ndarray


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
            self._equaliser = CarrierEqualiser(windows, cells)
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
        variance: np.ndarray,
        steady: np.ndarray,
        first: Delivery | None,
        reasons: np.ndarray,
    ) -> Symbols:
        """From `first` where that is sound. `cfo` is NaN for users who are left out. This adds to
        the `reasons`."""
        active, cfo, variance = np.isfinite(cfo), cfo.copy(), variance.copy()
        cells = self._cells if first else self._back_end.cells
        delivery = first or self._back_end.meter.nothing(len(cfo))
        # A search can be further off than it says, and then the decisions keep turning.
        spread = variance + 1 / delivery.information
        missed = (delivery.shift**2 > _MISSED**2 * spread) & ~delivery.has_errors
        cfo[missed] += delivery.shift[missed]
        variance[missed] = 1 / delivery.information[missed]
        unsound = active & (
            delivery.is_faulty | delivery.has_errors | ~steady[:, None] | (not first)
        )
        if (self._can_fit_taps or not first) and len(chosen := np.flatnonzero(unsound.any(axis=1))):
            found, garbled = self._through_taps(frames[chosen], cfo[chosen], variance[chosen])
            other, channels = found.delivery, found.channels
            # A gain for each carrier fits some of the noise too, and so lies closer.
            better = channels.active & (
                ~(other.loss > _CLEARLY * delivery.loss[chosen]) | (not first)
            )
            rows, users = np.nonzero(better)
            delivery[chosen[rows], users] = other[rows, users]
            # Garbled decisions cast doubt on the blind offsets, but would spoil them.
            variance[chosen] += better * (channels.cfo - cfo[chosen]) ** 2
            rows, users = np.nonzero(better & (other.distance < UNDECODED))
            cfo[chosen[rows], users] = channels.cfo[rows, users]
            variance[chosen[rows], users] = channels.cfo_variance[rows, users]
            check.add_reason(reasons, chosen[garbled], check.INTERFERENCE)
        lost = (
            active
            & ~steady[:, None]
            & ~(delivery.distance < HARMFUL)
            & (delivery.surprise > MISMATCH)
        )
        check.add_reason(reasons, lost.any(axis=1), FADING)
        check.payload_reasons(reasons, delivery, active & ~lost, cells)
        symbols, noise = map(np.ascontiguousarray, (delivery.symbols, delivery.noise_variance))
        symbols[lost | ~active], noise[lost | ~active] = complex(np.nan, np.nan), np.nan
        return Symbols(symbols, noise, cfo, variance)

    @cached_property
    def _back_end(self) -> CheckedBackEnd:
        return CheckedBackEnd(self._format)

    def _through_taps(
        self, samples: np.ndarray, cfo: np.ndarray, variance: np.ndarray
    ) -> tuple[Reception, np.ndarray]:
        """Also gives the frames that interference has garbled."""
        frames, back_end = Frames.of(samples), self._back_end
        trained = back_end.reference.at(frames, cfo, True, variance)
        reception = back_end(frames, trained)
        disturbed = back_end.recover(frames, trained, reception, search=False).disturbed
        # With about as many taps as carriers, decisions may settle on a wrong gain here too.
        noise = reception.delivery.noise_variance
        error = noise * trained.error_share[..., None, None].astype(np.float32)
        noise += astray_variance(error, back_end.cells.squared_step)
        return reception, disturbed & is_jammed(reception)
