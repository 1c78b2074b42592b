"""What acquisition finds, and detection needs."""

from dataclasses import dataclass

import numpy as np

from .noise import Noise
from .records import PerFrame
from .search import REACH


@dataclass
class Links(PerFrame):
    """Every user's offset and channel. A user's taps have the phase of its mid-training."""

    heard: np.ndarray  #: (frames, users); the taps of the others are zero
    cfo: np.ndarray  #: (frames, users)
    cfo_variance: np.ndarray  #: (frames, users)
    taps: np.ndarray  #: (frames, users, delays, antennas)
    noise: Noise

    def silence_unheard(self) -> "Links":
        self.heard &= np.abs(self.cfo) < REACH  # One that stopped at the limit lies beyond it.
        unheard = ~self.heard
        self.taps[unheard] = self.cfo[unheard] = self.cfo_variance[unheard] = 0
        return self
