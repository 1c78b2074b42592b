"""What `auto` takes from the paper: a user who fills few beams meets little in them but noise.

The beams that each user fills are measured, so no spread is needed. On an uncalibrated array every
user fills them all, and nothing is gained or lost.
"""

import numpy as np

from ... import _kernels
from ...geometry import LinearArray
from ..algebra import adjoint, column_energy, energy, phasors, scale_columns, transform
from .layout import NOISE_FLOOR, Layout
from .links import Links
from .noise import Noise
from .presence import Presence
from .projection import Projection
from .records import Frames
from .search import OffsetSearch
from .solvable import FEWEST_FOR_BEAMS

_SWEEPS = 8
_SEARCHING_SWEEPS = 2
#: A beam counts as a user's where its fit stands this far above the noise.
_FULL = 2.7
# What the fits leave of each other's sidelobes can pass for a user, but not for one this strong.
_FAINTEST_USER = 10 ** (-30 / 10)


def to_beams(samples: np.ndarray, array: LinearArray, inverse: bool = False) -> np.ndarray:
    """The unitary transform along each subarray. The inverse may overwrite its input."""
    parts = samples.reshape(*samples.shape[:-1], array.subarrays, -1)
    return transform(parts, inverse, in_place=inverse).reshape(samples.shape)


def sharpen(fit: Projection, array: LinearArray, left_over: Noise) -> np.ndarray:
    """The fit's taps after a Wiener filter over each user's beams."""
    coloured = left_over.coloured  # The filter would misjudge every beam's noise.
    if array.antennas < FEWEST_FOR_BEAMS or coloured.all():
        return fit.taps
    beams = to_beams(fit.taps, array)
    _kernels.filter_beams(beams, fit.tap_power + 1e-20, fit.tap_noise, 1 / fit.determined)
    taps = to_beams(beams, array, inverse=True)
    taps[coloured] = fit.taps[coloured]
    return taps


class BeamFit:
    """Fits the users in turn, each in its own beams and to what the others leave over.

    This works with more taps in all than training samples, which one joint fit cannot.
    """

    def __init__(self, layout: Layout, array: LinearArray) -> None:
        self._layout, self._array = layout, array
        self._search, fmt = OffsetSearch(layout), layout.format
        self._presences = [Presence(user.training[None], fmt.channel_taps) for user in fmt.users]

    def __call__(self, frames: Frames, start: Links | None = None) -> Links:
        """Acquire the users, or polish the links that a joint fit found."""
        layout, array = self._layout, self._array
        beams = to_beams(layout.samples(frames, layout.format.training_symbols), array)
        shape = (len(beams), layout.users)
        cfo, variance = np.zeros(shape) if start is None else start.cfo.copy(), np.zeros(shape)
        channel = np.zeros((*shape, len(layout.delays), array.antennas), np.complex64)
        if start is not None:
            channel = to_beams(start.taps, array)
        signals = adjoint(layout.align(layout.training, cfo)) @ channel
        residual = beams - signals.sum(axis=1)
        gains = np.ones((*shape, array.antennas))
        channel[:] = 0
        for sweep in range(_SWEEPS if start is None else _SWEEPS // 2):
            for k in range(layout.users):
                own = residual + signals[:, k]
                if start is None and sweep < _SEARCHING_SWEEPS:
                    trust = (gains[:, k] + 0.05) / (column_energy(own) + NOISE_FLOOR)
                    cfo[:, k] = self._search.one(scale_columns(own, np.sqrt(trust)), k)
                aligned = self._aligned(k, cfo)
                fits, gains[:, k], noise = _fit_beams(aligned, own)
                signals[:, k], channel[:, k, layout.core] = (
                    adjoint(aligned) @ fits,
                    layout.to_taps[k] @ fits,
                )
                residual = own - signals[:, k]
                times = layout.training_times[k]
                step, variance[:, k] = _offset_step(aligned, times, fits, own, noise)
                cfo[:, k] = self._search.stepped(cfo[:, k], step)
        heard = self._heard(beams, residual, signals, cfo) if start is None else start.heard
        fitted = layout.format.channel_taps * gains.sum(axis=1).mean(axis=1)
        freedom = np.maximum(layout.rows - fitted, 0.1 * layout.rows)
        left_over = Noise.of(to_beams(residual, array, inverse=True), freedom)
        channel = to_beams(channel, array, inverse=True)
        return Links(heard, cfo, variance, channel, left_over).silence_unheard()

    def _aligned(self, user: int, cfo: np.ndarray) -> np.ndarray:
        turns = phasors(-np.outer(cfo[:, user], self._layout.training_times[user]))
        return self._layout.bases[user] * turns[:, None]

    def _heard(
        self, beams: np.ndarray, residual: np.ndarray, signals: np.ndarray, cfo: np.ndarray
    ) -> np.ndarray:
        """Between them the users could explain anything, so one must also show without the rest."""
        power = energy(signals)
        heard = power > _FAINTEST_USER * power.max(axis=1, keepdims=True)
        anyone = np.zeros(len(beams), bool)
        for k in range(self._layout.users):
            aligned = self._aligned(k, cfo)
            heard[:, k] &= self._shows(k, aligned, residual + signals[:, k])
            if not anyone.all():
                anyone |= self._shows(k, aligned, beams)
        return heard & anyone[:, None]

    def _shows(self, user: int, aligned: np.ndarray, beams: np.ndarray) -> np.ndarray:
        """Tests the three neighbouring beams that the user's training explains best."""
        scale = (column_energy(beams) + 1e-20) ** -0.5
        shares, around = column_energy(aligned @ beams) * scale**2, np.arange(-1, 2)
        best = np.sum([np.roll(shares, shift, axis=1) for shift in around], axis=0).argmax(axis=1)
        frames, picked = np.arange(len(beams))[:, None], (best[:, None] + around) % shares.shape[1]
        samples = scale_columns(beams[frames, :, picked].swapaxes(1, 2), scale[frames, picked])
        return self._presences[user].test(samples, aligned @ samples)


def _fit_beams(aligned: np.ndarray, own: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each beam's fit times its gain, that gain, and the noise and interference in the beam."""
    taps, rows = aligned.shape[1:]
    fits, received = aligned @ own, column_energy(own) + rows * NOISE_FLOOR
    explained = column_energy(fits)
    noise = np.maximum(received - explained, 1e-6 * received) / (rows - taps)
    # Near the Wiener gain on a full beam, and zero on nearly all that are empty.
    gains = np.fmax(1 - (_FULL * taps * noise / explained) ** 2, 0)
    return scale_columns(fits, gains), gains, noise


def _offset_step(
    aligned: np.ndarray, times: np.ndarray, fits: np.ndarray, own: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Step (11) and its variance, with each beam weighted by the noise and interference in it."""
    slopes = aligned * times
    slopes -= slopes @ adjoint(aligned) @ aligned
    weighted = scale_columns(fits, 1 / noise).conj()
    curvature = np.einsum("fij,fij->f", weighted, slopes @ adjoint(slopes) @ fits).real + 2
    return np.einsum("fij,fij->f", weighted, slopes @ own).imag / curvature, 0.5 / curvature
