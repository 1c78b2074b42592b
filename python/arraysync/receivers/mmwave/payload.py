"""Follows the phase noise through the data symbols, and equalises them."""

import numpy as np

from ... import _kernels
from ...algebra import column_energy, inner, scale_columns
from ...backend.cells import Cells
from ...backend.measure import Delivery, PayloadMeter
from ...backend.track import Tracker
from ...waveform.constellation import MODULATIONS, constellation
from .times import SampleTimes
from .training import CLOCK_DEVIATION, Fit

# However doubtful the decisions, they count for this share of known symbols.
_LEAST_CERTAINTY = 0.1
# No symbol's phase is taken for better known than this, in rad².
_LEAST_PHASE_STEP = 1e-4


class PayloadReceiver:
    """With `revise`, the decided data also improve the offset and the training's phase noise."""

    def __init__(self, frame: SampleTimes, cells: Cells, revise: bool) -> None:
        fmt, windows = frame.format, frame.windows
        self._frame, self._cells, self._revise = frame, cells, revise
        self._tracker = Tracker(windows, cells, windows.middles(cells.training).mean(keepdims=True))
        self.meter = PayloadMeter(self._tracker, np.zeros(1))
        self._used = cells.carriers[0].astype(np.float32)
        self._lags = frame.lags[fmt.training_symbols :]
        # Denser constellations start with more wrong decisions.
        self._rounds = (fmt.constellation.bits + 1) // 2

    def __call__(self, frames: np.ndarray, fit: Fit) -> Delivery:
        """`fit.phase` grows to the whole frame."""
        frame, fmt, known = self._frame, self._frame.format, fit.phase.shape[1]
        signal = frame.signal(frames, frame.data_times)
        gain = column_energy(fit.channel) + np.float32(1e-20)
        equaliser = scale_columns(fit.channel, self._used / gain)
        # Phase noise inside a symbol leaks between carriers. The training shows how much.
        noise = frame.less_ramp(fit.phase, fit.slope, frame.training_times).astype(np.float32)
        leakage = noise.reshape(len(noise), -1, fmt.fft_len).var(axis=2).mean(axis=1, keepdims=True)
        last = noise[:, -fmt.fft_len // 2 :].mean(axis=1, keepdims=True)
        phase = np.outer(fit.slope, frame.data_times)
        phase += last

        def precision(share: float) -> np.ndarray:
            return self._used * gain / (1 + gain * (np.float32(share) * leakage))

        def windows() -> "_kernels.ChainWindows":
            return _kernels.ChainWindows(signal, phase, fit.whitener)

        symbols = windows().combine_chains(equaliser)
        turns = self._follow(symbols.copy(), precision(1), fit)
        phase.reshape(*turns.shape, -1)[...] += turns[..., None]
        advances, no_turns = np.outer(fit.drift, self._lags), np.zeros_like(turns)
        symbols = _kernels.unwind_carriers(symbols, turns, advances)
        for index in range(self._rounds):
            expected, certainty = self._decide(symbols, precision(0.25**index))
            sent = _kernels.unwind_carriers(expected, no_turns, -advances)
            correlation, information = windows().measure_phase(fit.channel, sent)
            smoothed, trend = _kernels.smooth_phase(
                frame.times,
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
        track = self._tracker.inspect(symbols[:, None], self._rows(precision(0.25**self._rounds)))
        inflation = 1 + 1 / (gain.mean(axis=1, keepdims=True) + 1) + 1 / fmt.training_symbols
        return self.meter(track, 1.0, inflation)

    def _rows(self, precision: np.ndarray) -> np.ndarray:
        return precision[:, None, None].repeat(len(self._cells.runs), axis=2)

    def _follow(self, symbols: np.ndarray, precision: np.ndarray, fit: Fit) -> np.ndarray:
        """The common phase (frames, symbols) of `symbols`. It also updates `fit.drift`."""
        fmt, (correlation, variance, _) = self._frame.format, fit.models.T
        step = 2 * variance * (1 - correlation**fmt.symbol_len) + _LEAST_PHASE_STEP
        advances = np.outer(fit.drift, self._lags)
        if fit.drift.any():
            symbols = _kernels.unwind_carriers(symbols, np.zeros_like(advances), advances)
        track = self._tracker(
            *(None, symbols[:, None], self._rows(precision)),
            fit.slope_variance[:, None] * (fmt.fft_len / (2 * np.pi)) ** 2,
            phase_noise=step[:, None],
            clock_error=CLOCK_DEVIATION,
            jumps=True,
        )
        fit.drift = fit.drift - track.delays[:, 0, -1] / self._lags[-1]
        return track.phases[:, 0]

    def _expect(self, symbols: np.ndarray, precision: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each sent symbol's posterior mean, and its variance across the received direction."""
        cells, pilots = self._cells, self._cells.pilots()[0, 0]
        expected, doubt = np.empty_like(symbols), np.zeros(symbols.shape, np.float32)
        for run in cells.runs:
            part = np.s_[:, run.start : run.stop]
            points = constellation(MODULATIONS[cells.modulations[0, run[0]]])
            if points.is_square:
                grid = points.step, points.top, points.bits == 1
                expected[part], doubt[part] = _kernels.decide_softly(
                    symbols[part], precision, *grid
                )
            else:
                expected[part] = points.nearest(symbols[part]) * self._used
        if (known := pilots != 0).any():
            expected[:, known], doubt[:, known] = pilots[known], 0
        return expected, doubt

    def _decide(self, symbols: np.ndarray, precision: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Soft decisions, and the share of known symbols' information on phase that they carry."""
        expected, doubt = self._expect(symbols, precision)
        weighted = precision[:, None] * expected
        missing = 2 * np.einsum("fsk,fk->f", doubt, precision**2)
        agreement, complete = inner(weighted, symbols), inner(weighted, expected)
        certainty = np.clip((agreement - missing) / (complete + 1e-20), _LEAST_CERTAINTY, 1)
        return expected, certainty[:, None]
