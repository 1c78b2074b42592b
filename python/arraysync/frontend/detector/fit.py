"""A second test for training too short for the search's bounded score to reach its threshold."""

import math

import numpy as np
import scipy.special

from .history import History
from .reference import ReferenceSignal

_MOST_SAMPLES = 48
_CFO_STEPS = 16  # in one turn over the training


def is_short(reference: ReferenceSignal) -> bool:
    fmt = reference.format
    alone = len(fmt.users) == 1 and bool(reference.chosen) and not reference.lies_among_data
    samples = reference.length * len(reference.symbols)
    short = reference.stride == 1 and samples <= _MOST_SAMPLES
    return alone and short and 2 * fmt.channel_taps <= reference.length


class TrainingFit:
    """The share of the energy that a least-squares channel explains, at the best offset.

    It is judged by its beta law on one antenna, which also holds for noise common to all.
    """

    def __init__(self, reference: ReferenceSignal) -> None:
        fmt = reference.format
        late = (fmt.symbol_len - reference.length + 1) // 2  # All paths are cyclic from here.
        offsets = [symbol.offset + late for symbol in reference.symbols]
        self._times = np.add.outer(offsets, np.arange(reference.length)).ravel()
        steps = round(_CFO_STEPS * (np.ptp(self._times) + 1) / fmt.fft_len)
        cycles = np.linspace(-0.5, 0.5, steps + 1)[:, None] / fmt.fft_len
        # The last two columns take what a delay between samples spreads beyond the taps.
        delays = [*range(fmt.channel_taps), -1, fmt.channel_taps]
        spectra = np.array([reference.symbol_at(0, offset).spectrum for offset in offsets])
        ramps = np.exp(-2j * np.pi * np.outer(delays, np.fft.fftfreq(reference.length, 1)))
        copies = np.fft.ifft(spectra * ramps[:, None]).reshape(len(delays), -1).T
        columns = np.exp(2j * np.pi * cycles * self._times)[..., None] * copies
        columns -= columns.mean(axis=1, keepdims=True)
        self._bases = np.linalg.qr(columns)[0].conj().swapaxes(1, 2)
        self._ranks = np.array([fmt.channel_taps, len(delays)])
        # Guard bands in the radio's filter leave noise no more dimensions than the training has.
        self._freedom = np.maximum(len(self._times) / reference.oversampling - 1 - self._ranks, 1)
        #: Nearly every frame that the fit would pass scores this much in the search.
        self.least_search_score = 2 + 0.15 * len(self._times)
        self._choices = math.log(len(cycles) * len(self._ranks))

    def score(self, history: History, cut: int) -> float:
        """Minus the logarithm of the chance that noise fits as well as the frame cut here."""
        samples = history.need(cut, cut + int(self._times[-1]) + 1)[self._times].astype(complex)
        with np.errstate(all="ignore"):
            samples -= samples.mean(axis=0)
            energies = (np.abs(self._bases @ samples) ** 2).sum(axis=2).cumsum(axis=1)
            shares = energies[:, self._ranks - 1].max(axis=0) / np.vdot(samples, samples).real
        chance = scipy.special.betainc(self._freedom, self._ranks, np.clip(1 - shares, 1e-9, 1))
        return -math.log(max(chance.min(), 1e-300)) - self._choices if shares[0] > 0 else 0.0
