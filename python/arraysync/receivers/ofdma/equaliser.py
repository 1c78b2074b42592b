"""From combined carriers to symbols, where the format has training."""

import numpy as np
import scipy.fft

from ... import _kernels
from ...errors import InputError
from ...waveform.format import FrameFormat
from ..algebra import adjoint, phasors_of_cycles
from ..phase_tracking import PhaseTracker
from .assignment import Assignment

_MOST_TAPS = 2048


class Equaliser:
    """Finds each carrier's gain, first from the training and then from decisions.

    Training that fills exactly its user's carriers is `in_place`: it separates like data, and
    gives the gains directly. To any other, the taps of all users are fitted together.
    """

    def __init__(self, fmt: FrameFormat, assignment: Assignment, advance: int) -> None:
        self._format, self._assignment, self._advance = fmt, assignment, advance
        self._trackers = [PhaseTracker(fmt, k).kernel for k in range(assignment.users)]
        trained = [np.flatnonzero(user.training.any(axis=0)) for user in fmt.users]
        self.in_place = all(map(np.array_equal, trained, assignment.carriers))
        self._training = fmt.training[assignment.owners, :, assignment.bins].T
        if not self.in_place:
            self._waveforms, self._responses = self._tap_model(trained)

    def _tap_model(self, trained: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The training (symbols, fft_len, users, taps) at each delay, and each tap's response."""
        fmt = self._format
        unknowns = fmt.channel_taps * len(fmt.users)
        samples = int(fmt.training.any(axis=0).sum())
        if min(map(len, trained)) < fmt.channel_taps or unknowns > min(samples, _MOST_TAPS):
            raise InputError(
                f"the training cannot give {fmt.channel_taps} taps for each user; lower "
                "channel_taps, or let each user's training fill exactly its own carriers"
            )
        room = min(*map(len, trained), samples // len(fmt.users)) - fmt.channel_taps
        margin = min(room // 2, 2)  # for the tails of paths between samples
        delays = np.arange(-margin, fmt.channel_taps + margin)
        responses = phasors_of_cycles(-np.outer(np.arange(fmt.fft_len), delays) / fmt.fft_len)
        early = phasors_of_cycles(-np.arange(fmt.fft_len) * self._advance / fmt.fft_len)
        spectra = (fmt.training * early).transpose(1, 2, 0)[..., None] * responses[:, None]
        return scipy.fft.ifft(spectra, axis=1, norm="ortho"), responses[self._assignment.bins]

    def gains_in_place(self, values: np.ndarray) -> np.ndarray:
        """Gains (frames, slots) from the training's combined `values`."""
        power = np.maximum((np.abs(self._training) ** 2).sum(axis=0), 1e-30)
        return (values * self._training.conj()).sum(axis=1) / power

    def gains_from_taps(
        self, samples: np.ndarray, cfo: np.ndarray, noise: np.ndarray, signatures: np.ndarray
    ) -> np.ndarray:
        """Gains (frames, slots) along `signatures`, from the training's `samples`."""
        fmt, assignment = self._format, self._assignment
        count, (symbols, fft_len, users, taps) = len(samples), self._waveforms.shape
        times = fmt.body_starts[:symbols, None] - self._advance + np.arange(fft_len)
        bodies = samples.reshape(count, times.size, -1)
        gains = np.empty(signatures.shape[:2], np.complex64)
        for f in range(count):
            turning = phasors_of_cycles(times[..., None, None] * cfo[f, :, None] / fft_len)
            design = (self._waveforms * turning).reshape(times.size, -1)
            gram = adjoint(design) @ design + noise[f] * taps * np.eye(users * taps)
            fitted = np.linalg.solve(gram, adjoint(design) @ bodies[f]).reshape(users, taps, -1)
            channel = np.einsum("st,stm->sm", self._responses, fitted[assignment.owners])
            gains[f] = (signatures[f].conj() * channel).sum(axis=1)
        return gains

    def __call__(
        self, carriers: np.ndarray, gains: np.ndarray, noise: np.ndarray, cfo_variance: np.ndarray
    ) -> np.ndarray:
        """Symbols from `carriers` (frames, users, data_symbols, fft_len), whose `gains` and `noise`
        are (frames, users, fft_len)."""
        fmt = self._format
        rate_variance = cfo_variance * (2 * np.pi * fmt.symbol_len / fmt.fft_len) ** 2
        return _kernels.equalise_by_decisions(
            self._trackers, carriers, gains, noise, fmt.training_symbols, rate_variance
        )
