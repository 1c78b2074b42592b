"""The times of the samples in a frame's FFT windows, at which the phase noise is followed.

Signals are (frames, chains, symbols, fft_len). Phases are (frames, samples), with the windows of
several symbols end to end.
"""

import numpy as np

from ... import _kernels
from ...backend.demodulate import Windows
from ...waveform.format import FrameFormat


class SampleTimes:
    def __init__(self, fmt: FrameFormat) -> None:
        self.format = fmt
        self.windows = Windows(fmt)
        #: The windows open this early. Inside the receiver, every delay is longer by as much.
        self.advance = self.windows.advance
        windows = self.windows.indices(slice(None)).astype(float)
        #: Each window sample's index in the frame.
        self.times = windows.ravel()
        self.training_times = windows[: fmt.training_symbols].ravel()
        self.data_times = windows[fmt.training_symbols :].ravel()
        #: Each window's distance from the middle of the training, in samples.
        self.lags = windows.mean(axis=1) - self.training_times.mean()
        #: Each bin's frequency, in radians a sample.
        self.frequencies = (2 * np.pi * self.windows.frequencies).astype(np.float32)

    def signal(self, frames: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The windows at `training_times` or `data_times`."""
        return _kernels.cut_windows(frames, times[:: self.format.fft_len], self.format.fft_len)

    @staticmethod
    def less_ramp(phase: np.ndarray, slope: np.ndarray, times: np.ndarray) -> np.ndarray:
        """`phase` (frames, times) without each frame's `slope`."""
        ramp = np.outer(slope, times)
        return np.subtract(phase, ramp, out=ramp)

    def over_frame(self, values: np.ndarray) -> np.ndarray:
        """Spread `values` (frames, window samples) over the frame, joined by straight lines."""
        fmt = self.format
        windows = values.reshape(len(values), fmt.symbol_count, fmt.fft_len)
        first = int(self.times[0])
        spread = np.empty((len(values), first + fmt.symbol_count * fmt.symbol_len), np.float32)
        symbols = spread[:, first:].reshape(len(values), fmt.symbol_count, fmt.symbol_len)
        spread[:, :first] = values[:, :1]
        symbols[..., : fmt.fft_len] = windows
        symbols[..., fmt.fft_len :] = windows[..., -1:]
        rise = windows[:, 1:, :1] - windows[:, :-1, -1:]
        symbols[:, :-1, fmt.fft_len :] += (
            rise * np.linspace(0, 1, fmt.cp_len + 2, dtype=np.float32)[1:-1]
        )
        return spread[:, : fmt.frame_len]
