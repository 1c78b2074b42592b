"""Sorts an endless run of frames into sweeps by the time at which each came."""

from dataclasses import dataclass, field

import numpy as np

from .estimator import CompressiveEstimator


@dataclass
class Sweep:
    number: int
    origin: float  #: where the schedule's first frame began, by the clock of this sweep
    frames: list[np.ndarray] = field(default_factory=list)
    starts: list[int] = field(default_factory=list)
    removed_cfos: list[float] = field(default_factory=list)


class SweepCollector:
    """Follows the schedule's `origin` as the sample clocks drift apart."""

    def __init__(self, estimator: CompressiveEstimator, origin: float) -> None:
        self._estimator, self._origin = estimator, origin
        self._open: Sweep | None = None
        self._finished = -1

    def add(self, frame: np.ndarray, start: int, removed_cfo: float) -> list[Sweep]:
        """Take a copy of one frame, and give the sweeps that are over with it."""
        length = self._estimator.schedule.frames
        number, step = divmod(int(self._estimator.positions(start, self._origin)), length)
        if number <= self._finished:
            return []
        over = self.finish() if self._open and self._open.number != number else []
        sweep = self._open = self._open or Sweep(number, self._origin)
        sweep.frames.append(frame.copy())
        sweep.starts.append(start)
        sweep.removed_cfos.append(removed_cfo)
        # A step can be detected twice, but a stream with stuck tags must not fill the memory.
        if step == length - 1 or len(sweep.frames) >= 2 * length:
            over += self.finish()
        return over

    def finish(self) -> list[Sweep]:
        """Close the open sweep, if there is one."""
        sweep, self._open = self._open, None
        if sweep is None:
            return []
        planned = self._estimator.positions(sweep.starts, self._origin) * self._estimator.period
        if len(sweep.starts) > self._estimator.schedule.frames // 4:  # Not on stray detections.
            self._origin = float(np.median(sweep.starts - planned))
        self._finished = sweep.number
        return [sweep]

    def discard(self) -> None:
        """Drop the open sweep's frames so far, as after a retune."""
        self._open = None
