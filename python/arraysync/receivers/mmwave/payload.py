"""Follows the phase noise through the data symbols, and equalises them."""

import numpy as np

from ... import _kernels
from ..algebra import inner, scale_columns
from .decisions import Decider
from .layout import Layout
from .training import Fit

# Denser constellations start with more wrong decisions.
_ROUNDS = {"bpsk": 1, "qpsk": 1, "qam16": 2, "qam64": 3}
# However doubtful the decisions, they count for this share of known symbols.
_LEAST_CERTAINTY = 0.1


class PayloadReceiver:
    """With `revise`, the decided data also improve the offset and the training's phase noise."""

    def __init__(self, layout: Layout, revise: bool) -> None:
        fmt = layout.format
        self._layout, self._revise = layout, revise
        self._decider = Decider(layout)
        self._used = np.isin(np.arange(fmt.fft_len), fmt.users[0].carriers).astype(np.float32)
        self._lags = layout.lags[fmt.training_symbols :]

    def __call__(self, frames: np.ndarray, fit: Fit) -> np.ndarray:
        """The symbols (frames, data_symbols, fft_len). `fit.phase` grows to the whole frame."""
        layout, fmt, known = self._layout, self._layout.format, fit.phase.shape[1]
        signal = layout.signal(frames, layout.data_times)
        gain = _kernels.chain_power(fit.channel) + np.float32(1e-20)
        equaliser = scale_columns(fit.channel, self._used / gain)
        # Phase noise inside a symbol leaks between carriers. The training shows how much.
        noise = layout.less_ramp(fit.phase, fit.slope, layout.training_times).astype(np.float32)
        leakage = noise.reshape(len(noise), -1, fmt.fft_len).var(axis=2).mean(axis=1, keepdims=True)
        last = noise[:, -fmt.fft_len // 2 :].mean(axis=1, keepdims=True)
        phase = np.outer(fit.slope, layout.data_times)
        phase += last

        def precision(share: float) -> np.ndarray:
            return self._used * gain / (1 + gain * (np.float32(share) * leakage))

        def windows() -> "_kernels.ChainWindows":
            return _kernels.ChainWindows(signal, phase, fit.whitener)

        symbols = windows().combine_chains(equaliser)
        turns = self._decider.follow(symbols, precision(1), fit)
        phase.reshape(*turns.shape, -1)[...] += turns[..., None]
        advances, no_turns = np.outer(fit.drift, self._lags), np.zeros_like(turns)
        symbols = _kernels.unwind_carriers(symbols, turns, advances)
        for index in range(_ROUNDS[fmt.modulation]):
            expected, certainty = self._decide(symbols, precision(0.25**index))
            sent = _kernels.unwind_carriers(expected, no_turns, -advances)
            correlation, information = windows().measure_phase(fit.channel, sent)
            smoothed, trend = _kernels.smooth_phase(
                layout.times,
                np.hstack([fit.measured_at, phase]),
                np.hstack([fit.correlation.imag, correlation.imag]),
                np.hstack([fit.information, information * certainty]),
                fit.models,
                True,
            )
            phase = smoothed[:, known:]
            symbols = _kernels.unwind_carriers(
                windows().combine_chains(equaliser), no_turns, advances
            )
        if self._revise:
            fit.intercept, fit.slope, fit.slope_variance, _ = trend
        else:
            smoothed[:, :known] = fit.phase
        fit.phase = smoothed
        return symbols

    def _decide(self, symbols: np.ndarray, precision: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Soft decisions, and the share of known symbols' information on phase that they carry."""
        expected, doubt = self._decider.expect(symbols, precision)
        weighted = precision[:, None] * expected
        missing = 2 * np.einsum("fsk,fk->f", doubt, precision**2)
        agreement, complete = inner(weighted, symbols), inner(weighted, expected)
        certainty = np.clip((agreement - missing) / (complete + 1e-20), _LEAST_CERTAINTY, 1)
        return expected, certainty[:, None]
