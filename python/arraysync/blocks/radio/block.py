"""What every radio's block has: settings that change while it runs, and parts that end together."""

import threading
import traceback
from dataclasses import replace
from typing import Any

from gnuradio import gr

from ...errors import InputError, check_keys
from ..commands import COMMAND, accept_commands
from ..lifetime import BasicBlock, HierBlock
from .device import Device, while_running


class RadioBlock(HierBlock):
    """`devices[0]` is the half of the radio that carries the data; another one, the beacon."""

    _COMMANDS: tuple[str, ...] = ("freq", "gain")

    def __init__(self, name: str, inputs: Any, outputs: Any, devices: list[Device]) -> None:
        gr.hier_block2.__init__(self, name, inputs, outputs)
        self.devices = devices
        self._parts: list[Any] = []
        #: Set by the first part that stops. No stream joins them, so the scheduler cannot tell.
        self._ended = threading.Event()
        self._changing = threading.Lock()
        # A block of its own, since no samples would pass while it waits for the radio to tune.
        self._control = BasicBlock("radio", None, None)
        accept_commands(self._control, self._obey)
        self.message_port_register_hier_in(COMMAND)
        self.msg_connect(self, COMMAND, self._control, COMMAND)

    @property
    def sample_rate(self) -> float:
        """Like `frequency` and `gain` (in dB), the nearest that the radio has to what was asked."""
        return self.devices[0].sample_rate

    @property
    def frequency(self) -> float:
        return self.devices[0].frequency

    @property
    def gain(self) -> float:
        return self.devices[0].gain

    @property
    def error(self) -> Exception | None:
        """The exception that ended this block, if one did."""
        return next((part.error for part in self._parts if part.error), None)

    def set_frequency(self, frequency: float) -> None:
        """Tune all channels together. A USRP with several takes 0.3 s for that."""
        with self._changing:
            for device in self.devices:
                if (settings := replace(device.settings, frequency=frequency)) != device.settings:
                    device.tune(frequency)
                    device.settings = settings

    def set_gain(self, gain: float | None) -> None:
        device = self.devices[0]
        with self._changing, while_running():
            device.settings = replace(device.settings, gain=gain)
            device.set_gain(gain)

    def _obey(self, entries: dict[str, Any]) -> None:
        check_keys("the command", entries, (), self._COMMANDS)
        if "freq" in entries:
            self.set_frequency(entries["freq"])
        if "gain" in entries:
            self.set_gain(entries["gain"])

    def _adopt(self, part: Any) -> Any:
        part._report = lambda error: self._report(error)
        self._parts.append(part)
        return part

    def _report(self, error: Exception) -> None:
        """Say why the block ends. Flowgraphs that raise `error` themselves replace this."""
        if isinstance(error, InputError):
            self._control.logger.error(str(error))
        else:
            traceback.print_exception(error)


class Part:
    """Mixed into the queued blocks inside a `RadioBlock`. One that finishes ends them all."""

    _radio_ended: threading.Event

    def start(self) -> bool:
        self._radio_ended.clear()
        return super().start()  # type: ignore[misc]

    def stop(self) -> bool:
        self._radio_ended.set()
        return super().stop()  # type: ignore[misc]
