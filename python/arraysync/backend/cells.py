"""Sorts the symbols of a resource grid by what the back end does with them."""

import copy
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..errors import InputError, check_choice
from ..waveform.constellation import MODULATIONS, constellation
from ..waveform.format import FrameFormat
from .records import Frames

#: The channel is taken to be still over so many symbols of scattered reference.
_COHERENT_SYMBOLS = 16


def can_train(fmt: FrameFormat, symbols: np.ndarray | slice) -> np.ndarray:
    """(users,): whether the reference in these symbols gives an offset and `channel_taps` taps."""
    known = fmt.reference[:, symbols] != 0
    carriers = known.any(axis=1)
    covers = (carriers | ~fmt.data.any(axis=1)).all(axis=1)
    taps = _taps_in_band(fmt)
    enough = known.sum(axis=(1, 2)) >= taps + 2
    return enough & (covers | (carriers.sum(axis=1) >= taps))


def _taps_in_band(fmt: FrameFormat) -> np.ndarray:
    """(users,): how many dimensions the taps have. A narrow band cannot tell them all apart."""
    used = np.fft.fftshift((fmt.data | (fmt.reference != 0)).any(axis=1), axes=1)
    width = fmt.fft_len - used.argmax(axis=1) - used[:, ::-1].argmax(axis=1)
    return np.minimum(-(-fmt.channel_taps * width // fmt.fft_len) + 2, fmt.channel_taps)


def has_leading_training(fmt: FrameFormat) -> bool:
    """Whether the symbols before the payload are all the training that a receiver should use."""
    return np.array_equal(training_symbols(fmt), np.arange(fmt.training_symbols))


def require_leading_training(fmt: FrameFormat, method: str) -> None:
    if not has_leading_training(fmt):
        raise InputError(
            f"{method} needs training symbols without data at the start of the frame, for every "
            "user; for this format use method auto"
        )


def training_symbols(fmt: FrameFormat) -> np.ndarray:
    """The symbols that give the first channel estimate. Those without data are preferred."""
    known = np.flatnonzero(fmt.reference.any(axis=(0, 2)))
    for candidates in (np.setdiff1d(known, fmt.payload_symbols), known):
        if len(candidates) and can_train(fmt, candidates).all():
            near = candidates[candidates < max(known[0] + _COHERENT_SYMBOLS, fmt.training_symbols)]
            chosen = near if can_train(fmt, near).all() else candidates
            return np.arange(fmt.training_symbols) if chosen[-1] < fmt.training_symbols else chosen
    raise _untrainable(fmt)


def _untrainable(fmt: FrameFormat) -> InputError:
    user = int(can_train(fmt, slice(None)).argmin())
    carriers = np.count_nonzero(fmt.reference[user].any(axis=0))
    if not carriers:
        return InputError(
            f"this receiver needs training or pilots, and users[{user}] has none; add a training "
            "symbol, or use a blind receiver (interleaved or cfo-doa)"
        )
    return InputError(
        f"users[{user}] trains on {carriers} carriers, too few for an offset and "
        f"{fmt.channel_taps} taps; lower channel_taps or add training"
    )


def slicer(modulation: str) -> tuple[float, float, float]:
    """A row for the tracker's kernel: half the points' distance, the top level, and if real."""
    points = constellation(modulation)
    if points.is_square:
        return points.step, points.top, points.bits == 1
    return np.sin(np.pi / len(points.points)), 0, False


def pack(grid: np.ndarray, bins: list[np.ndarray]) -> np.ndarray:
    """Each user's `bins` of a `grid` (frames, users, ..., fft_len), and zeros after them."""
    packed = np.zeros((*grid.shape[:-1], max(map(len, bins))), grid.dtype)
    for user, own in enumerate(bins):
        packed[:, user, ..., : len(own)] = grid[:, user].take(own, axis=-1)
    return packed


def unpack(packed: np.ndarray, bins: list[np.ndarray], fft_len: int) -> np.ndarray:
    grid = np.zeros((*packed.shape[:-1], fft_len), packed.dtype)
    for user, own in enumerate(bins):
        grid[:, user][..., own] = packed[:, user, ..., : len(own)]
    return grid


class Cells:
    """`tracked` symbols are equalised and followed: the payload, and reference beyond `training`.

    `modulations`, one name a user, replaces the format's own.
    """

    def __init__(
        self,
        fmt: FrameFormat,
        training: np.ndarray | None = None,
        modulations: Sequence[str] | None = None,
    ) -> None:
        self.format, self.users = fmt, len(fmt.users)
        self.training = training_symbols(fmt) if training is None else training
        known = np.flatnonzero(fmt.reference.any(axis=(0, 2)))
        later = np.setdiff1d(known, self.training) if fmt.data_symbols else known[:0]
        self.tracked = np.union1d(fmt.payload_symbols, later)
        #: Where the payload symbols lie among the tracked ones.
        self.payload: np.ndarray | slice = slice(None)
        if len(self.tracked) > fmt.data_symbols:
            self.payload = np.searchsorted(self.tracked, fmt.payload_symbols)
        self._pilots = fmt.reference[None, :, self.tracked]
        #: (users, tracked, fft_len): the cells that hold data or a pilot
        self.used = fmt.data[:, self.tracked] | (self._pilots[0] != 0)
        #: (users, fft_len): each user's carriers
        self.carriers = (self.used if fmt.data_symbols else fmt.reference != 0).any(axis=1)
        #: (users,): whose carriers lie side by side, but for a hole or two
        self.in_block = (self.carriers > np.roll(self.carriers, 1, axis=1)).sum(axis=1) <= 3
        #: (users, cells), in cycles a sample, where the cells are not the bins in their order
        self.frequencies: np.ndarray | None = None
        #: (users, tracked): indices into `MODULATIONS`
        self.modulations = self._choose_modulations(modulations)
        rows = np.array([slicer(name) for name in MODULATIONS], np.float32)
        self.slicers = rows[self.modulations]
        #: Runs of tracked symbols that are evenly spaced, and alike but for their pilots.
        self.runs = self._find_runs()
        #: (tracked,): the run of each
        self.run_of = np.repeat(np.arange(len(self.runs)), [len(run) for run in self.runs])

    @cached_property
    def is_regular(self) -> bool:
        """Whether training comes first, and then symbols on the same cells, all evenly spaced."""
        fmt = self.format
        return bool(
            np.array_equal(self.training, np.arange(fmt.training_symbols))
            and fmt.training_symbols + fmt.data_symbols == fmt.symbol_count
            and (fmt.cp_lens[1:] == fmt.cp_len).all()
            and (self.used == self.used[:, :1]).all()
        )

    def packed(self) -> tuple["Cells", list[np.ndarray]]:
        """With each user's carriers side by side, which spares OFDMA its empty cells. Also gives
        the bins that they come from."""
        packed, bins = copy.copy(self), [np.flatnonzero(own) for own in self.carriers]
        packed.used, packed.carriers = (
            pack(self.used[None], bins)[0],
            pack(self.carriers[None], bins)[0],
        )
        packed._pilots = pack(self._pilots, bins)
        frequencies = np.fft.fftfreq(self.format.fft_len, 1).astype(np.float32)
        packed.frequencies = pack(np.tile(frequencies, (1, self.users, 1)), bins)[0]
        packed.in_block = np.zeros(self.users, bool)
        return packed, bins

    def require_regular(self, method: str) -> None:
        if not self.is_regular:
            raise InputError(
                f"{method} needs training symbols first, then data on the same carriers in every "
                "symbol, and one prefix length; for this format use method auto"
            )

    @cached_property
    def squared_step(self) -> float:
        """The mean square of half the distance between a constellation's points."""
        return float(np.mean(self.slicers[..., 0] ** 2)) if len(self.tracked) else 1.0

    def reference(self, frames: Frames, symbols: np.ndarray) -> np.ndarray:
        """(frames or 1, users, symbols, fft_len): what is known to be sent in these symbols."""
        known = self.format.reference[None] if frames.reference is None else frames.reference
        return known[:, :, symbols]

    def pilots(self, frames: Frames | None = None) -> np.ndarray:
        """The same for the tracked symbols."""
        if frames is None or frames.reference is None:
            return self._pilots
        return self.reference(frames, self.tracked)

    def occupied(self, frames: Frames | None) -> np.ndarray | None:
        """(frames, tracked, fft_len), or None where every frame fills its format."""
        if frames is None or frames.occupied is None:
            return None
        if isinstance(self.payload, slice):
            return frames.occupied
        occupied = np.ones((len(frames), *self.used.shape[1:]), bool)
        occupied[:, self.payload] = frames.occupied
        return occupied

    def _choose_modulations(self, names: Sequence[str] | None) -> np.ndarray:
        shape = self.used.shape[:2]
        if names is None:
            own = [MODULATIONS.index(self.format.modulations[s]) for s in self.tracked.tolist()]
            return np.broadcast_to(np.array(own, int), shape)
        if len(names) != self.users:
            raise InputError(f"give one modulation for each of the {self.users} users")
        each = [MODULATIONS.index(check_choice("modulation", n, MODULATIONS)) for n in names]
        return np.broadcast_to(np.array(each)[:, None], shape)

    def _find_runs(self) -> list[range]:
        if not len(self.tracked):
            return []
        changes = (self.used[:, 1:] != self.used[:, :-1]).any(axis=(0, 2))
        changes |= np.diff(self.modulations).any(axis=0)
        changes |= np.diff(self.format.body_starts[self.tracked]) != self.format.symbol_len
        ends = [0, *(np.flatnonzero(changes) + 1).tolist(), len(self.tracked)]
        return [range(first, end) for first, end in pairwise(ends)]
