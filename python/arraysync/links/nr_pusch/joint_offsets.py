"""The offsets of users who leak into each other's DMRS, from a fit of them all.

Ports 0 and 2 send the same sequence one subcarrier apart, so an offset makes each look like the
other. And a strong user's leakage can bury a weak one.
"""

from dataclasses import replace

import numpy as np

from ...algebra import adjoint, frame_energy, limit
from ...backend.cells import Cells
from ...backend.channel import ChannelFit, DelayBasis
from ...backend.demodulate import Windows
from ...backend.presence import independent_columns, significant
from ...backend.records import Frames
from ...backend.reference import ReferenceFit
from ...waveform.format import FrameFormat
from .offsets import REACH, Periodogram

_STEPS, _LONGEST_STEP = 5, 0.25
# The noise first assumed, over a tap's power. It only keeps the fit solvable.
_FIRST_RIDGE = 1.0
_LEFT_OUT = 1e5  # The ridge of a user whose taps are to stay empty.


class JointOffsets:
    """Each DMRS symbol gets a channel of its own, so the fit knows no aliases. It finds the offsets
    roughly, from the leakage. The phases between those channels then make them exact."""

    def __init__(self, fmt: FrameFormat) -> None:
        self._basis = basis = DelayBasis(Windows(fmt), Cells(fmt), in_band=True)
        self._reference, self._symbols = ReferenceFit(basis, 1, REACH), basis.cells.training
        self._periodogram = Periodogram(fmt.body_starts[self._symbols] / fmt.fft_len, REACH)
        ramp = 2 * np.pi * (np.arange(fmt.fft_len, dtype=np.float32) / fmt.fft_len - 0.5)
        self._times = np.tile(ramp, (len(fmt.users), 1))

    def __call__(self, samples: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The offsets (frames, users), and whether each user sends."""
        gain = (frame_energy(samples) / samples[0].size + np.float32(1e-30)) ** -0.5
        frames = Frames(samples, gain, reference)
        training = self._basis.windows.samples(frames, self._symbols)
        cfo, information, fit = self._from_leakage(training, reference[:, :, self._symbols])
        scores = self._periodogram.scores(self._looks(fit, len(frames)))
        scores -= information[..., None] / 2 * (self._periodogram.trials - cfo[..., None]) ** 2
        cfo = self._periodogram.peak(scores)
        return cfo, self._sending(frames, self._reference.without_data(training, cfo), cfo)

    def _sending(self, frames: Frames, training: np.ndarray, cfo: np.ndarray) -> np.ndarray:
        """(frames, users): an F-test of how much more a fit leaves over without each user."""
        if (users := cfo.shape[1]) == 1:
            return np.ones(cfo.shape, bool)
        ridges = np.where(np.eye(users), _LEFT_OUT, _FIRST_RIDGE)[..., None]
        without = [
            self._reference.fit(frames, training, cfo, ridge).unexplained for ridge in ridges
        ]
        fit = self._reference.fit(frames, training, cfo, np.array(_FIRST_RIDGE))
        share, dimensions = 1 - (fit.unexplained / without).T, fit.determined.sum(axis=2)
        columns = independent_columns(adjoint(fit.residual) @ fit.residual, training.shape[1])
        return significant(share, dimensions, dimensions + fit.freedom[:, None], columns[:, None])

    def _from_leakage(
        self, training: np.ndarray, sent: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, ChannelFit]:
        """The offsets, their information, and the last fit, in which each symbol is a frame."""
        frames, users, symbols, size = sent.shape
        each = sent.swapaxes(1, 2).reshape(-1, users, 1, size)
        design = replace(self._basis.design(each, self._symbols[:1]), times=self._times)
        ridge: np.ndarray | float = _FIRST_RIDGE
        cfo = np.zeros((frames, users))  # A guess that has mixed two users up would stay so.
        for _ in range(_STEPS):
            samples = self._reference.without_data(training, cfo).reshape(len(each), size, -1)
            fit = ChannelFit(design, cfo.repeat(symbols, axis=0), samples, ridge, step=True)
            steps, variances = (x.reshape(frames, symbols, users) for x in fit.offset_step())
            information = (1 / variances).sum(axis=1)
            step = limit((steps / variances).sum(axis=1) / information, _LONGEST_STEP)
            cfo, ridge = limit(cfo + step, REACH), fit.next_ridge()
        return cfo, information, fit

    def _looks(self, fit: ChannelFit, frames: int) -> np.ndarray:
        """(frames, users, symbols, values), so that the energy of their sum is a log-likelihood."""
        basis, energy = self._basis, self._basis.symbol_energy
        taps = (basis.in_band @ fit.taps).reshape(frames, *energy.T.shape, -1).swapaxes(1, 2)
        noise = fit.noise.reshape(frames, 1, -1).mean(axis=2, keepdims=True)
        total = (basis.training_energy * basis.cells.carriers.mean(axis=1))[:, None]
        return taps * (energy / np.sqrt(total * noise)).astype(np.float32)[..., None]
