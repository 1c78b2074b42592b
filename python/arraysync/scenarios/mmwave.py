"""The hybrid mmWave link: by default 64 × 32 antennas on 8 × 4 chains at 1.76 GS/s."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..channel.hybrid import HybridModel
from ..channel.model import Truth
from ..channel.phase_noise import PhaseNoise
from ..channel.propagation import Propagation
from ..receivers.compressive import ChannelEstimate, SweepReceiver, spectral_efficiency
from ..receivers.mmwave import MmwaveReceiver, MmwaveResult
from ..receivers.result import Result
from ..waveform.format import FrameFormat
from ..waveform.schedule import TrainingSchedule
from .base import Scenario, channel_option, receiver_option
from .estimators import with_options

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STREAMS, _PATHS_SHOWN = 2, 4


@dataclass(frozen=True, kw_only=True)
class MmwaveScenario(Scenario):
    name = "mmwave"
    receiver_type = MmwaveReceiver
    sample_rate = 1.76e9

    antennas: int = channel_option(4, "receive chains")
    snr_db: float = channel_option(10.0, "signal-to-noise ratio on one antenna")
    phase_noise_dbc: float = receiver_option(-85.0, "phase noise near the carrier, in dBc/Hz")
    known_phase_noise: bool = receiver_option(
        False, "give the receiver that level, for 1.76 GS/s, where it would estimate it"
    )
    max_cfo: float = channel_option(0.5, "the link's offset is within ± this")
    training_symbols: int = channel_option(2, "in each frame of the preset")
    data_symbols: int = channel_option(2, "in each frame of the preset")
    modulation: str = channel_option(
        "qpsk", "of the preset: bpsk, qpsk, psk8, qam16, qam64 or qam256"
    )
    subarray_antennas: int = channel_option(8, "antennas behind each receive chain")
    transmit_antennas: int = channel_option(64, "antennas of the transmitter")
    transmit_chains: int = channel_option(8, "chains of the transmitter")
    training_frames: int = channel_option(64, "beam pairs in one sweep")
    clusters: int = channel_option(4, "clusters of ten rays")
    paths: str | None = channel_option(None, "a .npz file of gains and delays, in their place")
    drop: int = channel_option(0, "which channel of that file")

    @property
    def phase_noise(self) -> PhaseNoise:
        return PhaseNoise(self.phase_noise_dbc, self.sample_rate)

    def preset_changes(self) -> dict[str, Any]:
        names = "training_symbols", "data_symbols", "modulation"
        return {name: getattr(self, name) for name in names}

    def channel_model(self, fmt: FrameFormat) -> HybridModel:
        schedule = TrainingSchedule(
            self.transmit_antennas,
            self.antennas * self.subarray_antennas,
            self.transmit_chains,
            self.antennas,
            self.training_frames,
        )
        return HybridModel(
            schedule,
            self.phase_noise,
            cfo=(-abs(self.max_cfo), abs(self.max_cfo)),
            clusters=self.clusters,
            paths=self.paths,
            drop=self.drop,
            sample_rate=self.sample_rate,
        )

    def receiver(self, fmt: FrameFormat) -> MmwaveReceiver:
        known = self.phase_noise if self.known_phase_noise else None
        method = with_options(self.method, phase_noise=known)
        return MmwaveReceiver(
            fmt, self.antennas, method, known, track=self.track, threads=self.threads
        )

    def plot(
        self, axes: "Axes", fmt: FrameFormat, frame: np.ndarray, result: Result, truth: Truth | None
    ) -> None:
        assert isinstance(result, MmwaveResult)
        samples, estimate = np.arange(fmt.frame_len), result.phase_noise[0]
        if truth is not None:
            # One frame cannot tell the noise's own level and tilt from channel and offset.
            true = truth["phase_noise"]
            true = true - np.polyval(np.polyfit(samples, true - estimate, 1), samples)
            axes.plot(np.degrees(true), "0.6", linewidth=0.6, label="true, less its best line")
        axes.plot(np.degrees(estimate), "C1", linewidth=1.2, label="estimated")
        axes.set(title="Phase noise", xlabel="Sample of the frame", ylabel="Phase (degrees)")

    def conclude(self, fmt: FrameFormat, samples: np.ndarray, truth: Truth) -> list[str]:
        model, starts = self.channel_model(fmt), truth["start"]
        if min(len(starts), model.schedule.frames) < 4:
            return ["Compressive estimate: too few frames; send a sweep of at least 4."]
        receiver = SweepReceiver(
            fmt,
            model.schedule,
            streams=min(_STREAMS, *(array.antennas for array in model.schedule.arrays)),
            period=starts[1] - starts[0],
            phase_noise=self.phase_noise if self.known_phase_noise else None,
            max_cfo=max(abs(self.max_cfo), 0.5),
        )
        estimate = receiver.process(samples, starts[0])
        if not estimate.valid:
            return [
                f"Compressive estimate: {estimate.frames} valid frames give none to be trusted; "
                "raise --training-frames, --frames or --snr-db."
            ]
        cut = estimate.origin + estimate.lag * receiver.period - starts[0]
        _, receive, transmit = estimate.channel.shape
        paths = zip(estimate.dod, estimate.doa, estimate.power_db[:_PATHS_SHOWN], strict=False)
        return [
            f"Compressive estimate of the {receive} x {transmit} channel from {estimate.frames} "
            f"frames, with an offset of {estimate.cfo:.5f} (true {truth['cfo'][0, 0]:.5f}). "
            "Strongest paths:",
            *(
                f"  leaves at {a:5.1f} deg, arrives at {b:5.1f} deg, {p:5.1f} dB"
                for a, b, p in paths
            ),
            *self._judge(fmt, model.propagation(fmt, truth["link"][0]), estimate, cut),
        ]

    def _judge(
        self, fmt: FrameFormat, paths: Propagation, estimate: ChannelEstimate, cut: float
    ) -> Iterator[str]:
        """The true channel has its best timing, so that a poor choice of timing counts as loss."""
        streams, carriers = estimate.precoder.shape[2], sample_carriers(fmt)

        def rate(cut: float | None, beams: np.ndarray | None = None) -> float:
            channel = paths.response(fmt, cut, carriers)
            return spectral_efficiency(channel, self.snr_db, streams, beams)

        found = estimate.channel[carriers]
        reached, best = rate(cut, found), max(map(rate, [cut, *paths.good_cuts(fmt)]))
        yield (
            f"Spectral efficiency of {streams} streams: {reached:.2f} bit/s/Hz, "
            f"{reached / best:.0%} of the {best:.2f} with the true channel."
        )
        if (span := np.ptp(paths.delays)) > fmt.cp_len:
            yield (
                f"  The paths span {span:.0f} samples and the prefix {fmt.cp_len}, so each counts "
                "by its share of the FFT window:\n"
                f"  ours is cut at delay {cut:.0f}, and the true channel has its best one. With an "
                f"endless prefix,\n  these beams would reach {rate(None, found) / rate(None):.0%} "
                f"of {rate(None):.2f}."
            )


def sample_carriers(fmt: FrameFormat) -> np.ndarray:
    """Enough for a mean rate, where each costs a singular value decomposition."""
    carriers = fmt.users[0].carriers
    return carriers[:: max(1, len(carriers) // 32)]
