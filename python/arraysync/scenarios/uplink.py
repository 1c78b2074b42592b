"""The multiuser uplink: by default the paper's four users before 128 antennas."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..channel.model import Truth
from ..channel.one_ring import OneRingModel
from ..errors import InputError
from ..frontend.angle_spectrum import angle_spectrum
from ..geometry import LinearArray
from ..receivers.result import Result
from ..receivers.uplink import UplinkReceiver, UplinkResult
from ..waveform.format import FrameFormat
from .base import Scenario, channel_option, receiver_option

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SECTORS = ((30.0, 60.0), (120.0, 150.0))


@dataclass(frozen=True, kw_only=True)
class UplinkScenario(Scenario):
    name = "uplink"
    receiver_type = UplinkReceiver
    sample_rate = 1.92e6

    antennas: int = channel_option(128, "receive antennas")
    snr_db: float = channel_option(10.0, "signal-to-noise ratio of a 0 dB user on one antenna")
    spacing: float = receiver_option(0.5, "antenna spacing, in wavelengths")
    subarrays: int = receiver_option(1, "equal parts of the array with unknown gain and phase")
    spread: float = receiver_option(5.0, "degrees either side of a user that its rays come from")
    users: int = channel_option(4, "users in the default format")
    angles: tuple[float, ...] | None = channel_option(
        None, "each user's direction in degrees; by default they stand apart"
    )
    random_angles: bool = channel_option(
        False, "in each frame, draw half the users from 30 to 60 degrees and half from 120 to 150"
    )
    max_cfo: float = channel_option(0.2, "each user's offset in each frame is within ± this")
    power_db: tuple[float, ...] | None = channel_option(None, "each user's power")
    user_delay: tuple[float, ...] | None = channel_option(None, "each user's delay, in samples")

    @property
    def array(self) -> LinearArray:
        return LinearArray(self.antennas, self.spacing, self.subarrays)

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
        return UplinkReceiver(
            fmt, self.array, self.spread, self.method, track=self.track, threads=self.threads
        )

    def plot(
        self, axes: "Axes", fmt: FrameFormat, frame: np.ndarray, result: Result, truth: Truth | None
    ) -> None:
        assert isinstance(result, UplinkResult) and result.doa is not None
        angles = np.linspace(0, 180, 721)
        received = angle_spectrum(frame, self.array, angles)

        def level(power: np.ndarray) -> np.ndarray:
            return 10 * np.log10(power / received.max() + 1e-6)

        axes.fill_between(angles, level(received), -60, color="0.88", label="received")
        for k in np.flatnonzero(np.isfinite(result.cfo[0])):
            taps = result.channel[0, k]
            own = level(len(taps) * angle_spectrum(taps, self.array, angles))
            label = f"user {k}: {result.doa[0, k, 0]:.0f}°, offset {result.cfo[0, k]:+.3f}"
            axes.plot(angles, own, f"C{k}", linewidth=1, label=label)
        if truth is not None:
            axes.plot(truth["doa"], np.full(truth["doa"].shape, 2), "kv", label="true direction")
        axes.set(title="Each user's channel over direction", ylabel="Power (dB)", ylim=(-35, 14))
        axes.set(xlabel="Angle (degrees from the array axis)", xlim=(0, 180))
        axes.set_xticks(range(0, 181, 30))
        axes.legend(fontsize="x-small", loc="upper center", ncol=2)
