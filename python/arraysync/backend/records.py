"""Records of a batch of frames, of which a step may take and replace only some."""

from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

_T = TypeVar("_T", bound="PerFrame")


@dataclass
class PerFrame:
    """A record of arrays, or of such records, with frames along their first axis."""

    def __getitem__(self: _T, frames: Any) -> _T:
        return type(self)(*(v if v is None else v[frames] for v in vars(self).values()))

    def __setitem__(self: _T, frames: Any, other: _T) -> None:
        for name, value in vars(self).items():
            if value is not None:
                value[frames] = getattr(other, name)


def selection(frames: np.ndarray) -> np.ndarray | slice:
    """An index that makes no copy where all `frames` are chosen."""
    return slice(None) if frames.all() else frames


@dataclass
class Frames(PerFrame):
    """Frames that are brought to unit power only where they are read, which spares a copy."""

    samples: np.ndarray  #: (frames, samples, antennas)
    gain: np.ndarray  #: (frames,), in single precision
    #: (frames, users, symbol_count, fft_len): the format's reference, where its phases differ
    #: from frame to frame
    reference: np.ndarray | None = None
    #: (frames, data_symbols, fft_len): false where a frame leaves a cell of the format empty
    occupied: np.ndarray | None = None

    @classmethod
    def of(cls, samples: np.ndarray) -> "Frames":
        return cls(samples, np.ones(len(samples), np.float32))

    def __len__(self) -> int:
        return len(self.gain)

    @property
    def antennas(self) -> int:
        return self.samples.shape[2]
