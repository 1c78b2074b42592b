"""What the receiver knows of a frame: its training, and the channels that it may pass through."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from ... import _kernels
from ...algebra import adjoint, power
from ...backend.cells import Cells
from ...backend.demodulate import Windows
from ...backend.track import Tracker
from ...errors import InputError
from ...waveform.format import FrameFormat

_MAX_BASIS_SIZE = 1 << 25
_MOST_SEARCH_SYMBOLS = 4
#: Shapes of the channel that hold less than this share of a path's energy are not fitted.
_NEGLIGIBLE = 1e-4


@dataclass(frozen=True, eq=False)
class Span:
    """The first few training symbols, with orthonormal bases for what they can look like."""

    symbols: slice
    firsts: np.ndarray  #: the time of each one's first sample
    middle: float  #: the time
    cells: int  #: carriers in use, summed over the symbols
    radians: np.ndarray  #: (samples,): the phase that a unit offset gives, zero in the middle
    basis: np.ndarray  #: (samples, shapes): the paper's B, made orthonormal

    @property
    def length(self) -> float:
        """The duration, in FFT lengths."""
        return float(np.ptp(self.radians)) / (2 * np.pi)


class Training:
    """A channel is `shapes @ taps`, and the training then arrives as `spans[-1].basis @ taps`.

    The shapes are nested. The first `sizes[0]` span the format's whole-sample taps, the first
    `sizes[1]` also the delays between them, and all of them earlier and later paths too. Times are
    in samples from the middle of the first training symbol's FFT window.
    """

    def __init__(self, fmt: FrameFormat, method: str = "auto") -> None:
        self.format, self.cells, self.windows = fmt, Cells(fmt), Windows(fmt)
        self.cells.require_regular(method)
        self.known = fmt.users[0].training
        active = np.flatnonzero(self.known.any(axis=1))
        self.first, self._stop = int(active[0]), int(active[-1]) + 1
        self.advance = self.windows.advance
        #: The time of each FFT window's first sample.
        self.firsts = fmt.body_starts - fmt.body_starts[self.first] - (fmt.fft_len - 1) / 2
        self.frequencies = self.windows.frequencies
        self.used = np.isin(np.arange(fmt.fft_len), fmt.users[0].carriers)
        #: Follows the phase of symbols whose channel holds for the first training symbol.
        self.tracker = Tracker(self.windows, self.cells, self.windows.middles(active[:1]))
        counts = [self._search_symbols()]
        while counts[-1] < self._stop - self.first:
            counts.append(min(4 * counts[-1], self._stop - self.first))
        self.shapes, self.sizes = self._delay_shapes(self._cells(counts[0]))
        #: What makes the shapes orthonormal for one data symbol instead of the whole training.
        self.data_scale = np.float32(power(self.shapes[self.used, 0]).sum() ** -0.5)
        undo = np.exp(2j * np.pi * self.advance * self.frequencies).astype(np.complex64)
        #: (shapes, fft_len), for the frame's own timing
        self.responses = np.ascontiguousarray(self.shapes.T * undo)
        self.spans = [self._span(count) for count in counts]

    def bodies(self, frames: np.ndarray) -> np.ndarray:
        return self.format.bodies(frames, self.advance)

    def searched(self, frames: np.ndarray) -> np.ndarray:
        """The first span, as (frames, samples, antennas)."""
        return self.bodies(frames)[:, self.spans[0].symbols].reshape(
            len(frames), -1, frames.shape[2]
        )

    def start(self, symbol: int) -> int:
        """Where in the frame a symbol's FFT window opens."""
        return self.format.body_starts[symbol] - self.advance

    def derotate(self, blocks: np.ndarray, shifts: np.ndarray, firsts: np.ndarray) -> np.ndarray:
        """(14): remove `shifts` (frames, columns or 1) from (frames, symbols, samples, columns)."""
        cycles = np.broadcast_to(shifts / self.format.fft_len, (len(blocks), blocks.shape[-1]))
        return _kernels.derotate(blocks, cycles, firsts)

    def align(self, blocks: np.ndarray, shifts: np.ndarray, span: Span) -> np.ndarray:
        """The span's symbols without `shifts`, as (frames, samples, columns)."""
        aligned = self.derotate(blocks, shifts, span.firsts)
        return aligned.reshape(len(blocks), -1, blocks.shape[-1])

    def from_responses(self, responses: np.ndarray) -> np.ndarray:
        """(count, shapes): the taps that come nearest to `responses` (count, fft_len)."""
        weights = power(self.known).sum(axis=0)
        return (responses * weights @ adjoint(self.responses)).astype(np.complex64)

    def _cells(self, symbols: int) -> int:
        return int(np.count_nonzero(self.known[self.first : self.first + symbols]))

    def _search_symbols(self) -> int:
        """How many symbols the coarse search takes: two, or more where they are sparse."""
        taps, most = self.format.channel_taps, min(self._stop - self.first, _MOST_SEARCH_SYMBOLS)
        count = min(2, most)
        while count < most and self._cells(count) < 2 * taps:
            count += 1
        if self._cells(count) < taps + 2:
            raise InputError(
                f"training on {self._cells(count)} carriers cannot give an offset beside "
                f"{taps} channel taps; lower channel_taps or train on more carriers"
            )
        if (self._stop - self.first) * self.format.fft_len * taps > _MAX_BASIS_SIZE:
            raise InputError(
                f"{taps} channel taps are too many for this much training; lower channel_taps"
            )
        return count

    def _delay_shapes(self, cells: int) -> tuple[np.ndarray, tuple[int, int, int]]:
        taps = self.format.channel_taps
        early = max(1, min(self.advance, max(3, taps // 4)))
        late = max(1, min(self.format.cp_len - self.advance - taps, max(5, taps // 2)))
        delay_sets = (
            np.arange(taps),
            np.arange(-0.5, taps, 0.5),
            np.arange(-early, taps + late + 0.1, 0.5),
        )
        weight = power(self.known).sum(axis=0, dtype=float)[:, None]
        shapes: np.ndarray = np.zeros((self.format.fft_len, 0), complex)
        sizes: list[int] = []
        for delays in delay_sets:
            paths = np.exp(-2j * np.pi * np.outer(self.frequencies, delays + self.advance))
            if self.format.fft_len % 2 == 0:  # The carrier at the band's edge lies at both edges.
                paths[self.format.fft_len // 2].imag = 0
            paths -= shapes @ (adjoint(shapes) @ (weight * paths))
            strengths, mixes = np.linalg.eigh(adjoint(paths) @ (weight * paths))
            count = np.count_nonzero(strengths > _NEGLIGIBLE * weight.sum())
            if sizes:  # Half of the training is kept for the offsets and the noise.
                count = min(count, max(0, cells // 2 - sizes[-1]))
            strongest = np.argsort(-strengths)[:count]
            shapes = np.hstack([shapes, paths @ mixes[:, strongest] / strengths[strongest] ** 0.5])
            sizes.append(shapes.shape[1])
        return shapes.astype(np.complex64), (sizes[0], sizes[1], sizes[2])

    def _span(self, count: int) -> Span:
        symbols, length = slice(self.first, self.first + count), self.format.fft_len
        basis = scipy.fft.ifft(self.known[symbols, :, None] * self.shapes, axis=1, norm="ortho")
        basis = basis.reshape(count * length, -1)
        if symbols.stop < self._stop:
            basis, triangle = np.linalg.qr(basis)
            basis *= np.where(triangle.diagonal().real < 0, -1, 1).astype(np.float32)
        times = (self.firsts[symbols, None] + np.arange(length)).ravel()
        radians = (2 * np.pi / length * (times - times.mean())).astype(np.float32)
        return Span(symbols, self.firsts[symbols], times.mean(), self._cells(count), radians, basis)
