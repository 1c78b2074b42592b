"""What a channel model gives the emulator. Drawing a channel is separate from applying it."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..waveform.format import FrameFormat

#: True values by name. `cfo` (users,) is always there; `doppler` () and `doa` (users, clusters)
#: where they apply. Names and shapes are those of one frame of a receiver's result.
Truth = dict[str, np.ndarray]


class Channel(Protocol):
    """One drawn channel, without noise."""

    @property
    def truth(self) -> Truth: ...

    @property
    def memory(self) -> int:
        """The longest delay, in samples."""

    def apply(self, sent: np.ndarray) -> np.ndarray:
        """Pass one frame's samples, and the gap after it, through the channel.

        `sent` is (memory + samples, users) and begins `memory` samples before the frame. The
        result is complex64, (samples, antennas), and its first row is the channel's time zero.
        """


class ChannelModel(Protocol):
    """A frozen dataclass of parameters, from which channels are drawn.

    A sample of unit power from a user at 0 dB arrives with unit mean power on each antenna.
    """

    @property
    def antennas(self) -> int: ...

    def draw(self, fmt: FrameFormat, rng: np.random.Generator, frame: int) -> Channel:
        """The channel that frame number `frame` of `fmt` goes through."""


@dataclass(frozen=True, eq=False)
class StaticChannel:
    """Fixed taps from each user to each antenna, and each user's offset `truth["cfo"]`."""

    taps: np.ndarray  #: (users, delays, antennas)
    fft_len: int
    truth: Truth

    @property
    def memory(self) -> int:
        return self.taps.shape[1] - 1

    def apply(self, sent: np.ndarray) -> np.ndarray:
        windows = np.lib.stride_tricks.sliding_window_view(sent, self.memory + 1, axis=0)
        cycles = np.outer(np.arange(len(windows)), self.truth["cfo"]) / self.fft_len
        shifted = windows[..., ::-1] * np.exp(2j * np.pi * cycles).astype(np.complex64)[..., None]
        return np.tensordot(shifted, self.taps.astype(np.complex64), axes=2)
