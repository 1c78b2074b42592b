"""A mmWave link between hybrid arrays: fixed paths, changing beams, one running oscillator."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.fft

from ..errors import InputError, check_integer, check_number
from ..files import PathLike
from ..waveform.format import FrameFormat
from ..waveform.schedule import TrainingSchedule
from .model import Channel, Span, Truth, check_span, draw_span
from .phase_noise import PhaseNoise, PhaseNoiseSource
from .propagation import LEAD, Propagation, draw_clusters, load_paths


@dataclass(frozen=True)
class HybridModel:
    """Frame m goes through step m of `schedule`, over and over. Its outputs are the receive chains.

    The paths are `clusters` of `rays`, with an RMS `spread` in degrees, or else those of one `drop`
    in the file `paths`, sampled at `sample_rate`. They, the offset `cfo` and the timing offset
    `delay`, in samples, are drawn once for a link. The carrier's phase runs on between frames.

    The truth holds `cfo`, `phase_noise`, `channel`, the first path's `delay` after `start`, the
    schedule's `step`, and a `link` number that gives the paths to `propagation`.
    """

    schedule: TrainingSchedule = field(default_factory=TrainingSchedule)
    phase_noise: PhaseNoise | None = field(default_factory=PhaseNoise)
    cfo: Span = (-0.5, 0.5)
    delay: Span = 0.0
    clusters: int = 4
    rays: int = 10
    spread: float = 5.0
    rolloff: float = 0.25
    paths: PathLike | None = None
    drop: int = 0
    sample_rate: float = 1.76e9

    def __post_init__(self) -> None:
        if not isinstance(self.schedule, TrainingSchedule):
            raise InputError("schedule must be a TrainingSchedule")
        if not isinstance(self.phase_noise, PhaseNoise | None):
            raise InputError("phase_noise must be a PhaseNoise, or None for a perfect oscillator")
        checked: dict[str, Any] = {
            "cfo": check_span("cfo", self.cfo, 1e4),
            "delay": check_span("delay", self.delay, 1e4),
            "clusters": check_integer("clusters", self.clusters, 1, 32),
            "rays": check_integer("rays", self.rays, 1, 32),
            "spread": check_number("spread", self.spread, 0, 90),
            "rolloff": check_number("rolloff", self.rolloff, 0, 1),
            "sample_rate": check_number("sample_rate", self.sample_rate, 1e-3),
            "paths": self.paths or None,  # Companion gives an empty string.
        }
        if np.min(checked["delay"]) < 0:
            raise InputError("delay cannot be negative; use 0 or more samples")
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @property
    def antennas(self) -> int:
        return self.schedule.receive_chains

    def propagation(self, fmt: FrameFormat, link: int) -> Propagation:
        """The true paths behind a truth's `link`."""
        rng, arrays = np.random.default_rng(int(link)), self.schedule.arrays
        if self.paths is None:
            gains, delays = draw_clusters(
                arrays, self.clusters, self.rays, self.spread, fmt.channel_taps, rng
            )
        else:
            gains, delays = load_paths(self.paths, self.drop, arrays, self.sample_rate)
        lead = min(LEAD, (fmt.channel_taps - 1) // 2) + float(draw_span(self.delay, rng))
        return Propagation(gains, delays + lead, self.rolloff)

    def link(self, fmt: FrameFormat, rng: np.random.Generator) -> "_Link":
        if len(fmt.users) != 1:
            raise InputError(f"a hybrid link has one user, not {len(fmt.users)}; change the format")
        return _Link(self, fmt, rng)

    def draw(self, fmt: FrameFormat, rng: np.random.Generator, frame: int) -> Channel:
        """One frame of a link of its own."""
        return self.link(fmt, rng).draw(rng, frame, 0)


class _Oscillator:
    """The carrier's phase at consecutive samples, with a look ahead for the truth."""

    def __init__(self, model: HybridModel, fft_len: int, rng: np.random.Generator) -> None:
        self.cfo = float(draw_span(model.cfo, rng))
        self._cycles, self._first = self.cfo / fft_len, rng.uniform()
        self._source = PhaseNoiseSource(model.phase_noise, rng) if model.phase_noise else None
        self._ahead: np.ndarray = np.zeros(0)

    def carrier(self, samples: np.ndarray | int) -> np.ndarray:
        """The phase without noise, at these indices of the stream."""
        return 2 * np.pi * np.mod(self._first + self._cycles * samples, 1)

    def peek(self, count: int) -> np.ndarray:
        if (missing := count - len(self._ahead)) > 0:
            more = self._source.take(missing) if self._source else np.zeros(missing)
            self._ahead = np.concatenate([self._ahead, more])
        return self._ahead[:count]

    def take(self, first: int, count: int) -> np.ndarray:
        phase = self.carrier(first + np.arange(count)) + self.peek(count)
        self._ahead = self._ahead[count:]
        return np.exp(1j * phase).astype(np.complex64)


class _Link:
    def __init__(self, model: HybridModel, fmt: FrameFormat, rng: np.random.Generator) -> None:
        self._schedule, self._format = model.schedule, fmt
        self._number = int(rng.integers(1 << 31))
        self._propagation = model.propagation(fmt, self._number)
        self._responses = self._propagation.path_responses(fmt)
        self._oscillator = _Oscillator(model, fmt.fft_len, rng)
        #: The start and the precoder of each frame whose echoes may still arrive.
        self._on_air: list[tuple[int, np.ndarray]] = []

    def draw(self, rng: np.random.Generator, frame: int, start: int) -> "_Frame":
        step, pulses = frame % self._schedule.frames, self._propagation.pulses
        self._on_air.append((start, self._schedule.precoders[step]))
        while len(self._on_air) > 1 and self._on_air[1][0] <= start - len(pulses):
            del self._on_air[0]
        combined = self._schedule.combiners[step].conj().T @ self._propagation.gains
        gains = [(since, combined @ precoder) for since, precoder in self._on_air]
        channel = (self._responses @ gains[-1][1]).T * np.exp(1j * self._oscillator.carrier(start))
        truth = {
            "cfo": np.array([self._oscillator.cfo]),
            "phase_noise": self._oscillator.peek(self._format.frame_len).astype(np.float32),
            "channel": channel.astype(np.complex64),
            "delay": self._propagation.delays.min(),
            "step": np.array(step),
            "link": np.array(self._number),
        }
        return _Frame([(since, pulses @ gain) for since, gain in gains], self._oscillator, truth)


@dataclass(frozen=True, eq=False)
class _Frame:
    #: Taps (delays, chains) for what was sent from each sample on: an echo of an earlier frame left
    #: through that frame's precoder. The last entry is this frame's.
    taps: list[tuple[int, np.ndarray]]
    oscillator: _Oscillator
    truth: Truth

    @property
    def memory(self) -> int:
        return len(self.taps[0][1]) - 1

    def apply(self, sent: np.ndarray, time: int = 0) -> np.ndarray:
        first, length = self.taps[-1][0] + time, scipy.fft.next_fast_len(len(sent))
        starts = [since for since, _ in self.taps[1:]]
        owner = np.searchsorted(starts, first - self.memory + np.arange(len(sent)), side="right")
        spectrum = np.zeros((length, self.taps[0][1].shape[1]), np.complex64)
        for index, (_, taps) in enumerate(self.taps):
            if (part := sent * (owner == index)[:, None]).any():
                spectrum += scipy.fft.fft(part, length, 0) * scipy.fft.fft(taps, length, 0)
        received = scipy.fft.ifft(spectrum, axis=0)[self.memory : len(sent)]
        return received * self.oscillator.take(first, len(received))[:, None]
