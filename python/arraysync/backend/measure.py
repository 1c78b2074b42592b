"""What the decisions say of the tracked symbols: their noise, their faults, and the offset left."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy.special

from ..waveform.constellation import MODULATIONS, constellation
from .cells import slicer
from .records import PerFrame
from .track import Track, Tracker

# A distance is a symbol's squared distance from its decision, over that from a point to the edge
# of its decision region. Decisions begin to fail at a mean of 0.15 and one in fifty at 0.3.
# Symbols that bear no relation to their decisions reach 2/3.
DOUBTFUL, HARMFUL, UNDECODED = 0.15, 0.3, 0.45
#: Noise that is this many times what the training promised has some other cause.
MISMATCH = 3.0
#: Symbols with this many times that noise have met some change.
_CHANGED = 1.5
#: Of one symbol or carrier that is like the rest being taken for worse.
_FALSE_ALARM = 1e-5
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
        return (self.distance > DOUBTFUL) & (self.surprise > _CHANGED) | self.damaged.any(axis=2)

    @property
    def is_faulty(self) -> np.ndarray:
        """(frames, users): whether the payload disagrees with the format in any way."""
        return self.mismatched | self.empty_edge | (self.damaged | self.wrong_pilots).any(axis=2)


def distances(track: Track, symbols: np.ndarray | slice = np.s_[:]) -> np.ndarray:
    """(frames, users): the mean over these symbols."""
    sums = track.by_symbol[:, :, symbols].sum(axis=2)
    return sums[..., 1] / np.maximum(sums[..., 0], 1)


class PayloadMeter:
    """`training_energy` (users,) is that of the symbols which gave the channel and hold no data."""

    def __init__(self, tracker: Tracker, training_energy: np.ndarray) -> None:
        self._tracker, self._cells = tracker, tracker.cells
        self._training_energy, carriers = training_energy, tracker.cells.carriers
        self._edges = carriers & ~(np.roll(carriers, 1, axis=1) & np.roll(carriers, -1, axis=1))
        self._firsts = np.array([run[0] for run in self._cells.runs], int)
        self._used = np.maximum(self._cells.used.sum(axis=2), 1)
        present = np.unique(self._cells.modulations)
        self._table = np.concatenate([_visible_noise(MODULATIONS[m]) for m in present] or [[]])
        self._table_of = np.searchsorted(present, self._cells.modulations).astype(np.int32)

    def __call__(
        self,
        track: Track,
        expected: np.ndarray | float = 1.0,
        promised: np.ndarray | float = 1.0,
    ) -> Delivery:
        """The noise is `expected` to be so many times what the SINR says, and the training
        `promised` so many times, for each user or each of its symbols."""
        cells, distance, error, pilot_weight, pilot_match = np.moveaxis(track.by_symbol, 3, 0)
        firsts, _ = self._rows(track)
        #: (frames, users, runs, fft_len): each cell's SINR, times its squared half-distance
        clarity = track.sinr * self._cells.slicers[:, firsts, :1] ** 2
        by_symbol = _excess(error, cells)
        by_carrier = _excess(track.by_carrier[:, :, 1], track.by_carrier[:, :, 0])
        counts = np.maximum(cells.sum(axis=2), 1)
        spread = (by_carrier * track.by_carrier[:, :, 0]).sum(axis=2) / counts
        typical = (error / by_symbol).sum(axis=2) / counts / np.fmax(spread, 1)
        weights = np.add.reduceat(cells, firsts, axis=2) / counts[..., None]
        scale = self._scale(clarity, firsts, weights, typical, counts, expected)

        promised = np.atleast_3d(promised)
        faded = promised < promised.max(axis=2, keepdims=True) / MISMATCH
        surprise = scale[..., None] * by_symbol / promised
        damaged = (distance > UNDECODED * cells) & ((by_symbol > 1) | faded) & (surprise > MISMATCH)
        lacking = pilot_weight - pilot_match
        wrong_pilots = (lacking > 0.45 * pilot_weight) & (
            2 * lacking**2 > _quantile_squared() * pilot_weight * scale[..., None]
        )
        surprise, mean_distance = (
            scale * np.fmax(spread, 1) / promised.mean(axis=2),
            distances(track),
        )
        mismatched = (mean_distance > HARMFUL) & (surprise > MISMATCH)
        shift, information = self.slope(
            track, scale, self._before_damage(damaged) & ~mismatched[..., None]
        )
        #: The distance on the carriers that are far worse than the rest.
        on_carrier = track.by_carrier[:, :, 1] / (track.by_carrier[:, :, 0] * clarity.max(axis=2))
        on_carrier = np.where(by_carrier > MISMATCH, on_carrier, 0)
        return Delivery(
            symbols=track.symbols[:, :, self._cells.payload],
            noise_variance=self._variances(track, scale, by_symbol, by_carrier, damaged),
            distance=mean_distance,
            loss=np.minimum(distance, UNDECODED * cells).sum(axis=2) / counts,
            surprise=surprise,
            mismatched=mismatched,
            damaged=damaged,
            wrong_pilots=wrong_pilots,
            jammed=(on_carrier > HARMFUL).any(axis=2),
            # Zero lies at a distance of 2 from the nearest point, or 1 from BPSK's.
            empty_edge=(self._edges & (on_carrier > 0.9)).any(axis=2),
            phases=track.phases - shift[..., None] * self._tracker.radians,
            shift=shift,
            information=information,
            wander=self._wander(track, cells, error),
        )

    def nothing(self, frames: int) -> Delivery:
        """For frames without payload, or of which nothing is known yet."""
        fmt, shape = self._cells.format, (frames, self._cells.users)
        grid, symbols = (*shape, fmt.data_symbols, fmt.fft_len), (*shape, len(self._cells.tracked))
        return Delivery(
            np.zeros(grid, np.complex64),
            np.zeros(grid, np.float32),
            *np.zeros((3, *shape)),
            np.zeros(shape, bool),
            *np.zeros((2, *symbols), bool),
            *np.zeros((2, *shape), bool),
            np.zeros(symbols),
            *np.zeros((3, *shape)),
        )

    def slope(
        self, track: Track, scale: np.ndarray | None = None, trusted: np.ndarray | bool = True
    ) -> tuple[np.ndarray, np.ndarray]:
        """The offset that the phases of the `trusted` symbols show, and its information.

        That is a straight line through them, with the training as one point at time zero.
        """
        firsts, rows = self._rows(track)
        scale = np.ones(track.sinr.shape[:2]) if scale is None else scale
        clarity = track.sinr * self._cells.slicers[:, firsts, :1] ** 2
        clarity /= scale[..., None, None].astype(np.float32)
        cubes = clarity * clarity * clarity
        # A decided symbol holds this share of a known one's information on the phase.
        decided = (track.sinr * (cubes / (cubes + 8))).sum(axis=3)[..., rows] / self._used
        weights = (decided * track.by_symbol[..., 0] + track.by_symbol[..., 3]) * trusted
        trained = (track.sinr.sum(axis=3) / self._used[:, firsts]).max(axis=2)
        trained, times = trained * self._training_energy, self._tracker.radians
        middle = (weights * times).sum(axis=2) / (weights.sum(axis=2) + trained + 1e-20)
        levers = times - middle[..., None]
        moment = (weights * levers**2).sum(axis=2) + trained * middle**2
        leverage = (weights * levers * track.phases).sum(axis=2)
        shift = (leverage - trained * middle * track.training_phase) / (moment + 1e-20)
        return np.nan_to_num(shift), np.nan_to_num(2 * moment / scale)

    def _rows(self, track: Track) -> tuple[np.ndarray, np.ndarray | slice]:
        """The first symbol of each row of the SINR, and the row of each symbol."""
        if track.sinr.shape == track.symbols.shape:
            return np.arange(track.sinr.shape[2]), slice(None)
        return self._firsts, self._cells.run_of

    def _scale(
        self,
        clarity: np.ndarray,
        firsts: np.ndarray,
        weights: np.ndarray,
        measured: np.ndarray,
        counts: np.ndarray,
        expected: np.ndarray | float,
    ) -> np.ndarray:
        """(frames, users): the true noise over what the SINR says.

        Wrong decisions hide part of it, and where they hide most, the expected value stands.
        """
        used = clarity > 0
        weights = (weights / np.maximum(used.sum(axis=3), 1))[..., None] * used
        octaves = -np.log2(np.maximum(clarity, 1e-12)) - _LOWEST_OCTAVE
        size = _STEPS_AN_OCTAVE * _OCTAVES
        tables = self._table_of[:, firsts, None] * size
        target, prior = np.log(np.maximum(measured, 1e-12)), np.log(expected)
        level, doubt = target.astype(float), _TABLE_ERROR**2 + 1 / counts
        for _ in range(3):
            places = (
                octaves + (level / np.log(2)).astype("f4")[..., None, None]
            ) * _STEPS_AN_OCTAVE
            places = np.fmin(np.fmax(places, 0), size - 3).astype(np.int32) + tables
            here, above = (
                (self._table.take(places + n) * weights).sum(axis=(2, 3)) for n in (0, 2)
            )
            slope = 1 + np.log(above / here) * (_STEPS_AN_OCTAVE / (2 * np.log(2)))
            pull = slope * (target - level - np.log(here)) / doubt + prior - level
            level += np.clip(pull / (slope**2 / doubt + 1), -1.5, 1.5)
        return np.where(np.isfinite(level), np.exp(level), expected)

    def _variances(
        self,
        track: Track,
        scale: np.ndarray,
        by_symbol: np.ndarray,
        by_carrier: np.ndarray,
        damaged: np.ndarray,
    ) -> np.ndarray:
        factors = (scale[..., None] * by_carrier).astype(np.float32)[:, :, None]
        # A cell that was sent but not heard at all is an erasure, not a cell without noise.
        variance = factors / np.maximum(track.sinr, np.float32(1e-6))
        firsts, rows = self._rows(track)
        variance *= self._cells.used[:, firsts]
        if not isinstance(rows, slice):
            variance = variance.take(rows, axis=2)
        if len((worse := np.nonzero(by_symbol > 1))[0]):
            floor = damaged[worse] * 4 * self._cells.slicers[worse[1], worse[2], 0] ** 2
            raised = np.maximum(variance[worse] * by_symbol[worse][:, None], floor[:, None])
            variance[worse] = raised * self._cells.used[worse[1:]]
        return variance[:, :, self._cells.payload]

    def _before_damage(self, damaged: np.ndarray) -> np.ndarray:
        """Whatever damaged a symbol may also have turned those beyond it."""
        first, lost = self._tracker.first, np.empty_like(damaged)
        lost[..., first:] = np.logical_or.accumulate(damaged[..., first:], axis=2)
        lost[..., :first] = np.logical_or.accumulate(damaged[..., :first][..., ::-1], 2)[..., ::-1]
        return ~lost

    def _wander(self, track: Track, cells: np.ndarray, error: np.ndarray) -> np.ndarray:
        """Paths whose shifts scatter about their mean make the errors grow with time squared."""
        squares = self._tracker.radians**2
        counts = cells.sum(axis=2) + 1e-20
        levers = squares - ((cells * squares).sum(axis=2) / counts)[..., None]
        moment = (cells * levers**2).sum(axis=2) + 1e-20
        growth = (error * levers).sum(axis=2) / moment
        doubt = error.sum(axis=2) / counts / np.sqrt(moment)
        sinr = track.sinr.sum(axis=(2, 3)) / np.maximum((track.sinr > 0).sum(axis=(2, 3)), 1)
        return np.where(growth > 4 * doubt, growth / (sinr + 1e-20), 0)


def _excess(errors: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """How many times each entry's mean error exceeds the others', or 1 if chance explains it."""
    count = np.maximum(cells, 1)
    # Wilson and Hilferty's quantile of the gamma distribution.
    limit = count * (1 - 1 / (9 * count) + np.sqrt(_quantile_squared() / (9 * count))) ** 3
    level = errors.sum(axis=2, keepdims=True) / np.maximum(cells.sum(axis=2, keepdims=True), 1)
    worse = errors > limit * level
    if not worse.any():
        return np.ones_like(errors)
    rest = (cells * ~worse).sum(axis=2, keepdims=True)
    level = (errors * ~worse).sum(axis=2, keepdims=True) / np.maximum(rest, 1) + np.float32(1e-12)
    return np.where(errors > limit * level, errors / (count * level), np.float32(1))


@cache
def _quantile_squared() -> np.float32:
    return np.float32(scipy.special.ndtri(_FALSE_ALARM) ** 2)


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
