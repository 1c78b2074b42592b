"""The receiver for a channel that stands still. It needs neither geometry nor calibration."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from ..phase_tracking import PhaseTracker
from .algebra import adjoint, phasor, power
from .evidence import NOISE_FLOOR
from .offsets import Newton
from .training import Training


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
        self._reference = np.average(
            self._times[: len(self._known)], weights=strength[: len(self._known)]
        )
        self._half = max(1, len(strength) // 2)
        early, late = slice(self._half), slice(self._half, None)
        #: The energies of the two halves, and the time between them in FFT lengths.
        self.half_strengths = np.array([strength[early].sum(), strength[late].sum()])
        self.half_distance = 0.0
        if self.half_strengths[1] > 0:
            means = [np.average(self._times[h], weights=strength[h]) for h in (early, late)]
            self.half_distance = means[1] - means[0]

    def __call__(self, bodies: np.ndarray, cfo: np.ndarray) -> StaticFit:
        """Receive `bodies`, starting from the `cfo` (frames,) of the training's first span."""
        training, count = self._training, len(self._known)
        offsets = np.stack([np.zeros_like(cfo), cfo], axis=1)
        for newton in self._newtons:
            offsets = newton.refine(
                bodies[:, newton.span.symbols], np.zeros(bodies.shape[3]), offsets
            )
        aligned = training.derotate(bodies[:, training.first :], offsets[:, 1:], self._firsts)
        spectra = scipy.fft.fft(aligned.swapaxes(2, 3), norm="ortho")
        known, data = spectra[:, :count], spectra[:, count:]
        sums = _correlate(known, self._known[None])
        taps = sums @ training.shapes.conj()
        received = _antenna_energy(known)
        noise = self._noise(received - power(taps).sum(axis=2), count)
        taps = _shrink(taps, noise, 1)
        variance = self._cfo_variance(taps, noise, count)
        symbols, snr = self._combine(data, taps, noise)
        lead = (self._firsts[count:][:1].sum() / training.format.fft_len - self._reference) * (
            training.format.fft_len / training.format.symbol_len
        )
        track = self._phase_tracker(symbols, snr, variance, lead)

        # With the decisions, every symbol is training.
        radians = track.delays[..., None] * (-2 * np.pi * training.frequencies)
        sent = np.concatenate(
            [
                np.broadcast_to(self._known, (len(bodies), *self._known.shape)),
                track.decisions * phasor(radians + track.phases[..., None]),
            ],
            axis=1,
        )
        parts = (slice(self._half), slice(self._half, None))
        sums = np.stack([_correlate(spectra[:, h], sent[:, h]) for h in parts], axis=1)
        weights = np.stack([power(sent[:, h]).sum(axis=1) for h in parts], axis=1)
        halves = self._fit(sums, weights)
        sums = sums.sum(axis=1)
        taps = self._fit(sums, weights.sum(axis=1))
        explained = (taps.conj() * (sums @ training.shapes.conj())).real.sum(axis=2)
        whole = self._noise(received + _antenna_energy(data) - explained, len(self._firsts))
        # Wrong decisions explain some of the noise away, and then the training knows better.
        doubt = 1 + 2 / np.sqrt(known[0].size)
        noise = np.where((noise.sum(axis=1) > doubt * whole.sum(axis=1))[:, None], noise, whole)
        taps = _shrink(taps, noise, self._strength.sum())
        symbols, snr = self._combine(data, taps, noise)
        track = self._phase_tracker(symbols, snr, variance, lead)
        return StaticFit(
            cfo=offsets[:, 1] + self._phase_slope(track.phases),
            cfo_variance=self._cfo_variance(taps, noise, len(self._firsts)),
            noise=noise.mean(axis=1, dtype=float),
            symbols=symbols,
            taps=taps,
            error=self._error(symbols, track.decisions),
            halves=halves,
        )

    def _error(self, symbols: np.ndarray, decisions: np.ndarray) -> np.ndarray:
        fmt = self._training.format
        misses = np.minimum(power(symbols - decisions), 2 * fmt.constellation.step**2)
        return misses.sum(axis=(1, 2)) / max(1, fmt.data_symbols * self._training.used.sum())

    def _fit(self, sums: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Least-squares taps from Σ y·x* (..., antennas, carriers) and Σ |x|² (..., carriers)."""
        shapes = self._training.shapes
        gram = adjoint(shapes) @ (weights[..., None] * shapes)
        gram += np.eye(gram.shape[-1], dtype=np.float32) * np.float32(1e-6)
        matched = sums @ shapes.conj()
        return np.linalg.solve(gram, matched.swapaxes(-1, -2)).swapaxes(-1, -2)

    def _noise(self, residual: np.ndarray, symbols: int) -> np.ndarray:
        """Each antenna's noise power. None counts as much quieter than the rest: it may be dead."""
        noise = residual / (symbols * self._training.format.fft_len - self._training.sizes[2])
        return np.maximum(noise, 0.05 * noise.mean(axis=1, keepdims=True).clip(20 * NOISE_FLOOR))

    def _combine(
        self, data: np.ndarray, taps: np.ndarray, noise: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Maximum-ratio combining: the symbols, and each carrier's signal-to-noise ratio."""
        response = taps @ self._training.shapes.T
        weights = response.conj() / noise[..., None]
        snr = (weights * response).real.sum(axis=1)
        weights *= 1 / np.maximum(snr, 1e-20)[:, None]
        return (data * weights[:, None]).sum(axis=2), snr

    def _cfo_variance(self, taps: np.ndarray, noise: np.ndarray, symbols: int) -> np.ndarray:
        strength, times = self._strength[:symbols], self._times[:symbols]
        spread = strength @ ((times - np.average(times, weights=strength)) ** 2 + 1 / 12)
        return 1 / (8 * np.pi**2 * spread * (power(taps).sum(axis=2) / noise).sum(axis=1))

    def _phase_slope(self, phases: np.ndarray) -> np.ndarray:
        """The offset that is left, from the data's phases; the training's are zero."""
        centred = self._times - np.average(self._times, weights=self._strength)
        leverage = self._strength * centred / (self._strength @ (centred**2 + 1 / 12))
        return (phases * leverage[len(self._known) :]).sum(axis=1) / (2 * np.pi)


def _correlate(spectra: np.ndarray, sent: np.ndarray) -> np.ndarray:
    return (spectra * sent.conj()[:, :, None]).sum(axis=1)


def _antenna_energy(spectra: np.ndarray) -> np.ndarray:
    parts = spectra.view(np.float32)
    return np.einsum("fsmc,fsmc->fm", parts, parts)


def _shrink(taps: np.ndarray, noise: np.ndarray, strength: float) -> np.ndarray:
    """Wiener gains on the shapes, from their power over all antennas: empty ones add no noise."""
    ratio = (power(taps) / noise[..., None]).mean(axis=1, keepdims=True) * np.float32(strength)
    return taps * np.maximum(1 - 1 / np.maximum(ratio, 1e-20), 1e-3)
