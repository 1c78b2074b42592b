"""The faults of a real multichannel receiver."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _kernels
from ..errors import InputError, check_integer, check_number
from ..limits import MAX_ANTENNAS

#: One value for all antennas, or one for each.
PerAntenna = float | tuple[float, ...]

_LIMITS = {"gain_db": 200, "phase_deg": 1e6, "delay": 4096, "iq_gain_db": 20, "iq_phase_deg": 45}
_LAST_SAMPLE = 1 << 52
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


@dataclass(frozen=True, kw_only=True)
class FrontEnd:
    """Faults between the antennas and the host, applied in the order below. All are off by default.

    Levels are relative to unit power, which is what one user at 0 dB gives an antenna.
    """

    delay: PerAntenna = 0.0  #: in samples
    clock_ppm: float = 0.0  #: positive if the receiver samples too fast
    gain_db: PerAntenna = 0.0
    phase_deg: PerAntenna = 0.0
    iq_gain_db: PerAntenna = 0.0  #: of Q over I
    iq_phase_deg: PerAntenna = 0.0  #: by which Q's axis leans towards I's
    dc_dbc: float | None = None  #: with another phase on each antenna
    clip: float | None = None  #: the largest magnitude of I, and of Q
    dead_antennas: tuple[int, ...] = ()  #: they give zeros
    drops: tuple[tuple[int, int], ...] = ()  #: (first, count) of lost samples, on the radio's clock
    drop_period: int | None = None  #: after this many samples, `drops` repeat

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            name: _per_antenna(name, getattr(self, name), limit) for name, limit in _LIMITS.items()
        }
        checked["clock_ppm"] = check_number("clock_ppm", self.clock_ppm, -1e4, 1e4)
        if self.dc_dbc is not None:
            checked["dc_dbc"] = check_number("dc_dbc", self.dc_dbc, -200, 200)
        if self.clip is not None:
            checked["clip"] = check_number("clip", self.clip, 1e-9, 1e9)
        checked["dead_antennas"] = tuple(
            check_integer("each of dead_antennas", index, 0, MAX_ANTENNAS - 1)
            for index in _listed("dead_antennas", self.dead_antennas)
        )
        end = _LAST_SAMPLE
        if self.drop_period is not None:
            end = checked["drop_period"] = check_integer("drop_period", self.drop_period, 2, end)
        checked["drops"] = tuple(_drop(pair, end) for pair in _listed("drops", self.drops))
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def apply(self, samples: ArrayLike) -> np.ndarray:
        """A whole recording, (samples, antennas), with these faults."""
        samples = np.asarray(samples)
        if samples.ndim != 2:
            raise InputError(f"samples must be (samples, antennas), not {samples.shape}")
        return self.stream(samples.shape[1]).process(samples.astype(np.complex64), last=True)

    def stream(self, antennas: int) -> "FrontEndStream":
        """The state for one endless stream."""
        return FrontEndStream(self, antennas)

    def check(self, antennas: int) -> None:
        """Refuse an array that these faults do not fit."""
        for name in _LIMITS:
            if isinstance(values := getattr(self, name), tuple) and len(values) != antennas:
                raise InputError(
                    f"{name} has {len(values)} values for {antennas} antennas; "
                    "give one number, or one for each antenna"
                )
        if self.dead_antennas:
            check_integer("each of dead_antennas", max(self.dead_antennas), 0, antennas - 1)


class FrontEndStream:
    """Applies a `FrontEnd` to a stream, with the same result however the stream is cut."""

    def __init__(self, front_end: FrontEnd, antennas: int) -> None:
        self._antennas = check_integer("antennas", antennas, 1, MAX_ANTENNAS)
        #: For each break in the latest output: the first index after it in the whole output, and
        #: that sample's number on the radio's clock.
        self.breaks: list[tuple[int, int]] = []
        self._held: np.ndarray = np.zeros((0, self._antennas), np.complex64)
        self._received = 0
        self._clock = 0  # Samples taken so far, lost ones too.
        self._lost = 0
        self._after_loss = False
        self._origin_clock, self._origin_time, self._rate = 0, 0, 1.0
        self.configure(front_end)

    def configure(self, front_end: FrontEnd) -> None:
        """Change the faults from the next sample on."""
        front_end.check(self._antennas)
        self.front_end = front_end
        if (rate := 1 + 1e-6 * front_end.clock_ppm) != self._rate:
            self._origin_time = round(self._time_of(self._clock))
            self._origin_clock, self._rate = self._clock, rate
        self._delays = np.broadcast_to(front_end.delay, self._antennas)
        self._resamples = rate != 1 or bool(self._delays.any())
        untimed = replace(front_end, delay=0, clock_ppm=0, drops=(), drop_period=None)
        self._distorts = untimed != FrontEnd()

    def process(self, samples: ArrayLike, last: bool = False) -> np.ndarray:
        """The next output. Resampling holds a few samples back, until `last` is true."""
        samples = np.asarray(samples, np.complex64)
        if samples.shape[1:] != (self._antennas,):
            raise InputError(f"samples must be (samples, {self._antennas}), not {samples.shape}")
        return self._drop(self._distort(self._sample(samples, last)))

    def output_index(self, index: int) -> int | None:
        """Where input sample `index`, not yet processed, will come out; None if it is lost."""
        clock = round(self._clock_at(index))
        if not self.front_end.drops:
            return clock - self._lost
        lost = self._is_lost(np.arange(min(self._clock, clock), clock + 1))
        return None if lost[-1] else clock - self._lost - int(lost.sum())

    def _time_of(self, clock: Any) -> Any:
        return self._origin_time + (clock - self._origin_clock) / self._rate

    def _clock_at(self, time: float) -> float:
        return self._origin_clock + (time - self._origin_time) * self._rate

    def _sample(self, samples: np.ndarray, last: bool) -> np.ndarray:
        held = np.concatenate([self._held, samples]) if len(self._held) else samples
        self._received += len(samples)
        first = self._received - len(held)
        if not self._resamples:
            if len(self._held):
                self._held = held[:0].copy()
            return held[max(round(self._time_of(self._clock)) - first, 0) :]
        reach = _kernels.RESAMPLE_REACH + 1
        ahead = 0 if last else max(reach - math.floor(self._delays.min()), 0)
        clocks = np.arange(self._clock, math.ceil(self._clock_at(self._received - ahead)))
        needed = math.floor(self._time_of(self._clock + len(clocks)) - self._delays.max()) - reach
        self._held = held[max(needed - first, 0) :].copy()
        return _kernels.resample(held, self._time_of(clocks) - first, self._delays)

    def _distort(self, samples: np.ndarray) -> np.ndarray:
        """Real arithmetic only: NumPy's complex products round differently at an array's end."""
        faults = self.front_end
        if not self._distorts:
            return samples
        gain, phase = 10 ** (np.array(faults.gain_db) / 20), np.radians(faults.phase_deg)
        q_gain = gain * 10 ** (np.array(faults.iq_gain_db) / 20)
        q_phase = phase + np.radians(faults.iq_phase_deg)
        i_from_i, i_from_q = np.float32(gain * np.cos(phase)), np.float32(gain * -np.sin(phase))
        q_from_i, q_from_q = (
            np.float32(q_gain * np.sin(q_phase)),
            np.float32(q_gain * np.cos(q_phase)),
        )
        out = np.empty(samples.shape, np.complex64)
        with np.errstate(all="ignore"):
            out.real = i_from_i * samples.real + i_from_q * samples.imag
            out.imag = q_from_i * samples.real + q_from_q * samples.imag
        if faults.dc_dbc is not None:
            phases = _GOLDEN_ANGLE * np.arange(1, self._antennas + 1) ** 2
            out += (10 ** (faults.dc_dbc / 20) * np.exp(1j * phases)).astype(np.complex64)
        if faults.clip is not None:
            rails = out.view(np.float32)
            rails.clip(-faults.clip, faults.clip, out=rails)
        out[:, list(faults.dead_antennas)] = 0
        return out

    def _is_lost(self, clocks: np.ndarray) -> np.ndarray:
        if self.front_end.drop_period:
            clocks = clocks % self.front_end.drop_period
        lost = np.zeros(len(clocks), bool)
        for first, count in self.front_end.drops:
            lost |= (first <= clocks) & (clocks < first + count)
        return lost

    def _drop(self, samples: np.ndarray) -> np.ndarray:
        first, self.breaks = self._clock, []
        self._clock += len(samples)
        if not len(samples) or not (self.front_end.drops or self._after_loss):
            return samples
        lost = self._is_lost(np.arange(first, self._clock))
        resumed = np.flatnonzero(np.r_[self._after_loss, lost[:-1]] & ~lost)
        indices = first + resumed - self._lost - lost.cumsum()[resumed]
        self.breaks = [(int(i), first + int(n)) for i, n in zip(indices, resumed, strict=True)]
        self._lost += int(lost.sum())
        self._after_loss = bool(lost[-1])
        return samples[~lost]


def _listed(name: str, value: Any) -> list[Any]:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(value, list | tuple | range):
        raise InputError(f"{name} must be a list, not {type(value).__name__}; put it in brackets")
    return list(value)


def _per_antenna(name: str, value: Any, limit: float) -> PerAntenna:
    if isinstance(value, list | tuple | range | np.ndarray):
        return tuple(check_number(name, item, -limit, limit) for item in _listed(name, value))
    return check_number(name, value, -limit, limit)


def _drop(pair: Any, end: int) -> tuple[int, int]:
    if not isinstance(pair, list | tuple) or len(pair) != 2:
        raise InputError("drops must be a list of pairs (first, count), such as [(5000, 200)]")
    first = check_integer("a drop's first sample", pair[0], 0, end - 1)
    return first, check_integer("a drop's count", pair[1], 1, end - first)
