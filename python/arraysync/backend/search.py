"""Finds a user's offset from the reference cells of any grid, and tests whether they are there."""

import numpy as np
import scipy.fft
from scipy.interpolate import CubicSpline

from ..algebra import adjoint, phasors_of_cycles, power
from .channel import DelayBasis
from .presence import chance_of_training

_MOST_SYMBOLS = 6
#: Trials in each spacing, for what depends on the offset inside a symbol.
_OVERSAMPLING = 4
#: Trials in each lobe of what depends on it from symbol to symbol.
_STEPS_A_LOBE = 10
#: Dimensions that hold less than this share of a path's energy are left to the noise.
_NEGLIGIBLE = 1e-3
#: A channel that needs more than this share of the carriers could explain anything.
_MOST_RANK = 0.8
_MOST_LATE = 4
_MOST_ENTRIES = 1 << 22


class PilotSearch:
    """Maximises the energy that a channel explains on one user's reference cells, within ±`reach`.

    Symbols that lie far apart turn alike at several offsets. What each offset leaks between
    carriers tells these aliases apart, so every peak is measured to its top.
    """

    def __init__(self, basis: DelayBasis, user: int, reach: float) -> None:
        self._windows, self._user, fmt = basis.windows, user, basis.windows.format
        richest = np.argsort(-basis.symbol_energy[user], kind="stable")[:_MOST_SYMBOLS]
        #: Among the training symbols.
        self._own = np.sort(richest[basis.symbol_energy[user, richest] > 0])
        self._symbols = basis.cells.training[self._own]
        energies = power(fmt.reference[user, self._symbols]).sum(axis=0)
        self._carriers = np.flatnonzero(energies)
        self._scale = energies[self._carriers] ** -0.5
        self._basis = self._channel_space(basis, energies[self._carriers])
        self._data = fmt.data[user, self._symbols] if len(fmt.users) == 1 else None

        steps = int(np.ceil(reach * _OVERSAMPLING)) + 2
        self._coarse = np.arange(-steps, steps + 1)
        times = fmt.body_starts[self._symbols] / fmt.fft_len
        count = int(np.ceil(reach * _STEPS_A_LOBE * (np.ptp(times) + 1)))
        self._fine = np.arange(-count - 1, count + 2) * (reach / count)
        unit = np.eye(len(self._coarse))
        self._spline = CubicSpline(self._coarse / _OVERSAMPLING, unit)(self._fine).astype("f4")
        lags = np.subtract.outer(times, times).ravel()
        self._turns = phasors_of_cycles(-np.outer(self._fine, lags))

    def __call__(self, samples: np.ndarray, reference: np.ndarray) -> np.ndarray:
        """The offsets (frames,) in the training's `samples`, which were sent as `reference`."""
        bodies, weights = self._bodies(samples), self._weights(reference)
        weights = np.broadcast_to(weights, (len(bodies), *weights.shape[1:]))
        size = max(1, _MOST_ENTRIES // (len(self._coarse) * bodies[0].size))
        parts = [slice(first, first + size) for first in range(0, len(bodies), size)]
        scores = np.concatenate([self._scores(bodies[part], weights[part]) for part in parts])
        low, middle, high = scores[:, :-2], scores[:, 1:-1], scores[:, 2:]
        shift = np.clip((high - low) / np.maximum(2 * (2 * middle - low - high), 1e-20), -0.5, 0.5)
        best = np.arange(len(scores)), np.argmax(middle + shift * (high - low) / 4, axis=1)
        return self._fine[1 + best[1]] + shift[best] * (self._fine[1] - self._fine[0])

    def chance(self, samples: np.ndarray, reference: np.ndarray, cfo: np.ndarray) -> np.ndarray:
        """How often `samples` without the user would look as much like it at `cfo` (frames,)."""
        if self._basis.shape[1] > _MOST_RANK * len(self._carriers):
            return np.zeros(len(samples))
        spectra = self._windows.spectra(self._bodies(samples), self._symbols, cfo)
        matched = spectra[:, :, self._carriers] * self._weights(reference)[..., None]
        return chance_of_training(matched.sum(axis=1), self._basis)

    def _channel_space(self, basis: DelayBasis, energies: np.ndarray) -> np.ndarray:
        # The frame may be cut a few samples early, as far as the carriers leave room for that.
        taps = basis.core.stop - basis.core.start
        late = int(np.clip(len(energies) // 2 - taps, 0, _MOST_LATE))
        paths = basis.responses[self._carriers, basis.core.start : basis.core.stop + late]
        paths = paths * np.sqrt(energies)[:, None]
        strengths, mixes = np.linalg.eigh(adjoint(paths).astype(complex) @ paths)
        kept = strengths > _NEGLIGIBLE * energies.sum()
        return (paths @ mixes[:, kept] / np.sqrt(strengths[kept])).astype(np.complex64)

    def _bodies(self, samples: np.ndarray) -> np.ndarray:
        shape = len(samples), -1, self._windows.format.fft_len, samples.shape[2]
        return samples.reshape(shape)[:, self._own]

    def _weights(self, reference: np.ndarray) -> np.ndarray:
        return reference[:, self._user, self._own][..., self._carriers].conj() * self._scale

    def _scores(self, bodies: np.ndarray, weights: np.ndarray) -> np.ndarray:
        length, (frames, symbols) = _OVERSAMPLING * bodies.shape[2], bodies.shape[:2]
        spectra = scipy.fft.fft(bodies, length, axis=2)
        bins = (_OVERSAMPLING * self._carriers + self._coarse[:, None]) % length
        matched = spectra.take(bins, axis=2) * weights[:, :, None, :, None]
        fits = (adjoint(self._basis) @ matched).reshape(frames, symbols, len(bins), -1)
        fits = fits.swapaxes(1, 2)
        products = (fits @ adjoint(fits)).reshape(frames, len(bins), -1)
        if self._data is not None and self._data.any():
            # A lone user's data cells explain whatever falls on them.
            levels, (rows, cells) = power(spectra).sum(axis=3), np.nonzero(self._data)
            places = (_OVERSAMPLING * cells + self._coarse[:, None]) % length
            products[..., 0] += levels[:, rows, places].sum(axis=2)
        return (self._spline @ products * self._turns).real.sum(axis=2, dtype=float)
