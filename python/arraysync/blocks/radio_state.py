"""Follows a radio's time, rate and tuning through its stream tags."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import groupby
from numbers import Real
from typing import Any

import numpy as np

from .tags import CALIBRATION_STALE, RX_FREQ, RX_RATE, RX_TIME, Tag

_FOLLOWED = (RX_TIME, RX_FREQ, RX_RATE, CALIBRATION_STALE)


def _is_finite(value: Any) -> bool:
    return isinstance(value, Real) and math.isfinite(value)


def _is_usable(tag: Tag) -> bool:
    if tag.key == RX_TIME:
        pair = isinstance(tag.value, tuple) and len(tag.value) == 2
        return pair and all(_is_finite(part) and part >= 0 for part in tag.value)
    if tag.key == RX_RATE:
        return _is_finite(tag.value) and tag.value > 0
    return tag.key in _FOLLOWED


@dataclass(frozen=True)
class RadioState:
    """What upstream tags say of the samples from `index` on."""

    index: int
    rate: float | None
    repeated: dict[str, Any] = field(default_factory=dict)
    time: tuple[int, float] | None = None  #: of the sample at `index`

    def time_at(self, index: int) -> tuple[int, float] | None:
        if self.time is None or not self.rate:
            return self.time if index == self.index else None
        whole, fraction = divmod(self.time[1] + (index - self.index) / self.rate, 1)
        return (self.time[0] + int(whole), fraction) if self.time[0] + whole >= 0 else (0, 0.0)

    def after(self, index: int, values: dict[str, Any]) -> "RadioState":
        return replace(
            self,
            index=index,
            rate=values.get(RX_RATE, self.rate),
            repeated=self.repeated | {key: values[key] for key in values if key != RX_TIME},
            time=values.get(RX_TIME) or self.time_at(index),
        )

    def samples_lost(self, later: "RadioState") -> int:
        expected = self.time_at(later.index)
        if expected is None or later.time is None or not self.rate:
            return 0
        seconds = (later.time[0] - expected[0]) + (later.time[1] - expected[1])
        return round(min(max(seconds * self.rate, 0), 1 << 60))


def radio_changes(tags: Iterable[Tag]) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each position with well-formed tags of a radio, in order, and their values."""
    followed = sorted(filter(_is_usable, tags), key=lambda tag: tag.position)
    for position, group in groupby(followed, lambda tag: tag.position):
        yield position, {tag.key: tag.value for tag in group}


class RadioHistory:
    """The radio's states over the part of a stream in which something may still be found."""

    def __init__(self, rate: float | None) -> None:
        self._states = [RadioState(0, rate)]
        self._fed = 0

    def restart(self) -> None:
        """Begin a new stream from the same radio."""
        self._states = [replace(self._states[-1], index=0, time=None)]
        self._fed = 0

    def follow(
        self,
        items: np.ndarray,
        tags: Iterable[Tag],
        feed: Callable[[np.ndarray], None],
        interrupt: Callable[[int], None],
    ) -> None:
        """`feed` the next `items`. At an overflow or retune, `interrupt` with the samples lost."""
        done = 0
        for position, values in radio_changes(tags):
            if position > done:
                feed(items[done:position])
            done, before = position, self._states[-1]
            self._states.append(before.after(self._fed + position, values))
            if RX_TIME in values or RX_FREQ in values:
                interrupt(before.samples_lost(self._states[-1]))
        if len(items) > done:
            feed(items[done:])
        self._fed += len(items)

    def at(self, index: int) -> RadioState:
        return self._states[self._number(index)]

    def forget_before(self, index: int) -> None:
        del self._states[: self._number(index)]

    def _number(self, index: int) -> int:
        return max(bisect_right(self._states, index, key=lambda state: state.index) - 1, 0)
