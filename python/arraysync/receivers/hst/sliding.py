"""Checks a Doppler against the whole frame: does the channel really slide along the array?

Any model that follows a channel improves its symbols, and ends at some Doppler. But only on a
moving array does each antenna hear what its neighbour heard before. A moving terminal or a tone
changes the channel too, and two masts at either end of the array fit both directions of travel.
"""

from typing import NamedTuple

import numpy as np
import scipy.special

from ...algebra import adjoint, energy, phasors, power
from ...backend.records import Frames
from .training import Training

#: The first of each pair of neighbouring data symbols that is used.
_PAIRS = np.array([0, 2, 6, 13, 23, 38])
#: With fewer symbols a sliding field can explain anything.
_FEWEST_SYMBOLS = 6
#: Longer arrays are taken in parts of this many antennas.
_LONGEST_PART = 8
#: Modes of the field that are weaker than this are outside the model.
_WEAKEST_MODE = 1e-3
#: Sliding must leave less than this share of the change. By chance, two antennas leave half.
_MOST_LEFT = 0.3
#: The other direction of travel must leave so many times more, or less on large arrays.
_CLEARLY = 1.25
_PHASE_STEPS = 2


class Sliding(NamedTuple):
    """Each field is (frames,)."""

    confirmed: np.ndarray
    shift: np.ndarray  #: the mean of all waves', whatever moves
    shift_variance: np.ndarray


class SlidingCheck:
    """Each `group` antennas are calibrated against each other."""

    def __init__(self, training: Training, group: int, spacing: float) -> None:
        self._training, self._group, fmt = training, group, training.format
        part = group // -(-group // _LONGEST_PART)
        self._places, self._kept = spacing * np.arange(part), group // part * part
        firsts = np.unique(np.minimum(_PAIRS, max(fmt.data_symbols - 2, 0) // 2 * 2))
        self._rows = np.unique([firsts, firsts + 1])
        self._pairs = np.searchsorted(self._rows, firsts)
        self._stride = fmt.symbol_len / fmt.fft_len
        self._times = self._rows * self._stride
        shapes = training.shapes[training.used, : min(training.sizes[2], training.used.sum() // 2)]
        self._shapes = adjoint(np.linalg.qr(shapes)[0])
        self.applies = part > 1 and fmt.data_symbols >= _FEWEST_SYMBOLS

    def __call__(
        self, frames: np.ndarray, symbols: np.ndarray, offsets: np.ndarray, shift: np.ndarray
    ) -> Sliding:
        """`symbols` were received at `offsets` (frames, 2), and `shift` is roughly the mean one."""
        taps, noise = self._channels(frames, symbols, shift)
        count, _, antennas, snapshots = taps.shape
        by_symbol = taps.reshape(count, len(self._rows), -1)
        products = by_symbol @ adjoint(by_symbol)
        total = np.einsum("fss->f", products).real
        # A still channel has one shape, whatever its common phase does.
        change = total - np.linalg.eigvalsh(products)[:, -1]
        change /= (len(self._rows) - 1) * (antennas * snapshots - 1)

        turn = products[:, self._pairs + 1, self._pairs].sum(axis=1)
        radians = 2 * np.pi * self._stride
        beyond = np.angle(turn) / radians
        doppler, cfo = offsets[:, 0], offsets[:, 1] - shift
        rows = taps.reshape(count, -1, snapshots)
        covariance = rows @ adjoint(rows) / snapshots
        left = self._misfit(covariance, doppler, cfo)
        mirrored = self._misfit(covariance, -doppler, 2 * beyond - cfo)
        doubt = 1 + 4 / np.sqrt(rows[0].size)
        explains = left < doubt * noise + _MOST_LEFT * (change - noise)
        confirmed = explains & (np.minimum(change, mirrored) > min(doubt**3, _CLEARLY) * left)
        levels = products[:, self._pairs, self._pairs].real.sum(axis=1)
        levels -= noise * antennas * snapshots * len(self._pairs)
        spread = 2 * np.maximum(1 - np.abs(turn) / levels, 0) / radians**2
        scatter = noise / (np.abs(turn) * radians**2)
        return Sliding(confirmed, shift + beyond, spread / len(self._pairs) + scatter)

    def _channels(
        self, frames: np.ndarray, symbols: np.ndarray, shift: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Taps (frames, symbols, antennas in a part, shapes·parts), and their noise."""
        training, windows = self._training, self._training.windows
        places, grid = training.format.training_symbols + self._rows, symbols[:, None].copy()
        sinr = np.broadcast_to(training.used, grid.shape)
        sent = training.tracker.inspect(grid, sinr, self._rows[-1] + 1).decisions[:, 0, self._rows]
        spectra = windows.spectra(windows.samples(Frames.of(frames), places), places, shift)
        sent = sent[..., training.used, None]
        responses = spectra[:, :, training.used] * (sent.conj() / power(sent))
        taps = self._shapes @ responses
        spare = responses[0].size - taps[0].size
        noise = np.maximum(energy(responses, 1) - energy(taps, 1), 1e-5 * energy(taps, 1)) / spare
        taps = taps.reshape(*taps.shape[:2], -1, self._group)[..., : self._kept]
        return taps.reshape(*taps.shape[:2], -1, len(self._places)).swapaxes(2, 3), noise

    def _misfit(self, covariance: np.ndarray, doppler: np.ndarray, cfo: np.ndarray) -> np.ndarray:
        """The power in each dimension that no sliding field holds, at the best common phases."""
        count, symbols = len(doppler), len(self._rows)
        places = self._places + np.outer(doppler, self._times)[..., None]
        places = places.reshape(count, -1, 1).astype(np.float32)
        field = scipy.special.j0(2 * np.pi * (places - places.swapaxes(1, 2)))
        outside = _WEAKEST_MODE * np.linalg.inv(field + _WEAKEST_MODE * np.eye(places.shape[1]))
        outside = outside @ outside
        terms = (outside * covariance).reshape(count, symbols, -1, symbols, len(self._places))
        terms, phases = terms.sum(axis=(2, 4)), 2 * np.pi * np.outer(cfo, self._times)
        for step in range(_PHASE_STEPS + 1):
            turned = terms * phasors(phases[:, None] - phases[..., None])
            if step < _PHASE_STEPS:
                curvature = -turned.real * (1 - np.eye(symbols))
                sums = curvature.sum(axis=2)
                hessian = (
                    np.eye(symbols) * (sums + 1e-3 * np.abs(sums) + 1e-12)[:, None] - curvature
                )
                pull = -turned.imag.sum(axis=2, keepdims=True)
                phases = phases + np.clip(np.linalg.solve(hessian, pull)[..., 0], -0.5, 0.5)
        return turned.real.sum(axis=(1, 2)) / np.maximum(np.einsum("fii->f", outside), 1)
