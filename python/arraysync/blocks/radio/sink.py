"""The block that transmits on any radio."""

from dataclasses import replace
from typing import Any

from gnuradio import gr

from ...errors import InputError, check_number
from ..tags import LENGTH
from .arrivals import BeaconListener
from .block import RadioBlock
from .device import Settings, open_radio
from .feeders import BurstFeeder, Feeder
from .slots import PERIOD, BeaconClock, PpsClock, Schedule
from .source import connect_snapshots


def beacon_settings(settings: Settings, gain: float | None, port: str | None) -> Settings:
    """The other half of the same radio, whose clocks are already chosen."""
    alone = replace(
        settings, channels=1, subdev=None, clock=None, share_lo=False, stream_type="fc32"
    )
    return replace(alone, gain=gain, port=port)


class radio_sink(RadioBlock):
    """One stream for each of a radio's first `channels`. The settings are `radio_source`'s.

    Without `timing`, samples leave as they come. With it, the radio is one user among others, and
    sends one burst under `length_tag` in each `period`, `advance` samples early. The periods are
    counted from a "pps", or from the "beacon" of a `base_station`, which is received with
    `beacon_gain` on `beacon_port`. Either also shows the error of the radio's carrier, which is
    taken out.

    The port `command` takes `freq`, `gain` and `advance`. The block ends when all has left the
    antenna. A radio that stalls or is lost ends it too, and is logged and kept in `error`.
    """

    _COMMANDS = (*RadioBlock._COMMANDS, "advance")

    def __init__(
        self,
        address: str,
        channels: int = 1,
        *,
        frequency: float,
        sample_rate: float,
        gain: float | None = None,
        normalized_gain: bool = False,
        port: str | None = None,
        subdev: str | None = None,
        clock: str | None = None,
        timing: str | None = None,
        period: float = PERIOD,
        advance: float = 0.0,
        beacon_gain: float | None = None,
        beacon_port: str | None = None,
        length_tag: str = LENGTH,
    ) -> None:
        settings = Settings(
            address=address,
            channels=channels,
            frequency=frequency,
            sample_rate=sample_rate,
            gain=gain,
            normalized_gain=normalized_gain,
            port=port,
            subdev=subdev,
            clock=clock,
            pps=timing == "pps",
        )
        schedule = None if timing is None else Schedule(timing, period)
        self._largest_advance = period * sample_rate / 2 if schedule else None
        advance = self._checked_advance(advance)
        listening = beacon_settings(settings, beacon_gain, beacon_port)
        if schedule:
            schedule.check(settings)
            if settings.channels > 1:
                raise InputError("a user with timing sends on one channel; give each its own block")
        devices = [open_radio(settings, True, length_tag if schedule else "")]
        if timing == "beacon":
            devices.append(open_radio(listening, partner=devices[0]))
        inputs = gr.io_signature(settings.channels, settings.channels, gr.sizeof_gr_complex)
        super().__init__("radio_sink", inputs, gr.io_signature(0, 0, 0), devices)
        self._feeder: Any = (
            self._timed_feeder(schedule, length_tag)
            if schedule
            else Feeder(devices[0], self._ended, settings.channels)
        )
        self._feeder.advance = advance
        self._feeder.connect_in(self, [(self, channel) for channel in range(settings.channels)])

    def _timed_feeder(self, schedule: Schedule, length_tag: str) -> BurstFeeder:
        slots: PpsClock | BeaconClock
        if schedule.timing == "pps":
            slots = PpsClock(self.devices[0], schedule.period)
        else:
            receiver = self.devices[1]
            slots = BeaconClock(receiver, schedule.period)
            listener = self._adopt(BeaconListener(receiver, self._ended, slots))
            self.connect(connect_snapshots(self, receiver), listener)
        longest = schedule.longest_burst(self.sample_rate)
        return BurstFeeder(self.devices[0], self._ended, slots, longest, length_tag)

    @property
    def late(self) -> int:
        """How often a USRP has said that a burst came after its time, and was not sent."""
        return self._feeder.late

    @property
    def underflows(self) -> int:
        """How often a USRP has said that it ran out of samples."""
        return self._feeder.underflows

    def set_advance(self, advance: float) -> None:
        """Send this many samples early. Add the base station's `timing_error` to it."""
        self._feeder.advance = self._checked_advance(advance)

    def _checked_advance(self, advance: float) -> float:
        if (most := self._largest_advance) is not None:
            return check_number("the advance (in samples)", advance, -most, most)
        if advance:
            raise InputError("an advance needs a frame clock; choose the timing beacon or pps")
        return 0.0

    def _obey(self, entries: dict[str, Any]) -> None:
        super()._obey(entries)
        if "advance" in entries:
            self.set_advance(entries["advance"])
