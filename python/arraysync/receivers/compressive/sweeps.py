"""The whole chain for one sweep: samples in, channel out."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ...channel.phase_noise import PhaseNoise
from ...errors import InputError, check_number
from ...frontend.detector import FrameDetector
from ...limits import MAX_FRAME_SAMPLES
from ...waveform.format import FormatLike, FrameFormat, as_format
from ...waveform.schedule import TrainingSchedule
from ..mmwave import MmwaveReceiver
from .estimator import ChannelEstimate, CompressiveEstimator
from .timing import clock_drift, likely_shifts

# Detections only propose timings, so a false one costs little and a weak one is worth having.
_FALSE_ALARM_RATE = 1e-5


class SweepReceiver:
    """Finds a sweep's frames, settles on one timing for all of them, and estimates the channel.

    Where the detector offers several timings, the one with the highest spectral efficiency wins.
    Frames that it missed are used too. The options are those of `CompressiveEstimator`,
    `MmwaveReceiver` and `FrameDetector`.
    """

    def __init__(
        self,
        fmt: FormatLike,
        schedule: TrainingSchedule,
        method: str = "auto",
        *,
        streams: int = 2,
        period: float | None = None,
        phase_noise: PhaseNoise | None = None,
        max_cfo: float = 0.5,
    ) -> None:
        fmt = as_format(fmt)
        self._estimator = CompressiveEstimator(
            fmt, schedule, method, streams=streams, period=period
        )
        self.schedule, self.period = schedule, self._estimator.period
        if (schedule.frames + 2) * self.period * schedule.receive_chains > MAX_FRAME_SAMPLES:
            raise InputError("a sweep would not fit in memory; use fewer frames or shorter gaps")
        self._format = FrameFormat(fmt.to_dict() | {"data_symbols": 0})
        self._detector = FrameDetector(
            fmt, schedule.receive_chains, max_cfo=max_cfo, false_alarm_rate=_FALSE_ALARM_RATE
        )
        self._receiver = MmwaveReceiver(self._format, schedule.receive_chains, "auto", phase_noise)

    def extent(self, origin: float) -> tuple[int, int]:
        """The first sample, and the end, of what `process` reads for a sweep from `origin`."""
        end = origin + (self.schedule.frames + 1) * self.period
        return math.floor(origin - self.period / 2), math.ceil(end)

    def process(self, samples: ArrayLike, origin: float = 0) -> ChannelEstimate:
        """Estimate the channel from the sweep that begins within half a period of `origin`.

        `samples` are (samples, chains). Mark lost ones with NaN, so that the rest keep their time.
        """
        origin, samples = check_number("origin", origin), np.asarray(samples)
        if samples.ndim != 2:
            raise InputError(f"samples must be shaped (samples, chains), not {samples.shape}")
        first, end = (max(index, 0) for index in self.extent(origin))
        found = self._detector.detect(samples[first:end])
        planned = self.period * np.arange(self.schedule.frames)
        if not len(found):
            return self._estimate(samples, planned, origin, 0)
        times = first + found.cut - origin
        shifts = times - self.period * np.rint(times / self.period)
        drift = clock_drift(times, shifts)
        starts, cfo = planned * (1 + drift), float(np.median(found.removed_cfo))
        estimates = []
        for shift in likely_shifts(shifts - drift * times, self._format.cp_len / 2):
            estimates.append(self._estimate(samples, starts, origin + shift, cfo))
            if not estimates[-1].valid and shift < -self._format.cp_len:
                # These paths may come over half a period late, rather than early.
                estimates.append(self._estimate(samples, starts, origin + shift + self.period, cfo))
        return max(estimates, key=lambda e: (e.spectral_efficiency if e.valid else 0, e.frames))

    def _estimate(
        self, samples: np.ndarray, starts: np.ndarray, origin: float, cfo: float
    ) -> ChannelEstimate:
        """From frames cut at `starts` after `origin`, whose offset is near `cfo`."""
        fmt, cuts = self._format, np.rint(origin + starts).astype(int)
        # A frame may begin before the stream, as long as its first FFT window does not.
        cuts = cuts[(cuts >= -fmt.cp_len // 2) & (cuts + fmt.frame_len <= len(samples))]
        within = np.arange(fmt.frame_len)
        frames = samples[np.maximum(cuts[:, None] + within, 0)]
        if cfo:
            frames = frames - frames.mean(axis=1, keepdims=True)
            frames = frames * np.exp(-2j * np.pi * cfo / fmt.fft_len * within)[:, None]
        result = self._receiver.process(frames)
        result.cfo += cfo
        return self._estimator.process(result, cuts, origin)
