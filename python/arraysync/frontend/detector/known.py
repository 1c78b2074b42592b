"""The part of a frame that is known in advance, as windows that a search can transform."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from ...errors import InputError
from ...waveform.format import FrameFormat
from ...waveform.transmitter import Transmitter

# More symbols of each user would cost time, to find frames far too weak to decode.
_MOST_SYMBOLS = 4
_FEWEST_CARRIERS = 4
# A shift that keeps this share of a user's correlation power could be taken for the frame.
_ALIAS_POWER = 0.15
_MOST_ALIASES = 48


class Piece(NamedTuple):
    """What one user sends in one window."""

    user: int
    offset: int  #: of the window, from the frame's first sample
    spectrum: np.ndarray


class KnownSignal:
    """Windows open in the middle of the prefix, where a delay only turns each carrier."""

    def __init__(self, fmt: FrameFormat) -> None:
        self.format = fmt
        #: Samples from the frame's start to its payload.
        self.span = fmt.preamble_len + fmt.training_symbols * fmt.symbol_len
        #: Samples in a window.
        self.length = _quick_length(fmt.fft_len) if fmt.training_symbols else fmt.preamble_len
        self._waveforms = _waveforms(fmt, self.span)
        if fmt.training_symbols:
            self.pieces = [
                self.piece(user, self.window_offset(symbol))
                for user, training in enumerate(fmt.training)
                for symbol in np.flatnonzero(training.any(axis=1))[:_MOST_SYMBOLS]
            ]
        else:
            self.pieces = [self.piece(0, 0)]
        steps = [np.diff(np.flatnonzero(piece.spectrum)) for piece in self.pieces]
        #: Carriers from one that a user trains to its next; delays repeat every length / stride.
        self.stride = int(np.gcd.reduce(np.concatenate([[self.length], *steps])))
        if self.length < _FEWEST_CARRIERS * self.stride:
            raise InputError(
                f"a frame cannot be timed by users that train {self.length // self.stride} "
                f"carrier(s); train at least {_FEWEST_CARRIERS}, or give start and period"
            )

    def window_offset(self, symbol: int) -> int:
        fmt = self.format
        return int(fmt.preamble_len + symbol * fmt.symbol_len + (fmt.symbol_len - self.length) // 2)

    def piece(self, user: int, offset: int, cfo: float = 0.0) -> Piece:
        """With `cfo`, in the window's own carriers, as it arrives under that offset."""
        padded = np.pad(self._waveforms[user], self.length)
        turn = np.exp(2j * np.pi * cfo * np.arange(self.length) / self.length)
        spectrum = scipy.fft.fft(padded[offset + self.length :][: self.length] * turn, norm="ortho")
        spectrum[np.abs(spectrum) < 1e-4 * np.abs(spectrum).max()] = 0
        return Piece(user, offset, spectrum)

    @property
    def takes_turns(self) -> bool:
        """Whether the users train in different symbols."""
        sends = np.any(self.format.training, axis=2)
        return bool((sends != sends[0]).any())

    def aliases(self) -> np.ndarray:
        """Shifts at which one user's training resembles its own or another's, nearest first."""
        size = scipy.fft.next_fast_len(2 * self.span)
        trained = self._waveforms.copy()
        if self.format.training_symbols:
            trained[:, : self.format.preamble_len] = 0
        spectra = scipy.fft.fft(trained / np.linalg.norm(trained, axis=1, keepdims=True), size)
        likeness = np.zeros(size)
        for spectrum in spectra:
            powers = np.abs(scipy.fft.ifft(spectra * spectrum.conj())) ** 2
            likeness = np.maximum(likeness, powers.max(axis=0))
        likeness = likeness[: self.span]
        chance = 8 / np.count_nonzero(np.abs(trained) > 1e-9, axis=1).min() * self.oversampling
        middle = likeness[1:-1]
        peaks = (middle > likeness[:-2]) & (middle >= likeness[2:])
        found = 1 + np.flatnonzero(peaks & (middle > max(_ALIAS_POWER, min(chance, 0.5))))
        found = found[np.argsort(-likeness[found], kind="stable")[: _MOST_ALIASES // 2]]
        return np.outer(np.sort(found), [-1, 1]).ravel()

    @property
    def oversampling(self) -> float:
        """The sample rate over the width of the band that the narrowest user trains."""
        widths = []
        for piece in self.pieces:
            power = np.abs(piece.spectrum) ** 2
            used = np.flatnonzero(power > 0.02 * power.mean())
            gaps = np.diff(used, append=used[0] + self.length)
            widths.append(self.length - gaps.max() + np.median(gaps))
        return self.length / min(widths)


def _waveforms(fmt: FrameFormat, span: int) -> np.ndarray:
    """What each user sends before the payload, shaped (users, span), at a scale near 1."""
    sender = Transmitter(fmt)
    waveforms = sender.modulate(sender.random_grid(1, 0))[0, :span].T.astype(complex)
    if not fmt.training_symbols:
        return waveforms[:1]
    waveforms[:, fmt.preamble_len :] /= np.abs(fmt.training).max()
    return waveforms


def _quick_length(longest: int) -> int:
    """The longest transform with no prime factor beyond 13."""
    return next(n for n in range(longest, 0, -1) if 30030 ** n.bit_length() % n == 0)
