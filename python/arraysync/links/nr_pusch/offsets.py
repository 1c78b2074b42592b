"""Each user's offset from its own DMRS, at little cost.

A comb repeats after half a symbol. So each half of a DMRS symbol is one look at the channel, and
the offset is the frequency at which the looks add up best. The symbols, far apart, make it exact.
The halves, close together, tell its aliases apart.
"""

import numpy as np

from ...algebra import adjoint, phasors_of_cycles, power, transform
from .cell import Grant
from .slots import SlotLayout

#: In spacings. It goes past the half spacing that is promised, so that the peak lies inside.
REACH = 0.6
_STEPS_A_LOBE, _LEAST_STEPS = 16, 8


class Periodogram:
    """Of looks at these `times`, in FFT lengths, for offsets within ±`reach`."""

    def __init__(self, times: np.ndarray, reach: float) -> None:
        self._reach = reach
        steps = max(int(reach * np.ptp(times) * _STEPS_A_LOBE), _LEAST_STEPS)
        self.trials = np.arange(-steps - 1, steps + 2) * (reach / steps)
        self._turns = phasors_of_cycles(-np.outer(np.subtract.outer(times, times), self.trials))

    def scores(self, looks: np.ndarray) -> np.ndarray:
        """(..., trials): the energy of the sum of `looks` (..., times, values)."""
        products = (looks @ adjoint(looks)).reshape(*looks.shape[:-2], 1, -1)
        return (products @ self._turns)[..., 0, :].real.astype(float)

    def peak(self, scores: np.ndarray) -> np.ndarray:
        """Aliases differ little in height, so each peak is measured to its top."""
        low, middle, high = scores[..., :-2], scores[..., 1:-1], scores[..., 2:]
        shift = np.clip((high - low) / np.maximum(2 * (2 * middle - low - high), 1e-30), -0.5, 0.5)
        places = self.trials[1:-1] + shift * (self.trials[1] - self.trials[0])
        tops = np.where(np.abs(places) > self._reach, -np.inf, middle + shift * (high - low) / 4)
        return np.take_along_axis(places, tops.argmax(axis=-1)[..., None], axis=-1)[..., 0]


class DmrsOffsets:
    """Without `halves` it is the usual estimator, which follows the phase from symbol to symbol.

    That one aliases from half a cycle between two DMRS symbols on, and gives zero for just one.
    """

    def __init__(self, layout: SlotLayout, halves: bool = True) -> None:
        self._users = [
            _UserOffset(layout, grant, dmrs, 2 if halves else 1)
            for grant, dmrs in zip(layout.cell.users, layout.dmrs, strict=True)
        ]

    def __call__(self, frames: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """(frames, users), in spacings, from a band's frames."""
        combs: dict[tuple, np.ndarray] = {}
        for user in self._users:
            if user.comb not in combs:
                combs[user.comb] = user.spectra(frames)
        return np.stack([user.offset(combs[user.comb], numbers) for user in self._users], axis=1)


class _UserOffset:
    def __init__(self, layout: SlotLayout, grant: Grant, dmrs: np.ndarray, looks: int) -> None:
        size, odd, bins = layout.fft_len, grant.dmrs_port // 2, layout.dmrs_bins(grant)
        self.comb = odd, grant.dmrs_symbols
        within = np.arange(size).reshape(looks, -1)
        bodies = layout.body_starts[list(grant.dmrs_symbols)]
        self._samples = (bodies[:, None, None] + within).reshape(-1, size // looks)
        self._to_even = np.tile(phasors_of_cycles(-odd / size * within), (len(bodies), 1))[:, None]
        self._bins = (bins - odd) // looks
        self._conjugates = dmrs.conj().repeat(looks, axis=1)[:, :, None]
        self._to_taps = phasors_of_cycles(np.outer(bins, np.arange(layout.cp_len + 1)) / size)
        times = self._samples[:, 0] / size
        unambiguous = 0.5 / np.diff(times).max() if len(times) > 1 else 0
        self._periodogram = Periodogram(times, REACH if looks > 1 else unambiguous)

    def spectra(self, frames: np.ndarray) -> np.ndarray:
        """(frames, looks, antennas, bins), with the user's comb moved to the even subcarriers."""
        windows = frames.take(self._samples, axis=1).swapaxes(2, 3)
        return transform(np.multiply(windows, self._to_even, order="C"), in_place=True)

    def offset(self, spectra: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        taps = (spectra.take(self._bins, axis=3) * self._conjugates[numbers]) @ self._to_taps
        # Wiener's weights, with the noise of the weaker delays, which most channels leave empty.
        level = power(taps).mean(axis=(1, 2))
        noise = np.sort(level, axis=1)[:, level.shape[1] // 4, None]
        taps *= np.sqrt(np.maximum(1 - noise / (level + np.float32(1e-30)), 0))[:, None, None]
        return self._periodogram.peak(self._periodogram.scores(taps.reshape(*taps.shape[:2], -1)))
