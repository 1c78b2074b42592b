"""Settles by the rest of the frame what the reference leaves open.

A comb of pilots fits several delays equally well, and a Zadoff-Chu sequence takes an offset of
whole carriers for a delay. The cyclic prefixes show only the delay, and the guard band only the
offset. So the energies that the three explain are added, for each pair of delay and offset.
"""

import math

import numpy as np
import scipy.fft
import scipy.ndimage

from ... import _kernels
from .history import History
from .prefixes import lag_products, levelled, moving_sum, over_symbols, prefix_starts
from .reference import ReferenceSignal
from .search import Hit

# Offsets are tried this many times a carrier.
_STEPS = 3
_MOST_SYMBOLS = 12
_FINALISTS = 6
# With fewer samples of prefix, payload correlates as well by chance.
_FEWEST_SAMPLES = 32
# Multipath and noise change the correlation of one prefix by about this share.
_BLUR = 0.1


def offset_range(reference: ReferenceSignal, max_cfo: float) -> float:
    """The offsets to tell apart. Where one carrier more would spoil the cut, it is tried too."""
    spoils = reference.ambiguous_delays(1) > max(reference.format.cp_len / 4, 1)
    return max_cfo + 1 if spoils.any() else max_cfo


def offsets_within(limit: float) -> np.ndarray:
    """Offsets that leave none up to `limit` more than half a step from the nearest."""
    steps = math.ceil(limit * _STEPS - 0.5)
    return np.arange(-steps, steps + 1) / _STEPS


def is_ambiguous(reference: ReferenceSignal, max_cfo: float) -> bool:
    """Whether the reference leaves delay or offset open, and the prefixes can settle it."""
    fmt = reference.format
    if not reference.chosen or len(prefix_starts(fmt)) * fmt.cp_len < _FEWEST_SAMPLES:
        return False
    shifts = range(1, math.ceil(2 * offset_range(reference, max_cfo)))
    # The aliases of a comb that opens the frame miss its beginning, which tells them apart.
    late_comb = (
        reference.period < reference.length and reference.searched[-1] >= fmt.training_symbols
    )
    return late_comb or any(len(reference.ambiguous_delays(shift)) for shift in shifts)


class AmbiguityResolver:
    def __init__(self, reference: ReferenceSignal, max_cfo: float) -> None:
        self._format = fmt = reference.format
        self._cfos = offsets_within(offset_range(reference, max_cfo))
        self._taps = min(fmt.channel_taps, max(reference.period // 2, 1))
        #: Frames may start this many samples before or after the start that was tried.
        self._reach = fmt.symbol_len // 2
        self._delays = np.arange(-self._reach, self._reach + 1)
        starts = prefix_starts(fmt)
        # Without the last symbol, no decision waits for samples beyond the frame.
        self._starts = starts[: min(_MOST_SYMBOLS, max(len(starts) - 1, 3))]
        self._end = max(int(self._starts[-1]) + fmt.symbol_len, reference.span) + self._reach
        self._offsets = np.array([symbol.offset for symbol in reference.symbols])
        spectra = np.array([symbol.spectrum for symbol in reference.symbols])
        power = np.abs(spectra) ** 2
        scale = np.sqrt(power.sum(axis=1) / (power**2).sum(axis=1))
        self._weights = (spectra.conj() * scale[:, None]).astype(np.complex64)
        # Which points of a spectrum with `_STEPS` to a carrier are in use, under each offset.
        used = np.flatnonzero((fmt.data | (fmt.reference != 0)).any(axis=(0, 1)))
        points = _STEPS * used + np.rint(_STEPS * self._cfos).astype(int)[:, None]
        whole_carriers = self._cfos[-1] > 0.5 and len(used) < fmt.fft_len
        self._in_band = points % (_STEPS * fmt.fft_len) if whole_carriers else None

    def resolve(self, history: History, hit: Hit) -> Hit:
        """`hit`, with the centre and offset that explain most of the frame."""
        first = hit.tried - self._reach
        samples = levelled(history.need(first, hit.tried + self._end))
        rough, centres = self._reference_energy(samples)
        rest = np.take_along_axis(self._prefix_energy(samples), centres, axis=1)
        if self._in_band is not None:
            rest += self._in_band_energy(samples)[:, None]
        # The reference fits its aliases less well once the windows are placed for each.
        rough += rest
        finalists = []
        for _ in range(_FINALISTS):
            finalists.append(divmod(int(rough.argmax()), rough.shape[1]))
            cfo, delay = finalists[-1]
            same_carrier = slice(max(cfo - _STEPS + 1, 0), cfo + _STEPS)
            rough[same_carrier, max(delay - self._taps, 0) : delay + self._taps + 1] = -np.inf
        cfos, delays = np.transpose(finalists)
        centres, rest = centres[cfos, delays], rest[cfos, delays]
        profiles = self._profiles(samples, centres, self._cfos[cfos])
        best = (profiles[np.arange(self._taps) - self._taps // 2].sum(axis=0) + rest).argmax()
        return hit._replace(centre=first + int(centres[best]), cfo=float(self._cfos[cfos[best]]))

    def _profiles(self, samples: np.ndarray, starts: np.ndarray, cfos: np.ndarray) -> np.ndarray:
        """(delays, starts): the power above the floor, for each start with its offset."""
        positions = self._offsets[:, None] + starts
        cycles = np.tile(cfos / self._format.fft_len, (len(positions), 1)).astype(np.float32)
        profiles, _ = _kernels.delay_profiles(
            samples, 0, len(samples), positions, cycles, self._weights
        )
        profiles, middle = profiles.sum(axis=0) / samples.shape[1], profiles.shape[2] // 2
        return np.maximum(profiles - np.partition(profiles, middle)[:, middle, None], 0).T

    def _reference_energy(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(offsets, delays): the energy in a channel's length of taps, and where its centre is."""
        profiles = self._profiles(samples, np.full(len(self._cfos), self._reach), self._cfos)
        profiles = profiles[self._delays % len(profiles)]
        energy = moving_sum(profiles, self._taps)
        moments = moving_sum(profiles * np.arange(len(profiles))[:, None], self._taps)
        centres = np.rint(moments / (energy + 1e-9)).astype(int)
        return energy.T, np.clip(centres.T, 0, len(profiles) - 1)

    def _prefix_energy(self, samples: np.ndarray) -> np.ndarray:
        """(offsets, delays)."""
        fmt, users = self._format, len(self._format.users)
        products = lag_products(samples, fmt.fft_len, users)
        # A tone correlates everywhere.
        products -= products.mean(axis=0)
        count = len(self._delays) + fmt.cp_len - 1
        sums = moving_sum(over_symbols(products, self._starts, count), fmt.cp_len)
        covariance = lag_products(samples[::_STEPS], 0, users).mean(axis=0)
        energy = np.linalg.norm(sums, axis=1) / (np.linalg.norm(covariance) + 1e-30)
        if self._in_band is not None:  # Multipath blurs them, so the guard band tells near aliases.
            energy = scipy.ndimage.maximum_filter1d(energy, self._taps | 1)
        fits = np.ones(len(self._cfos))
        if users == 1:  # Their phase is the offset, but for whole carriers.
            turned = sums[np.abs(sums).argmax(), 0] * np.exp(-2j * np.pi * self._cfos)
            fits *= turned.real > 0
        return np.outer(fits, energy)

    def _in_band_energy(self, samples: np.ndarray) -> np.ndarray:
        fmt = self._format
        windows = (self._starts + self._reach + fmt.cp_len // 2)[:, None] + np.arange(fmt.fft_len)
        spectra = scipy.fft.fft(samples[windows], _STEPS * fmt.fft_len, axis=1)
        power = (np.abs(spectra) ** 2).mean(axis=2).sum(axis=0) / fmt.fft_len
        # A tone in the guard band counts for no more than a carrier.
        return np.minimum(power, 2 * np.median(power[self._in_band]))[self._in_band].sum(axis=1)


class TurnResolver:
    """Users who train in turn each have an offset of their own, and so aliases of their own.

    The prefixes of a user's own symbols show which is true.
    """

    def __init__(self, reference: ReferenceSignal, cfos: tuple[float, ...]) -> None:
        self._format = fmt = reference.format
        self._cfos = np.array(cfos)
        self._users = np.array([symbol.user for symbol in reference.symbols])
        self._starts = [fmt.body_starts[symbols] for symbols in reference.chosen.values()]
        self._reach = fmt.cp_len  # how far a user may lie from the centre
        self._end = reference.span + self._reach

    def keep_true_offsets(
        self, history: History, centre: int, profiles: np.ndarray, likely: float
    ) -> None:
        """Clear all but one offset of each user in `profiles` (symbols, offsets, delays).

        Between aliases that the prefixes cannot tell apart, it takes the one nearest to `likely`.
        """
        fmt, delays = self._format, np.arange(-self._reach, self._reach + 1)
        samples = levelled(history.need(centre - self._reach, centre + self._end))
        prefixes = moving_sum(lag_products(samples, fmt.fft_len, 1)[:, 0], fmt.cp_len)
        distance = np.minimum(np.abs(self._cfos - likely), 2)
        for user, starts in enumerate(self._starts):
            own = self._users == user
            power = profiles[own].sum(axis=0).take(delays, axis=1, mode="wrap")
            # Three taps hold a path wherever it falls between them.
            paths = moving_sum(power.T, min(3, len(delays))).max(axis=0)
            likeness = np.abs(over_symbols(prefixes, starts - fmt.cp_len, len(delays)))
            fit = likeness[power.argmax(axis=1)] / (likeness.max() + 1e-30)
            fit += paths / (paths.max() + 1e-30) - _BLUR * distance
            profiles[np.ix_(own, np.arange(len(fit)) != fit.argmax())] = 0
