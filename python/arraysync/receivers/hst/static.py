"""The receiver for a channel that stands still. It needs neither geometry nor calibration."""

from typing import NamedTuple

import numpy as np

from ... import _kernels
from ..algebra import column_energy, inner, power, product, row_energy, scale_columns
from ..phase_tracking import PhaseTrack, PhaseTracker
from .evidence import NOISE_FLOOR
from .offsets import Newton
from .training import Training

#: Keeps the normal equations solvable where a half does not cover every shape.
_LOADING = np.float32(1e-6)


class StaticFit(NamedTuple):
    cfo: np.ndarray  #: (frames,)
    cfo_variance: np.ndarray  #: (frames,)
    noise: np.ndarray  #: (frames,)
    symbols: np.ndarray  #: (frames, data_symbols, fft_len)
    taps: np.ndarray  #: (frames, antennas, shapes)
    error: np.ndarray  #: (frames,): of the symbols against their decisions, as the field tracker's
    #: (frames, 2, antennas, shapes): the taps from each half of the frame alone
    halves: np.ndarray


class StaticReceiver:
    """One offset for all antennas, and a free channel on each, refitted to the decided data."""

    def __init__(self, training: Training) -> None:
        self._training, fmt = training, training.format
        self._newtons = [Newton(training, span, training.sizes[2]) for span in training.spans[1:]]
        self._phase_tracker = PhaseTracker(fmt)
        self._known = training.known[training.first :]
        self._firsts = training.firsts[training.first :]
        data = np.broadcast_to(training.used, (fmt.data_symbols, fmt.fft_len))
        #: Each symbol's energy, in units of the whole training's.
        strength = np.concatenate([power(self._known), data]) @ power(training.shapes[:, 0])
        self._strength = strength.astype(float)
        self._times = self._firsts / fmt.fft_len
        trained = slice(len(self._known))
        since = self._times[-1] - np.average(self._times[trained], weights=strength[trained])
        #: Symbols from the training's middle to the first data symbol.
        self._lead = since * fmt.fft_len / fmt.symbol_len - (fmt.data_symbols - 1)
        self._half = max(1, len(strength) // 2)
        early, late = slice(self._half), slice(self._half, None)
        #: The energies of the two halves, and the time between them in FFT lengths.
        self.half_strengths = np.array([strength[early].sum(), strength[late].sum()])
        self.half_distance = 0.0
        if self.half_strengths[1] > 0:
            means = [np.average(self._times[h], weights=strength[h]) for h in (early, late)]
            self.half_distance = means[1] - means[0]
        self._conjugates, self._responses = training.shapes.conj(), training.shapes.T.copy()
        #: Where no decision changes a carrier's energy, every frame has the same normal equations.
        self._fixed_inverses = None
        if np.ptp(power(fmt.constellation.points)) < 1e-6:
            levels = np.concatenate([power(self._known), data])
            levels[len(self._known) :, fmt.users[0].pilot_carriers] = power(
                fmt.users[0].pilot_symbols
            )
            self._fixed_inverses = self._inverses(
                levels[None, early].sum(1), levels[None, late].sum(1)
            )

    def __call__(self, frames: np.ndarray, cfo: np.ndarray) -> StaticFit:
        """Receive `frames`, starting from the `cfo` (frames,) of the training's first span."""
        training, fmt = self._training, self._training.format
        known, count = len(self._known), len(self._firsts)
        offsets = np.stack([np.zeros_like(cfo), cfo], axis=1)
        for newton in self._newtons:
            samples = training.bodies(frames)[:, newton.span.symbols]
            offsets = newton.refine(samples, np.zeros(frames.shape[2]), offsets)
        spectra, received = _kernels.symbol_spectra(
            frames,
            first=training.start(training.first),
            time=self._firsts[0],
            symbols=count,
            fft_len=fmt.fft_len,
            symbol_len=fmt.symbol_len,
            cycles=offsets[:, 1] / fmt.fft_len,
        )
        sent = np.broadcast_to(self._known, (len(frames), *self._known.shape))
        steady = np.zeros(sent.shape[:2])
        trained = PhaseTrack(sent, steady, steady)
        sums, _ = _kernels.correlate_carriers(spectra, 0, known, *trained)
        taps = product(sums, self._conjugates)
        noise = self._noise(received[:, :known].sum(axis=1) - row_energy(taps), known)
        taps = _shrink(taps, noise, 1)
        variance = self._cfo_variance(taps, noise, known)
        _, track = self._detect(spectra, taps, noise, variance)

        # With the decisions, every symbol is training.
        decided = [np.concatenate(parts, axis=1) for parts in zip(trained, track, strict=True)]
        fits, explained = self._fit(spectra, decided)
        whole = self._noise(received.sum(axis=1) - explained, count)
        # Wrong decisions explain some of the noise away, and then the training knows better.
        doubt = 1 + 2 / np.sqrt(spectra[0, :known].size)
        noise = np.where((noise.sum(axis=1) > doubt * whole.sum(axis=1))[:, None], noise, whole)
        taps = _shrink(fits[:, 2], noise, self._strength.sum())
        symbols, track = self._detect(spectra, taps, noise, variance)
        return StaticFit(
            cfo=offsets[:, 1] + self._phase_slope(track.phases),
            cfo_variance=self._cfo_variance(taps, noise, count),
            noise=noise.mean(axis=1, dtype=float),
            symbols=symbols,
            taps=taps,
            error=self._error(symbols, track.decisions),
            halves=fits[:, :2],
        )

    def _error(self, symbols: np.ndarray, decisions: np.ndarray) -> np.ndarray:
        fmt = self._training.format
        misses = np.abs(symbols - decisions)
        np.minimum(np.square(misses, out=misses), 2 * fmt.constellation.step**2, out=misses)
        return misses.sum(axis=(1, 2)) / max(1, fmt.data_symbols * self._training.used.sum())

    def _fit(self, spectra: np.ndarray, sent: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Least-squares taps (frames, 3, antennas, shapes): from each half, then from both.

        Also gives the energy that the last explain on each antenna.
        """
        early = _kernels.correlate_carriers(spectra, 0, self._half, *sent)
        late = _kernels.correlate_carriers(spectra, self._half, spectra.shape[1], *sent)
        matched = [product(sums, self._conjugates) for sums, _ in (early, late)]
        matched.append(matched[0] + matched[1])
        inverses = self._fixed_inverses or self._inverses(early[1], late[1])
        fits = [
            _kernels.product(sums, np.broadcast_to(inverse, (len(sums), *inverse.shape[1:])))
            for sums, inverse in zip(matched, inverses, strict=True)
        ]
        return np.stack(fits, axis=1), inner(fits[2], matched[2], keep=2)

    def _inverses(self, *strengths: np.ndarray) -> list[np.ndarray]:
        """Of the normal equations of each half and of both, from the halves' Σ|x|² a carrier."""
        early, late = (_kernels.weighted_gram(self._responses, half) for half in strengths)
        grams = early, late, early + late
        for gram in grams:
            diagonal = np.einsum("fbb->fb", gram)
            diagonal += _LOADING * (1 + diagonal.real)
        return [_kernels.positive_inverse(gram) for gram in grams]

    def _noise(self, residual: np.ndarray, symbols: int) -> np.ndarray:
        """Each antenna's noise power. None counts as much quieter than the rest: it may be dead."""
        noise = residual / (symbols * self._training.format.fft_len - self._training.sizes[2])
        return np.maximum(noise, 0.05 * noise.mean(axis=1, keepdims=True).clip(20 * NOISE_FLOOR))

    def _detect(
        self, spectra: np.ndarray, taps: np.ndarray, noise: np.ndarray, cfo_variance: np.ndarray
    ) -> tuple[np.ndarray, PhaseTrack]:
        """Maximum-ratio combining of the data symbols, and phase tracking."""
        whitened = taps * noise[..., None] ** -0.5
        snr = column_energy(product(whitened, self._responses))
        weights = product(taps.conj() * (1 / noise)[..., None], self._conjugates.T)
        weights = scale_columns(weights, 1 / np.maximum(snr, 1e-20))
        symbols = _kernels.combine_antennas(spectra, len(self._known), len(self._firsts), weights)
        return symbols, self._phase_tracker(symbols, snr, cfo_variance, self._lead)

    def _cfo_variance(self, taps: np.ndarray, noise: np.ndarray, symbols: int) -> np.ndarray:
        strength, times = self._strength[:symbols], self._times[:symbols]
        spread = strength @ ((times - np.average(times, weights=strength)) ** 2 + 1 / 12)
        return 1 / (8 * np.pi**2 * spread * (row_energy(taps) / noise).sum(axis=1))

    def _phase_slope(self, phases: np.ndarray) -> np.ndarray:
        """The offset that is left, from the data's phases; the training's are zero."""
        centred = self._times - np.average(self._times, weights=self._strength)
        leverage = self._strength * centred / (self._strength @ (centred**2 + 1 / 12))
        return (phases * leverage[len(self._known) :]).sum(axis=1) / (2 * np.pi)


def _shrink(taps: np.ndarray, noise: np.ndarray, strength: float) -> np.ndarray:
    """Wiener gains on the shapes, from their power over all antennas: empty ones add no noise."""
    ratio = (power(taps) / noise[..., None]).mean(axis=1, keepdims=True) * np.float32(strength)
    return taps * np.maximum(1 - 1 / np.maximum(ratio, 1e-20), 1e-3)
