"""Interleaved OFDMA: by default the paper's four users, two with more paths than the 8 antennas."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..channel.model import Truth
from ..channel.multipath import MultipathModel
from ..errors import check_integer
from ..limits import MAX_USERS
from ..papers.interleaved import gsse_searches, stacked_covariance
from ..receivers.interleaved import InterleavedReceiver, InterleavedResult
from ..receivers.ofdma.assignment import Assignment
from ..receivers.result import Result
from ..waveform.format import FrameFormat
from .base import receiver_option
from .estimators import with_options
from .ofdma import OfdmaScenario

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True)
class InterleavedScenario(OfdmaScenario):
    name = "interleaved"
    receiver_type = InterleavedReceiver

    paths: tuple[int, ...] | None = receiver_option(
        None, "one path count, or each user's; by default the receiver estimates them"
    )

    def frame_format(self) -> FrameFormat:
        """Subchannels come in powers of two, from four up; those beyond `users` stay empty."""
        if self.format is not None:
            return super().frame_format()
        users = check_integer("users", self.users, 1, MAX_USERS)
        subchannels = max(4, 1 << (users - 1).bit_length())
        changes = self.preset_changes() | {"users": subchannels, "fft_len": 16 * subchannels}
        document = FrameFormat.preset(self.name, **changes).to_dict()
        return FrameFormat.from_dict(document | {"users": document["users"][:users]})

    def channel_model(self, fmt: FrameFormat) -> MultipathModel:
        default = [2 if k < 2 else fmt.channel_taps for k in range(len(fmt.users))]
        return MultipathModel(self.antennas, self.paths or default, self.cfo_range, self.power_db)

    def receiver(self, fmt: FrameFormat) -> InterleavedReceiver:
        method = with_options(self.method, paths=self.paths)
        return InterleavedReceiver(
            fmt, self.antennas, self.paths, method, track=self.track, threads=self.threads
        )

    def plot(
        self, axes: "Axes", fmt: FrameFormat, frame: np.ndarray, result: Result, truth: Truth | None
    ) -> None:
        assert isinstance(result, InterleavedResult)
        assignment, trials = Assignment(fmt), np.linspace(-0.5, 0.5, 201)
        samples = (frame - frame.mean(axis=0)) / frame.std()
        covariance = stacked_covariance(fmt.bodies(samples[None]).swapaxes(1, 2), assignment.period)
        costs = gsse_searches(assignment, covariance, result.paths).cost(trials)
        for k in np.flatnonzero(result.paths[0]):
            paths = f"{result.paths[0, k]}{'+' * int(result.paths[0, k] == frame.shape[1])}"
            label = f"user {k}: {paths} paths, offset {result.cfo[0, k]:+.3f}"
            axes.semilogy(trials, np.maximum(costs[k], 1e-6), f"C{k}", label=label)
        if truth is not None:
            axes.vlines(truth["cfo"], *axes.get_ylim(), "k", "dashed", lw=0.8, label="true offsets")
        axes.set(title="Rank-reduction search", xlabel="Trial offset (subcarrier spacings)")
        axes.set(ylabel="Sum of the smallest eigenvalues", xlim=(-0.5, 0.5))
