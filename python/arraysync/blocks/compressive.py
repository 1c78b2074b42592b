"""The block that turns each training sweep into the whole MIMO channel."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np

from ..channel.phase_noise import PhaseNoise
from ..errors import InputError, check_number
from ..limits import MAX_FRAME_SAMPLES
from ..receivers.compressive import ChannelEstimate, CompressiveEstimator
from ..receivers.compressive.sweeps import Sweep, SweepCollector
from ..receivers.mmwave import MmwaveReceiver
from ..waveform.format import FormatLike, FrameFormat, as_format
from ..waveform.schedule import TrainingSchedule
from . import tags
from .base import snapshots
from .detect import FRAME_CUT
from .framing import FrameCollector, FrameTags
from .shell import FlushingBlock, Shell

_PUBLISHED = "valid", "frames", "cfo", "doa", "dod", "power_db", "explained", "spectral_efficiency"


class compressive_estimator(Shell):
    """Tagged frames in; one dictionary a sweep out, on the message port `channel`.

    Frames are `gap` samples apart, and the schedule began within half a frame of sample `origin` of
    the detector's input. With `live`, sweeps that end while the last is still being estimated are
    skipped, so that the stream never waits.
    """

    def __init__(
        self,
        fmt: FormatLike,
        schedule: TrainingSchedule,
        method: str = "auto",
        *,
        streams: int = 2,
        gap: float = 0,
        origin: float = 0,
        phase_noise: PhaseNoise | None = None,
        live: bool = False,
        sample_rate: float | None = None,
        length_tag: str = tags.LENGTH,
    ) -> None:
        fmt = as_format(fmt)
        period = fmt.frame_len + check_number("gap", gap, 0)
        training = FrameFormat(fmt.to_dict() | {"data_symbols": 0}) if fmt.training_symbols else fmt
        estimator = CompressiveEstimator(training, schedule, method, streams=streams, period=period)
        receiver = MmwaveReceiver(training, schedule.receive_chains, phase_noise=phase_noise)
        if schedule.frames * training.frame_len * receiver.antennas > MAX_FRAME_SAMPLES:
            raise InputError("a sweep would not fit in memory; use fewer or shorter frames")
        if sample_rate is not None:
            check_number("sample_rate", sample_rate, 0)
        origin = check_number("origin", origin)
        core = _Sweeper(receiver, estimator, origin, bool(live), sample_rate, length_tag)
        super().__init__(core)
        self._sweeper = core
        self.message_port_register_hier_out("channel")
        self.msg_connect(core, "channel", self, "channel")

    @property
    def estimate(self) -> ChannelEstimate | None:
        """The latest sweep's, with the channel, precoder and combiner that no message carries."""
        return self._sweeper.latest

    def on_estimate(self, callback: Callable[[int, ChannelEstimate], None]) -> None:
        """Have `callback` called with each sweep's number and estimate, on the block's thread."""
        self._sweeper.callbacks.append(callback)


class _RadioClock:
    """Counts the samples that overflows have cost, from the radio's time on each frame."""

    def __init__(self, sample_rate: float | None) -> None:
        self._sample_rate, self._lost = sample_rate, 0
        self._last: tuple[int, int, float] | None = None

    def lost_before(self, start: int, found: FrameTags) -> int:
        time, rate = found.get(tags.RX_TIME), found.get(tags.RX_RATE, self._sample_rate)
        if isinstance(time, tuple) and isinstance(rate, int | float) and rate > 0:
            if self._last:
                elapsed = (int(time[0]) - self._last[1]) + (time[1] - self._last[2])
                self._lost += max(round(elapsed * rate) - (start - self._last[0]), 0)
            self._last = start, int(time[0]), time[1]
        return self._lost


class _Sweeper(FlushingBlock):
    def __init__(
        self,
        receiver: MmwaveReceiver,
        estimator: CompressiveEstimator,
        origin: float,
        live: bool,
        sample_rate: float | None,
        length_tag: str,
    ) -> None:
        super().__init__("compressive_estimator", [snapshots(receiver.antennas)], [])
        self.latest: ChannelEstimate | None = None
        self.callbacks: list[Callable[[int, ChannelEstimate], None]] = []
        self._receiver, self._estimator = receiver, estimator
        self._origin, self._sample_rate = origin, sample_rate
        self._frames = FrameCollector(receiver.format.frame_len, receiver.antennas, length_tag)
        self._worker = ThreadPoolExecutor(1) if live else None
        self._running: Future[tuple[int, ChannelEstimate]] | None = None
        self._restarted()
        self.message_port_register_out(tags.symbol("channel"))

    def _restarted(self) -> None:
        self._frames.reset()
        self._sweeps = SweepCollector(self._estimator, self._origin)
        self._clock = _RadioClock(self._sample_rate)
        self._count = 0
        self._frequency: Any = None

    def _step(self, inputs: Sequence[np.ndarray]) -> bool:
        super()._step(inputs)
        ended = self._ended(0)
        if ended or (self._running and self._running.done()):
            self._collect()
        if ended:
            for sweep in self._sweeps.finish():
                self._publish(*self._estimate(sweep))
        return not ended

    def _receive(self, items: np.ndarray, found_tags: list[tags.Tag]) -> None:
        for frame, found in zip(*self._frames.collect(items, found_tags), strict=True):
            if found.get(tags.RX_FREQ) != self._frequency:  # A retune changes every phase.
                self._frequency = found.get(tags.RX_FREQ)
                self._sweeps.discard()
            # Frames that no detector has timed can only be counted.
            counted = round(self._origin + self._count * self._estimator.period)
            start = int(found.get(tags.FRAME_START, counted))
            cut = self._clock.lost_before(start, found) + int(found.get(FRAME_CUT, start))
            self._count += 1
            removed_cfo = found.get(tags.REMOVED_CFO, 0.0)
            for sweep in self._sweeps.add(frame, cut, removed_cfo):
                if self._worker is None:
                    self._publish(*self._estimate(sweep))
                elif self._running is None:
                    self._running = self._worker.submit(self._estimate, sweep)

    def _collect(self) -> None:
        running, self._running = self._running, None
        if running:
            self._publish(*running.result())

    def _estimate(self, sweep: Sweep) -> tuple[int, ChannelEstimate]:
        result = self._receiver.process(sweep.frames)
        result.cfo[:, 0] += sweep.removed_cfos
        return sweep.number, self._estimator.process(result, sweep.starts, sweep.origin)

    def _publish(self, number: int, estimate: ChannelEstimate) -> None:
        self.latest = estimate
        values = {name: np.asarray(getattr(estimate, name)).tolist() for name in _PUBLISHED}
        self.message_port_pub(tags.symbol("channel"), tags.dict_to_pmt({"sweep": number} | values))
        for callback in self.callbacks:
            callback(number, estimate)
