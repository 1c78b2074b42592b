"""What the decisions say of the tracked symbols: their noise, their faults, and the offset left."""

from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import scipy.special

from .. import _kernels
from ..waveform.constellation import MODULATIONS, constellation
from .cells import slicer
from .records import PerFrame
from .track import Track, Tracker

# A distance is a symbol's squared distance from its decision, over that from a point to the edge
# of its decision region. Decisions begin to fail at a mean of 0.15 and one in fifty at 0.3.
# Symbols that bear no relation to their decisions reach 2/3.
DOUBTFUL, HARMFUL, UNDECODED = 0.15, 0.3, 0.45
#: Beyond this mean, decisions hold no phase, whatever the SINR says.
_GARBLED = 0.55
#: Noise that is this many times what the training promised has some other cause.
MISMATCH = 3.0
#: Symbols with this many times that noise have met some change.
_CHANGED = 1.5
#: Of one symbol or carrier that is like the rest being taken for worse.
_FALSE_ALARM = 1e-5
_QUANTILE = float(-scipy.special.ndtri(_FALSE_ALARM))
#: Zero lies at a distance of 2 from the nearest point, or 1 from BPSK's.
_EMPTY = 0.9
#: How well the tables below describe real errors, as the deviation of a logarithm.
_TABLE_ERROR = 0.05
_STEPS_AN_OCTAVE, _LOWEST_OCTAVE, _OCTAVES = 8, -5, 16


@dataclass
class Delivery(PerFrame):
    """Arrays begin with (frames, users)."""

    symbols: np.ndarray  #: (..., data_symbols, fft_len)
    noise_variance: np.ndarray  #: as `symbols`
    distance: np.ndarray  #: the mean, as defined above
    loss: np.ndarray  #: the same, but no undecodable symbol counts for more than another
    surprise: np.ndarray  #: the symbols' noise, over what the training promised
    mismatched: np.ndarray  #: the payload as a whole has errors that this noise does not explain
    damaged: np.ndarray  #: (..., tracked): symbols that noise did not make undecodable
    wrong_pilots: np.ndarray  #: (..., tracked)
    jammed: np.ndarray  #: some carriers have errors that their noise does not explain
    empty_edge: np.ndarray  #: a carrier at the edge of the user's band holds no signal
    phases: np.ndarray  #: (..., tracked): the common phases, less that which `shift` explains
    shift: np.ndarray  #: the offset that the tracked phases show, in spacings
    information: np.ndarray  #: the inverse of its variance; zero if they cannot be trusted
    #: What the offset's variance gains from a channel that changed but was not followed.
    wander: np.ndarray

    @property
    def has_errors(self) -> np.ndarray:
        """(frames, users): whether some decisions are likely to be wrong."""
        return (self.distance > DOUBTFUL) | self.damaged.any(axis=2) | self.jammed

    @property
    def has_changed(self) -> np.ndarray:
        """(frames, users): whether there are errors that a change of the channel may explain."""
        growing = (self.distance > DOUBTFUL) & (self.surprise > _CHANGED) & (self.wander > 0)
        return growing | self.mismatched | self.damaged.any(axis=2)

    @property
    def is_faulty(self) -> np.ndarray:
        """(frames, users): whether the payload disagrees with the format in any way."""
        return self.mismatched | self.empty_edge | (self.damaged | self.wrong_pilots).any(axis=2)


class _Errors(NamedTuple):
    """`TrackErrors` of lib/backend/error_meter.h, each (frames, users), and then its profile."""

    scale: np.ndarray
    spread: np.ndarray
    best_sinr: np.ndarray
    growth: np.ndarray
    worst_carrier: np.ndarray
    worst_edge: np.ndarray
    excess: np.ndarray
    phase_weights: np.ndarray
    variances: np.ndarray


def distances(track: Track, symbols: np.ndarray | slice = np.s_[:]) -> np.ndarray:
    """(frames, users): the mean over these symbols."""
    sums = track.by_symbol[:, :, symbols].sum(axis=2)
    return sums[..., 1] / np.maximum(sums[..., 0], 1)


class PayloadMeter:
    """`training_energy` (users,) is that of the symbols which gave the channel and hold no data."""

    def __init__(self, tracker: Tracker, training_energy: np.ndarray) -> None:
        self._tracker, self._cells = tracker, tracker.cells
        self._training_energy, cells = training_energy, tracker.cells
        present = np.unique(cells.modulations)
        self._payload = np.arange(len(cells.tracked))[cells.payload]
        frequencies = (
            tracker.windows.frequencies if cells.frequencies is None else cells.frequencies
        )
        middles = (frequencies * cells.carriers).sum(axis=1) / np.maximum(
            cells.carriers.sum(axis=1), 1
        )
        #: (users, 1): the phase of a sample's delay amid each band, where the phase is best known
        self._centres = -2 * np.pi * middles[:, None]
        self._kernel = partial(
            _kernels.measure_errors,
            used=cells.used,
            slicers=cells.slicers,
            times=tracker.radians,
            shares=np.array([_visible_noise(MODULATIONS[m]) for m in present]),
            table_of=np.searchsorted(present, cells.modulations),
            lowest_octave=_LOWEST_OCTAVE,
            steps_an_octave=_STEPS_AN_OCTAVE,
            log_variance=_TABLE_ERROR**2,
            quantile=_QUANTILE,
            large_excess=MISMATCH,
        )

    def __call__(
        self,
        track: Track,
        expected: np.ndarray | float = 1.0,
        promised: np.ndarray | float = 1.0,
        followed: bool = False,
    ) -> Delivery:
        """The noise is `expected` to be so many times what the SINR says, and the training
        `promised` so many times, for each user or each of its symbols.

        A channel that was `followed` by decisions may have slipped wherever many of them fail.
        """
        errors = self._measure(track, expected, self._payload)
        cells, distance, _, pilot_weight, pilot_match = track.by_symbol.transpose(3, 0, 1, 2)
        scale, promised = errors.scale[..., None], np.atleast_3d(promised)
        counts, undecodable = np.maximum(cells.sum(axis=2), 1), UNDECODED * cells
        mean_distance = distance.sum(axis=2) / counts
        surprise = errors.scale * errors.spread / promised.mean(axis=2)
        mismatched = (mean_distance > HARMFUL) & (surprise > MISMATCH)
        if (damaged := distance > undecodable).any():
            faded = promised < promised.max(axis=2, keepdims=True) / MISMATCH
            damaged &= ((errors.excess > 1) | faded) & (scale * errors.excess > MISMATCH * promised)
        if followed:
            damaged |= distance > (HARMFUL + 1 / np.sqrt(cells + 1) / 2) * cells
        lacking = pilot_weight - pilot_match
        if (wrong_pilots := lacking > 0.45 * pilot_weight).any():
            wrong_pilots &= 2 * lacking**2 > _QUANTILE**2 * pilot_weight * scale
        weights = errors.phase_weights
        foreign = mismatched & (mean_distance > UNDECODED)
        if damaged.any() or foreign.any():
            weights = weights * (self._before_damage(damaged) & ~foreign[..., None])
            self._erase(errors.variances, damaged)
        if (garbled := mean_distance > _GARBLED).any():
            weights = np.where(garbled[..., None], np.minimum(weights, pilot_weight), weights)
        shift, information = self._fit_line(track, errors, weights)
        return Delivery(
            symbols=track.symbols[:, :, self._cells.payload],
            noise_variance=errors.variances,
            distance=mean_distance,
            loss=np.minimum(distance, undecodable).sum(axis=2) / counts,
            surprise=surprise,
            mismatched=mismatched,
            damaged=damaged,
            wrong_pilots=wrong_pilots,
            jammed=errors.worst_carrier > HARMFUL,
            empty_edge=(errors.worst_edge > _EMPTY) & self._cells.in_block,
            phases=track.phases - shift[..., None] * self._tracker.radians,
            shift=shift,
            information=information,
            wander=errors.growth,
        )

    def nothing(self, frames: int) -> Delivery:
        """For frames without payload, or of which nothing is known yet."""
        fmt, shape = self._cells.format, (frames, self._cells.users)
        grid, symbols = (*shape, fmt.data_symbols, fmt.fft_len), (*shape, len(self._cells.tracked))
        return Delivery(
            symbols=np.zeros(grid, np.complex64),
            noise_variance=np.zeros(grid, np.float32),
            phases=np.zeros(symbols),
            **{name: np.zeros(symbols, bool) for name in ("damaged", "wrong_pilots")},
            **{name: np.zeros(shape, bool) for name in ("mismatched", "jammed", "empty_edge")},
            **{name: np.zeros(shape) for name in ("distance", "loss", "surprise")},
            **{name: np.zeros(shape) for name in ("shift", "information", "wander")},
        )

    def slope(self, track: Track) -> tuple[np.ndarray, np.ndarray]:
        """The offset that the tracked phases show, and its information."""
        errors = self._measure(track, 1.0, self._payload[:0])
        return self._fit_line(track, errors, errors.phase_weights)

    def add_turning(self, delivery: Delivery, cfo_variance: np.ndarray) -> None:
        """Where decisions hold no phase, the offset's error turns the symbols ever further."""
        frame, user = np.nonzero(delivery.distance > _GARBLED)
        if len(frame):
            turning = cfo_variance[frame, user, None] * self._tracker.radians[user] ** 2
            lost = np.minimum((delivery.distance[frame, user] - _GARBLED) / (2 / 3 - _GARBLED), 1)
            turning = np.minimum(turning[:, self._payload, None], 2) * lost[:, None, None] ** 3
            rows = delivery.noise_variance[frame, user]
            delivery.noise_variance[frame, user] = rows + turning * (rows > 0)

    def _measure(self, track: Track, expected: np.ndarray | float, rows: np.ndarray) -> _Errors:
        summary, *rest = self._kernel(
            *(track.sinr, self._tracker.rows_of(track.sinr), track.by_symbol, track.by_carrier),
            *(np.full(track.sinr.shape[:2], expected, float), rows),
        )
        return _Errors(*summary.transpose(2, 0, 1).astype(float), *rest)

    def _fit_line(
        self, track: Track, errors: _Errors, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A straight line through the phases, with the training as one point at time zero."""
        trained, times = errors.best_sinr * self._training_energy, self._tracker.radians
        weights = weights.astype(float)
        middle = (weights * times).sum(axis=2) / (weights.sum(axis=2) + trained + 1e-20)
        levers = times - middle[..., None]
        weights *= levers
        moment = (weights * levers).sum(axis=2) + trained * middle**2
        phases = track.phases + self._centres * track.delays
        leverage = (weights * phases).sum(axis=2) - trained * middle * track.training_phase
        shift, sound = leverage / moment, np.isfinite(leverage / moment)
        return np.where(sound, shift, 0), np.where(sound, 2 * moment / errors.scale, 0)

    def _erase(self, variances: np.ndarray, damaged: np.ndarray) -> None:
        """A damaged symbol may lie anywhere, however close it is to some point."""
        frame, user, row = np.nonzero(damaged[:, :, self._payload])
        floor = 4 * self._cells.slicers[user, self._payload[row], :1] ** 2
        rows = variances[frame, user, row]
        variances[frame, user, row] = np.where(rows > 0, np.maximum(rows, floor), 0)

    def _before_damage(self, damaged: np.ndarray) -> np.ndarray:
        """Whatever damaged a symbol may also have turned those beyond it."""
        first, lost = self._tracker.first, np.empty_like(damaged)
        lost[..., first:] = np.logical_or.accumulate(damaged[..., first:], axis=2)
        lost[..., :first] = np.logical_or.accumulate(damaged[..., :first][..., ::-1], 2)[..., ::-1]
        return ~lost


@cache
def _visible_noise(modulation: str) -> np.ndarray:
    """The share of Gaussian noise that shows as distance from the decisions, by its variance."""
    points, index = constellation(modulation), np.arange(4096)
    # A sunflower's seeds fill the Gaussian evenly.
    unit = np.sqrt(-np.log((index + 0.5) / len(index))) * np.exp(2.399963229728653j * index)
    octaves = np.arange(0, _OCTAVES + 0.1, 0.5)
    variances = 2 ** (octaves + _LOWEST_OCTAVE) * slicer(modulation)[0] ** 2
    received = np.resize(points.points, len(index)) + np.sqrt(variances)[:, None] * unit
    shares = (np.abs(received - points.nearest(received)) ** 2).mean(axis=1) / variances
    steps = (np.arange(_STEPS_AN_OCTAVE * _OCTAVES) + 0.5) / _STEPS_AN_OCTAVE
    return np.exp(np.interp(steps, octaves, np.log(shares))).astype(np.float32)
