"""What `auto` takes from the paper: a user who fills few beams meets little in them but noise.

The beams that each user fills are measured, so no spread is needed. On an uncalibrated array every
user fills them all, and nothing is gained or lost.
"""

import numpy as np

from ...algebra import adjoint, column_energy, energy, phasors, scale_columns
from ...backend.channel import Channels, to_beams
from ...backend.noise import NOISE_FLOOR, Noise
from ...backend.records import Frames
from ...geometry import Array
from .presence import Presence
from .search import REACH, OffsetSearch
from .training import TrainingModel

_SWEEPS = 8
_SEARCHING_SWEEPS = 2
#: A beam counts as a user's where its fit stands this far above the noise.
_FULL = 2.7
# What the fits leave of each other's sidelobes can pass for a user, but not for one this strong.
_FAINTEST_USER = 10 ** (-30 / 10)


class BeamFit:
    """Fits the users in turn, each in its own beams and to what the others leave over.

    This works with more taps in all than training samples, which one joint fit cannot.
    """

    def __init__(self, model: TrainingModel, array: Array) -> None:
        self._model, self._array = model, array
        self._search, fmt = OffsetSearch(model), model.format
        self._presences = [Presence(user.training[None], fmt.channel_taps) for user in fmt.users]

    def __call__(self, frames: Frames, start: Channels | None = None) -> Channels:
        """Acquire the users, or polish the channels that a joint fit found."""
        model, array = self._model, self._array
        beams = to_beams(model.samples(frames), array.subarrays)
        shape = (len(beams), model.users)
        cfo, variance = np.zeros(shape) if start is None else start.cfo.copy(), np.zeros(shape)
        channel = np.zeros((*shape, len(model.basis.delays), array.antennas), np.complex64)
        if start is not None:
            channel = to_beams(start.taps, array.subarrays)
        signals = adjoint(model.align(model.regressors, cfo)) @ channel
        residual = beams - signals.sum(axis=1)
        gains = np.ones((*shape, array.antennas))
        channel[:] = 0
        for sweep in range(_SWEEPS if start is None else _SWEEPS // 2):
            for k in range(model.users):
                own = residual + signals[:, k]
                if start is None and sweep < _SEARCHING_SWEEPS:
                    trust = (gains[:, k] + 0.05) / (column_energy(own) + NOISE_FLOOR)
                    cfo[:, k] = self._search.one(scale_columns(own, np.sqrt(trust)), k)
                aligned = self._aligned(k, cfo)
                fits, gains[:, k], noise = _fit_beams(aligned, own)
                signals[:, k], channel[:, k, model.basis.core] = (
                    adjoint(aligned) @ fits,
                    model.to_taps[k] @ fits,
                )
                residual = own - signals[:, k]
                times = model.times[k]
                step, variance[:, k] = _offset_step(aligned, times, fits, own, noise)
                cfo[:, k] = self._search.stepped(cfo[:, k], step)
        active = self._active(beams, residual, signals, cfo) if start is None else start.active
        fitted = model.format.channel_taps * gains.sum(axis=1).mean(axis=1)
        freedom = np.maximum(model.rows - fitted, 0.1 * model.rows)
        left_over = Noise.of(to_beams(residual, array.subarrays, inverse=True), freedom)
        channel = to_beams(channel, array.subarrays, inverse=True)
        share = model.format.channel_taps * gains.mean(axis=2) / model.basis.training_energy
        return Channels(active, cfo, variance, channel, left_over, share).only_active(REACH)

    def _aligned(self, user: int, cfo: np.ndarray) -> np.ndarray:
        turns = phasors(-np.outer(cfo[:, user], self._model.times[user]))
        return self._model.bases[user] * turns[:, None]

    def _active(
        self, beams: np.ndarray, residual: np.ndarray, signals: np.ndarray, cfo: np.ndarray
    ) -> np.ndarray:
        """Between them the users could explain anything, so one must also show without the rest."""
        power = energy(signals)
        active = power > _FAINTEST_USER * power.max(axis=1, keepdims=True)
        anyone = np.zeros(len(beams), bool)
        for k in range(self._model.users):
            aligned = self._aligned(k, cfo)
            active[:, k] &= self._shows(k, aligned, residual + signals[:, k])
            if not anyone.all():
                anyone |= self._shows(k, aligned, beams)
        return active & anyone[:, None]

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
