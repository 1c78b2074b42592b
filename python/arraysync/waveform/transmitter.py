"""Turns each user's bytes or symbols into frames of samples."""

from collections.abc import Sequence
from itertools import groupby, pairwise
from operator import itemgetter

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from ..errors import InputError
from .constellation import Constellation, constellation
from .format import FormatLike, FrameFormat, as_format


class Transmitter:
    """The OFDM modulator of every user of a format.

    A *grid* is shaped (frames, users, data_symbols, fft_len), as a receiver's `symbols` are.
    """

    def __init__(self, fmt: FormatLike) -> None:
        self.format = fmt = as_format(fmt)
        self._cells = [fmt.payload_cells(k) for k in range(len(fmt.users))]
        #: Payload symbols in one frame, for each user.
        self.capacity = [len(rows) for rows, _ in self._cells]
        self._runs = [_runs(fmt, rows) for rows, _ in self._cells]
        #: Payload bits in one frame, for each user.
        self.capacity_bits = [sum(c.bits * n for c, n in runs) for runs in self._runs]

    def grid(self, payloads: Sequence[bytes | ArrayLike]) -> np.ndarray:
        """Place one payload per user, bytes or symbols, on the data cells, and add the pilots.

        Payloads run on from frame to frame. Zero bits pad them to the same number of frames.
        """
        fmt = self.format
        if isinstance(payloads, bytes | bytearray) or len(payloads) != len(fmt.users):
            raise InputError(f"give a list of {len(fmt.users)} payload(s), one for each user")
        if fmt.data_symbols == 0:
            raise InputError("this format carries no payload; set its data_symbols")
        streams = [self._symbols(k, payload) for k, payload in enumerate(payloads)]
        frames = max(-(-len(s) // n) for s, n in zip(streams, self.capacity, strict=True) if n)
        grid = self._pilot_grid(frames)
        for k, stream in enumerate(streams):
            padded = self.map_bits(k, np.zeros((1, self.capacity_bits[k]), np.uint8))
            padded = padded.repeat(frames, axis=0)
            padded.ravel()[: len(stream)] = stream
            grid[(slice(None), k, *self._cells[k])] = padded
        return grid

    def map_bits(self, user: int, bits: np.ndarray) -> np.ndarray:
        """The payload symbols (frames, capacity) for a user's bits (frames, capacity_bits)."""
        parts, start = [np.zeros((len(bits), 0), np.complex64)], 0
        for points, cells in self._runs[user]:
            groups = bits[:, start : start + cells * points.bits].reshape(-1, cells, points.bits)
            weights = (1 << np.arange(points.bits)[::-1]).astype(np.uint8)
            parts.append(points.points[groups @ weights])
            start += cells * points.bits
        return np.concatenate(parts, axis=1)

    def _symbols(self, user: int, payload: bytes | ArrayLike) -> np.ndarray:
        is_bytes = isinstance(payload, bytes | bytearray)
        values = np.frombuffer(payload, np.uint8) if is_bytes else np.ravel(payload)  # type: ignore[arg-type]
        if len(values) and not self.capacity[user]:
            raise InputError(f"user {user} has no data cells; give it an empty payload")
        if not is_bytes or not len(values):
            return values
        bits, size = np.unpackbits(values), self.capacity_bits[user]
        return self.map_bits(user, np.pad(bits, (0, -len(bits) % size)).reshape(-1, size)).ravel()

    def random_grid(self, frames: int, rng: np.random.Generator | int) -> np.ndarray:
        """A grid of random payload."""
        fmt, rng = self.format, np.random.default_rng(rng)
        grid = self._pilot_grid(frames)
        # One draw for all modulations, so that frames do not depend on how they are batched.
        values = rng.integers(len(fmt.constellation.points), size=grid.shape)
        names = np.array(fmt.modulations)[fmt.payload_symbols]
        for name in set(names.tolist()):
            cells = fmt.data[:, fmt.payload_symbols] & (names == name)[:, None]
            points = np.resize(constellation(name).points, len(fmt.constellation.points))
            np.copyto(grid, points[values], where=cells)
        return grid

    def modulate(self, grid: ArrayLike) -> np.ndarray:
        """The samples of whole frames, shaped (frames, frame_len, users)."""
        fmt, grid = self.format, np.asarray(grid, np.complex64)
        shape = (len(fmt.users), fmt.data_symbols, fmt.fft_len)
        if grid.shape[1:] != shape:
            raise InputError(f"the grid must be shaped {('frames', *shape)}, not {grid.shape}")
        cells = np.repeat(fmt.reference[None], len(grid), axis=0)
        cells[:, :, fmt.payload_symbols] = grid
        bodies = scipy.fft.ifft(cells, norm="ortho", overwrite_x=True).transpose(0, 2, 3, 1)
        frames = np.empty((len(grid), fmt.frame_len, len(fmt.users)), np.complex64)
        frames[:, : fmt.preamble_len] = fmt.preamble_samples[:, None]
        # Neighbouring symbols with equal prefixes are written together.
        edges = [0, *(np.flatnonzero(np.diff(fmt.cp_lens)) + 1), fmt.symbol_count]
        for first, stop in pairwise(edges):
            prefix, starts = fmt.cp_lens[first], fmt.body_starts[first:stop]
            samples = frames[:, starts[0] - prefix : starts[-1] + fmt.fft_len]
            symbols = samples.reshape(len(grid), len(starts), prefix + fmt.fft_len, len(fmt.users))
            symbols[:, :, :prefix] = bodies[:, first:stop, fmt.fft_len - prefix :]
            symbols[:, :, prefix:] = bodies[:, first:stop]
        return frames

    def _pilot_grid(self, frames: int) -> np.ndarray:
        return np.repeat(self.format.reference[None, :, self.format.payload_symbols], frames, 0)


def _runs(fmt: FrameFormat, rows: np.ndarray) -> list[tuple[Constellation, int]]:
    """Each run of payload cells that share a constellation, with its length."""
    counts = np.bincount(rows, minlength=fmt.data_symbols).tolist()
    loaded = [
        (fmt.modulations[s], n) for s, n in zip(fmt.payload_symbols, counts, strict=True) if n
    ]
    runs = groupby(loaded, key=itemgetter(0))
    return [(constellation(name), sum(n for _, n in run)) for name, run in runs]
