"""Tells a channel that changes fast from a noisy one, without any model of the array."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.special

from ...algebra import adjoint, energy, frame_energy, product
from ...backend.noise import is_coloured
from .training import Training

#: The shifts that any wave may have.
_WIDEST_SHIFT = 1.3
#: A channel that changes as Jakes' does at this Doppler is lost, unless a model follows it.
_FAST = 0.2
_FALSE_ALARM = 1e-6
_MOST_TERMS = 1024
#: A model that leaves more than this share of the change does not describe it.
_TOLERABLE_REMAINDER = 0.85


class Motion(NamedTuple):
    """Each field has one entry a frame."""

    noise: np.ndarray  #: with every change of the channel taken out
    doubt: float  #: its relative standard deviation
    change: np.ndarray  #: the power that a static channel leaves besides
    fast: np.ndarray
    coloured: np.ndarray  #: that noise comes from few directions, as interference does

    def unexplained(self, noise: np.ndarray) -> np.ndarray:
        """Whether a model that leaves this `noise` has missed most of the change."""
        return noise - self.noise > _TOLERABLE_REMAINDER * self.change


class MotionGauge:
    """Fits the training's first span with taps that vary freely in time, on each antenna."""

    def __init__(self, training: Training) -> None:
        self._span, self._size = training.spans[0], training.sizes[0]
        cosines = np.cos(np.pi * (np.arange(16) + 0.5) / 16)
        kept = np.exp(1j * _FAST * np.outer(cosines, self._span.radians)).mean(axis=1)
        self._fast_share = 1 - np.mean(np.abs(kept) ** 2)

    def __call__(self, samples: np.ndarray, static_noise: np.ndarray) -> Motion:
        """`static_noise` is what the best static channel leaves of each of the `samples`."""
        windows, whiten = self._model
        basis, (_, length, antennas) = adjoint(self._span.basis[:, : self._size]), samples.shape
        matched = np.concatenate([product(basis * w, samples) for w in windows], axis=1)
        total, spare = frame_energy(samples), (length - len(whiten)) * antennas
        fits = product(whiten, matched)
        noise = np.maximum(total - frame_energy(fits), 1e-5 * total) / spare
        left_over = adjoint(samples) @ samples - adjoint(fits) @ fits
        coloured = is_coloured(energy(left_over) / (noise * spare) ** 2, antennas, spare / antennas)
        change, added = static_noise - noise, max(len(whiten) - self._size, 1) * antennas
        rest = np.minimum(noise * spare / (static_noise * (spare + added)), 1)
        certain = scipy.special.betainc(spare, added, rest) < _FALSE_ALARM
        fast = certain & (change > self._fast_share * (total / samples[0].size - noise))
        return Motion(noise, spare**-0.5, change, fast, coloured)

    @cached_property
    def _model(self) -> tuple[np.ndarray, np.ndarray]:
        """Slepian's windows in time, and what makes their products with the shapes orthonormal."""
        radians, basis = self._span.radians, self._span.basis[:, : self._size].astype(complex)
        tones = np.exp(1j * np.outer(np.linspace(-_WIDEST_SHIFT, _WIDEST_SHIFT, 48), radians))
        _, strengths, windows = np.linalg.svd(tones, full_matrices=False)
        room = max(1, min(3 * len(radians) // 4, _MOST_TERMS) // self._size)
        windows = windows[strengths > 0.02 * strengths[0]][:room]
        overlaps = np.block(
            [[adjoint(basis) * (a * b.conj()) @ basis for b in windows] for a in windows]
        )
        strengths, mixes = np.linalg.eigh(overlaps)
        keep = strengths > 1e-6 * strengths[-1]
        whiten = adjoint(mixes[:, keep] / np.sqrt(strengths[keep]))
        return windows.astype(np.complex64), whiten.astype(np.complex64)
