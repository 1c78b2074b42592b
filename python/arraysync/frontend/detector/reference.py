"""The part of a frame that is known in advance, as windows that a search can transform."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from ... import _kernels
from ...errors import InputError
from ...waveform.format import FrameFormat
from ...waveform.transmitter import Transmitter

# More symbols of each user would cost time, to find frames far too weak to decode. Sparse pilots
# get more, until they have about as many pairs of nearby carriers as one symbol of 64 carriers.
_USUAL_SYMBOLS, _MOST_SYMBOLS, _PLENTY_OF_PAIRS = 4, 16, 400
# A test's score is bounded by its pairs, of which data next to the pilots spoils more than half.
_FEWEST_PAIRS = 100
_FEWEST_CARRIERS = 4
# A shift that keeps this share of a user's correlation power could be taken for the frame.
_ALIAS_POWER = 0.15
_MOST_ALIASES = 48
# A peak of the ambiguity function with this share of the power passes for the true one. A
# sequence that skips carrier 0 can have its peaks split in two, each with half.
_AMBIGUOUS_POWER = 0.4


class ReferenceSymbol(NamedTuple):
    """What one user is known to send in one window."""

    user: int
    offset: int  #: of the window, from the frame's first sample
    spectrum: np.ndarray


def is_searchable(fmt: FrameFormat) -> bool:
    """Whether the frame has a preamble, training, or pilots dense enough to search for."""
    return bool(fmt.preamble or _chosen_symbols(fmt))


class ReferenceSignal:
    """Windows open in the middle of the prefix, where a delay only turns each carrier."""

    def __init__(self, fmt: FrameFormat) -> None:
        self.format = fmt
        #: For each user that has any, the symbols that are searched. With none, the preamble is.
        self.chosen = chosen = _chosen_symbols(fmt)
        #: Those of all users, ascending.
        self.searched = searched = sorted({s for symbols in chosen.values() for s in symbols})
        #: Samples in a window.
        self.length = _quick_length(fmt.fft_len) if chosen else fmt.preamble_len
        #: Samples from the frame's start to the end of what is searched, and how many of the last
        #: of them it takes up.
        self.span = self.extent = fmt.preamble_len
        if chosen:
            last = max(searched[-1], fmt.training_symbols - 1)
            self.span = self.extent = int(fmt.body_starts[last]) + fmt.fft_len
            if searched[0] >= max(fmt.training_symbols, 1):
                self.extent -= int(fmt.body_starts[searched[0]]) - fmt.cp_len
        self._waveforms = _waveforms(fmt, list(chosen), self.span)
        #: Their users are counted among those in `chosen`.
        self.symbols = [
            self.symbol_at(user, self.window_offset(symbol))
            for user, symbols in enumerate(chosen.values())
            for symbol in symbols
        ] or [self.symbol_at(0, 0)]
        #: The search multiplies carriers that are 1 to `SEARCH_LAGS` strides apart.
        self.stride = _stride([symbol.spectrum for symbol in self.symbols])
        if self.length < _FEWEST_CARRIERS * self.stride:
            raise InputError(
                f"a frame cannot be timed by users that train {self.length // self.stride} "
                f"carrier(s); train at least {_FEWEST_CARRIERS}, or give start and period"
            )
        #: Samples after which a delay profile repeats, as that of a comb does.
        self.period = int(min([self.length // self.stride, *self.ambiguous_delays(0)[1:]]))

    def window_offset(self, symbol: int) -> int:
        fmt = self.format
        return int(fmt.body_starts[symbol] - fmt.cp_len + (fmt.symbol_len - self.length) // 2)

    def symbol_at(self, user: int, offset: int, cfo: float = 0.0) -> ReferenceSymbol:
        """With `cfo`, in the window's own carriers, as it arrives under that offset."""
        padded = np.pad(self._waveforms[user], self.length)
        turn = np.exp(2j * np.pi * cfo * np.arange(self.length) / self.length)
        spectrum = scipy.fft.fft(padded[offset + self.length :][: self.length] * turn, norm="ortho")
        spectrum[np.abs(spectrum) < 1e-4 * np.abs(spectrum).max()] = 0
        return ReferenceSymbol(user, offset, spectrum)

    def share_at(self, offset: int) -> float:
        """How much of the power in the window at `offset` is reference, and not data."""
        fmt = self.format
        if offset + self.length // 2 < fmt.preamble_len:
            return 1.0
        symbol = int(np.searchsorted(fmt.body_starts - fmt.cp_lens, offset, "right")) - 1
        known = float((np.abs(fmt.reference[:, symbol].astype(complex)) ** 2).sum())
        return known / (known + np.count_nonzero(fmt.data[:, symbol]))

    @property
    def users(self) -> int:
        return len(self._waveforms)

    @property
    def takes_turns(self) -> bool:
        """Whether the users send their reference in different symbols."""
        return len({tuple(symbols) for symbols in self.chosen.values()}) > 1

    @property
    def lies_among_data(self) -> bool:
        return bool(np.isin(self.searched, self.format.payload_symbols).any())

    def ambiguous_delays(self, carriers: int) -> np.ndarray:
        """The delays, unsigned and ascending, that an offset of whole `carriers` passes for.

        They are the high peaks of any user's ambiguity function. A comb has some without an
        offset, and a Zadoff-Chu sequence has one for each offset.
        """
        size, found = 2 * self.length, []
        for user in range(self.users):
            spectra = np.fft.fftshift([s.spectrum for s in self.symbols if s.user == user], axes=1)
            products = np.roll(spectra, carriers, axis=1) * spectra.conj()
            power = (np.abs(scipy.fft.fft(products, size)) ** 2).sum(axis=0)
            whole = ((np.abs(spectra) ** 2).sum(axis=1) ** 2).sum()
            peaks = (power >= np.roll(power, 1)) & (power >= np.roll(power, -1))
            found.append(np.flatnonzero(peaks & (power > _AMBIGUOUS_POWER * whole)))
        places = np.concatenate(found)
        return np.unique(np.minimum(places, size - places)) / 2

    def aliases(self) -> np.ndarray:
        """Shifts at which what is searched resembles any user's reference, nearest first."""
        fmt, size = self.format, scipy.fft.next_fast_len(2 * self.span)
        sent, searched = self._waveforms.copy(), self._waveforms.copy()
        if self.chosen:
            sent[:, : fmt.preamble_len] = searched[:] = 0
        for user, symbols in enumerate(self.chosen.values()):
            for start in fmt.body_starts[symbols]:
                samples = slice(start - fmt.cp_len, start + fmt.fft_len)
                searched[user, samples] = sent[user, samples]
        norms = np.linalg.norm(searched, axis=1, keepdims=True)
        spectra, likeness = scipy.fft.fft(sent / norms, size), np.zeros(size)
        for spectrum in scipy.fft.fft(searched / norms, size):
            powers = np.abs(scipy.fft.ifft(spectra * spectrum.conj())) ** 2
            likeness = np.maximum(likeness, powers.max(axis=0))
        likeness = np.maximum(likeness, np.roll(likeness[::-1], 1))[: self.span]
        chance = 8 / np.count_nonzero(np.abs(searched) > 1e-9, axis=1).min() * self.oversampling
        middle = likeness[1:-1]
        peaks = (middle > likeness[:-2]) & (middle >= likeness[2:])
        found = 1 + np.flatnonzero(peaks & (middle > max(_ALIAS_POWER, min(chance, 0.5))))
        found = found[np.argsort(-likeness[found], kind="stable")[: _MOST_ALIASES // 2]]
        return np.outer(np.sort(found), [-1, 1]).ravel()

    @property
    def oversampling(self) -> float:
        """The sample rate over the width of the band that the narrowest user trains."""
        widths = []
        for symbol in self.symbols:
            power = np.abs(symbol.spectrum) ** 2
            used = np.flatnonzero(power > 0.02 * power.mean())
            gaps = np.diff(used, append=used[0] + self.length)
            widths.append(self.length - gaps.max() + np.median(gaps))
        return self.length / min(widths)


def _chosen_symbols(fmt: FrameFormat) -> dict[int, list[int]]:
    """The symbols in which to search for each user. Version 1's pilots tell nothing of the time."""
    grids = fmt.training if fmt.version == 1 else fmt.reference
    chosen = {user: _symbols_of_user(grid, fmt) for user, grid in enumerate(grids) if grid.any()}
    return {user: symbols for user, symbols in chosen.items() if symbols}


def _symbols_of_user(grid: np.ndarray, fmt: FrameFormat) -> list[int]:
    training, cells = fmt.training_symbols, np.count_nonzero(grid, axis=1)
    leading = np.flatnonzero(cells[:training])
    cells[training:] *= ~_are_steady(grid[training:])
    dense = np.flatnonzero(cells >= max(cells.max() / 4, 1))
    if not len(dense) or dense[-1] < training:
        return leading[:_USUAL_SYMBOLS].tolist()
    # With the first and the last among them, even pilots that repeat fit in one place only.
    for count in range(_USUAL_SYMBOLS, _MOST_SYMBOLS + 1):
        symbols = np.unique(dense[np.linspace(0, len(dense) - 1, count).round().astype(int)])
        if (pairs := _pairs(grid[symbols], fmt.channel_taps)) >= _PLENTY_OF_PAIRS:
            break
    return (symbols if pairs >= _FEWEST_PAIRS else leading[:_USUAL_SYMBOLS]).tolist()


def _are_steady(grid: np.ndarray) -> np.ndarray:
    """Which symbols belong to a long run whose pilots are equal but for a common factor."""
    grid = grid.astype(complex)
    norms = np.linalg.norm(grid, axis=1)
    same = np.abs((grid[1:] * grid[:-1].conj()).sum(axis=1)) > 0.99 * norms[1:] * norms[:-1]
    runs = np.cumsum(np.r_[False, ~same])[: len(grid)]
    return np.bincount(runs)[runs] > _USUAL_SYMBOLS


def coherence(length: int, stride: int, channel_taps: int) -> np.ndarray:
    """How alike carriers are at each lag of the search, for paths spread over `channel_taps`."""
    distances = stride * np.arange(1, _kernels.SEARCH_LAGS + 1)
    spread = min(channel_taps / length, 0.5 / stride)
    return (2 * distances < length) / (1 + (1.5 * distances * spread) ** 2)


def _pairs(spectra: np.ndarray, channel_taps: int) -> float:
    """How many equally good products of two carriers the search gets from these symbols."""
    stride, used = _stride(list(spectra)), spectra != 0
    weights = coherence(used.shape[1], stride, channel_taps)
    counts = [(used & np.roll(used, (n + 1) * stride, axis=1)).sum() for n in range(len(weights))]
    return float(weights @ counts) ** 2 / max(float(weights**2 @ counts), 1e-30)


def _stride(spectra: list[np.ndarray]) -> int:
    """The greatest divisor of the length and of the steps between carriers.

    A tenth of a symbol's steps may break the rule, as where a comb skips carrier 0.
    """
    length = len(spectra[0])
    steps = [np.diff(np.flatnonzero(np.fft.fftshift(spectrum))) for spectrum in spectra]
    divisors = 1 + np.flatnonzero(length % np.arange(1, length + 1) == 0)
    fitting = (
        n for n in divisors if all(np.count_nonzero(s % n) <= (len(s) + 5) // 10 for s in steps)
    )
    return int(max(fitting))


def _waveforms(fmt: FrameFormat, users: list[int], span: int) -> np.ndarray:
    """The preamble and reference of `users`, shaped (users, span), at a scale near 1."""
    pilots = fmt.reference[None, :, fmt.payload_symbols]
    waveforms = Transmitter(fmt).modulate(pilots)[0, :span].T[users or [0]].astype(complex)
    if users:
        waveforms[:, fmt.preamble_len :] /= np.abs(fmt.reference).max()
    return waveforms


def _quick_length(longest: int) -> int:
    """The longest transform with no prime factor beyond 13."""
    return next(n for n in range(longest, 0, -1) if 30030 ** n.bit_length() % n == 0)
