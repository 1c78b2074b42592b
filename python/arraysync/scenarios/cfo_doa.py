"""OFDMA on scattered carriers: by default the paper's four users of two clusters on 4 antennas."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..channel.clusters import ClusterModel, default_angles
from ..channel.model import Truth
from ..channel.users import for_each_user
from ..errors import InputError, check_integer
from ..limits import MAX_ANTENNAS
from ..receivers.cfo_doa import CfoDoaReceiver
from ..receivers.result import Result
from ..waveform.format import FrameFormat
from .base import ArrayScenario, channel_option, receiver_option
from .estimators import with_options
from .ofdma import OfdmaScenario
from .spectrum import label_angles

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PAPER_TAPS = 10


@dataclass(frozen=True, kw_only=True)
class CfoDoaScenario(OfdmaScenario, ArrayScenario):
    name = "cfo-doa"
    receiver_type = CfoDoaReceiver
    demo_frames = 24

    antennas: int = channel_option(4, "receive antennas")
    symbols: int = channel_option(64, "data symbols in a frame of the default format")
    max_cfo: float = channel_option(0.4, "each user's offset in each frame is within ± this")
    clusters: tuple[int, ...] | None = receiver_option(
        None, "one cluster count, or each user's; by default the receiver estimates them"
    )
    window: int | None = receiver_option(None, "samples in the smoothing window")
    angles: tuple[float, ...] | None = channel_option(
        None, "directions in degrees, user after user; by default the paper's"
    )
    changing: bool = channel_option(
        False, "draw a new channel for every symbol, as the paper does; no training is sent then"
    )

    def preset_changes(self) -> dict[str, Any]:
        changes = super().preset_changes() | {"channel_taps": _PAPER_TAPS}
        return changes | {"training_symbols": 0} if self.changing else changes

    def channel_model(self, fmt: FrameFormat) -> ClusterModel:
        users = len(fmt.users)
        usual = len(self.angles) // users if self.angles else min(self.antennas // 2, 2)
        given = [check_integer("clusters", n, 1, MAX_ANTENNAS) for n in self.clusters or ()]
        counts = for_each_user("clusters", given or max(usual, 1), users)
        angles = default_angles(counts, self.array)
        if self.angles:
            if len(self.angles) != sum(counts):
                raise InputError(
                    f"there are {len(self.angles)} angles for {sum(counts)} clusters of {users} "
                    "user(s); give one for each cluster"
                )
            angles = [
                list(map(float, own))
                for own in np.split(np.array(self.angles), np.cumsum(counts)[:-1])
            ]
        return ClusterModel(self.array, angles, not self.changing, self.cfo_range, self.power_db)

    def receiver(self, fmt: FrameFormat) -> CfoDoaReceiver:
        options: dict[str, Any] = {
            "window": self.window,
            "track": self.track,
            "threads": self.threads,
        }
        method = with_options(self.method, clusters=self.clusters, window=self.window)
        return CfoDoaReceiver(fmt, self.array, self.clusters, method, **options)

    def plot(
        self, axes: "Axes", fmt: FrameFormat, frame: np.ndarray, result: Result, truth: Truth | None
    ) -> None:
        assert result.doa is not None
        deviations = dict(result.arrays()).get("doa_std", np.zeros(result.doa.shape))[0]
        for k, (angles, cfo) in enumerate(zip(result.doa[0], result.cfo[0], strict=True)):
            bars, style = 2 * np.nan_to_num(deviations[k]), f"C{k % 10}o:"
            offsets = np.full(len(angles), cfo)
            axes.errorbar(angles, offsets, None, bars, style, ms=9, mfc="none", label=f"user {k}")
        if truth is not None:
            offsets = np.repeat(truth["cfo"], truth["doa"].shape[1])
            axes.plot(truth["doa"].ravel(), offsets, "k+", label="true")
        axes.set(title="Each user's offset and directions", ylabel="Offset (subcarrier spacings)")
        axes.set_ylim(min(axes.get_ylim()[0], -0.5), max(axes.get_ylim()[1], 0.5))
        label_angles(axes, self.array)
