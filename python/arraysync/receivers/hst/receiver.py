"""The high-speed-train receiver."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ...blas import single_threaded_blas
from ...errors import InputError
from ...geometry import LinearArray
from ...heap import keep_freed_memory
from ...waveform.format import FormatLike
from ..base import Receiver
from ..conditioning import Conditioner
from ..result import Result, scaled_field
from .auto import AutoReceiver
from .paper import BeamReceiver
from .training import Training

#: Threads share the channel's responses only beyond so many values.
_WORTH_SHARING = 1 << 19
#: What `auto`'s temporary arrays take.
_BYTES_A_SAMPLE = 48


@dataclass(kw_only=True, eq=False)
class HstResult(Result):
    """`cfo` is the oscillator offset. Where `doppler` is NaN, `cfo` includes the Doppler shift."""

    #: (frames, antennas, fft_len): the response in the middle of the first training symbol
    channel: np.ndarray = scaled_field()
    #: (frames, subarrays): gains of unit mean power, with no phase on the first; NaN if not found
    calibration: np.ndarray


class HstReceiver(Receiver[HstResult]):
    """Finds the Doppler and the oscillator offset on an array that may move along its own axis.

    `no-cobp` and `cobp` are the paper's receivers for a calibrated and a partly calibrated array.
    `auto` uses the whole frame, and also suits small, static and uncalibrated arrays.
    """

    METHODS = ("auto", "no-cobp", "cobp")

    @single_threaded_blas()
    def __init__(
        self,
        fmt: FormatLike,
        array: LinearArray,
        method: str = "auto",
        *,
        track: bool = False,
        threads: int = 1,
    ) -> None:
        if not isinstance(array, LinearArray):
            raise InputError("array must be a LinearArray, such as LinearArray(64, spacing=0.45)")
        super().__init__(fmt, array.antennas, method, track, threads)
        self.array = array
        # The paper's receivers neither need unit power nor write to the frames.
        self._condition = Conditioner(self.format, any_power=method != "auto")
        self._training = Training(self.format)
        self._shapes = self._training.sizes[2 if method == "auto" else 0]
        # Their arrays are small beside the frames, so long batches spare Python's overhead.
        self._batch_samples = 1 << (20 if method == "auto" else 21)
        if method == "auto":
            keep_freed_memory(_BYTES_A_SAMPLE * self._batch_samples)
        kind = AutoReceiver if method == "auto" else BeamReceiver
        assumed = replace(array, subarrays=1) if method == "no-cobp" else array
        self._receive = kind(self._training, assumed, self.track)

    def process(self, frames: ArrayLike) -> HstResult:
        """Receive `frames`, shaped (frames, samples, antennas), or one frame without that axis."""
        result = super().process(frames)
        # Up to here `channel` has held its taps, which are far fewer to scale and to copy.
        result.channel = self._expand(result.channel)
        return result

    def _expand(self, taps: np.ndarray) -> np.ndarray:
        channel = np.empty((len(taps), self.antennas, self.format.fft_len), np.complex64)
        rows = [array.reshape(-1, array.shape[2]) for array in (taps, channel)]
        if self.threads == 1 or channel.size <= _WORTH_SHARING:
            self._training.respond(*rows)
        else:
            parts = (np.array_split(array, self.threads) for array in rows)
            list(self._pool.map(self._training.respond, *parts))
        return channel

    def reset(self) -> None:
        self._receive.reset()

    def _estimate(self, frames: np.ndarray) -> HstResult:
        valid, reception = self._receive(frames)
        signal = np.maximum(1 - reception.noise, 1e-3)
        calibration = reception.calibration
        if calibration.shape[1] != self.array.subarrays:
            calibration = np.full((len(frames), self.array.subarrays), np.nan, np.complex64)
        return HstResult(
            valid=valid,
            cfo=reception.offsets[:, 1:].copy(),
            doppler=reception.offsets[:, 0].copy(),
            snr_db=10 * np.log10(signal / reception.noise)[:, None],
            symbols=reception.symbols[:, None],
            channel=reception.taps,
            calibration=calibration,
        )

    def _empty(self) -> HstResult:
        fmt = self.format
        return HstResult(
            valid=np.zeros(0, bool),
            cfo=np.zeros((0, 1)),
            doppler=np.zeros(0),
            snr_db=np.zeros((0, 1)),
            symbols=np.zeros((0, 1, fmt.data_symbols, fmt.fft_len), np.complex64),
            channel=np.zeros((0, self.antennas, self._shapes), np.complex64),
            calibration=np.zeros((0, self.array.subarrays), np.complex64),
        )
