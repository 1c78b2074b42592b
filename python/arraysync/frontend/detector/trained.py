"""Finds frames by correlating with their training."""

import numpy as np
import scipy.fft

from ...errors import InputError
from ...waveform.format import FrameFormat
from ...waveform.transmitter import Transmitter
from .history import History, Sighting


class TrainedFinder:
    undecided = True

    def __init__(self, fmt: FrameFormat, antennas: int, max_cfo: float, rate: float) -> None:
        if not fmt.training_symbols:
            raise InputError("this format has no training to search for; give start and period")
        self._format = fmt
        sender = Transmitter(fmt)
        known = sender.modulate(sender.random_grid(1, 0))[0]
        self._span = fmt.preamble_len + fmt.training_symbols * fmt.symbol_len
        self._size = scipy.fft.next_fast_len(6 * self._span)
        self._step = self._size - 3 * self._span
        ramps = np.exp(2j * np.pi * np.outer([-0.25, 0.25], np.arange(self._size)) / fmt.fft_len)
        self._pieces = []
        for first in fmt.body_starts[: fmt.training_symbols] - fmt.cp_len:
            for user in known[first : first + fmt.symbol_len].T:
                if user.any():
                    piece = np.pad(user, (first, self._size - first - len(user)))
                    spectra = scipy.fft.fft(piece * ramps / np.linalg.norm(user)).conj()
                    self._pieces.append((first, spectra.astype(np.complex64)[..., None]))
        self.oldest = -2 * fmt.channel_taps

    def next(self, history: History) -> Sighting | None:
        fmt, taps = self._format, self._format.channel_taps
        while history.reaches(self.oldest + self._size) and self.oldest < history.end:
            first, count = self.oldest, self._size - self._span
            samples = np.nan_to_num(history.read(first, first + self._size), posinf=0, neginf=0)
            samples = samples - samples.mean(axis=0)
            samples /= max(np.abs(samples).max(), 1e-30)
            spectrum = scipy.fft.fft(samples, axis=0)
            power = np.convolve(
                (np.abs(samples) ** 2).sum(axis=1), np.ones(fmt.symbol_len), "valid"
            )
            profile = np.zeros(count)
            for offset, spectra in self._pieces:
                paths = np.abs(scipy.fft.ifft(spectra * spectrum, axis=1)[:, :count]) ** 2
                profile += paths.sum(axis=2).max(axis=0) / (power[offset : offset + count] + 1e-6)
            profile /= len(self._pieces)
            score = np.convolve(profile, np.ones(taps), "valid")
            floor = taps / fmt.symbol_len
            above = np.flatnonzero(
                score[: self._step]
                > floor * (1.2 + 2.5 / samples.shape[1] + 1.9 / len(self._pieces) ** 0.7)
            )
            if not len(above):
                self.oldest += self._step
                continue
            best = above[0] + score[above[0] : above[0] + self._span].argmax()
            excess = profile[best : best + taps] - np.median(profile)
            start = first + best + int(np.argmax(excess > 0.2 * excess.max()))
            self.oldest = start + fmt.frame_len - 2 * taps
            return Sighting(int(start), int(max(first + best, start - taps // 3)))
        return None
