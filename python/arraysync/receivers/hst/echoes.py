"""The Doppler of an array that hears one strong wave and weak echoes from all around.

The strong wave's shift could as well be an offset, so only the echoes tell the Doppler, and the
field's filter then stays near wherever it began. But the strong wave gives right decisions, these
give each symbol's channel, and the likelihood of its echoes can be searched over all Dopplers.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.special

from ...algebra import adjoint, phasors, power
from ...backend.records import Frames
from .moving import SLOWEST
from .training import Training

#: Longer arrays are taken in parts of this many antennas.
_LONGEST_PART = 12
#: The symbols used, counted from the first that trains. Near pairs see fast motion, far ones slow.
_SYMBOLS = (0, 1, 2, 3, 7, 15, 39)
_SPEEDS = np.geomspace(0.002, 1, 56)
_DOPPLERS = np.concatenate([-_SPEEDS[::-1], [0], _SPEEDS])
#: Echoes count as no clearer than this against the noise, so that the grid misses no peak.
_CLEAREST = 20
#: Dopplers within this log-likelihood of the best are plausible.
_PLAUSIBLE = 4
#: They must all lie within this share of the best, plus this many spacings.
_TOLERANCE = (0.15, 0.025)
#: Echoes whose neighbouring antennas correlate more than this lie close to the strong wave.
_NARROW = 0.4
#: The share of the Doppler to which the echoes give it, on more than a few antennas.
AGREEMENT, _FEW = 0.04, 3


class StrongWave(NamedTuple):
    """What the training says of one frame."""

    cosine: float
    shift: float  #: roughly
    noise: float
    shapes: int  #: how many channel shapes to fit


class EchoDoppler:
    """Each `group` antennas are calibrated against each other."""

    def __init__(self, training: Training, group: int, spacing: float) -> None:
        part = group // -(-group // _LONGEST_PART)
        self._training, self._places, fmt = training, spacing * np.arange(part), training.format
        self._group, self._kept = group, group // part * part
        self._known = training.known[training.first :]
        cells = [*np.count_nonzero(self._known, axis=1), *[training.used.sum()] * fmt.data_symbols]
        full = np.flatnonzero(np.array(cells) >= training.used.sum() // 2)
        self._symbols = full[np.unique(np.minimum(_SYMBOLS, len(full) - 1))] if len(full) else full
        self._times = self._symbols * fmt.symbol_len / fmt.fft_len
        self.applies = group > 1 and len(self._symbols) > 1

    def __call__(
        self, frame: np.ndarray, symbols: np.ndarray, wave: StrongWave
    ) -> tuple[float, float] | None:
        """The Doppler, or NaN, and the shift of the strong wave.

        Gives None where the echoes are not from all around.
        """
        taps, cosine = self._taps(frame, symbols, wave), wave.cosine
        steering = phasors(2 * np.pi * cosine * self._places) / np.float32(len(self._places) ** 0.5)
        strong = steering.conj() @ taps
        phases = np.unwrap(np.angle(strong @ strong[0].conj()))
        shift = wave.shift + np.polyfit(self._times, phases, 1)[0] / (2 * np.pi)
        echoes = (taps - steering[:, None] * strong[:, None]) * phasors(-phases)[:, None, None]
        if _lie_close(echoes * steering.conj()[:, None], wave.noise / len(steering)):
            return None
        clarity = power(echoes).mean() / (wave.noise * (1 - 1 / len(steering))) - 1
        costs = self._costs(echoes, steering, cosine, float(np.clip(clarity, 0.2, _CLEAREST)))
        return _least(costs), shift

    def variance(self, doppler: float) -> float:
        """Where the strong wave leaves the echoes only a dimension or two, all the Dopplers that
        were tolerated are about as likely."""
        if len(self._places) <= _FEW:
            return (_TOLERANCE[0] * abs(doppler) + _TOLERANCE[1]) ** 2 / 3
        return (AGREEMENT * doppler) ** 2 + SLOWEST**2

    def _taps(self, frame: np.ndarray, symbols: np.ndarray, wave: StrongWave) -> np.ndarray:
        """(symbols, antennas in a part, parts·shapes), by least squares on the decisions."""
        training = self._training
        grid = symbols[None, None].copy()
        sinr = np.broadcast_to(training.used / wave.noise, grid.shape)
        decided = training.tracker.inspect(grid, sinr, len(symbols)).decisions[0, 0]
        sent, places = (
            np.concatenate([self._known, decided])[self._symbols],
            training.first + self._symbols,
        )
        windows, frames = training.windows, Frames.of(frame[None])
        spectra = windows.spectra(windows.samples(frames, places), places, np.array([wave.shift]))
        regressors = sent[..., None] * training.shapes[:, : wave.shapes] * training.data_scale
        normal = adjoint(regressors) @ regressors + 1e-4 * np.eye(wave.shapes, dtype=np.float32)
        matched = adjoint(regressors) @ spectra[0]
        taps = np.linalg.solve(normal, matched).reshape(len(sent), -1, self._group)[
            ..., : self._kept
        ]
        return taps.reshape(len(sent), -1, len(self._places)).swapaxes(1, 2)

    def _costs(
        self, echoes: np.ndarray, steering: np.ndarray, cosine: float, clarity: float
    ) -> np.ndarray:
        """Minus each Doppler's log-likelihood, whatever the strong wave is in each symbol."""
        strengths, modes = self._jakes
        count, antennas, snapshots = echoes.shape
        turns = phasors(2 * np.pi * cosine * np.outer(_DOPPLERS, self._times))
        columns = np.empty((len(_DOPPLERS), count, antennas, count + snapshots), np.complex64)
        columns[..., :count] = np.eye(count)[:, None] * steering[:, None]
        columns[..., count:] = turns[..., None, None] * echoes
        variances = 1 + np.float32(clarity) * strengths
        white = modes @ columns.reshape(len(modes), count * antennas, -1).view(np.float32)
        white = (white / np.sqrt(variances)[..., None]).view(np.complex64)
        overlaps = adjoint(white[..., :count]) @ white
        root = np.linalg.cholesky(overlaps[..., :count])
        removed = power(np.linalg.solve(root, overlaps[..., count:])).sum(axis=(1, 2))
        left = power(white[..., count:]).sum(axis=(1, 2)) - removed
        volume = np.log(variances).sum(axis=1) + np.log(power(np.einsum("dii->di", root))).sum(
            axis=1
        )
        return snapshots * (volume + count * (antennas - 1) * np.log(left))

    @cached_property
    def _jakes(self) -> tuple[np.ndarray, np.ndarray]:
        """For each Doppler, the eigenvalues and eigenvectors (rows) of the field's correlation."""
        places = self._places + np.outer(_DOPPLERS, self._times)[..., None]
        places = places.reshape(len(_DOPPLERS), -1, 1)
        correlation = scipy.special.j0(2 * np.pi * (places - places.swapaxes(1, 2)))
        strengths, modes = np.linalg.eigh(correlation)
        return strengths.clip(0).astype(np.float32), modes.swapaxes(1, 2).astype(np.float32, "C")


def _lie_close(steered: np.ndarray, noise: float) -> bool:
    """Whether the slope of the field, `steered` to the strong wave, is smooth along the array."""
    slope = np.diff(steered, axis=1)
    if slope.shape[1] < 2:
        return False
    alike = (slope[:, 1:].conj() * slope[:, :-1]).real.mean() + noise
    return bool(alike > _NARROW * max(power(slope).mean() - 2 * noise, noise))


def _least(costs: np.ndarray) -> float:
    """The Doppler at the least of the `costs`, or NaN if one far from it is nearly as good."""
    best = int(np.argmin(costs))
    if not 0 < best < len(costs) - 1 or not np.isfinite(costs).all():
        return np.nan
    before, here, after = costs[best - 1 : best + 2]
    place = best + (before - after) / (2 * (before - 2 * here + after) + 1e-9)
    doppler = float(np.interp(place, np.arange(len(costs)), _DOPPLERS))
    reach = np.abs(_DOPPLERS[costs < here + _PLAUSIBLE] - doppler).max()
    return doppler if reach < _TOLERANCE[0] * abs(doppler) + _TOLERANCE[1] else np.nan
