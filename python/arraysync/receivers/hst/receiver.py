"""The high-speed-train receiver."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ...backend.memory import OffsetMemory
from ...backend.receive import CheckedBackEnd
from ...backend.reference import reach_for
from ...blas import single_threaded_blas
from ...errors import InputError
from ...geometry import Array, LinearArray, as_array, uniform_line
from ...waveform.format import FormatLike
from ..base import Receiver
from ..given import Estimator
from ..normalise import Normalised, Normaliser
from ..result import Result, no_frames, scaled_field
from .any_grid import AnyGridReceiver
from .auto import AutoReceiver
from .paper import BeamReceiver
from .training import Training

#: Threads share the channel's responses only beyond so many values.
_WORTH_SHARING = 1 << 19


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
    `auto` uses the whole frame, and also suits small, static and uncalibrated arrays. Only a
    uniform line gives a Doppler. Offsets are searched within ±`max_cfo` spacings.
    """

    METHODS = ("auto", "no-cobp", "cobp")

    @single_threaded_blas()
    def __init__(
        self,
        fmt: FormatLike,
        array: Array,
        method: str | Estimator = "auto",
        *,
        max_cfo: float = 0.5,
        track: bool = False,
        threads: int = 1,
    ) -> None:
        self.array = array = as_array(array)
        super().__init__(fmt, array.antennas, method, track, threads)
        if len(self.format.users) != 1:
            raise InputError(
                f"the hst receiver takes one user but the format has {len(self.format.users)}; "
                "use the uplink receiver"
            )
        # The paper's receivers neither need unit power nor write to the frames.
        self._normalise = Normaliser(self.format, self._is_paper, far=reach_for(max_cfo) > 1)
        # Their arrays are small beside the frames, so long batches spare Python's overhead.
        self._batch_samples = 1 << (21 if self._is_paper else 20)
        self._receive = self._choose(reach_for(max_cfo))
        self._memory = OffsetMemory()

    def _choose(self, reach: float) -> AutoReceiver | AnyGridReceiver | BeamReceiver:
        array, method = self.array, str(self.method)
        if self._is_paper:
            line = uniform_line(array, method)
            line = replace(line, subarrays=1) if method == "no-cobp" else line
            return BeamReceiver(Training(self.format, method), line, self.track)
        if not isinstance(array, LinearArray):  # As if no two antennas were calibrated.
            array = LinearArray(array.antennas, subarrays=array.antennas)
        back_end = CheckedBackEnd(self.format, array.subarrays, reach=reach, both_ends=True)
        if not back_end.cells.is_regular:
            return AnyGridReceiver(back_end, array)
        return AutoReceiver(
            Training(self.format, method), back_end, array, self._steady if self.track else None
        )

    def process(self, frames: ArrayLike) -> HstResult:
        """Receive `frames`, shaped (frames, samples, antennas), or one frame without that axis."""
        result = super().process(frames)
        # Up to here `channel` has held its taps, which are far fewer to scale and to copy.
        result.channel = self._expand(result.channel)
        return result

    def _expand(self, taps: np.ndarray) -> np.ndarray:
        channel = np.empty((len(taps), self.antennas, self.format.fft_len), np.complex64)

        def respond(some: np.ndarray, out: np.ndarray) -> None:
            np.matmul(some, self._receive.responses, out=out)

        with single_threaded_blas():
            if self.threads == 1 or channel.size <= _WORTH_SHARING:
                respond(taps, channel)
            else:
                parts = (np.array_split(array, self.threads) for array in (taps, channel))
                list(self._pool.map(respond, *parts))
        return channel

    def reset(self) -> None:
        super().reset()
        self._memory.reset()
        self._receive.reset()

    def _estimate_batch(self, batch: Normalised) -> HstResult:
        found = self._receive(batch.frames, batch.given)
        offsets, variance = found.offsets, found.variance
        if self.track and not self._is_paper:  # The paper's receivers detect with their average.
            offsets, variance = self._memory(offsets, variance, found.valid[:, None])
        deviations = np.where(np.isnan(offsets), np.nan, np.sqrt(variance))
        signal, calibration = np.maximum(1 - found.noise, 1e-3), found.calibration
        if calibration.shape[1] != self.array.subarrays:
            shape = len(signal), self.array.subarrays
            calibration = np.full(shape, np.nan if shape[1] > 1 else 1, np.complex64)
        return HstResult(
            valid=found.valid,
            reason=found.reason,
            cfo=offsets[:, 1:].copy(),
            cfo_std=deviations[:, 1:].copy(),
            doppler=offsets[:, 0].copy(),
            doppler_std=deviations[:, 0].copy(),
            snr_db=10 * np.log10(signal / found.noise, dtype=float)[:, None],
            symbols=np.ascontiguousarray(found.delivery.symbols),
            noise_variance=np.ascontiguousarray(found.delivery.noise_variance),
            channel=found.taps,
            calibration=calibration,
        )

    def _empty(self) -> HstResult:
        return HstResult(
            **no_frames(self.format),
            doppler=np.zeros(0),
            doppler_std=np.zeros(0),
            channel=np.zeros((0, self.antennas, len(self._receive.responses)), np.complex64),
            calibration=np.zeros((0, self.array.subarrays), np.complex64),
        )
