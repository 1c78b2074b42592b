"""Acquisition where no two users train in the same symbol: a single-user fit for each."""

import numpy as np

from .algebra import column_energy, phasors, row_energy
from .layout import NOISE_FLOOR, Layout, Links
from .presence import holds_training
from .search import OffsetSearch

#: The expected amplitude of a tap outside the format's own, relative to one inside.
_MARGIN_AMPLITUDE = 0.2
# A coefficient may be this much stronger than expected before it is taken for noise.
_SURPRISE = 100


def take_turns(layout: Layout) -> bool:
    return bool(((layout.symbol_energy > 0).sum(axis=0) <= 1).all())


class _Turn:
    """One user's training, in a basis that is sorted by the energy expected in each dimension."""

    def __init__(self, layout: Layout, user: int) -> None:
        own = layout.symbol_energy[user] > 0
        self.training = layout.format.training[user, own][None]
        rows = np.flatnonzero(np.repeat(own, layout.format.fft_len))
        self.rows = slice(rows[0], rows[-1] + 1) if np.ptp(rows) < len(rows) else rows
        self.times = layout.training_times[user, self.rows]
        self.search = OffsetSearch(layout, user)
        weights = np.full((len(layout.delays), 1), _MARGIN_AMPLITUDE)
        weights[layout.core] = 1
        weighted = weights * layout.training[user][:, self.rows]
        left, values, right = np.linalg.svd(weighted, full_matrices=False)
        # Narrow training leaves no room for margins: half of it must remain to show the offset.
        room = max(layout.format.channel_taps, np.count_nonzero(self.training) // 2)
        self.rank = rank = min(int((values > 1e-3 * values[0]).sum()), room)
        self.expected = (values[:rank] / values[0]) ** 2
        self.to_taps = (weights * left[:, :rank] / values[:rank]).astype(np.complex64)
        self.basis = right[:rank].astype(np.complex64)
        self.with_slopes = np.vstack([self.basis, self.basis * self.times])
        slopes = right[:rank] * self.times
        slopes -= slopes @ right[:rank].conj().T @ right[:rank]
        self.curvature = (slopes @ slopes.conj().T).astype(np.complex64)

    def fit(self, training: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The offset, the cost's curvature there, and the coefficients (frames, rank, antennas)."""
        cfo, samples = self.search(training), training[:, self.rows]
        for _ in range(2):  # Gauss-Newton, as (11)
            both = self.with_slopes @ (samples * phasors(-np.outer(cfo, self.times))[..., None])
            fits, slopes = both[:, : self.rank], both[:, self.rank :]
            conjugate = fits.conj()
            curvature = np.einsum("fij,fij->f", conjugate, self.curvature @ fits).real + 1e-20
            step = np.einsum("fij,fij->f", conjugate, slopes).imag / curvature
            step = np.clip(step, -self.search.step / 2, self.search.step / 2)
            cfo = cfo + step
        return cfo, curvature, fits - 1j * step[:, None, None] * slopes

    def taps(self, fits: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Wiener estimates, with each dimension's energy measured across the antennas."""
        power = np.maximum(row_energy(fits) / noise.sum(axis=1, keepdims=True) - 1, 0)
        power = np.minimum(power, _SURPRISE * self.expected * power.max(axis=1, keepdims=True))
        return self.to_taps @ (fits * (power / (power + 1)).astype(np.float32)[..., None])


class TurnFit:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._turns = [_Turn(layout, user) for user in range(layout.users)]

    def __call__(self, frames: np.ndarray) -> Links:
        training = self._layout.samples(frames, self._layout.format.training_symbols)
        cfo, curvature, fits = zip(*(turn.fit(training) for turn in self._turns), strict=True)
        heard, left_over, freedom = [], np.zeros(1), 0
        for turn, fit in zip(self._turns, fits, strict=True):
            samples = training[:, turn.rows]
            received, explained = column_energy(samples), column_energy(fit)
            share = explained.sum(axis=1) / received.sum(axis=1)
            heard.append(holds_training(samples, share, turn.rank, turn.training))
            left_over = left_over + received - explained
            freedom += samples.shape[1] - turn.rank
        noise = np.maximum(left_over / freedom, NOISE_FLOOR)
        taps = [turn.taps(fit, noise) for turn, fit in zip(self._turns, fits, strict=True)]
        variance = noise.mean(axis=1) / (2 * np.array(curvature))
        return Links(
            np.transpose(heard), np.transpose(cfo), variance.T, np.stack(taps, axis=1), noise
        ).silence_unheard()
