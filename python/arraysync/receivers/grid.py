"""The back end alone, as a receiver for any grid with reference symbols."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..algebra import phasors, scale_in_place
from ..backend import check
from ..backend.chain import Reception
from ..backend.channel import Channels
from ..backend.memory import OffsetMemory
from ..backend.receive import CheckedBackEnd, Verdict
from ..backend.records import Frames
from ..backend.reference import reach_for
from ..errors import InputError
from ..frontend.directions import DirectionFinder, Directions
from ..geometry import Array, as_array, may_alias
from ..waveform.format import FormatLike
from .base import Receiver
from .given import Estimator, Given
from .normalise import Normalised, Normaliser
from .result import Result, no_frames, scaled_field


@dataclass(kw_only=True, eq=False)
class UplinkResult(Result):
    #: (frames, users, taps, antennas): at the receiver's `delays`, with the phase of sample 0
    channel: np.ndarray = scaled_field()


class GridReceiver(Receiver[UplinkResult]):
    """Finds the users' offsets from their reference cells, or is told them, and does the rest.

    `modulations`, one name a user, replaces the format's. Without `recover`, frames in trouble get
    no second try against interference, late users and motion. Without `directions`, `doa` is NaN.
    Without `refine`, given offsets and the training's channels are used as they are, and the answer
    is not checked: that is for a link with a CRC. `in_band` measures the noise only on the users'
    carriers, where the others hold strangers.
    Without `remove_dc`, a frame's mean is taken for signal, as after the detector it mostly is.
    """

    METHODS: ClassVar[Sequence[str]] = ("auto",)
    _batch_samples = 1 << 20  # Little is done to most frames, so the calls themselves count.

    def __init__(
        self,
        fmt: FormatLike,
        array: Array,
        modulations: Sequence[str] | None = None,
        method: str | Estimator = "auto",
        *,
        recover: bool = True,
        directions: bool = True,
        refine: bool = True,
        in_band: bool = False,
        remove_dc: bool = True,
        max_cfo: float = 0.5,
        track: bool = False,
        threads: int = 1,
    ) -> None:
        self.array = array = as_array(array)
        super().__init__(fmt, array.antennas, method, track, threads)
        self._normalise = Normaliser(self.format, True, remove_dc, far=reach_for(max_cfo) > 1)
        self._recover, self._has_directions = recover, directions and array.antennas > 1
        self._back_end = CheckedBackEnd(
            self.format,
            array.subarrays,
            reach=reach_for(max_cfo),
            modulations=modulations,
            margins=not self._is_paper,
            in_band=in_band,
        )
        self._refine, self._aliases = refine, may_alias(array)
        self.delays = self._back_end.basis.delays  #: of the taps of the result's `channel`
        # One filter steadies the offsets that detection starts from, the other those reported.
        self._acquired, self._refined = OffsetMemory(), OffsetMemory()

    def reset(self) -> None:
        super().reset()
        self._acquired.reset()
        self._refined.reset()

    def process_known(
        self,
        frames: ArrayLike,
        cfo: ArrayLike | None = None,
        occupied: ArrayLike | None = None,
        reference: ArrayLike | None = None,
    ) -> UplinkResult:
        """As `process`, for frames of which a link knows more.

        `cfo` (frames, users) is where to start, and NaN for a silent user. `occupied` (frames,
        data_symbols, fft_len) is false on the cells that a frame leaves empty. `reference` (frames,
        users, symbols, fft_len) is the format's, with other phases.
        """
        checked, fmt = self._check(frames), self.format

        def of_frames(values: ArrayLike | None, kind: type, *shape: int) -> np.ndarray | None:
            if values is not None and np.shape(values) != (len(checked), *shape):
                raise InputError(
                    f"expected {(len(checked), *shape)} values, not {np.shape(values)}"
                )
            return None if values is None else np.asarray(values, kind)

        given = Given(
            cfo=of_frames(cfo, float, len(fmt.users)),
            occupied=of_frames(occupied, bool, fmt.data_symbols, fmt.fft_len),
            reference=of_frames(reference, np.complex64, *fmt.reference.shape),
        )
        return self._process(checked, given)

    def responses(self, channel: np.ndarray) -> np.ndarray:
        """(frames, users, fft_len, antennas) from a result's `channel`."""
        return self._back_end.basis.frame_responses @ channel

    def _acquire(self, frames: Frames) -> Channels:
        return self._back_end.reference.acquire(frames)

    def _estimate_batch(self, batch: Normalised) -> UplinkResult:
        frames, cfo, back_end = batch.for_back_end(), batch.given.cfo, self._back_end
        if cfo is not None and not self._refine:
            trained = back_end.reference.at_once(frames, cfo)
            reception, verdict = back_end.at_once(frames, trained), Verdict.unchecked(frames)
            return self._result(frames, reception, verdict, self._directions(reception, verdict))
        if cfo is None:
            trained = self._acquire(frames)
        else:  # A link has seen its users already.
            trained = back_end.reference.at(frames, cfo, trusted=not callable(self.method))
        self._average(self._acquired, trained)
        reception, verdict = back_end.receive(
            frames, trained, search=cfo is None, recover=self._recover
        )
        if self.format.data_symbols:
            self._average(self._refined, reception.channels, verdict.valid[:, None])
        return self._result(frames, reception, verdict, self._directions(reception, verdict))

    def _average(
        self, memory: OffsetMemory, channels: Channels, valid: np.ndarray | bool = True
    ) -> None:
        if self.track:
            seen = channels.active & valid
            channels.cfo, channels.cfo_variance = memory(channels.cfo, channels.cfo_variance, seen)

    @cached_property
    def _find_directions(self) -> DirectionFinder:
        return DirectionFinder(self.array)

    def _directions(self, reception: Reception, verdict: Verdict) -> Directions:
        channels, shape = reception.channels, reception.snr.shape
        if not self._has_directions:
            doa, std = np.full((2, *shape), np.nan)
            return Directions(doa, std, np.full(shape, "", object), np.zeros(shape, bool))
        taps = self._back_end.basis.in_band @ channels.taps
        if verdict.strange.any():
            taps *= ~verdict.strange[:, None, None]
        noise = channels.noise.worst_case(verdict.strange)[:, None] * channels.error_share
        noise *= self._back_end.cells.carriers.mean(axis=1) / taps.shape[2]
        return self._find_directions(taps, noise[..., None, None])

    def _result(
        self, frames: Frames, reception: Reception, verdict: Verdict, found: Directions
    ) -> UplinkResult:
        channels, delivery = reception.channels, reception.delivery
        channel = np.ascontiguousarray(channels.taps)
        turns = phasors(-channels.cfo * self._back_end.basis.centres)
        scale_in_place(channel, turns / frames.gain[:, None])
        snr_db = 10 * np.log10(reception.snr, dtype=float)
        silent = ~(channels.active & np.isfinite(snr_db))
        cfo, cfo_std, snr_db, doa, doa_std = (
            np.where(silent, np.nan, values).astype(float)
            for values in (channels.cfo, np.sqrt(channels.cfo_variance), snr_db, *found[:2])
        )
        symbols, variance = map(np.ascontiguousarray, (delivery.symbols, delivery.noise_variance))
        if silent.any():
            symbols[silent] = channel[silent] = complex(np.nan, np.nan)
            variance[silent] = np.nan
        check.direction_reasons(
            verdict.reason, found.reason, found.ambiguous & ~silent & self._aliases
        )
        return UplinkResult(
            valid=verdict.valid & ~silent.all(axis=1),
            reason=verdict.reason,
            cfo=cfo,
            cfo_std=cfo_std,
            snr_db=snr_db,
            doa=doa[..., None],
            doa_std=doa_std[..., None],
            symbols=symbols,
            noise_variance=variance,
            channel=channel,
        )

    def _empty(self) -> UplinkResult:
        shape = (0, len(self.format.users))
        return UplinkResult(
            **no_frames(self.format),
            doa=np.zeros((*shape, 1)),
            doa_std=np.zeros((*shape, 1)),
            channel=np.zeros((*shape, len(self.delays), self.antennas), np.complex64),
        )
