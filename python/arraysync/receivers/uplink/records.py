"""Estimates for a batch of frames, of which a step may take and replace only some."""

from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

_T = TypeVar("_T", bound="PerFrame")


@dataclass
class PerFrame:
    """A record of arrays, or of such records, with frames along their first axis."""

    def __getitem__(self: _T, frames: Any) -> _T:
        return type(self)(*(value[frames] for value in vars(self).values()))

    def __setitem__(self: _T, frames: Any, other: _T) -> None:
        for name, value in vars(self).items():
            value[frames] = getattr(other, name)


@dataclass
class Frames(PerFrame):
    """Frames that are brought to unit power only where they are read, which spares a copy."""

    samples: np.ndarray  #: (frames, samples, antennas)
    gain: np.ndarray  #: (frames,), in single precision

    @classmethod
    def of(cls, samples: np.ndarray) -> "Frames":
        return cls(samples, np.ones(len(samples), np.float32))

    def __len__(self) -> int:
        return len(self.gain)

    @property
    def antennas(self) -> int:
        return self.samples.shape[2]
