"""What a scenario provides: a format, a channel model and a receiver that fit together."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ..channel.model import ChannelModel, Truth
from ..errors import InputError
from ..geometry import Array, LinearArray, as_array
from ..receivers.base import Receiver
from ..receivers.result import Result
from ..waveform.format import FrameFormat, as_format
from .estimators import Method, method_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def channel_option(default: Any, help: str) -> Any:
    """A parameter of the emulated link. It becomes a flag of `demo`, `emulate` and `simulate`.

    Its annotation gives the flag's type: bool, int, float, str or a tuple of one, or that or None.
    """
    return field(default=default, metadata={"help": help, "receiver": False})


def receiver_option(default: Any, help: str) -> Any:
    """A parameter that the receiver needs, and so a flag of `sync` as well."""
    return field(default=default, metadata={"help": help, "receiver": True})


def show_value(value: Any) -> str:
    """A parameter's value as it is typed on the command line."""
    if isinstance(value, tuple):
        return ",".join(map(show_value, value))
    return f"{value:g}" if isinstance(value, float) else str(value)


@dataclass(frozen=True, kw_only=True)
class Scenario(ABC):
    """Subclasses add parameters, and redeclare those whose default differs."""

    name: ClassVar[str]  #: on the command line, and of the preset
    receiver_type: ClassVar[type[Receiver]]
    sample_rate: ClassVar[float]  #: in hertz, of emulated signals
    demo_frames: ClassVar[int] = 64  #: what `demo` and `emulate` send unless told

    format: str | None = receiver_option(None, "frame format: a JSON file or a preset")
    method: Method = receiver_option("auto", "a built-in estimator, or a function of your own")
    track: bool = receiver_option(False, "carry estimates over from frame to frame")
    threads: int = receiver_option(1, "threads that share the frames")
    antennas: int = channel_option(8, "receive antennas")
    snr_db: float = channel_option(20.0, "signal-to-noise ratio on one antenna")
    max_cfo: float = channel_option(0.2, "offsets are drawn from within ± this")

    def preset_changes(self) -> dict[str, Any]:
        """How this scenario's parameters change its preset."""
        return {}

    def frame_format(self) -> FrameFormat:
        if self.format is None:
            return FrameFormat.preset(self.name, **self.preset_changes())
        return as_format(self.format)

    def compared(self, *names: str) -> dict[str, Method]:
        """The built-in methods of these `names` and the scenario's own, by their curves' labels."""
        methods: dict[str, Method] = {name: name for name in names}
        if not isinstance(self.method, str):
            label = method_name(self.method)
            methods[f"own {label}" if label in names else label] = self.method
        return methods

    @abstractmethod
    def channel_model(self, fmt: FrameFormat) -> ChannelModel: ...

    @abstractmethod
    def receiver(self, fmt: FrameFormat) -> Receiver:
        """The receiver, from `antennas` and the receiver options alone."""

    @abstractmethod
    def plot(
        self, axes: "Axes", fmt: FrameFormat, frame: np.ndarray, result: Result, truth: Truth | None
    ) -> None:
        """Draw what this receiver sees in one valid `frame`, whose result is `result`'s only one.

        `truth` is that frame's, where the signal was emulated.
        """

    def conclude(self, fmt: FrameFormat, samples: np.ndarray, truth: Truth) -> list[str]:
        """Further lines for the end of the demo, from its whole stream and every frame's truth."""
        return []


@dataclass(frozen=True, kw_only=True)
class ArrayScenario(Scenario):
    """A scenario in which it matters where the antennas stand."""

    spacing: float = receiver_option(0.5, "antenna spacing, in wavelengths")
    subarrays: int = receiver_option(1, "equal parts of the array with unknown gain and phase")
    geometry: Array | None = receiver_option(
        None, "the antennas' positions, for any array but a uniform line"
    )

    @property
    def array(self) -> Array:
        if self.geometry is None:
            return LinearArray(self.antennas, self.spacing, self.subarrays)
        if self.geometry.antennas != self.antennas:
            raise InputError(
                f"the array has {self.geometry.antennas} antennas but the signal has "
                f"{self.antennas}; give the positions of these channels"
            )
        subarrays = self.geometry.subarrays if self.subarrays == 1 else self.subarrays
        return as_array(Array(self.geometry.positions, subarrays))
