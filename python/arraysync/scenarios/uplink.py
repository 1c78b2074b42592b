"""The multiuser uplink: by default the paper's four users before 128 antennas."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..channel.model import Truth
from ..channel.one_ring import OneRingModel
from ..errors import InputError
from ..frontend.detector import remaining_cfo
from ..receivers.result import Result
from ..receivers.uplink import UplinkReceiver, UplinkResult
from ..waveform.format import FrameFormat
from .base import ArrayScenario, channel_option, receiver_option
from .estimators import with_options
from .spectrum import plot_angle_spectrum

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SECTORS = ((30.0, 60.0), (120.0, 150.0))


@dataclass(frozen=True, kw_only=True)
class UplinkScenario(ArrayScenario):
    name = "uplink"
    receiver_type = UplinkReceiver
    sample_rate = 1.92e6

    antennas: int = channel_option(128, "receive antennas")
    snr_db: float = channel_option(10.0, "signal-to-noise ratio of a 0 dB user on one antenna")
    spread: float = receiver_option(5.0, "degrees either side of a user that its rays come from")
    users: int = channel_option(4, "users in the default format, or in a preset")
    angles: tuple[float, ...] | None = channel_option(
        None, "each user's direction in degrees; by default they stand apart"
    )
    random_angles: bool = channel_option(
        False, "in each frame, draw half the users from 30 to 60 degrees and half from 120 to 150"
    )
    max_cfo: float = channel_option(0.2, "each user's offset in each frame is within ± this")
    power_db: tuple[float, ...] | None = channel_option(None, "each user's power")
    user_delay: tuple[float, ...] | None = channel_option(None, "each user's delay, in samples")

    def preset_changes(self) -> dict[str, Any]:
        return {"users": self.users}

    def channel_model(self, fmt: FrameFormat) -> OneRingModel:
        if self.random_angles and self.angles:
            raise InputError("give either angles or random_angles, not both")
        users, reach = len(fmt.users), abs(self.max_cfo)
        sectors = [_SECTORS[2 * k >= users] for k in range(users)]
        return OneRingModel(
            self.array,
            sectors if self.random_angles else self.angles,
            self.spread,
            (-reach, reach),
            self.power_db or 0.0,
            self.user_delay or 0.0,
        )

    def receiver(self, fmt: FrameFormat) -> UplinkReceiver:
        method = with_options(self.method, spread=self.spread)
        reach = remaining_cfo(abs(self.max_cfo), len(fmt.users))
        options: dict[str, Any] = {"max_cfo": reach, "track": self.track, "threads": self.threads}
        return UplinkReceiver(fmt, self.array, self.spread, method, **options)

    def plot(
        self, axes: "Axes", fmt: FrameFormat, frame: np.ndarray, result: Result, truth: Truth | None
    ) -> None:
        assert isinstance(result, UplinkResult) and result.doa is not None
        draw = plot_angle_spectrum(axes, self.array, frame)
        deviations = dict(result.arrays()).get("doa_std", np.full(result.doa.shape, np.nan))
        for k in np.flatnonzero(np.isfinite(result.cfo[0])):
            taps, doa, std = result.channel[0, k], result.doa[0, k, 0], deviations[0, k, 0]
            where = f"{doa:.1f}° ± {2 * std:.2g}°" if np.isfinite(std) else f"{doa:.1f}°"
            where = where if np.isfinite(doa) else "no direction"
            draw(taps * len(taps) ** 0.5, color=f"C{k}", label=f"user {k}: {where}")
            axes.errorbar(doa, 2.5, xerr=2 * np.nan_to_num(std), fmt="|", color=f"C{k}")
        if truth is not None:
            axes.plot(truth["doa"], np.full(truth["doa"].shape, 5), "kv", label="true direction")
        axes.set_title("Each user's channel over direction")
