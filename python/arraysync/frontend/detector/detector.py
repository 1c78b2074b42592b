"""What all ways of finding frames share: buffering, breaks, the stream's ends, and cutting."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError, check_integer, check_number
from ...limits import MAX_ANTENNAS, MAX_FRAME_SAMPLES
from ...waveform.format import FormatLike, as_format
from ..snapshots import as_snapshots
from .blind import BlindFinder
from .cutting import LONGEST_GAP, Cutter, epoch_len
from .history import EDGE, Break, Finder, History, Position
from .periodic import PeriodicFinder
from .pilots import PilotFinder
from .reference import is_searchable
from .sparse import SparseFinder, has_sparse_training
from .tracking import BlindTracker
from .trained import TrainedFinder
from .whitening import BLOCK

FALSE_ALARM_RATE = 1e-10
_LAST_INDEX = 1 << 62


@dataclass(eq=False)
class Detections:
    frames: np.ndarray  #: (frames, frame_len, antennas), free of DC offset
    start: np.ndarray  #: the index in the stream of each frame's first significant path
    cut: np.ndarray  #: the index in the stream of the first sample in `frames`
    removed_cfo: np.ndarray  #: the offset taken out of each frame; zero unless `max_cfo` > 0.5
    dropped: np.ndarray  #: how many frames had been dropped before each

    def __len__(self) -> int:
        return len(self.frames)


#: The kernel's `FramePlace`, and then how many frames had been dropped.
_Row = tuple[int, int, int, bool, int]


def remaining_cfo(max_cfo: float, users: int) -> float:
    """How far a receiver must search behind a detector of this range.

    That removes one offset for all, which may be one user's and leave another twice as far out.
    """
    return 2 * max_cfo if max_cfo > 0.5 and users > 1 else 0.5


class FrameDetector:
    """Finds frames on all antennas together. docs/detection.md describes how.

    Frames are found by their training, pilots or preamble; failing those, by the cyclic prefixes;
    or, given `start` or `period` in samples, taken at those places without a search. `max_cfo` is
    the largest offset to search, in subcarrier spacings, and `false_alarm_rate` the chance for each
    sample of noise that it starts a frame. With `track`, a frame is first checked where the last
    ones' period, timing and offsets put it, and sought only if that fails. Where a frame is only
    the header of a packet, the `tail` samples after it are not taken for interference.

    Call `detect` on a whole array, or `feed` on the pieces of a stream and `finish` at its end.
    The frames are the same either way.
    """

    def __init__(
        self,
        fmt: FormatLike,
        antennas: int,
        *,
        max_cfo: float = 0.5,
        false_alarm_rate: float = FALSE_ALARM_RATE,
        start: int | None = None,
        period: int | None = None,
        track: bool = False,
        tail: int = 0,
    ) -> None:
        self.format = fmt = as_format(fmt)
        self.antennas = check_integer("antennas", antennas, 1, MAX_ANTENNAS)
        if fmt.frame_len * self.antennas > MAX_FRAME_SAMPLES:
            raise InputError(
                f"a frame of {fmt.frame_len} samples on {self.antennas} antennas exceeds "
                f"{MAX_FRAME_SAMPLES} samples in all; use shorter frames"
            )
        self.max_cfo = check_number("max_cfo", max_cfo, 0, min(fmt.fft_len / 2, 64))
        self.false_alarm_rate = check_number("false_alarm_rate", false_alarm_rate, 1e-30, 1e-3)
        self.track = bool(track)
        self._tail = check_integer("tail", tail, 0, _LAST_INDEX)
        self._grid = None
        if start is not None or period is not None:
            period = fmt.frame_len if period is None else period
            self._grid = (
                check_integer("start", 0 if start is None else start, 0, _LAST_INDEX),
                check_integer("period", period, fmt.frame_len, _LAST_INDEX),
            )
        if self.max_cfo > 0.5 and (self._grid or not is_searchable(fmt)):
            raise InputError(
                "offsets beyond 0.5 are only found by a search for training or a preamble; "
                "leave max_cfo at 0.5, or search a format that has one without start and period"
            )
        # How far a frame may seem to overhang the stream, as when its first path is weak or late.
        self._overhang = 0 if self._grid else max(min(fmt.cp_len, fmt.channel_taps) // 2, EDGE)
        self._edge = 0 if self._grid else EDGE
        self._finder = self._make_finder()
        finder = self._finder
        epoch = finder.epoch if isinstance(finder, TrainedFinder) else epoch_len(fmt.frame_len, 1)
        #: Streams that begin a multiple of `_alignment` apart give the same frames, once `_memory`
        #: samples have passed.
        self._alignment, self._memory = math.lcm(2 * epoch, BLOCK), 2 * epoch
        self._cutter = Cutter(fmt, self.antennas, epoch)
        self._history = History(self.antennas)
        self._frame_len = fmt.frame_len
        self.reset()

    def reset(self) -> None:
        """Begin a new stream, whose first sample has index 0."""
        #: How many frames have been dropped because they spanned a break.
        self.dropped = 0
        self._history.reset()
        self._finder.reset()
        self._waiting: deque[Position] = deque()
        self._last_end = self._last_break = self._dc_break = 0
        self._cutter.reset()

    def detect(self, samples: ArrayLike) -> Detections:
        """All frames in `samples`, shaped (samples, antennas), taken as a stream of its own."""
        self.reset()
        return self._advance(as_snapshots(samples, self.antennas), ended=True)

    def feed(self, samples: ArrayLike) -> Detections:
        """The frames that the stream's next `samples` complete."""
        return self._advance(as_snapshots(samples, self.antennas), ended=False)

    def _feed_into(self, samples: np.ndarray, room: np.ndarray) -> Detections:
        """As `feed`, but the frames are cut into `room`, (samples, antennas), if they fit."""
        return self._advance(samples, False, room)

    def finish(self) -> Detections:
        """The frames that only the end of the stream settles. The next `feed` begins a new one."""
        return self._advance(np.zeros((0, self.antennas), np.complex64), ended=True)

    def interrupt(self, lost: int = 0) -> None:
        """Mark a break, such as an overflow or a retune, before the next sample.

        The frame that spans it is dropped and counted. A fixed period allows for `lost` samples.
        """
        history = self._history
        lost = check_integer("lost", lost, 0, _LAST_INDEX)
        if history.breaks and history.breaks[-1].sample == history.end:
            lost += history.breaks.pop().lost
        history.breaks.append(Break(history.end, lost))

    @property
    def oldest(self) -> int:
        """No frame that is still to come starts before this sample."""
        oldest = self._finder.oldest
        return min(oldest, self._waiting[0].cut) if self._waiting else oldest

    @property
    def late_channels(self) -> dict[int, int]:
        """The channels on which a frame of this stream came again, each with its lag in samples."""
        return dict(self._finder.late_channels) if isinstance(self._finder, TrainedFinder) else {}

    def _make_finder(self) -> Finder:
        if self._grid:
            return PeriodicFinder(*self._grid)
        fmt, rate = self.format, self.false_alarm_rate
        if not is_searchable(fmt):
            if fmt.version > 1:
                return PilotFinder(fmt, rate)
            return (BlindTracker if self.track else BlindFinder)(fmt, self.antennas, rate)
        if self.max_cfo <= 0.5 and has_sparse_training(fmt):
            return SparseFinder(fmt, self.antennas, rate)
        return TrainedFinder(fmt, self.antennas, self.max_cfo, rate, self.track, self._tail)

    def _advance(
        self, samples: np.ndarray, ended: bool, room: np.ndarray | None = None
    ) -> Detections:
        if self._history.ended and not ended:
            self.reset()
        history, length = self._history, self._frame_len
        history.borrow(samples)
        history.ended = ended
        waiting, rows, cfos = self._waiting, [], []
        while True:
            if not waiting:
                waiting += self._finder.next(history)
            if not waiting or not history.reaches(waiting[0].cut + length):
                break
            start, cut, cfo = waiting.popleft()
            if row := self._screen(start, cut):
                rows.append(row)
                cfos.append(cfo)
        detections = self._cut(rows, cfos, room)
        oldest = self.oldest - LONGEST_GAP
        self._note_breaks(oldest)
        history.release(oldest)
        return detections

    def _note_breaks(self, until: int) -> None:
        for index, _ in self._history.breaks:
            if self._last_break < index <= until:
                self._last_break = index

    def _screen(self, start: int, cut: int) -> _Row | None:
        """Pass a frame that lies whole in the stream, with no break inside."""
        history, length = self._history, self._frame_len
        if start < -self._overhang:
            return None
        if cut + length > history.end:
            if start + length > history.end + self._overhang:
                return None
            cut = history.end - length
            start = min(start, cut)
        start = max(start, 0)
        if history.breaks:
            inside = range(start + self._edge + 1, min(cut, start - self._edge) + length)
            if any(index in inside for index, _ in history.breaks):
                self.dropped += 1
                return None
            self._note_breaks(start + self._edge)
        gap_first = max(self._last_end, self._last_break, cut - LONGEST_GAP)
        after_break, self._dc_break = self._last_break != self._dc_break, self._last_break
        self._last_end = start + length
        return gap_first, cut, start, after_break, self.dropped

    def _cut(self, rows: list[_Row], cfos: list[float], room: np.ndarray | None) -> Detections:
        table, cfo = np.array(rows, np.int64).reshape(-1, 5), np.array(cfos)
        frames = self._cutter(self._history, table[:, :-1].copy(), cfo, room)
        columns = table.T.copy()
        return Detections(frames, columns[2], columns[1], cfo, columns[4])
