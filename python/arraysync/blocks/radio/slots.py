"""Frame clocks: when frames begin, in the time of a radio whose crystal runs as it likes."""

import math
from collections import deque
from dataclasses import dataclass
from typing import Any

from ...errors import InputError, check_choice, check_number
from ..chain import RadioFailure
from .device import STALL_SECONDS, Settings, wait_for, while_running

TIMINGS = ("beacon", "pps")
#: Seconds from one frame to the next, unless another is chosen.
PERIOD = 0.01
#: Samples from the start of a beacon to the start of the users' frames.
BEACON_SLOT = 512
#: Samples at the end of a period that stay silent, for radios to turn round.
GUARD = 64

# The time that a user's host gets to hear a beacon and answer it.
_ANSWER_SECONDS = 0.1
# Two edges of a PPS are whole seconds apart, within any crystal's error.
_LARGEST_CLOCK_ERROR = 1e-4
# Of each beacon in the mean offset.
_WEIGHT = 1 / 8


@dataclass(frozen=True)
class Schedule:
    """What all stations agree on."""

    timing: str
    period: float

    def __post_init__(self) -> None:
        check_choice("timing", self.timing, TIMINGS)
        rate = 1 / check_number("the frame period (in seconds)", self.period, 1e-4, 1)
        if self.timing == "pps" and abs(rate - round(rate)) > 1e-9 * rate:
            raise InputError(
                f"with a PPS, a second must hold a whole number of frame periods; "
                f"in place of {self.period:g} s, take {1 / math.floor(rate):.12g}"
            )

    @property
    def offset(self) -> int:
        """Samples from the start of a period to the users' frames."""
        return BEACON_SLOT if self.timing == "beacon" else 0

    def longest_burst(self, sample_rate: float) -> int:
        return max(int(self.period * sample_rate) - self.offset - GUARD, 0)

    def check(self, settings: Settings, burst: int = 1) -> None:
        """Refuse a radio that cannot keep this schedule with bursts of that length."""
        if settings.is_soapy:
            raise InputError("gr-soapy neither tells nor takes a time; timed frames need a USRP")
        self.check_fit(burst, settings.sample_rate)

    def check_fit(self, burst: int, sample_rate: float) -> None:
        if burst > self.longest_burst(check_number("sample_rate", sample_rate, 1)):
            needed = (burst + self.offset + GUARD) / sample_rate
            raise InputError(
                f"frames of {burst} samples do not fit a frame period of {self.period:g} s; "
                f"it must be longer than {needed:.3g} s"
            )


class OwnClock:
    """Periods of the radio's own time, which a base station announces by its beacon."""

    shift = 0.0

    def __init__(self, period: float) -> None:
        self._period = period
        #: The start of one period, and the length of a true second, in the radio's time.
        self._anchor, self._second = 0.0, 1.0

    def update(self, now: float) -> None:
        """Catch up with the reference."""

    def next(self, earliest: float, now: float) -> float:
        self.update(now)
        period = self._period * self._second
        return self._anchor + period * math.ceil((earliest - self._anchor) / period)

    def error(self, time: float) -> float:
        """How long after the nearest start of a period `time` is."""
        return math.remainder(time - self._anchor, self._period * self._second)


class PpsClock(OwnClock):
    """Periods counted from each PPS edge. The radio's time need not be set, nor its clock shared.

    The radio's time between edges gives its crystal's error, and so that of its carrier too.
    """

    def __init__(self, device: Any, period: float) -> None:
        super().__init__(period)
        self._device = device
        # What the radio shows at first may be from another source, or from before its time was set.
        self._seen, self._edge, self._locked = device.last_pps(), math.nan, False
        if not wait_for(self._poll, STALL_SECONDS + 1, device.now):
            raise InputError("the radio gets no steady PPS; check the PPS cable, or use a beacon")

    @property
    def shift(self) -> float:  # type: ignore[override]
        return self._device.frequency * (1 - self._second)

    def _poll(self) -> bool:
        if (edge := self._device.last_pps()) != self._seen:
            interval, self._seen, self._edge = edge - self._edge, edge, edge
            second = interval / round(interval) if interval > 0.5 else math.nan
            if abs(second - 1) < _LARGEST_CLOCK_ERROR:
                self._anchor, self._second, self._locked = edge, second, True
        return self._locked

    def update(self, now: float) -> None:
        if now - self._anchor > 1:
            with while_running():
                self._poll()
        if now - self._anchor > STALL_SECONDS + 1:
            raise RadioFailure("the PPS has stopped; check its cable and its source")


class BeaconClock:
    """One slot for each beacon that was heard, a fixed delay after it.

    The delay is whole periods and `BEACON_SLOT`. The beacon's carrier offset gives the crystal's
    error against the base station's, which would otherwise stretch the delay.
    """

    def __init__(self, device: Any, period: float) -> None:
        self._device = device
        periods = math.ceil(_ANSWER_SECONDS / period - 1e-9)
        self._delay = periods * period + BEACON_SLOT / device.sample_rate
        self._slots: deque[float] = deque(maxlen=4 * periods)
        self.shift = 0.0
        self._heard = 0

    def hear(self, time: float, offset_hz: float) -> None:
        self._heard += 1
        self.shift += (offset_hz - self.shift) * max(1 / self._heard, _WEIGHT)
        frequency = self._device.frequency
        self._slots.append(time + self._delay * (1 - (self.shift / frequency if frequency else 0)))

    def next(self, earliest: float, now: float) -> float | None:
        # A copy, since beacons are heard on another thread.
        return next((slot for slot in self._slots.copy() if slot >= earliest), None)
