"""What every link gives, and how it is fed."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import check_integer, check_number
from ..frontend.snapshots import as_snapshots
from ..geometry import Array, LinearArray, as_array
from ..limits import MAX_ANTENNAS
from ..receivers.result import Result

BAD_CHECKSUM, SAMPLES_LOST = "bad checksum", "samples were lost"


def link_array(array: Array | int | str) -> Array:
    """An array, its file, or a number of antennas on a line, half a wavelength apart."""
    return LinearArray(array) if isinstance(array, int | float | np.integer) else as_array(array)


def first_directions(result: Result, user: int) -> np.ndarray:
    """One direction for each frame, or NaN."""
    if result.doa is None or not result.doa.shape[2]:
        return np.full(len(result), np.nan)
    return result.doa[:, user, 0]


@dataclass(slots=True, kw_only=True, eq=False)
class Packet:
    """One user's packet, with the estimates of the signal that carried it."""

    start: int  #: the index in the stream of its first sample
    length: int  #: in samples
    user: int = 0
    crc_ok: bool = False
    data: bytes = b""  #: without the checksum; not to be trusted unless `crc_ok`
    reason: str = ""  #: why `crc_ok` is false
    cfo: float = math.nan  #: in subcarrier spacings
    snr_db: float = math.nan
    doa: float = math.nan  #: in degrees; NaN on one antenna
    #: (carriers, antennas): the frequency response, where the link gives it
    channel: np.ndarray | None = None
    #: The link's own fields, as plain numbers and strings of our own making.
    fields: dict[str, Any] = field(default_factory=dict)


class Link(ABC):
    """A receiver of packets from a stream of snapshots.

    Call `decode` on a whole array, or `feed` on the pieces of a stream and `finish` at its end.
    """

    def __init__(self, antennas: int, fft_len: int, sample_rate: float | None = None) -> None:
        self.antennas = check_integer("antennas", antennas, 1, MAX_ANTENNAS)
        #: In the stream's samples, of which a link that resamples need not take a whole number.
        self.fft_len: float = fft_len
        self.sample_rate = sample_rate
        if sample_rate is not None:
            self.sample_rate = check_number("sample_rate", sample_rate, 0)
        #: How many frames were found that gave no packet, not even a bad one, by reason.
        self.lost: Counter[str] = Counter()

    def decode(self, samples: ArrayLike) -> list[Packet]:
        """All packets in `samples`, shaped (samples, antennas), taken as a stream of its own."""
        self.reset()
        return self.feed(samples) + self.finish()

    def feed(self, samples: ArrayLike) -> list[Packet]:
        """The packets that the stream's next `samples` complete."""
        return self._feed(as_snapshots(samples, self.antennas))

    @abstractmethod
    def _feed(self, samples: np.ndarray) -> list[Packet]:
        """As `feed`. The samples are valid only during this call."""

    @abstractmethod
    def finish(self) -> list[Packet]:
        """The packets that only the end of the stream settles. Call `reset` before another."""

    @abstractmethod
    def interrupt(self, lost: int = 0) -> None:
        """Mark a break, such as an overflow of `lost` samples or a retune, before the next one."""

    def reset(self) -> None:
        """Begin a new stream, whose first sample has index 0. Subclasses extend this."""
        self.lost.clear()

    @property
    @abstractmethod
    def oldest(self) -> int:
        """No packet that is still to come starts before this sample."""
