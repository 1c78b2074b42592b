"""The transmitter of a hybrid link's training sweeps."""

import numpy as np
import pmt

from ..errors import InputError, check_integer
from ..waveform.format import FormatLike
from ..waveform.schedule import TrainingSchedule
from ..waveform.transmitter import Transmitter
from .shell import Shell
from .tags import LENGTH, dict_to_pmt, symbol
from .transmit import Framer, transmitter


class training_transmitter(transmitter):
    """A `transmitter` that also says, on the port `schedule`, which beams each frame needs.

    It ends after `sweeps` passes through `schedule`. A frame's message leaves before its samples,
    and holds `frame`, `step`, `start` (its first sample's index), `bits`, and that step's
    `transmit_codes`, `receive_codes` and `subarrays`.
    """

    def __init__(
        self,
        fmt: FormatLike,
        schedule: TrainingSchedule,
        payload: str = "random",
        gap: int = 0,
        seed: int = 0,
        sweeps: int | None = None,
        length_tag: str = LENGTH,
        gain_db: float = 0.0,
    ) -> None:
        modulator = Transmitter(fmt)
        if not isinstance(schedule, TrainingSchedule):
            raise InputError("schedule must be a TrainingSchedule")
        if len(modulator.format.users) != 1 or not modulator.format.training_symbols:
            raise InputError("a sweep needs a format of one user with training; try 'mmwave'")
        frames = None
        if sweeps is not None:
            frames = schedule.frames * check_integer("sweeps", sweeps, 0, 1 << 40)
        core = _Announcer(modulator, payload, gap, seed, frames, length_tag)
        core.schedule = schedule
        core.message_port_register_out(symbol("schedule"))
        Shell.__init__(self, core)
        self.message_port_register_hier_out("schedule")
        self.msg_connect(core, "schedule", self, "schedule")
        self.set_gain_db(gain_db)


class _Announcer(Framer):
    schedule: TrainingSchedule
    _announced = 0

    def _send(self, grid: np.ndarray) -> None:
        for frame in range(self._announced, self._announced + len(grid)):
            step = frame % self.schedule.frames
            message = {"frame": frame, "step": step, "start": frame * self._period}
            message["bits"] = self.schedule.bits
            for name in ("transmit_codes", "receive_codes", "subarrays"):
                values = getattr(self.schedule, name)[step].tolist()
                message[name] = pmt.init_s32vector(len(values), values)
            self.message_port_pub(symbol("schedule"), dict_to_pmt(message))
        self._announced += len(grid)
        super()._send(grid)
