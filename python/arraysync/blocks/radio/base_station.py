"""The block that receives users on separate radios, and keeps their time."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pmt
from gnuradio import blocks, gr

from ...errors import InputError
from ...links.arrival import ArrivalEstimator
from ...links.beacon import beacon_burst
from ...waveform.format import FormatLike, as_format
from ..tags import LENGTH, symbol
from .arrivals import TIMING, TimingMeter
from .device import Device, Settings, open_radio
from .feeders import BurstFeeder
from .sink import beacon_settings
from .slots import BEACON_SLOT, PERIOD, OwnClock, PpsClock, Schedule
from .source import radio_source


class base_station(radio_source):
    """A `radio_source` on a USRP, for users who each send one frame of `fmt` in every `period`.

    With the `timing` "beacon", it opens each period with a short burst, sent with `beacon_gain`
    on `beacon_port`. With "pps", all stations count periods from a shared PPS. The other
    `settings` are `radio_source`'s.

    A few times a second the port `timing` gives each user's `timing_error`, in samples and
    positive if late, and `cfo_hz`. Both are NaN for a silent user.
    """

    def __init__(
        self,
        address: str,
        antennas: int,
        fmt: FormatLike,
        *,
        timing: str = "beacon",
        period: float = PERIOD,
        beacon_gain: float | None = None,
        beacon_port: str | None = None,
        **settings: Any,
    ) -> None:
        self._format, self._schedule = as_format(fmt), Schedule(timing, period)
        self._beacon = beacon_gain, beacon_port
        estimator = ArrivalEstimator(self._format)
        super().__init__(address, antennas, **settings)
        receiver = self.devices[0]
        clock = OwnClock(period) if timing == "beacon" else PpsClock(receiver, period)
        meter = TimingMeter(estimator, receiver, self._ended, self._schedule, clock)
        self._meter = self._adopt(meter)
        self.connect(self._snapshots, self._meter)
        self.message_port_register_hier_out(TIMING)
        self.msg_connect(self._meter, TIMING, self, TIMING)
        if timing == "beacon":
            self._send_beacons(clock)

    def _open(self, settings: Settings) -> list[Device]:
        self._schedule.check(settings, self._format.frame_len)
        if self._schedule.timing == "pps":
            return [open_radio(replace(settings, pps=True))]
        sending = beacon_settings(settings, *self._beacon)
        receiver = open_radio(settings)
        try:
            return [receiver, open_radio(sending, True, LENGTH, receiver)]
        except InputError as refusal:
            if "2 RX 1 TX" not in str(refusal):
                raise
        # A B210 sends on as many channels as it receives on. The second stays silent.
        return [receiver, open_radio(replace(sending, channels=2), True, LENGTH, receiver)]

    def _send_beacons(self, clock: OwnClock) -> None:
        burst, tag = beacon_burst(), gr.tag_t()
        tag.key, tag.value = symbol(LENGTH), pmt.from_long(len(burst))
        beacons = blocks.vector_source_c(burst, True, 1, [tag])
        feeder = BurstFeeder(self.devices[1], self._ended, clock, BEACON_SLOT, LENGTH)
        feeder.connect_in(self, [beacons])

    def on_timing(self, call: Callable[[list[float]], None]) -> None:
        """Have `call` take each report's timing errors, on the block's thread."""
        self._meter.on_report = call

    @property
    def timing_error(self) -> list[float]:
        """Each user's latest timing error, or NaN if it has never been heard."""
        return self._meter.errors.tolist()
