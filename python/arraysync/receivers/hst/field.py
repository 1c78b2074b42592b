"""The field that a moving array samples, as the model of a Kalman filter.

An antenna at `x` wavelengths along the array hears at time `t`, in FFT lengths, what the scatterers
put at `x + doppler·t`. So each channel shape has one fixed field, and the array only slides along
it. The filter's state is the stretch of field around the array, in its Karhunen-Loève modes for
waves from all around. Everything here is real, the same for all shapes, and free of the data.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.special
from numpy.polynomial import legendre

#: Modes weaker than this, against the strongest, are dropped.
_WEAKEST_MODE = 1e-7
#: What is left unmodelled within a symbol stays under this share of the noise.
_MODEL_ERROR = 0.1
#: And under this share of the signal, or the likelihood favours ever higher Dopplers.
_LARGEST_ERROR = 0.01
_MOST_ORDERS = 7
#: The share of the field that is renewed in each symbol, so that it can follow a changing scene.
_RENEWAL = 1e-5
#: The gains have settled after this many data symbols.
_SETTLED = 12


class Sampling(NamedTuple):
    """What the array and the format fix."""

    spacing: float
    fft_len: int
    symbol_len: int
    training_energies: Sequence[float]  #: of each training symbol, against a data symbol's
    data_symbols: int


class FieldModel:
    """The matrices that `include/gnuradio/arraysync/field_tracker.h` describes.

    `alive` is (variants, antennas in a group), and `snr` that of one antenna.
    """

    def __init__(
        self, sampling: Sampling, alive: np.ndarray, doppler: float, snr: float, shapes: int
    ) -> None:
        self.doppler, self.orders = (
            doppler,
            _orders(doppler, min(_MODEL_ERROR / snr, _LARGEST_ERROR)),
        )
        antennas = sampling.spacing * np.arange(alive.shape[1])
        passed = -sampling.spacing if doppler > 0 else antennas[-1] + sampling.spacing
        places = np.append(antennas, passed if len(antennas) > 1 else 0)
        margin, stride = 0.6 * abs(doppler) + 0.1, doppler * sampling.symbol_len / sampling.fft_len
        modes = self._find_modes(places.min() - margin, places.max() + margin, abs(stride))
        cosines, sines = np.split(modes, 2)
        turned, wavenumbers = np.vstack([sines, -cosines]), np.tile(self.wavenumbers, 2)[:, None]
        move = modes.T @ (
            np.cos(wavenumbers * stride) * modes + np.sin(wavenumbers * stride) * turned
        )
        self.to_waves, self.gradient = modes, modes.T @ (wavenumbers * turned)

        nodes, weights = legendre.leggauss(_MOST_ORDERS + 5)
        polynomials = legendre.legvander(nodes, self.orders - 1).T * weights / 2
        polynomials *= np.sqrt(2 * np.arange(self.orders) + 1)[:, None]
        paths = self._waves(places[:, None] + doppler * nodes / 2) @ modes
        observe, stretch = polynomials @ paths, polynomials * nodes / 2 @ paths @ self.gradient
        self.passed = observe[-1, 0]
        self.observe, stretch = (
            (alive[..., None, None] * rows[:-1]).reshape(len(alive), -1, len(move))
            for rows in (observe, stretch)
        )

        known = len(sampling.training_energies)
        self.energy = np.append(
            sampling.training_energies, np.ones(min(sampling.data_symbols, _SETTLED))
        )
        variance = snr * sampling.fft_len / shapes
        steps = self._covariances(move * np.sqrt(1 - _RENEWAL), variance)
        prior, precision, self.root = (np.array(part) for part in zip(*steps, strict=True))
        self.heard, self.pull = self.observe @ self.root, self.root.swapaxes(2, 3) @ precision
        self.information = precision - self.pull.swapaxes(2, 3) @ self.pull
        errors = (self.observe @ prior * self.observe).reshape(len(prior), *alive.shape, -1)
        self.trust = 1 / (1 + errors.sum(axis=3) * shapes / sampling.fft_len)

        #: How many numbers each training symbol's update fits, for each group and shape.
        self.fitted = self.energy[:known] * np.sum(self.heard[:known] ** 2, axis=(2, 3)).mean(
            axis=1
        )
        #: Half the first symbol's log-determinant's derivative by the Doppler, likewise.
        self.complexity = (
            self.energy[0] * np.sum(stretch @ self.root[0] * self.heard[0]) / len(alive)
        )
        #: The power of the estimate at `passed`, against that at the antenna furthest from it.
        nearest = observe[-2 if doppler > 0 else 0, 0]
        counts = np.ones(len(prior))
        counts[-1] += max(0, sampling.data_symbols - _SETTLED)
        found = [
            counts @ (variance * row @ row - np.sum((row @ self.root) ** 2, axis=2).mean(axis=1))
            for row in (self.passed, nearest)
        ]
        self.passed_share = found[0] / found[1]

    def _find_modes(self, low: float, high: float, stride: float) -> np.ndarray:
        """Choose waves that hold from `low` to `high` and a `stride` beyond, and mix the modes."""
        count = int(np.pi / 2 * (high - low + stride)) + 6
        self.wavenumbers = 2 * np.pi * np.cos(np.pi / 2 * (np.arange(count) + 0.5) / count)
        waves = self._waves(np.linspace(low, high, 4 * count))
        strengths, modes = np.linalg.eigh(waves.T @ waves)
        return modes[:, strengths > _WEAKEST_MODE * strengths[-1]]

    def _waves(self, places: np.ndarray) -> np.ndarray:
        """Cosines and sines whose products sum to Jakes' correlation J₀(2π·distance)."""
        angles = places[..., None] * self.wavenumbers
        return np.concatenate([np.cos(angles), np.sin(angles)], -1) / len(self.wavenumbers) ** 0.5

    def _covariances(self, move: np.ndarray, variance: float) -> Iterator[tuple[np.ndarray, ...]]:
        """Each step's prior covariance, its inverse, and the posterior's root, for unit noise."""
        identity, gram = np.eye(len(move)), self.observe.swapaxes(1, 2) @ self.observe
        prior = np.broadcast_to(variance * identity, gram.shape)
        for energy in self.energy:
            precision = np.linalg.inv(prior)
            root = np.linalg.inv(np.linalg.cholesky(precision + energy * gram)).swapaxes(1, 2)
            yield prior, precision, root
            moved = move @ root
            prior = moved @ moved.swapaxes(1, 2) + variance * (identity - move @ move.T)


def _orders(doppler: float, error: float) -> int:
    """How many polynomials a symbol needs. Below two, the fit would not depend on the Doppler."""
    orders = np.arange(_MOST_ORDERS - 1)[:, None]
    sweeps = np.pi * abs(doppler) * np.cos(np.linspace(0, np.pi / 2, 9))
    shares = (2 * orders + 1) * scipy.special.spherical_jn(orders, sweeps) ** 2
    return max(2, 1 + int(np.sum(1 - shares.mean(axis=1).cumsum() > error)))
