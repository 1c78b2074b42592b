"""Clusters of paths, each from one direction: (1) and (2) of Zhang, Yin and Gao's OFDMA paper."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError, check_integer, check_number
from ..geometry import Array, across_view, as_array
from ..limits import MAX_FFT_LEN, MAX_FRAME_SAMPLES
from ..waveform.format import FrameFormat
from .model import Channel, Span, StaticChannel, Truth
from .users import check_each, check_offsets, draw_offsets, for_each_user, rayleigh

_PAPER_ANGLES: dict[int, list[list[float]]] = {
    1: [[30], [45], [95], [100]],
    2: [[30, 50], [60, 70], [90, 140], [120, 160], [140, 170], [20, 80], [50, 100], [110, 150]],
    3: [[30, 50, 140], [20, 60, 100], [90, 110, 140], [80, 120, 150]],
}


def default_angles(clusters: Sequence[int], array: Array) -> list[list[float]]:
    """Directions for users of these cluster counts: the paper's, where it has such a case."""
    paper = _PAPER_ANGLES.get(clusters[0], []) if len(set(clusters)) == 1 else []
    if len(clusters) <= len(paper):
        return [across_view(own, array) for own in paper[: len(clusters)]]
    cosines = np.linspace(0.9, -0.9, len(clusters) * max(clusters)).reshape(-1, len(clusters)).T
    angles = np.degrees(np.arccos(cosines)).round(1).tolist()
    return [across_view(own[:count], array) for own, count in zip(angles, clusters, strict=True)]


@dataclass(frozen=True)
class ClusterModel:
    """Each user arrives from a few `angles`, through `taps` Rayleigh taps from each.

    `angles` has one entry per user: a direction in degrees, or a list of them. By default each user
    has two. A user's clusters share its power equally. A `static` channel holds through a frame;
    otherwise every symbol gets new taps, as in the paper. `taps` defaults to the format's
    `channel_taps`. `cfo` and `power_db` are as in `MultipathModel`.
    """

    array: Array
    angles: Sequence[float | Sequence[float]] | None = None
    static: bool = True
    cfo: Span | list[Span] = (-0.4, 0.4)
    power_db: float | Sequence[float] = 0.0
    taps: int | None = None

    def __post_init__(self) -> None:
        array = as_array(self.array)
        checked = {
            "array": array,
            "cfo": check_offsets(self.cfo),
            "power_db": check_each(self.power_db, lambda p: check_number("power_db", p, -300, 100)),
        }
        if self.angles is not None:
            listed = [self.angles] if np.isscalar(self.angles) else self.angles
            checked["angles"] = check_each(listed, lambda own: _checked_angles(own, array))
        if self.taps is not None:
            checked["taps"] = check_integer("taps", self.taps, 1, MAX_FFT_LEN)
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @property
    def antennas(self) -> int:
        return self.array.antennas

    def draw(self, fmt: FrameFormat, rng: np.random.Generator, frame: int) -> Channel:
        users, taps = len(fmt.users), self.taps or fmt.channel_taps
        angles = default_angles([2] * users, self.array) if self.angles is None else self.angles
        angles = for_each_user("angles", angles, users)
        levels = for_each_user("power_db", self.power_db, users)
        doa = np.full((users, max(map(len, angles))), np.nan)
        if doa.size * taps * self.antennas > MAX_FRAME_SAMPLES:
            raise InputError("the cluster channel is too large; use fewer taps or antennas")
        steering = np.zeros((*doa.shape, self.antennas), np.complex64)
        for k, (own, level) in enumerate(zip(angles, levels, strict=True)):
            doa[k, : len(own)] = own
            amplitude = np.sqrt(10 ** (level / 10) / (taps * len(own)))
            steering[k, : len(own)] = amplitude * self.array.steering(own)
        truth = {"cfo": draw_offsets(self.cfo, users, rng), "doa": doa}
        channel = _ChangingChannel(fmt, steering, taps, int(rng.integers(1 << 62)), truth)
        return channel.during(0) if self.static else channel


def _checked_angles(value: Any, array: Array) -> list[float]:
    view = array.field_of_view
    angles = np.atleast_1d(check_each(value, lambda angle: check_number("an angle", angle, *view)))
    if not len(angles):
        raise InputError("a user has no angles; give each at least one")
    return sorted(angles.tolist())


@dataclass(frozen=True, eq=False)
class _ChangingChannel:
    """New taps from the first sample of each symbol on."""

    format: FrameFormat
    steering: np.ndarray  #: (users, clusters, antennas), with each tap's amplitude
    taps: int
    key: int
    truth: Truth

    @property
    def memory(self) -> int:
        return self.taps - 1

    def during(self, symbol: int) -> StaticChannel:
        users, clusters, _ = self.steering.shape
        gains = rayleigh(np.random.default_rng([self.key, symbol]), (users, self.taps, clusters))
        return StaticChannel(gains @ self.steering, self.format.fft_len, self.truth)

    def apply(self, sent: np.ndarray, time: int = 0) -> np.ndarray:
        fmt, done = self.format, 0
        ends = fmt.body_starts + fmt.fft_len
        received = np.empty((len(sent) - self.memory, self.steering.shape[-1]), np.complex64)
        while done < len(received):
            symbol = int(np.searchsorted(ends[:-1], time + done, "right"))
            beyond = max((time + done - int(ends[-1])) // fmt.symbol_len + 1, 0)
            end = min(int(ends[symbol]) + beyond * fmt.symbol_len - time, len(received))
            symbol += beyond
            piece = sent[done : end + self.memory]
            received[done:end], done = self.during(symbol).apply(piece, time + done), end
        return received
