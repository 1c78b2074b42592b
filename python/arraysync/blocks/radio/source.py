"""The block that receives on any radio."""

import threading
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ...files import PathLike
from ...frontend.calibration import Calibration, as_calibration, chosen_array
from ...frontend.channel_filter import SCALES, STREAM_TYPES, Streams
from ...geometry import Array
from ..base import BUFFER_BYTES, QueuedBlock, enlarge_buffers, snapshots
from ..correction import Corrector, Joiner, let_gather
from ..tags import RX_FREQ, RX_GAIN, RX_RATE, Tag, symbol
from .block import Part, RadioBlock
from .device import Device, Settings, Watchdog, open_radio

_CHECK_SECONDS = 0.1
_ALL_BUFFERS_BYTES = 8 * BUFFER_BYTES
_SYSTEM = symbol("system")


class radio_source(RadioBlock):
    """The first `antennas` channels of a radio, aligned, as a stream of snapshots.

    `address` is UHD's, or "soapy:" and SoapySDR's. `gain` is in dB, or from 0 to 1 if
    `normalized_gain`; by default it is the middle of the range. `port` is the driver's antenna
    name and `subdev` its choice of channels. `clock` is the source of both 10 MHz and PPS.
    `share_lo` runs TwinRX channels on channel 0's oscillators. A `calibration` is applied as by a
    `calibrator` for `array`, in the pass that joins the channels. With the `stream_type` "sc16",
    that pass also converts a USRP's 16-bit samples, which is faster than having UHD do it.

    The stream has one `rx_freq`, `rx_rate` and `rx_gain` tag at the start and after each change,
    and from a USRP `rx_time`. The port `command` takes `freq` and `gain`. A radio that stalls or
    is lost ends the stream, and is logged and kept in `error`.
    """

    def __init__(
        self,
        address: str,
        antennas: int,
        *,
        frequency: float,
        sample_rate: float,
        gain: float | None = None,
        normalized_gain: bool = False,
        port: str | None = None,
        subdev: str | None = None,
        clock: str | None = None,
        share_lo: bool = False,
        stream_type: str = "fc32",
        calibration: Calibration | PathLike | None = None,
        array: Array | PathLike | None = None,
    ) -> None:
        settings = Settings(
            address=address,
            channels=antennas,
            frequency=frequency,
            sample_rate=sample_rate,
            gain=gain,
            normalized_gain=normalized_gain,
            port=port,
            subdev=subdev,
            clock=clock,
            share_lo=share_lo,
            stream_type=stream_type,
        )
        array = chosen_array(settings.channels, 0.5, array)
        calibration = as_calibration(calibration, settings.channels)
        devices = self._open(settings)
        self.antennas = settings.channels
        output = gr.io_signature(1, 1, snapshots(self.antennas).itemsize)
        RadioBlock.__init__(self, type(self).__name__, gr.io_signature(0, 0, 0), output, devices)
        self._snapshots = connect_snapshots(self, devices[0])
        if calibration:
            self._snapshots.calibrate(calibration, array)
        self.connect(self._snapshots, self)

    def _open(self, settings: Settings) -> list[Device]:
        return [open_radio(settings)]

    def end_after(self, samples: int) -> None:
        """End the stream there, without the copy that a Head block makes."""
        self._snapshots.end = samples


class usrp_source(radio_source):
    """A `radio_source` that shows gr-uhd's block."""

    @property
    def usrp(self) -> Any:
        """The stock block."""
        return self.devices[0].stock


def connect_snapshots(radio: RadioBlock, device: Device) -> "_Snapshots":
    """The part of `radio` that gives `device`'s channels as snapshots."""
    part = radio._adopt(_Snapshots(device, radio._ended))
    for channel in range(device.channels):
        radio.connect((device.stock, channel), (part, channel))
    size = min(BUFFER_BYTES, _ALL_BUFFERS_BYTES // device.channels)
    enlarge_buffers(
        device.stock, STREAM_TYPES[device.settings.stream_type].itemsize, device.channels, size
    )
    return part


class _Snapshots(Part, QueuedBlock):
    """Joins the channels' streams, with channel 0's tags, and ends when they stop coming."""

    def __init__(self, device: Device, ended: threading.Event) -> None:
        streams = [STREAM_TYPES[device.settings.stream_type]] * device.channels
        super().__init__("radio", streams, [snapshots(device.channels)])
        self._device, self._radio_ended = device, ended
        self._watchdog = Watchdog(device, "given no samples")
        self._joiner = Joiner(self, device.channels, SCALES[device.settings.stream_type])
        #: How many samples to take in a run.
        self.end = 1 << 62

    def calibrate(self, calibration: Calibration, array: Array) -> None:
        self._joiner = Corrector(
            self, array, calibration, SCALES[self._device.settings.stream_type]
        )

    def start(self) -> bool:
        self._tagged: dict[str, float] = {}
        self._last_call = time.monotonic()
        self._watchdog.reset()
        while self._device.stock.nmsgs(_SYSTEM):  # A request to end, left over from the last run.
            self._device.stock.delete_head_nowait(_SYSTEM)
        return super().start()

    def stop(self) -> bool:
        # A driver's block that gives no samples never learns that its neighbour has finished.
        if self.gateway.detail().done():
            done = pmt.cons(symbol("done"), pmt.from_long(1))
            self._device.stock.to_basic_block()._post(_SYSTEM, done)
        return super().stop()

    def _restarted(self) -> None:
        self._joiner.reset()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        # The scheduler asks a starved block again four times a second.
        overdue = time.monotonic() - self._last_call > _CHECK_SECONDS
        return [0 if overdue or self._queues[0] else 1] * ninputs

    def _step(self, inputs: Sequence[np.ndarray]) -> bool:
        left = self.end - self._items_taken
        if self._radio_ended.is_set() or left <= 0:
            self._joiner.finish()
            return False
        if waiting := min(map(len, inputs)):
            self._watchdog.reset()
            count = min(waiting, left, len(self._room(0)))
            self._joiner.receive(Streams(inputs)[:count], self._tags(count))
            for channel in range(len(inputs)):
                self._consume(channel, count)
            let_gather(waiting, len(inputs))
        else:
            self._watchdog.check()
        self._last_call = time.monotonic()
        return True

    def _tags(self, count: int) -> list[Tag]:
        """The driver's, and those for the settings whose changes it does not tag."""
        device = self._device
        state = {RX_GAIN: device.gain}
        if not device.tags_tuning:
            state |= {RX_FREQ: device.frequency, RX_RATE: device.sample_rate}
        before, self._tagged = self._tagged, state
        tags = {(0, key): value for key, value in state.items() if before.get(key) != value}
        for position, key, value in self._input_tags(0, count):
            tags[position, key] = state.get(key, value)
        return [Tag(position, key, value) for (position, key), value in tags.items()]
