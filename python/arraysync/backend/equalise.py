"""From the users' offsets and channels to unbiased estimates of their symbols, and their SINR.

A moving array has an equaliser of its own, which is fused with its channel's Kalman filter.
"""

import numpy as np

from .. import _kernels
from ..algebra import scale_in_place
from .channel import Channels, DelayBasis
from .records import Frames


class Equaliser:
    """Gives symbols (frames, users, tracked, fft_len) and SINR (frames, users, runs, fft_len)."""

    def __init__(self, basis: DelayBasis) -> None:
        self._basis, self._cells, windows = basis, basis.cells, basis.windows
        self._first_delay = int(basis.delays[0]) + windows.advance
        self._starts = windows.starts[self._cells.tracked]
        radians = 2 * np.pi / windows.format.fft_len * self._starts
        self._radians = radians - basis.centres[:, None]

    def lmmse(
        self, frames: Frames, channels: Channels, runs: list[range] | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """All users together, with interference rejection, and free of what their different
        offsets leak between carriers. `runs` picks some of the tracked symbols."""
        noise, taps = channels.noise, channels.taps
        white = noise.whiten(taps.reshape(len(frames), -1, frames.antennas))
        weights = noise.weigh(white, frames.gain).reshape(taps.shape)
        return _join(
            [
                _kernels.detect_users(
                    *(frames.samples, self._place(run), weights, self._first_delay, channels.cfo),
                    *(white, self._cells.used[:, run[0]], self._phases(channels.cfo, run)),
                )
                for run in runs or self._cells.runs
            ]
        )

    def mrc(
        self, frames: Frames, channels: Channels, tap_gram: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each user alone, by maximum-ratio combining. `tap_gram` (frames, users, delays, delays)
        holds the products of its taps over the antennas, and is overwritten."""
        weight, delay, cfo = 1 / channels.noise.power, self._first_delay, channels.cfo
        scale_in_place(tap_gram, weight[:, None] * channels.active)
        parts = []
        for run in self._cells.runs:
            place = self._place(run)
            symbols = _kernels.match_users(frames.samples, place, channels.taps, delay, cfo)
            scale_in_place(symbols, weight * frames.gain)
            used = np.repeat(self._cells.used[None, :, run[0]], len(symbols), axis=0)
            # Each user is a system of its own.
            grid, *own = (
                x.reshape(-1, 1, *x.shape[2:]) for x in (symbols, used, cfo, self._phases(cfo, run))
            )
            grams = tap_gram.reshape(-1, *tap_gram.shape[2:])
            sinr = _kernels.separate_users(grid, grams, delay, *own)
            parts.append((symbols, sinr.reshape(*symbols.shape[:2], -1)))
        return _join(parts)

    def _place(self, run: range) -> tuple[int, int, int, int]:
        fmt = self._cells.format
        return self._starts[run[0]], fmt.symbol_len, len(run), fmt.fft_len

    def _phases(self, cfo: np.ndarray, run: range) -> np.ndarray:
        """What the offsets have added up to at the start of each window, within ±π."""
        phases = cfo[..., None] * self._radians[:, run.start : run.stop]
        return phases - 2 * np.pi * np.rint(phases / (2 * np.pi))


def _join(runs: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    symbols, sinr = zip(*runs, strict=True)
    joined = symbols[0] if len(runs) == 1 else np.concatenate(symbols, axis=2)
    return joined, np.stack(sinr, axis=2)
