"""Fits each chain's channel in the delay domain.

A free gain on every carrier, as in (63), would absorb the offset of a single training symbol.
"""

import numpy as np
import scipy.linalg
import scipy.special

from ... import _kernels
from ...algebra import column_energy, power
from ...errors import InputError
from .times import SampleTimes

_MAX_TAPS = 2048
# Taps beyond `channel_taps` are weighed in groups of this size, and no more than so many fitted.
_GROUP, _MAX_EXTRA_TAPS = 16, 512
# Guard bands make neighbouring taps nearly dependent.
_LOADING = 1e-6
# The chance that a tap of noise alone is taken for a path.
_STRAY_TAP_RATE = 1e-3


class TapBasis:
    """Delays, made orthonormal under the training in order of how likely they hold a path.

    The first `core` are the format's `channel_taps`. Later ones cover the rest of the prefix. White
    noise gives white coefficients, so that each can be kept or dropped alone.
    """

    def __init__(self, frame: SampleTimes, chains: int) -> None:
        fmt = frame.format
        self.training = fmt.users[0].training
        self.core = fmt.channel_taps
        #: The training's energy on each carrier, and its inverse where there is any.
        self.energy = power(self.training).sum(axis=0)
        trained = self.energy > 1e-6 * self.energy.max()
        self.inverse_energy = trained / np.where(trained, self.energy, 1).astype(np.float32)
        self.carriers = int(trained.sum())
        self._check(frame, trained)
        self.delays = self._order_delays(frame)
        self._threshold = scipy.special.gammainccinv(chains, _STRAY_TAP_RATE) / chains
        self._scale = float(self.energy.sum() ** -0.5)
        self._orthonormalise = None
        if np.ptp(self.energy) > 1e-5 * self.energy.max():
            lags = np.subtract.outer(self.delays, self.delays)
            gram = np.fft.ifft(self.energy.astype(float))[lags] / self.energy.mean()
            unit = np.eye(len(lags))
            factor = scipy.linalg.cholesky(gram + _LOADING * unit, lower=True)
            inverse = scipy.linalg.solve_triangular(factor, unit, lower=True)
            self._orthonormalise = inverse.T.astype(np.complex64)

    def _check(self, frame: SampleTimes, trained: np.ndarray) -> None:
        fmt = frame.format
        most = min(self.carriers * fmt.training_symbols // 2, _MAX_TAPS)
        if not trained[fmt.users[0].carriers].all() and fmt.data_symbols:
            most = min(most, self.carriers)
        if self.core > most:
            raise InputError(
                f"this training supports {most} channel taps, not {self.core}; "
                "lower channel_taps or add training"
            )

    def _order_delays(self, frame: SampleTimes) -> np.ndarray:
        fmt, first = frame.format, frame.advance
        others = np.r_[-2:first, first + self.core : fmt.cp_len + 3]
        distance = np.abs(others - (first + (self.core - 1) / 2))
        room = min(self.carriers * fmt.training_symbols // 2, self.carriers) - self.core
        extra = others[np.argsort(distance, kind="stable")][: np.clip(room, 0, _MAX_EXTRA_TAPS)]
        return np.r_[first + np.arange(self.core), extra].astype(np.int32) % fmt.fft_len

    def coefficients(self, matched: np.ndarray) -> np.ndarray:
        """From Sᴴ·y on the carriers. Noise keeps its power."""
        taps = _kernels.to_delays(matched, self.delays, self._scale)
        return taps if self._orthonormalise is None else taps @ self._orthonormalise

    def response(self, coefficients: np.ndarray) -> np.ndarray:
        """The channel (frames, chains, fft_len) that `coefficients` stand for."""
        if self._orthonormalise is not None:
            coefficients = coefficients @ self._orthonormalise.conj().T
        return _kernels.from_delays(coefficients, self.delays, len(self.energy), self._scale)

    def fit(self, matched: np.ndarray, taps: int) -> np.ndarray:
        """The least-squares channel on the first `taps` delays."""
        coefficients = self.coefficients(matched)
        coefficients[..., taps:] = 0
        return self.response(coefficients)

    def fit_weighted(self, matched: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Wiener channel for noise of unit power, and the noise dimensions that it absorbs.

        A tap that stands out is weighed by its own power, and any other by its group's. What lies
        outside the basis, such as the tails of fractional delays, is weighed likewise by carrier.
        """
        coefficients = self.coefficients(matched)
        chains = matched.shape[1]
        levels = column_energy(coefficients) / chains
        gains = _kernels.wiener_gains(levels, self.core, _GROUP, self._threshold, chains)
        absorbed = (gains * (2 - gains)).sum(axis=1)
        channel = self.response(coefficients * gains[:, None])
        outside = self.carriers - len(self.delays)
        if len(self.training) > 1 and outside > 0:
            level = (self.carrier_levels(matched).sum(axis=1) - levels.sum(axis=1)) / outside
            more = level > 1 + 2 * (outside * chains) ** -0.5
            if more.any():
                rest, gains = self._weigh_rest(matched[more], coefficients[more])
                channel[more] += rest * gains[:, None]
                absorbed[more] += outside * (gains * (2 - gains)).mean(axis=1)
        return channel, absorbed

    def _weigh_rest(
        self, matched: np.ndarray, coefficients: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """What the basis leaves out, and its gain on each carrier."""
        rest = (matched - self.energy * self.response(coefficients)) * self.inverse_energy
        levels = column_energy(rest) * (self.energy / matched.shape[1])
        levels /= 1 - len(self.delays) / self.carriers
        return rest, _kernels.wiener_gains(
            levels, _GROUP, _GROUP, self._threshold, matched.shape[1]
        )

    def carrier_levels(self, matched: np.ndarray) -> np.ndarray:
        """(frames, fft_len): the mean over the chains of each carrier's energy, noise being 1."""
        return column_energy(matched) * (self.inverse_energy / matched.shape[1])
