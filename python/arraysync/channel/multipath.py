"""Independent Rayleigh paths to every antenna: the channel of Zhang and Yin's interleaved OFDMA."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError, check_integer, check_number
from ..limits import MAX_ANTENNAS, MAX_FFT_LEN, MAX_FRAME_SAMPLES
from ..waveform.format import FrameFormat
from .model import Span, StaticChannel
from .users import check_each, check_offsets, draw_offsets, for_each_user, rayleigh


@dataclass(frozen=True)
class MultipathModel:
    """Each user has `paths` equally strong paths, which stay fixed through a frame.

    The first arrives at once, and the others after distinct whole delays within the format's
    `channel_taps` (or within `paths`, if that is more). `paths` and `power_db` are one number or
    one for each user. `cfo`, in subcarrier spacings, is a number, a tuple (low, high) that every
    frame draws from, or a list with one of those for each user.
    """

    antennas: int
    paths: int | Sequence[int] = 2
    cfo: Span | list[Span] = (-0.35, 0.35)
    power_db: float | Sequence[float] = 0.0

    def __post_init__(self) -> None:
        checked = {
            "antennas": check_integer("antennas", self.antennas, 1, MAX_ANTENNAS),
            "paths": check_each(self.paths, lambda n: check_integer("paths", n, 1, MAX_FFT_LEN)),
            "cfo": check_offsets(self.cfo),
            "power_db": check_each(self.power_db, lambda p: check_number("power_db", p, -300, 100)),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def draw(self, fmt: FrameFormat, rng: np.random.Generator, frame: int) -> StaticChannel:
        users = len(fmt.users)
        paths = for_each_user("paths", self.paths, users)
        levels = for_each_user("power_db", self.power_db, users)
        shape = (users, max(fmt.channel_taps, *paths), self.antennas)
        if np.prod(shape) > MAX_FRAME_SAMPLES:
            raise InputError("the multipath channel is too large; use fewer paths or antennas")
        cfo, taps = draw_offsets(self.cfo, users, rng), np.zeros(shape, complex)
        for own, count, level in zip(taps, paths, levels, strict=True):
            delays = [0, *(1 + rng.permutation(len(own) - 1)[: count - 1])]
            own[delays] = rayleigh(rng, (count, self.antennas)) * np.sqrt(
                10 ** (level / 10) / count
            )
        return StaticChannel(taps, fmt.fft_len, {"cfo": cfo})
