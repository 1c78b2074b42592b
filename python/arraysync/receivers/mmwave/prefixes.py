"""Lets the training's cyclic prefixes improve the offset of weak frames.

A prefix repeats known samples, but also holds echoes of the symbol before. In a weak frame those
lie below the noise, and the added samples make up for what the channel's fit costs.
"""

import numpy as np
import scipy.fft

from ... import _kernels
from .times import SampleTimes
from .training import Fit

# A frame is weak below this ratio of signal to noise on one chain.
_WEAK = 0.5


class PrefixEvidence:
    def __init__(self, frame: SampleTimes) -> None:
        fmt, self._frame = frame.format, frame
        self._length = max(min(fmt.cp_len, fmt.fft_len) - frame.advance - fmt.channel_taps // 2, 0)
        firsts = frame.training_times[:: fmt.fft_len, None].astype(int)
        self._times = (firsts + np.arange(-self._length, 0)).ravel()

    def __call__(self, frames: np.ndarray, fit: Fit) -> tuple[np.ndarray, np.ndarray]:
        """What the prefixes add to 1 / `slope_variance`, and to `slope` / `slope_variance`."""
        precision, moment = np.zeros((2, len(frames)))
        weak = np.flatnonzero(fit.information.mean(axis=1) < 2 * _WEAK * frames.shape[2])
        if len(weak) and self._length:
            part = fit.select(weak)
            _, slope, variance, _ = self._trend(frames[weak], part)
            precision[weak] = 1 / variance - 1 / part.slope_variance
            moment[weak] = slope / variance - part.slope / part.slope_variance
        return precision, moment

    def _trend(self, frames: np.ndarray, fit: Fit) -> np.ndarray:
        frame, training = self._frame, self._frame.format.users[0].training
        by_symbol = len(frames), len(training), -1
        windows = scipy.fft.ifft(fit.channel[:, :, None] * training, norm="ortho")
        model = windows[..., -self._length :].reshape(*windows.shape[:2], -1)
        lead = fit.slope[:, None, None] * np.arange(-self._length, 0)
        phase = (fit.phase.reshape(by_symbol)[..., :1] + lead).reshape(len(frames), -1)
        signal = frames[:, self._times].transpose(0, 2, 1)
        unwound = _kernels.unwind_and_mix(signal, phase, fit.whitener)
        correlation, information = _kernels.correlate_chains(unwound, model)
        times = np.r_[self._times, frame.training_times]
        order = np.argsort(times)
        pairs = (
            (phase, fit.measured_at),
            (correlation.imag, fit.correlation.imag),
            (information, fit.information),
        )
        joined = (np.hstack(pair)[:, order] for pair in pairs)
        return _kernels.smooth_phase(times[order], *joined, fit.models, True)[1]
