"""USRPs as one array: a common clock, time and tuning, on gr-uhd's stock blocks."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from gnuradio import blocks, gr

from ..errors import InputError, check_choice, check_integer, check_number
from ..limits import MAX_ANTENNAS
from .base import enlarge_buffers

CLOCKS = ("internal", "external", "gpsdo")
# Seconds: long enough for every channel's commands to reach its board.
_COMMAND_LEAD = 0.2
_LO_SETTLING = 0.1
_LOCK_TIMEOUT = 3.0


def tune_together(usrp: Any, channels: int, frequency: float) -> None:
    """Tune all `channels` of a stock USRP Source or Sink at one instant, and wait for it.

    The stock blocks tune one channel after another, which leaves their oscillators at unrelated
    phases. The boards' time must have been set.
    """
    from gnuradio import uhd

    _await_reference(usrp)
    # A channel that borrows its LO cannot work out the digital shift itself: all take channel 0's.
    first = usrp.set_center_freq(uhd.tune_request(frequency), 0)
    if channels == 1:
        return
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
    time.sleep(_COMMAND_LEAD + _LO_SETTLING)


def _await_reference(usrp: Any) -> None:
    """gr-uhd checks for lock only on opening the device, before the clock source is chosen."""
    boards = range(usrp.get_num_mboards())
    following = [board for board in boards if usrp.get_clock_source(board) != "internal"]
    if len(following) < len(boards) - 1:
        raise InputError(
            f"{len(boards)} boards cannot form an array on their own clocks; "
            "give them a common 10 MHz and PPS, and choose the external clock"
        )
    deadline = time.monotonic() + _LOCK_TIMEOUT
    for board in following:
        if "ref_locked" in usrp.get_mboard_sensor_names(board):
            while not usrp.get_mboard_sensor("ref_locked", board).to_bool():
                if time.monotonic() > deadline:
                    raise InputError(
                        f"board {board} does not lock to its reference clock; "
                        "check the 10 MHz cable and its level"
                    )
                time.sleep(0.05)


@contextmanager
def _uhd_step(step: str, cure: str) -> Iterator[None]:
    """Turn UHD's exceptions, which have several lines, into one line."""
    try:
        yield
    except RuntimeError as error:
        raise InputError(f"cannot {step} ({' '.join(str(error).split()):.200}); {cure}") from None


class usrp_source(gr.hier_block2):
    """The first `antennas` channels at a UHD `address`, aligned, as a stream of snapshots.

    `gain` is in dB, by default the middle of the range. `port` is UHD's antenna name and `subdev`
    its subdevice specification. `clock` is the source of both 10 MHz and PPS. `share_lo` runs
    TwinRX channels on channel 0's oscillators. Each of gr-uhd's tags comes out once.
    """

    def __init__(
        self,
        address: str,
        antennas: int,
        *,
        frequency: float,
        sample_rate: float,
        gain: float | None = None,
        port: str | None = None,
        subdev: str | None = None,
        clock: str | None = None,
        share_lo: bool = False,
    ) -> None:
        if not address.strip():
            raise InputError("the device address is empty; give one such as addr=192.168.10.2")
        self.antennas = check_integer("antennas", antennas, 1, MAX_ANTENNAS)
        check_number("frequency (in hertz)", frequency, 0)
        check_number("sample_rate", sample_rate, 1)
        if gain is not None:
            check_number("gain (in dB)", gain)
        if clock is not None:
            check_choice("clock", clock, CLOCKS)
        from gnuradio import uhd

        output = gr.io_signature(1, 1, gr.sizeof_gr_complex * self.antennas)
        super().__init__("usrp_source", gr.io_signature(0, 0, 0), output)
        channels = list(range(self.antennas))
        with _uhd_step(f"open the device '{address}'", "check the address with uhd_find_devices"):
            #: The stock block.
            self.usrp = uhd.usrp_source(address, uhd.stream_args("fc32", channels=channels))
        with _uhd_step("set up the device", "uhd_usrp_probe lists its channels, ports and clocks"):
            self._set_boards(subdev, clock)
            self.usrp.set_samp_rate(sample_rate)
            for channel in channels:
                self._set_channel(channel, gain, port, share_lo)
            _await_reference(self.usrp)
        if self.antennas > 1:
            with _uhd_step("set the time", "check the PPS cable"):
                self.usrp.set_time_unknown_pps(uhd.time_spec(0))
        with _uhd_step("tune the device", "check the frequency"):
            tune_together(self.usrp, self.antennas, frequency)
        #: The nearest that the device has to what was asked for.
        self.sample_rate: float = self.usrp.get_samp_rate()
        self.frequency: float = self.usrp.get_center_freq(0)
        self._connect_channels()

    def _set_boards(self, subdev: str | None, clock: str | None) -> None:
        for board in range(self.usrp.get_num_mboards()):
            if subdev:
                self.usrp.set_subdev_spec(subdev, board)
            if clock:
                self.usrp.set_clock_source(clock, board)
            if clock not in (None, "internal"):  # Some boards have no PPS of their own to name.
                self.usrp.set_time_source(clock, board)

    def _set_channel(
        self, channel: int, gain: float | None, port: str | None, share_lo: bool
    ) -> None:
        from gnuradio import uhd

        if gain is None:
            self.usrp.set_normalized_gain(0.5, channel)
        else:
            self.usrp.set_gain(gain, channel)
        if port:
            self.usrp.set_antenna(port, channel)
        if share_lo:
            source = ("internal", "companion", "external")[min(channel, 2)]
            self.usrp.set_lo_source(source, uhd.ALL_LOS, channel)
            self.usrp.set_lo_export_enabled(channel == 0, uhd.ALL_LOS, channel)

    def _connect_channels(self) -> None:
        """Every channel carries the same tags, so only channel 0's are let through."""
        sample, snapshot = gr.sizeof_gr_complex, gr.sizeof_gr_complex * self.antennas
        self._join = blocks.streams_to_vector(sample, self.antennas)
        self._join.set_tag_propagation_policy(gr.TPP_DONT)
        self._add_tags = blocks.tag_share(snapshot, sample)
        for channel in range(self.antennas):
            self.connect((self.usrp, channel), (self._join, channel))
        self.connect(self._join, self._add_tags, self)
        self.connect((self.usrp, 0), (self._add_tags, 1))
        enlarge_buffers(self.usrp, sample, self.antennas)
        enlarge_buffers(self._join, snapshot)
        enlarge_buffers(self._add_tags, snapshot)
