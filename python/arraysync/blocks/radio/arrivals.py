"""The parts that time frames on a radio's clock: a user's beacons, and a base station's users."""

import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...frontend.detector.detector import FrameDetector
from ...links.arrival import ArrivalEstimator
from ...links.beacon import beacon_format
from ..base import QueuedBlock, snapshots
from ..radio_state import RadioState, radio_changes
from ..tags import RX_TIME, Tag, dict_to_pmt, symbol
from .block import Part
from .device import STALL_SECONDS, crystal_cfo
from .slots import BeaconClock, OwnClock, Schedule

TIMING = "timing"
_SECONDS_BETWEEN_REPORTS = 0.25


class _ArrivalBlock(Part, QueuedBlock):
    """Finds frames in the stream of a USRP, and tells `_arrived` when each user's began."""

    def __init__(
        self,
        name: str,
        estimator: ArrivalEstimator,
        device: Any,
        ended: threading.Event,
        tuned: bool,
    ) -> None:
        """Senders that are `tuned` to this radio's carrier need no search for large offsets."""
        fmt = estimator.format
        super().__init__(name, [snapshots(device.channels)], [])
        self._device, self._radio_ended = device, ended
        self._spacing_hz = device.sample_rate / fmt.fft_len
        max_cfo = 0.5 if tuned else crystal_cfo(fmt.fft_len, device.frequency, device.sample_rate)
        self._detector = FrameDetector(fmt, device.channels, max_cfo=max_cfo)
        self._estimate = estimator
        self._restarted()

    def _restarted(self) -> None:
        self._radio = RadioState(0, self._device.sample_rate)
        self._fed = 0
        # The time of the detector's first sample; None while it is not fed.
        self._origin: float | None = None

    def _step(self, inputs: Sequence[np.ndarray]) -> bool:
        return super()._step(inputs) and not self._radio_ended.is_set()

    def _receive(self, items: np.ndarray, tags: list[Tag]) -> None:
        done = 0
        for position, values in radio_changes(tags):
            self._feed(items[done:position])
            done = position
            self._radio = self._radio.after(self._fed, values)
            if RX_TIME in values:
                self._origin = None
        self._feed(items[done:])

    def _feed(self, items: np.ndarray) -> None:
        stamp, self._fed = self._radio.time_at(self._fed), self._fed + len(items)
        if stamp is None or not len(items):
            return
        time = stamp[0] - self._device.epoch + stamp[1]
        if not self._listens(time):
            self._origin = None
            return
        if self._origin is None:
            self._origin = time
            self._detector.reset()
        if len(found := self._detector.feed(items)):
            delay, cfo = self._estimate(found.frames)
            times = self._origin + (found.cut[:, None] + delay) / self._device.sample_rate
            self._arrived(times, (cfo + found.removed_cfo[:, None]) * self._spacing_hz)

    def _listens(self, time: float) -> bool:
        """Whether to search the samples that begin at `time`."""
        raise NotImplementedError

    def _arrived(self, times: np.ndarray, offsets_hz: np.ndarray) -> None:
        """Both are (frames, users), and NaN for a silent user."""
        raise NotImplementedError


class BeaconListener(_ArrivalBlock):
    def __init__(self, device: Any, ended: threading.Event, clock: BeaconClock) -> None:
        super().__init__("beacon", ArrivalEstimator(beacon_format()), device, ended, tuned=False)
        self._clock = clock
        self._last_heard: float | None = None

    def _listens(self, time: float) -> bool:
        if self._last_heard is None:
            self._last_heard = time
        if time - self._last_heard > STALL_SECONDS:
            self._last_heard = np.inf
            self.logger.warn(
                "no beacon is heard, so nothing is sent; check that the base station runs, "
                "at this frequency and sample rate"
            )
        return True

    def _arrived(self, times: np.ndarray, offsets_hz: np.ndarray) -> None:
        for time, offset in zip(times[:, 0].tolist(), offsets_hz[:, 0].tolist(), strict=True):
            if np.isfinite(time):
                self._last_heard = time
                self._clock.hear(time, offset)


class TimingMeter(_ArrivalBlock):
    """Publishes each user's timing error, and then rests, since it repeats the receiver's work."""

    def __init__(
        self,
        estimator: ArrivalEstimator,
        device: Any,
        ended: threading.Event,
        schedule: Schedule,
        clock: OwnClock,
    ) -> None:
        super().__init__("timing", estimator, device, ended, schedule.timing == "beacon")
        self._schedule, self._clock = schedule, clock
        #: For each user, the errors that were measured last; NaN until there is one.
        self.errors = np.full(len(estimator.format.users), np.nan)
        self.on_report: Callable[[list[float]], None] = lambda errors: None
        self._first_found = -np.inf
        self.message_port_register_out(symbol(TIMING))

    def _listens(self, time: float) -> bool:
        self._clock.update(time)
        # Users who are far apart come as separate frames, so a whole period more is searched.
        since = time - self._first_found
        return not self._schedule.period < since < _SECONDS_BETWEEN_REPORTS

    def _arrived(self, times: np.ndarray, offsets_hz: np.ndarray) -> None:
        rate = self._device.sample_rate
        for arrivals, offsets in zip(times, offsets_hz, strict=True):
            present = np.isfinite(arrivals)
            if not present.any():
                continue
            first = float(arrivals[present].min())
            if first - self._first_found > _SECONDS_BETWEEN_REPORTS:
                self._first_found = first
            errors = np.full(len(arrivals), np.nan)
            starts = arrivals[present] - self._schedule.offset / rate
            errors[present] = [rate * self._clock.error(start) for start in starts]
            self.errors = np.where(present, errors, self.errors)
            report = {"timing_error": errors.tolist(), "cfo_hz": offsets.tolist()}
            self.message_port_pub(symbol(TIMING), dict_to_pmt(report))
            self.on_report(report["timing_error"])
