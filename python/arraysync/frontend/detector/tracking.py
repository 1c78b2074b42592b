"""On a steady link, the next frame is checked where it is due instead of being sought."""

import math

import numpy as np

from ...waveform.format import FrameFormat
from .blind import BlindFinder
from .history import History, NotYet, Position

# The samples between two frames are kept until the second is checked, but no more than these.
_MOST_KEPT = 1 << 22
# The power of this many samples, on all antennas, is known to a quarter of a decibel.
_PROBE_SAMPLES = 256
# Blind frames are checked on this many symbols and antennas, and this many in a row at most.
_MOST_SYMBOLS, _MOST_ANTENNAS, _MOST_CHECKED = 16, 8, 16
# A frame that comes a quarter of a prefix off keeps this share of the correlation.
_LEAST_LIKENESS = 0.75


def can_wait(period: float, antennas: int) -> bool:
    """Whether frames this far apart may be tracked."""
    return period * antennas <= _MOST_KEPT


def could_hide_a_frame(period: float, frame_len: int) -> bool:
    return period >= 1.5 * frame_len


def count_empty_gaps(history: History, starts: list[int], period: float, frame_len: int) -> int:
    """How many of the gaps between the frames at `starts`, from the first on, need no search.

    Their power is even within 3 dB, and at least that far below the frame's before them.
    """
    if not could_hide_a_frame(period, frame_len):
        return len(starts) - 1
    step = frame_len // 4
    # One probe lies in the frame. The others keep clear of its echoes, and of the next frame.
    probes = np.r_[frame_len - step, frame_len + step : int(period) - step + 1 : step]
    length = min(max(_PROBE_SAMPLES // history.antennas, 16), step // 2 + 1)
    if not history.reaches(starts[-1]):
        raise NotYet
    samples = history.windows(np.add.outer(starts[:-1], probes), length)
    with np.errstate(all="ignore"):
        powers = _energies(samples[:, :, 1:] - samples[:, :, :-1])  # which are free of DC
        gap = powers[:, 1:]
        empty = gap.max(axis=1) <= np.minimum(2 * gap.min(axis=1), powers[:, 0] / 2)
    return [*empty.tolist(), False].index(False)


def _energies(windows: np.ndarray) -> np.ndarray:
    """Of each of (frames, windows, samples, antennas)."""
    parts = windows.view(np.float32).reshape(*windows.shape[:2], -1)
    return np.einsum("fwn,fwn->fw", parts, parts)


class BlindTracker(BlindFinder):
    """Times a few frames of a steady run, and checks the prefixes of those between.

    Their correlation between all antennas must be that of the last frame that was timed. It changes
    with the timing, the offsets and the channel.
    """

    def __init__(self, fmt: FrameFormat, antennas: int, rate: float) -> None:
        count = min(fmt.symbol_count, _MOST_SYMBOLS)
        starts = fmt.body_starts[np.linspace(0, fmt.symbol_count - 1, count, dtype=int)]
        self._prefixes = starts - fmt.cp_len
        self._antennas = antennas
        super().__init__(fmt, antennas, rate)

    def reset(self) -> None:
        super().reset()
        # The run's first and last timed frames, the periods between them, and frames checked since.
        self._first = self._timed = Position(0, 0)
        self._periods, self._checked, self._most_checked = -1, 0, 0
        self._template = np.zeros((0, 0), np.complex64)

    @property
    def oldest(self) -> int:
        return super().oldest - self._format.frame_len

    def next(self, history: History) -> list[Position]:
        try:
            if checked := self._checked_frames(history):
                return checked
        except NotYet:
            return []
        found = super().next(history)
        if found:
            self._extend_run(found[0])
        return found

    @property
    def _period(self) -> float:
        return (self._timed.start - self._first.start) / self._periods

    def _due_at(self, ahead: int) -> int:
        """The start of the frame `ahead` after the last one timed."""
        return self._timed.start + round(ahead * self._period)

    def _extend_run(self, timed: Position) -> None:
        ahead = self._checked + 1
        if self._periods > 0 and abs(timed.start - self._due_at(ahead)) <= self._margin // 2:
            self._periods += ahead
        elif self._periods >= 0 and ahead == 1:
            self._first, self._periods = self._timed, 1
        else:
            self._first, self._periods = timed, 0
        self._timed, self._checked = timed, 0
        # The period's error must not add up to more than that of one frame's timing.
        self._most_checked = min(self._periods // 2, _MOST_CHECKED)
        if self._periods and not can_wait(self._period, self._antennas):
            self._most_checked = 0

    def _checked_frames(self, history: History) -> list[Position]:
        if self._checked >= self._most_checked:
            return []
        length = self._format.frame_len
        last, *starts = map(self._due_at, range(self._checked, self._most_checked + 1))
        if not history.reaches(starts[0] + length):
            raise NotYet
        starts = [
            last,
            starts[0],
            *(start for start in starts[1:] if start + length <= history.end),
        ]
        matrices, whole = self._measure(history, starts)
        if not self._checked:
            self._template = matrices[0].conj()
        with np.errstate(all="ignore"):
            likeness = (matrices * self._template).real.sum(axis=(1, 2))
            alike = likeness > _LEAST_LIKENESS * np.vdot(self._template, self._template).real
        broken = min((sample for sample, _ in history.breaks if sample > last), default=math.inf)
        passed = whole & alike & (np.add(starts, length) <= broken)
        count = min(
            [*passed[1:].tolist(), False].index(False),
            count_empty_gaps(history, starts, self._period, length),
        )
        lead = self._timed.start - self._timed.cut
        found = [Position(start, start - lead) for start in starts[1 : count + 1]]
        for position in found:
            self._accept(history, position, position.start)
        self._checked += count
        if count < len(starts) - 1:
            self._most_checked = 0
            if not self._checked:  # Channels that change with each frame would fail every time.
                self._periods = 0
        return found

    def _measure(self, history: History, starts: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """For each frame, its prefixes' correlations between antennas, at unit power; and whether
        its first and last symbols have the others' power.
        """
        fmt, step = self._format, -(-self._antennas // _MOST_ANTENNAS)
        firsts = np.add.outer(starts, self._prefixes)
        early, late = (history.windows(firsts + lag, fmt.cp_len) for lag in (0, fmt.fft_len))
        early, late = (
            part.reshape(len(starts), -1, self._antennas)[..., ::step] for part in (early, late)
        )
        with np.errstate(all="ignore"):
            mean = np.full((1, early.shape[1]), 1 / early.shape[1], np.complex64) @ early
            early = (early - mean).conj()
            energies = _energies(early.reshape(*firsts.shape, fmt.cp_len, -1))
            total = energies.sum(axis=1)
            whole = np.minimum(energies[:, 0], energies[:, -1]) > total / firsts.shape[1] / 4
            return early.swapaxes(1, 2) @ late / total[:, None, None], whole
