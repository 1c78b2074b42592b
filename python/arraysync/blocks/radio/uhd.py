"""USRPs as one array: a common clock, time and tuning, on gr-uhd's stock blocks.

Every wait is measured on the radio's own clock, since that is the one its commands follow.
"""

import math
from collections.abc import Callable
from typing import Any

from gnuradio import uhd

from ...errors import InputError
from .device import Device, Settings, driver_step, wait_for

# Seconds: long enough for every channel's commands to reach its board.
_COMMAND_LEAD = 0.2
_LO_SETTLING = 0.1
_LOCK_TIMEOUT = 3.0
# Some boards show an edge only 0.2 s after it came.
_PPS_TIMEOUT = 1.3
# Boards that missed an edge are a second or more apart.
_BOARDS_AGREE = 0.01
# Of signal that one call of the driver gives, and the longest wait for a packet.
_RECEIVE_SECONDS, _RECEIVE_TIMEOUT = 0.004, 0.1


def _wait(usrp: Any, seconds: float, condition: Callable[[], bool] = lambda: False) -> bool:
    return wait_for(condition, seconds, lambda: usrp.get_time_now().get_real_secs())


def tune_together(usrp: Any, channels: int, frequency: float) -> None:
    """Tune all `channels` of a stock USRP Source or Sink at one instant, and wait for it.

    The stock blocks tune one channel after another, which leaves their oscillators at unrelated
    phases. The boards' time must have been set.
    """
    _await_reference(usrp)
    # A channel that borrows its LO cannot work out the digital shift itself: all take channel 0's.
    first = usrp.set_center_freq(uhd.tune_request(frequency), 0)
    if channels == 1:
        return
    _check_times(usrp)
    request = uhd.tune_request(
        target_freq=frequency,
        rf_freq=first.target_rf_freq,
        rf_freq_policy=uhd.tune_request.POLICY_MANUAL,
        dsp_freq=first.actual_dsp_freq,
        dsp_freq_policy=uhd.tune_request.POLICY_MANUAL,
    )
    for channel in range(1, channels):
        usrp.set_center_freq(request, channel)
    # Without ALL_MBOARDS, gr-uhd would time the commands of the first board alone.
    usrp.set_command_time(usrp.get_time_now() + uhd.time_spec(_COMMAND_LEAD), uhd.ALL_MBOARDS)
    try:
        for channel in range(channels):
            usrp.set_center_freq(request, channel)
    finally:
        usrp.clear_command_time(uhd.ALL_MBOARDS)
    _wait(usrp, _COMMAND_LEAD + _LO_SETTLING)


def _await_reference(usrp: Any) -> None:
    """gr-uhd checks for lock only on opening the device, before the clock source is chosen."""
    sources = [usrp.get_clock_source(board) for board in range(usrp.get_num_mboards())]
    if sources.count("internal") > 1:
        raise InputError(
            f"{len(sources)} boards cannot form an array on their own clocks; "
            "give them a common 10 MHz and PPS, and choose the external clock"
        )
    for board, source in enumerate(sources):
        if source != "internal" and not _locks(usrp, board, "ref_locked"):
            raise InputError(
                f"board {board} does not lock to its reference clock; "
                "check the 10 MHz cable and its level"
            )
        if source == "gpsdo" and not _locks(usrp, board, "gps_locked"):
            raise InputError(
                f"board {board} has no GPS fix; give its antenna a view of the sky, and allow "
                "some minutes after power-up"
            )


def _locks(usrp: Any, board: int, sensor: str) -> bool:
    if sensor not in usrp.get_mboard_sensor_names(board):
        return True
    return _wait(usrp, _LOCK_TIMEOUT, lambda: usrp.get_mboard_sensor(sensor, board).to_bool())


def _set_common_time(usrp: Any) -> None:
    """As UHD's `set_time_unknown_pps`, which would hold Python's lock for two seconds."""
    before = usrp.get_time_last_pps().get_real_secs()
    if not _wait(usrp, _PPS_TIMEOUT, lambda: usrp.get_time_last_pps().get_real_secs() != before):
        raise InputError("board 0 gets no PPS; check the PPS cable")
    usrp.set_time_next_pps(uhd.time_spec(0))
    _wait(usrp, _PPS_TIMEOUT)
    _check_times(usrp)


def _check_times(usrp: Any) -> None:
    """UHD only warns of a board that missed the PPS, and then never delivers a sample."""
    for board in range(1, usrp.get_num_mboards()):
        before, own, after = (usrp.get_time_now(b).get_real_secs() for b in (0, board, 0))
        if not before - _BOARDS_AGREE <= own <= after + _BOARDS_AGREE:
            raise InputError(
                f"board {board}'s time is {abs(own - before):.3g} s from board 0's; "
                "check its PPS cable"
            )


class UsrpDevice(Device):
    tags_tuning = True

    def __init__(self, settings: Settings, transmit: bool, length_tag: str, partner: Any) -> None:
        super().__init__(settings)
        address, channels = settings.address, list(range(self.channels))
        arguments = uhd.stream_args(settings.stream_type, channels=channels)
        with driver_step(f"open the device '{address}'", "check the address with uhd_find_devices"):
            if transmit:
                self.stock = usrp = uhd.usrp_sink(address, arguments, length_tag)
            else:
                self.stock = usrp = uhd.usrp_source(address, arguments)
        with driver_step(
            "set up the device", "uhd_usrp_probe lists its channels, ports and clocks"
        ):
            self._set_boards()
            usrp.set_samp_rate(settings.sample_rate)
            self.sample_rate = usrp.get_samp_rate()
            self.set_gain(settings.gain)
            for channel in channels if settings.port else ():
                usrp.set_antenna(settings.port, channel)
            if settings.share_lo:
                self._share_lo()
            _await_reference(usrp)
        with driver_step("set the time", "check the PPS cable"):
            if self.channels > 1 and not partner:
                _set_common_time(usrp)
            #: The whole second from which `now` counts. A double cannot hold GPS time finely.
            self.epoch: int = partner.epoch if partner else usrp.get_time_now().get_full_secs()
        self._try_streaming(transmit)
        if not transmit:  # Otherwise every packet would wake the next block.
            usrp.set_recv_timeout(_RECEIVE_TIMEOUT, False)
            usrp.set_max_noutput_items(math.ceil(_RECEIVE_SECONDS * self.sample_rate))

    def _try_streaming(self, transmit: bool) -> None:
        """gr-uhd makes its streamer on the block's thread, where a refusal hangs the flowgraph."""
        work = (
            f"stream {self.channels} channel(s) at {self.settings.sample_rate:g} samples a second"
        )
        with driver_step(work, "lower the sample rate, or use fewer channels"):
            if not transmit:
                self.stock.start()
                self.stock.stop()
            self.tune(self.settings.frequency)
            if transmit:  # Only now, since it may send for an instant.
                self.stock.start()
            self.stock.stop()  # A source discards what the trial still delivered.

    def _set_boards(self) -> None:
        usrp, settings = self.stock, self.settings
        # Some boards have no PPS of their own to name.
        own_clock = settings.clock in (None, "internal")
        pps = ("external" if settings.pps else None) if own_clock else settings.clock
        for board in range(usrp.get_num_mboards()):
            if settings.subdev:
                usrp.set_subdev_spec(settings.subdev, board)
            if settings.clock:
                usrp.set_clock_source(settings.clock, board)
            if pps:
                usrp.set_time_source(pps, board)

    def _share_lo(self) -> None:
        """Channel 0's neighbour on its daughterboard is its companion. The others need cables."""
        slots = [
            (board, pair.partition(":")[0])
            for board in range(self.stock.get_num_mboards())
            for pair in self.stock.get_subdev_spec(board).split()
        ]
        for channel in range(self.channels):
            borrowed = "companion" if slots[channel] == slots[0] else "external"
            self.stock.set_lo_source(borrowed if channel else "internal", uhd.ALL_LOS, channel)
            self.stock.set_lo_export_enabled(channel == 0, uhd.ALL_LOS, channel)

    def tune(self, frequency: float) -> None:
        with driver_step("tune the device", "check the frequency"):
            tune_together(self.stock, self.channels, frequency)
            self.frequency = self.stock.get_center_freq(0)

    def set_gain(self, gain: float | None) -> None:
        for channel in range(self.channels):
            if gain is None or self.settings.normalized_gain:
                self.stock.set_normalized_gain(0.5 if gain is None else gain, channel)
            else:
                self.stock.set_gain(gain, channel)
        self.gain = self.stock.get_gain(0)

    def now(self) -> float:
        return self._seconds(self.stock.get_time_now())

    def last_pps(self) -> float:
        return self._seconds(self.stock.get_time_last_pps())

    def _seconds(self, time: Any) -> float:
        return time.get_full_secs() - self.epoch + time.get_frac_secs()
