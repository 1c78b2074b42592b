"""Soft decisions, and the symbol-by-symbol tracking that makes the first ones possible.

Symbols are equalised, and `precision` is the inverse of their noise variance on each carrier.
"""

import numpy as np

from ... import _kernels
from ..algebra import power
from .layout import Layout
from .training import CLOCK_DEVIATION, Fit

# No symbol's phase is taken for better known than this, in rad².
_LEAST_PHASE_STEP = 1e-4


class Decider:
    def __init__(self, layout: Layout) -> None:
        fmt = layout.format
        self._layout, self._user = layout, fmt.users[0]
        self._is_data = np.isin(np.arange(fmt.fft_len), self._user.data_carriers)
        constellation = fmt.constellation
        self._real = fmt.modulation == "bpsk"
        self._grid = constellation.step, constellation.top, self._real
        self._order = 2 if self._real else 4
        self._moment = float(np.mean(constellation.points**self._order).real)

    def expect(self, symbols: np.ndarray, precision: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each sent symbol's posterior mean, and its variance across the received direction."""
        expected, doubt = _kernels.decide_softly(symbols, precision * self._is_data, *self._grid)
        expected[..., self._user.pilot_carriers] = self._user.pilot_symbols
        return expected, doubt

    def follow(self, symbols: np.ndarray, precision: np.ndarray, fit: Fit) -> np.ndarray:
        """The common phase (frames, symbols) of `symbols`. It also updates `fit.drift`.

        A Kalman filter in phase and its rate follows the pilots and the constellation's own
        symmetry, since phase noise can turn a symbol further than decisions pull in.
        """
        fmt, frequencies = self._layout.format, self._layout.frequencies
        correlation, variance, _ = fit.models.T
        step = 2 * variance * (1 - correlation**fmt.symbol_len) + _LEAST_PHASE_STEP
        phase, rate = np.zeros((2, len(symbols)))
        rate_variance = fit.slope_variance * fmt.symbol_len**2
        phase_variance = rate_variance * (fmt.training_symbols / 2) ** 2
        shared = rate_variance * (fmt.training_symbols / 2)
        lags = self._layout.lags
        levers = (precision * (2 * frequencies))[..., None]
        squared_levers = levers * frequencies[:, None]
        leverage = squared_levers.sum(axis=(1, 2))
        drift_information = CLOCK_DEVIATION**-2 + leverage * (
            lags[: fmt.training_symbols] ** 2
        ).sum() * (fit.drift != 0)
        phases = np.empty(symbols.shape[:2])
        for index, lag in enumerate(lags[fmt.training_symbols :]):
            phase = phase + rate
            phase_variance = phase_variance + 2 * shared + rate_variance + step
            shared = shared + rate_variance
            symbol, advance = symbols[:, index, None].copy(), fit.drift[:, None] * lag
            turned = _kernels.unwind_carriers(symbol, phase[:, None], advance)
            error, information = self._measure_phase(turned[:, 0], precision)
            gain = information / (1 + information * phase_variance)
            change = gain * phase_variance * error
            phase, rate = phase + change, rate + gain * shared * error
            rate_variance = rate_variance - gain * shared**2
            shared = shared * (1 - gain * phase_variance)
            phase_variance = phase_variance * (1 - gain * phase_variance)
            phases[:, index] = phase

            turned = _kernels.unwind_carriers(symbol, phase[:, None], advance)
            expected = self.expect(turned, precision)[0]
            score = lag * ((expected.conj() * turned).imag.copy() @ levers)[:, 0, 0]
            drift_information += lag**2 * (power(expected) @ squared_levers)[:, 0, 0]
            fit.drift = fit.drift + score / drift_information
        return phases

    def _measure_phase(
        self, symbols: np.ndarray, precision: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """One symbol's phase without decisions, and the inverse of its variance."""
        # Weights that fall fast enough to keep the powers of weak carriers' noise out.
        weights = self._is_data * np.square(precision / (precision + 2))
        weights = weights if self._real else weights * weights
        terms = weights * (symbols**2 if self._real else (symbols**2) ** 2)
        total = terms.sum(axis=1) * self._moment
        expected = weights.sum(axis=1) * self._moment**2
        across = (terms * (total.conj() / (np.abs(total) + 1e-30))[:, None]).imag * self._moment
        spread = (across**2).sum(axis=1) + 1e-6 * expected
        blind = (self._order * expected) ** 2 / (spread + 1e-30)
        pilots, known = self._user.pilot_carriers, self._user.pilot_symbols
        piloted = 2 * (precision[:, pilots] * power(known)).sum(axis=1)
        seen = np.angle((precision[:, pilots] * known.conj() * symbols[:, pilots]).sum(axis=1))
        # Good pilots settle which turn of the symmetry is meant.
        near = seen * (piloted > 50)
        turn = near + np.angle(total * np.exp(-1j * self._order * near)) / self._order
        information = blind + piloted
        return (blind * turn + piloted * seen) / (information + 1e-30), information
