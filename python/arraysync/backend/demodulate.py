"""Where a frame's FFT windows lie, and what they hold."""

import numpy as np
import scipy.fft

from ..algebra import phasors_of_cycles
from ..waveform.format import FrameFormat
from .records import Frames


def widest_margin(fmt: FrameFormat) -> int:
    """How far beyond the format's own taps paths are expected, in samples."""
    return max(6, fmt.channel_taps // 2)


class Windows:
    """The windows open `advance` samples early, so every delay is longer by as much inside them.

    By default a third of the spare prefix goes to early paths and the rest to late ones.
    """

    def __init__(self, fmt: FrameFormat, advance: int | None = None) -> None:
        self.format = fmt
        #: The samples of the prefix that the format's own taps leave free.
        self.slack = max(fmt.cp_len + 1 - fmt.channel_taps, 0)
        self.advance = min(self.slack // 3, widest_margin(fmt) // 2) if advance is None else advance
        self.starts = fmt.body_starts - self.advance  #: of each symbol's window in a frame
        #: Of each bin, in cycles a sample.
        self.frequencies = scipy.fft.fftfreq(fmt.fft_len)

    def indices(self, symbols: np.ndarray | slice) -> np.ndarray:
        """(symbols, fft_len): where in the frame the samples of these windows lie."""
        return self.starts[symbols, None] + np.arange(self.format.fft_len)

    def radians(self, symbols: np.ndarray | slice) -> np.ndarray:
        """The phase that an offset of one spacing gives each of those samples."""
        return 2 * np.pi / self.format.fft_len * self.indices(symbols)

    def middles(self, symbols: np.ndarray | slice) -> np.ndarray:
        """The same for the middle of each window."""
        length = self.format.fft_len
        return 2 * np.pi / length * (self.starts[symbols] + (length - 1) / 2)

    def samples(self, frames: Frames, symbols: np.ndarray, earlier: int = 0) -> np.ndarray:
        """The windows one after another, as (frames, samples, antennas) of unit power."""
        values = frames.samples.take(self.indices(symbols).ravel() - earlier, axis=1)
        parts = values.view(np.float32)
        parts *= frames.gain[:, None, None]
        return values

    def spectra(self, samples: np.ndarray, symbols: np.ndarray, cfo: np.ndarray) -> np.ndarray:
        """(frames, symbols, fft_len, antennas) from those `samples`, without `cfo` (frames,)."""
        bodies = samples.reshape(len(samples), len(symbols), self.format.fft_len, -1)
        turned = bodies * self._turns(symbols, -cfo)
        return scipy.fft.fft(turned, axis=2, norm="ortho", overwrite_x=True)

    def waves(self, spectra: np.ndarray, symbols: np.ndarray, cfo: np.ndarray) -> np.ndarray:
        """The inverse of `spectra`."""
        bodies = scipy.fft.ifft(spectra, axis=2, norm="ortho") * self._turns(symbols, cfo)
        return bodies.reshape(len(spectra), -1, spectra.shape[3])

    def _turns(self, symbols: np.ndarray, cfo: np.ndarray) -> np.ndarray:
        cycles = cfo[:, None, None] * (self.indices(symbols) / self.format.fft_len)
        return phasors_of_cycles(cycles)[..., None]
