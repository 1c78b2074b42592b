"""What the two blind OFDMA scenarios share."""

from dataclasses import dataclass
from typing import Any

from .base import Scenario, channel_option


@dataclass(frozen=True, kw_only=True)
class OfdmaScenario(Scenario):
    sample_rate = 960e3

    users: int = channel_option(4, "users in the default format, or in a preset")
    symbols: int = channel_option(8, "data symbols in a frame of the default format")
    training: int = channel_option(
        1, "training symbols in the default format: offsets need none, but symbols need one"
    )
    max_cfo: float = channel_option(0.35, "each user's offset in each frame is within ± this")
    power_db: tuple[float, ...] = channel_option((0.0,), "each user's power")

    @property
    def cfo_range(self) -> tuple[float, float]:
        return -abs(self.max_cfo), abs(self.max_cfo)

    def preset_changes(self) -> dict[str, Any]:
        return {
            "users": self.users,
            "data_symbols": self.symbols,
            "training_symbols": self.training,
        }
