"""The block that turns each training sweep into the whole MIMO channel."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from ..channel.phase_noise import PhaseNoise
from ..errors import check_number
from ..receivers.compressive import ChannelEstimate, SweepReceiver
from ..receivers.compressive.collector import Sweep, SweepCollector
from ..waveform.format import FormatLike, as_format
from ..waveform.schedule import TrainingSchedule
from . import tags
from .base import snapshots
from .radio_state import RadioState, radio_changes
from .shell import FlushingBlock, Shell

_PUBLISHED = "valid", "frames", "cfo", "doa", "dod", "power_db", "explained", "spectral_efficiency"


class compressive_estimator(Shell):
    """A stream of snapshots in; one dictionary per sweep out, on the message port `channel`.

    Frames are `gap` samples apart, and the schedule began within half a frame of sample `origin`.
    With `live`, sweeps that end while the last is still being estimated are skipped, so that the
    stream never waits. The other options are those of `SweepReceiver`.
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
        max_cfo: float = 0.5,
        live: bool = False,
        sample_rate: float | None = None,
    ) -> None:
        fmt = as_format(fmt)
        receiver = SweepReceiver(
            fmt,
            schedule,
            method,
            streams=streams,
            period=fmt.frame_len + check_number("gap", gap, 0),
            phase_noise=phase_noise,
            max_cfo=max_cfo,
        )
        if sample_rate is not None:
            check_number("sample_rate", sample_rate, 0)
        core = _Sweeper(receiver, check_number("origin", origin), bool(live), sample_rate)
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


class _Sweeper(FlushingBlock):
    def __init__(
        self, receiver: SweepReceiver, origin: float, live: bool, sample_rate: float | None
    ) -> None:
        chains = receiver.schedule.receive_chains
        super().__init__("compressive_estimator", [snapshots(chains)], [])
        self.latest: ChannelEstimate | None = None
        self.callbacks: list[Callable[[int, ChannelEstimate], None]] = []
        self._receiver, self._origin = receiver, origin
        self._radio = RadioState(0, sample_rate)
        self._worker = ThreadPoolExecutor(1) if live else None
        self._running: Future[tuple[int, ChannelEstimate]] | None = None
        self._restarted()
        self.message_port_register_out(tags.symbol("channel"))

    def _restarted(self) -> None:
        if self._running:  # Its sweep was timed from the last start.
            self._running.result()
            self._running = None
        self._sweeps = SweepCollector(self._receiver, self._origin)
        self._radio = replace(self._radio, index=0, time=None)

    def _step(self, inputs: Sequence[np.ndarray]) -> bool:
        super()._step(inputs)
        ended = self._ended(0)
        if self._running and (ended or self._running.done()):
            running, self._running = self._running, None
            self._publish(*running.result())
        if ended:
            for sweep in self._sweeps.finish():
                self._publish(*self._estimate(sweep))
        return not ended

    def _receive(self, items: np.ndarray, found: list[tags.Tag]) -> None:
        done = 0
        for position, values in radio_changes(found):
            self._feed(items[done:position])
            done, before = position, self._radio
            self._radio = before.after(self.nitems_read(0) + position, values)
            self._sweeps.skip(before.samples_lost(self._radio))
            if self._radio.repeated.get(tags.RX_FREQ) != before.repeated.get(tags.RX_FREQ):
                self._sweeps.discard()  # A retune changes every phase.
        self._feed(items[done:])

    def _feed(self, items: np.ndarray) -> None:
        for sweep in self._sweeps.feed(items):
            if self._worker is None:
                self._publish(*self._estimate(sweep))
            elif self._running is None:
                self._running = self._worker.submit(self._estimate, sweep)

    def _estimate(self, sweep: Sweep) -> tuple[int, ChannelEstimate]:
        estimate = self._receiver.process(sweep.samples, sweep.origin - sweep.first)
        return sweep.number, replace(estimate, origin=estimate.origin + sweep.first)

    def _publish(self, number: int, estimate: ChannelEstimate) -> None:
        self.latest = estimate
        if estimate.valid:
            self._sweeps.follow(number, estimate.origin)
        values = {name: np.asarray(getattr(estimate, name)).tolist() for name in _PUBLISHED}
        self.message_port_pub(tags.symbol("channel"), tags.dict_to_pmt({"sweep": number} | values))
        for callback in self.callbacks:
            callback(number, estimate)
