"""What a channel model gives the emulator. Drawing a channel is separate from applying it."""

from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np

from ..errors import InputError, check_number
from ..waveform.format import FrameFormat

#: True values by name. `cfo` (users,) is always there; `doppler` () and `doa` (users, clusters)
#: where they apply. Names and shapes are those of one frame of a receiver's result.
Truth = dict[str, np.ndarray]
#: A fixed value, or the ends of a range that it is drawn from uniformly.
Span = float | tuple[float, float]


class Channel(Protocol):
    """One drawn channel, without noise.

    If its receiver colours the noise, it also has `colour_noise(white)`, which takes and gives
    complex64 arrays of (samples, antennas).
    """

    @property
    def truth(self) -> Truth: ...

    @property
    def memory(self) -> int:
        """The longest delay, in samples."""

    def apply(self, sent: np.ndarray, time: int = 0) -> np.ndarray:
        """Pass one frame's samples, and the gap after it, through the channel.

        `sent` is (memory + samples, users) and begins `memory` samples early. The result is
        a new complex64 array, (samples, antennas), whose first row is `time` samples after the
        channel was drawn. A long gap or a held channel comes in consecutive pieces.
        """


class ChannelModel(Protocol):
    """A frozen dataclass of parameters, from which channels are drawn.

    A sample of unit power from a user at 0 dB arrives with unit mean power on each antenna.
    """

    @property
    def antennas(self) -> int: ...

    def draw(self, fmt: FrameFormat, rng: np.random.Generator, frame: int) -> Channel:
        """The channel that frame number `frame` of `fmt` goes through."""


class Link(Protocol):
    """What outlasts frames. It may keep state: each sample passes its channels once, in order."""

    def draw(self, rng: np.random.Generator, frame: int, start: int) -> Channel:
        """The channel of frame number `frame`, which begins at sample `start` of the stream."""


@runtime_checkable
class LastingModel(Protocol):
    """A channel model with parts that outlast frames. The emulator draws from its link."""

    def link(self, fmt: FrameFormat, rng: np.random.Generator) -> Link:
        """Draw those parts. `rng` depends on the emulator's seed alone."""


@dataclass(frozen=True, eq=False)
class StaticChannel:
    """Fixed taps from each user to each antenna, and each user's offset `truth["cfo"]`."""

    taps: np.ndarray  #: (users, delays, antennas)
    fft_len: int
    truth: Truth

    @property
    def memory(self) -> int:
        return self.taps.shape[1] - 1

    def apply(self, sent: np.ndarray, time: int = 0) -> np.ndarray:
        windows = np.lib.stride_tricks.sliding_window_view(sent, self.memory + 1, axis=0)
        cycles = np.outer(time + np.arange(len(windows)), self.truth["cfo"]) / self.fft_len
        shifted = windows[..., ::-1] * np.exp(2j * np.pi * cycles).astype(np.complex64)[..., None]
        return np.tensordot(shifted, self.taps.astype(np.complex64), axes=2)


def check_span(name: str, value: Any, limit: float) -> Span:
    """`value` as a number, or an ascending pair of them, within ±`limit`."""
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(value, tuple | list):
        return check_number(name, value, -limit, limit)
    ends = [check_number(name, end, -limit, limit) for end in value]
    if len(ends) != 2 or ends[0] > ends[1]:
        raise InputError(f"{name} must be a number or a range (low, high), not {tuple(ends)}")
    return ends[0], ends[1]


def draw_span(span: Span, rng: np.random.Generator, shape: tuple[int, ...] = ()) -> np.ndarray:
    """Values from `span`. A fixed one uses up as much of `rng`, so that later draws stay alike."""
    return np.asarray(within(span, rng.random(shape or None)))


def within(span: Span, share: Any) -> Any:
    """The value that lies this `share` of the way through `span`."""
    low, high = span if isinstance(span, tuple) else (span, span)
    return low + (high - low) * share
