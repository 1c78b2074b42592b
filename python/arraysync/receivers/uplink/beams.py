"""What `auto` takes from the paper: a user who fills few beams meets little in them but noise.

The beams that each user fills are measured, so no spread is needed. On an uncalibrated array every
user fills them all, and nothing is gained or lost.
"""

import numpy as np
import scipy.fft

from ...geometry import LinearArray
from .algebra import adjoint, column_energy, phasors, scale_columns
from .layout import NOISE_FLOOR, Layout, Links
from .presence import holds_training
from .projection import Projection
from .search import REACH, OffsetSearch
from .solvable import FEWEST_FOR_BEAMS

_SWEEPS = 6
_SEARCHING_SWEEPS = 2


def to_beams(samples: np.ndarray, array: LinearArray, inverse: bool = False) -> np.ndarray:
    """The unitary transform along each subarray."""
    parts = samples.reshape(*samples.shape[:-1], array.subarrays, -1)
    transform = scipy.fft.ifft if inverse else scipy.fft.fft
    return transform(parts, norm="ortho").reshape(samples.shape)


def sharpen(fit: Projection, array: LinearArray) -> np.ndarray:
    """The fit's taps after a Wiener filter over each user's beams."""
    if array.antennas < FEWEST_FOR_BEAMS:
        return fit.taps
    beams = to_beams(fit.taps, array)
    noise = fit.tap_noise.astype(np.float32)[..., None]
    power = fit.tap_power.astype(np.float32)[..., None] + np.float32(1e-20)
    scale = (1 / fit.determined).astype(np.float32)[..., None]
    weights = (power / (power + noise) ** 2).swapaxes(2, 3)
    excess = weights @ (np.square(np.abs(beams) * scale) - noise) / (weights @ power)
    neighbours = (np.roll(excess, 1, axis=-1) + np.roll(excess, -1, axis=-1)) / 2
    expected = power * np.maximum((excess + neighbours) / 2, 0)
    return to_beams(beams * (scale * expected / (expected + noise)), array, inverse=True)


class BeamFit:
    """Fits the users in turn, each in its own beams and to what the others leave over.

    This works with more taps in all than training samples, which one joint fit cannot.
    """

    def __init__(self, layout: Layout, array: LinearArray) -> None:
        self._layout, self._array = layout, array
        self._bases = [layout.basis(user) for user in range(layout.users)]
        self._searches = [OffsetSearch(layout, user) for user in range(layout.users)]

    def __call__(self, frames: np.ndarray, start: Links | None = None) -> Links:
        layout, taps = self._layout, self._layout.format.channel_taps
        residual = to_beams(layout.samples(frames, layout.format.training_symbols), self._array)
        count, rows, beams = residual.shape
        shape = (count, layout.users)
        cfo, variance, heard = np.zeros(shape), np.zeros(shape), np.zeros(shape, bool)
        signals = np.zeros((layout.users, *residual.shape), np.complex64)
        channel = np.zeros((*shape, len(layout.delays), beams), np.complex64)
        gains = np.ones((*shape, beams), np.float32)
        if start is not None:
            cfo = start.cfo.copy()
            known = adjoint(layout.align(layout.training, cfo)) @ to_beams(start.taps, self._array)
            signals = known.swapaxes(0, 1)
            residual = residual - signals.sum(axis=0)
        for sweep in range(_SWEEPS):
            for k, (basis, to_taps) in enumerate(self._bases):
                own, times = residual + signals[k], layout.training_times[k]
                received = column_energy(own) + rows * NOISE_FLOOR
                if start is None and sweep < _SEARCHING_SWEEPS:
                    trust = (gains[:, k] + 0.05) / received
                    cfo[:, k] = self._searches[k](scale_columns(own, np.sqrt(trust)))
                aligned = basis * phasors(-np.outer(cfo[:, k], times))[:, None]
                fits = aligned @ own
                explained = column_energy(fits)
                noise = np.maximum(received - explained, 1e-6 * received) / (rows - taps)
                # Near the Wiener gain on a full beam, and zero on nearly all that are empty.
                gains[:, k] = np.maximum(1 - (2 * taps * noise / explained) ** 2, 0)
                gains[np.isnan(gains)] = 0
                fits = scale_columns(fits, gains[:, k])
                signals[k] = adjoint(aligned) @ fits
                residual = own - signals[k]
                step, variance[:, k] = _offset_step(aligned, times, fits, own, noise)
                limit = self._searches[k].step
                cfo[:, k] = np.clip(cfo[:, k] + np.clip(step, -limit, limit), -REACH, REACH)
                if sweep == _SWEEPS - 1:
                    channel[:, k, layout.core] = to_taps @ fits
                    heard[:, k] = self._heard(k, own, explained / received)
        freedom = rows - np.minimum(taps * gains.sum(axis=1).mean(axis=1), 0.9 * rows)
        noise = column_energy(to_beams(residual, self._array, inverse=True)) / freedom[:, None]
        channel = to_beams(channel, self._array, inverse=True)
        if start is not None:
            heard = start.heard
        return Links(heard, cfo, variance, channel, noise + NOISE_FLOOR).silence_unheard()

    def _heard(self, user: int, beams: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Tests the three neighbouring beams that the user's training explains best."""
        around = np.arange(-1, 2)
        best = np.sum([np.roll(shares, shift, axis=1) for shift in around], axis=0).argmax(axis=1)
        frames, picked = np.arange(len(beams))[:, None], (best[:, None] + around) % shares.shape[1]
        samples = beams[frames, :, picked].swapaxes(1, 2)
        samples = scale_columns(samples, 1 / np.sqrt(column_energy(samples) + 1e-20))
        fmt = self._layout.format
        share = shares[frames, picked].mean(axis=1)
        return holds_training(samples, share, fmt.channel_taps, fmt.training[user][None])


def _offset_step(
    aligned: np.ndarray, times: np.ndarray, fits: np.ndarray, own: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Step (11) and its variance, with each beam weighted by the noise and interference in it."""
    slopes = aligned * times
    slopes -= slopes @ adjoint(aligned) @ aligned
    weighted = scale_columns(fits, 1 / noise).conj()
    curvature = np.einsum("fij,fij->f", weighted, slopes @ adjoint(slopes) @ fits).real + 2
    return np.einsum("fij,fij->f", weighted, slopes @ own).imag / curvature, 0.5 / curvature
