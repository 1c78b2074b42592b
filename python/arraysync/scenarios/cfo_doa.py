"""OFDMA on scattered carriers: by default the paper's four users of two clusters on 4 antennas."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..channel.clusters import ClusterModel, default_angles
from ..channel.model import Truth
from ..channel.users import for_each_user
from ..errors import InputError, check_integer
from ..geometry import LinearArray
from ..limits import MAX_ANTENNAS
from ..receivers.cfo_doa import CfoDoaReceiver
from ..receivers.result import Result
from ..waveform.format import FrameFormat
from .base import channel_option, receiver_option
from .ofdma import OfdmaScenario

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PAPER_TAPS = 10


@dataclass(frozen=True, kw_only=True)
class CfoDoaScenario(OfdmaScenario):
    name = "cfo-doa"
    receiver_type = CfoDoaReceiver
    demo_frames = 24

    antennas: int = channel_option(4, "receive antennas")
    symbols: int = channel_option(64, "data symbols in a frame of the default format")
    max_cfo: float = channel_option(0.4, "each user's offset in each frame is within ± this")
    spacing: float = receiver_option(0.5, "antenna spacing, in wavelengths")
    subarrays: int = receiver_option(1, "equal parts of the array with unknown gain and phase")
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

    @property
    def array(self) -> LinearArray:
        return LinearArray(self.antennas, self.spacing, self.subarrays)

    def preset_changes(self) -> dict[str, Any]:
        changes = super().preset_changes() | {"channel_taps": _PAPER_TAPS}
        return changes | {"training_symbols": 0} if self.changing else changes

    def channel_model(self, fmt: FrameFormat) -> ClusterModel:
        users = len(fmt.users)
        usual = len(self.angles) // users if self.angles else min(self.antennas // 2, 2)
        given = [check_integer("clusters", n, 1, MAX_ANTENNAS) for n in self.clusters or ()]
        counts = for_each_user("clusters", given or max(usual, 1), users)
        angles = default_angles(counts)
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
        return CfoDoaReceiver(fmt, self.array, self.clusters, self.method, **options)

    def plot(
        self, axes: "Axes", fmt: FrameFormat, frame: np.ndarray, result: Result, truth: Truth | None
    ) -> None:
        assert result.doa is not None
        for k, (angles, cfo) in enumerate(zip(result.doa[0], result.cfo[0], strict=True)):
            axes.plot(angles, np.full(len(angles), cfo), f"C{k}o:", ms=9, label=f"user {k}")
        if truth is not None:
            offsets = np.repeat(truth["cfo"], truth["doa"].shape[1])
            axes.plot(truth["doa"].ravel(), offsets, "k+", label="true")
        axes.set(title="Each user's offset and directions", xlim=(0, 180), ylim=(-0.62, 0.5))
        axes.set(xlabel="Angle (degrees from the array axis)", xticks=range(0, 181, 30))
        axes.set(ylabel="Offset (subcarrier spacings)")
        axes.legend(fontsize="x-small", loc="lower center", ncol=5, columnspacing=0.8)
