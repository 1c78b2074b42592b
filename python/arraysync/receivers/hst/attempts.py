"""Keeps the best of several attempts at each frame of a batch."""

import numpy as np

from ...algebra import phasors
from ...backend.chain import Reception
from ...backend.channel import Channels
from ...backend.receive import CheckedBackEnd
from ...backend.records import Frames, selection
from .findings import Findings
from .tracks import Tracks

#: An attempt that contradicts an earlier one, or drops the geometry, must be this much better.
_CLEARLY = 1.15
#: Symbols this much further from their decisions than noise explains call for another attempt.
_TOLERABLE_ERROR = 2.0
_FAULTLESS = 1e-3


class Attempts:
    """Each attempt is judged by its symbols' mean squared distance from their decisions, in units
    of the squared half-distance between points.

    `to_shapes` (delays, shapes) turns the back end's taps into those of the result.
    """

    def __init__(
        self, back_end: CheckedBackEnd, frames: Frames, valid: np.ndarray, to_shapes: np.ndarray
    ) -> None:
        self._back_end, self._frames, self._to_shapes = back_end, frames, to_shapes
        count, antennas = len(valid), frames.antennas
        self.reception = Reception(
            Channels.silent(count, 1, len(to_shapes), antennas),
            back_end.meter.nothing(count),
            np.zeros((count, 1)),
            np.zeros(count),
        )
        self.offsets = np.full((count, 2), np.nan)  #: Doppler and oscillator offset
        self.variance = np.ones((count, 2))
        self.taps = np.zeros((count, antennas, to_shapes.shape[1]), np.complex64)
        self.calibration = np.ones((count, back_end.subarrays), np.complex64)
        self.errors = np.full(count, np.inf)
        #: Frames for which it is worth trying something else.
        self.open = valid.copy()
        #: Frames whose best attempt used the array's geometry, and so has a Doppler.
        self.geometric = np.zeros(count, bool)
        #: Frames whose best attempt followed a field.
        self.moving = np.zeros(count, bool)
        self._disturbed = np.zeros(count, bool)

    @property
    def noise(self) -> np.ndarray:
        return self.reception.channels.noise.power

    def offer_static(
        self,
        frames: np.ndarray,
        found: Reception,
        offsets: np.ndarray,
        variance: np.ndarray,
        still: np.ndarray,
    ) -> None:
        """`found` is of the `frames` with these indices, and needs no follow-up where `still`."""
        better = _CLEARLY * found.delivery.distance[:, 0] < self.errors[frames]
        won, kept = frames[better], selection(better)
        self._take(won, found[kept])
        self.offsets[won], self.variance[won] = offsets[kept], variance[kept]
        self.geometric[won], self.open[won] = True, ~still[kept]
        if (faulty := better & found.delivery.is_faulty[:, 0]).any():  # Its drift is no motion.
            self._without_doppler(frames[faulty])

    def offer(self, frames: np.ndarray, tracks: Tracks, geometric: bool) -> np.ndarray:
        """Keep those `tracks` of these `frames` that are the best so far, and say which were."""
        back_end = self._back_end
        error = tracks.error / back_end.cells.squared_step * (1 if geometric else _CLEARLY)
        explained = tracks.error <= _TOLERABLE_ERROR * tracks.expected_error + _FAULTLESS
        self.open[frames[explained]] = False
        better = error < self.errors[frames]
        if back_end.format.data_symbols and better.any():
            kept, before = selection(better), self.reception.delivery.loss[frames[better], 0]
            symbols, sinr = tracks.symbols[kept][:, None], tracks.sinr[kept][:, None]
            delivery = back_end.meter(back_end.tracker.inspect(symbols, sinr))
            # Fitting damaged symbols a little less badly is no gain.
            in_vain = delivery.is_faulty[:, 0] & (_CLEARLY * delivery.loss[:, 0] > before)
            sound = ~in_vain | np.isinf(self.errors[frames[better]])
            better[better] = sound
            if better.sum() == len(self.open):
                self.reception.delivery = delivery
            else:
                self.reception.delivery[frames[better]] = delivery[sound]
        won, kept = frames[better], selection(better)
        self.offsets[won, 0], self.offsets[won, 1] = tracks.doppler[kept], tracks.cfo[kept]
        self.variance[won], self.noise[won] = tracks.variance[kept], tracks.noise[kept]
        self.taps[won], self.errors[won] = tracks.taps[kept], error[kept]
        self.geometric[won], self.moving[won] = geometric, True
        channels = self.reception.channels
        channels.active[won], channels.noise.scale[won] = True, 1
        return better

    def recover(self, wanted: np.ndarray, cfo: np.ndarray, search: bool) -> np.ndarray:
        """Give the `wanted` frames the back end's second try, from a still channel at `cfo`.

        Returns the frames that this has mended. They have no Doppler.
        """
        mended, chosen = np.zeros(len(wanted), bool), np.flatnonzero(wanted)
        if len(chosen):
            frames, found = self._frames[chosen], self.reception[chosen]
            trained = self._back_end.reference(frames, cfo[chosen, None], found.channels.active)
            mended[chosen], self._disturbed[chosen] = self._back_end.recover(
                frames, trained, found, search
            )
            found = found[mended[chosen]]
            self._take(np.flatnonzero(mended), found)
            self._without_doppler(mended)
        return mended

    def withhold_doppler(self, frames: np.ndarray, cosines: np.ndarray) -> None:
        """The offset then includes the shift of waves with these mean `cosines`."""
        moving = frames & self.geometric & self.moving
        self.offsets[moving, 1] += (self.offsets[:, 0] * cosines)[moving]
        self._without_doppler(frames & ~self.moving)
        self.offsets[frames, 0], self.geometric[frames] = np.nan, False

    def findings(self) -> Findings:
        verdict = self._back_end.judge(self._frames, self.reception, self._disturbed)
        self.offsets[~self.geometric, 0] = np.nan
        return Findings(
            valid=verdict.valid,
            reason=verdict.reason,
            offsets=self.offsets,
            variance=self.variance,
            noise=self.noise,
            delivery=self.reception.delivery,
            taps=self.taps,
            calibration=self.calibration,
            followed=self.moving,
        )

    def _without_doppler(self, frames: np.ndarray) -> None:
        channels, self.geometric[frames] = self.reception.channels, False
        self.offsets[frames, 1] = channels.cfo[frames, 0]
        self.variance[frames, 1] = channels.cfo_variance[frames, 0]

    def _take(self, frames: np.ndarray, found: Reception) -> None:
        if len(frames) == len(self.open):
            self.reception = found
        else:
            self.reception[frames] = found
        basis, channels = self._back_end.basis, found.channels
        first = basis.cells.training[basis.symbol_energy[0].astype(bool).argmax(), None]
        turns = phasors(channels.cfo * (basis.windows.middles(first) - basis.centres))
        self.taps[frames] = channels.taps[:, 0].swapaxes(1, 2) @ self._to_shapes * turns[..., None]
        self.errors[frames], self.moving[frames] = found.delivery.distance[:, 0], False
