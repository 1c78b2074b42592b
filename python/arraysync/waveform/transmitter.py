"""Turns each user's bytes or symbols into frames of samples."""

from collections.abc import Sequence

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from ..errors import InputError
from .format import FormatLike, as_format


class Transmitter:
    """The OFDM modulator of every user of a format.

    A *grid* is shaped (frames, users, data_symbols, fft_len), as a receiver's `symbols` are.
    """

    def __init__(self, fmt: FormatLike) -> None:
        self.format = fmt = as_format(fmt)
        #: Payload symbols in one frame, for each user.
        self.capacity = [fmt.data_symbols * len(user.data_carriers) for user in fmt.users]

    def grid(self, payloads: Sequence[bytes | ArrayLike]) -> np.ndarray:
        """Place one payload a user, bytes or symbols, on the data carriers, and add the pilots.

        Payloads run on from frame to frame. Zero bits pad them to the same number of frames.
        """
        fmt = self.format
        if isinstance(payloads, bytes | bytearray) or len(payloads) != len(fmt.users):
            raise InputError(f"give a list of {len(fmt.users)} payload(s), one for each user")
        if fmt.data_symbols == 0:
            raise InputError("this format carries no payload; set its data_symbols")
        streams = [
            fmt.constellation.from_bytes(p) if isinstance(p, bytes | bytearray) else np.ravel(p)
            for p in payloads
        ]
        frames = max(-(-len(s) // size) for s, size in zip(streams, self.capacity, strict=True))
        grid = self._pilot_grid(frames)
        for k, (user, stream) in enumerate(zip(fmt.users, streams, strict=True)):
            padded = np.full(frames * self.capacity[k], fmt.constellation.points[0])
            padded[: len(stream)] = stream
            shape = (frames, fmt.data_symbols, len(user.data_carriers))
            grid[:, k][..., user.data_carriers] = padded.reshape(shape)
        return grid

    def random_grid(self, frames: int, rng: np.random.Generator | int) -> np.ndarray:
        """A grid of random payload."""
        fmt, rng = self.format, np.random.default_rng(rng)
        grid = self._pilot_grid(frames)
        shape = (frames, len(fmt.users), fmt.data_symbols, fmt.fft_len)
        symbols = rng.choice(fmt.constellation.points, shape)
        for k, user in enumerate(fmt.users):
            grid[:, k][..., user.data_carriers] = symbols[:, k][..., user.data_carriers]
        return grid

    def modulate(self, grid: ArrayLike) -> np.ndarray:
        """The samples of whole frames, shaped (frames, frame_len, users)."""
        fmt, grid = self.format, np.asarray(grid, np.complex64)
        shape = (len(fmt.users), fmt.data_symbols, fmt.fft_len)
        if grid.shape[1:] != shape:
            raise InputError(f"the grid must be shaped {('frames', *shape)}, not {grid.shape}")
        training = np.broadcast_to(fmt.training, (len(grid), *fmt.training.shape))
        bodies = scipy.fft.ifft(
            np.concatenate([training, grid], axis=2), norm="ortho", overwrite_x=True
        )
        symbols = np.concatenate([bodies[..., fmt.fft_len - fmt.cp_len :], bodies], axis=-1)
        frames = np.empty((len(grid), fmt.frame_len, len(fmt.users)), np.complex64)
        frames[:, : fmt.preamble_len] = fmt.preamble_samples[:, None]
        flat = symbols.reshape(len(grid), len(fmt.users), fmt.symbol_count * fmt.symbol_len)
        frames[:, fmt.preamble_len :] = flat.transpose(0, 2, 1)
        return frames

    def _pilot_grid(self, frames: int) -> np.ndarray:
        fmt = self.format
        grid = np.zeros((frames, len(fmt.users), fmt.data_symbols, fmt.fft_len), np.complex64)
        for k, user in enumerate(fmt.users):
            grid[:, k][..., user.pilot_carriers] = user.pilot_symbols
        return grid
