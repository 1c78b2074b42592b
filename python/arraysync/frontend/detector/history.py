"""The recent past of a stream, addressed by sample index, and what searches it."""

from typing import NamedTuple, Protocol

import numpy as np

#: A start may be off by this many samples, so a break this near a frame's edge is not inside it.
EDGE = 2


class NotYet(Exception):
    """Samples that a decision needs have not arrived."""


class Break(NamedTuple):
    sample: int  #: the first one after the discontinuity
    lost: int  #: samples known to be missing before it


class History:
    """A chunk is read where the caller keeps it, and only what is still needed is copied."""

    horizon = 1 << 62

    def __init__(self, antennas: int) -> None:
        self.antennas = antennas
        self._store = np.empty((0, antennas), np.complex64)
        self.reset()

    def reset(self) -> None:
        #: How many samples have arrived, and whether those are all.
        self.end, self.ended = 0, False
        self.breaks: list[Break] = []
        self._store_first = 0
        self._kept = self._chunk = self._store[:0]

    def borrow(self, chunk: np.ndarray) -> None:
        """Add `chunk`, which must stay unchanged until `release`."""
        self._chunk = chunk
        self.end += len(chunk)

    def release(self, oldest: int) -> None:
        """Let go of the borrowed chunk, and of all samples before `oldest`."""
        count = min(max(self.end - oldest, 0), len(self._kept) + len(self._chunk))
        new = self._chunk[max(len(self._chunk) - count, 0) :]
        old = self._kept[len(self._kept) - (count - len(new)) :]
        first = self._store_first + len(self._kept) - len(old)
        if first + count > len(self._store) or not len(old):
            if 2 * count > len(self._store):
                self._store = np.empty((2 * count, new.shape[1]), np.complex64)
            first = 0
            self._store[: len(old)] = old
        self._store[first + len(old) : first + count] = new
        self._store_first, self._kept = first, self._store[first : first + count]
        self._chunk = self._store[:0]
        while self.breaks and self.breaks[0].sample < oldest:
            del self.breaks[0]

    @property
    def seam(self) -> int:
        """Where the borrowed chunk begins."""
        return self.end - len(self._chunk)

    @property
    def buffers(self) -> tuple[np.ndarray, np.ndarray]:
        """The samples before the seam, and those from it on."""
        return self._kept, self._chunk

    def reaches(self, end: int) -> bool:
        """Whether the samples before `end` are as known as they will ever be."""
        return end <= self.end or self.ended

    def need(self, first: int, end: int) -> np.ndarray:
        """As `read`, but raises `NotYet` where more samples could change the answer."""
        if not self.reaches(end):
            raise NotYet
        return self.read(first, end)

    def need_onward(self, first: int, end: int) -> np.ndarray:
        """As `need`, with later samples too, up to `horizon`, if they come without a copy."""
        onward = min(self.end, self.horizon) if first >= self.seam else end
        return self.need(first, max(end, onward))

    def need_unbroken(self, first: int, end: int, anchor: int) -> np.ndarray:
        """As `need`, but a break up to `anchor` counts as the beginning of the stream."""
        samples = self.need(first, end)
        broken = max((at for at, _ in self.breaks if at <= anchor), default=first) - first
        if broken > 0:
            samples = samples.copy()
            samples[:broken] = 0
        return samples

    def _parts(self, first: int, end: int) -> list[tuple[int, np.ndarray]]:
        """Views of the samples from `first` to `end` - 1, each after its distance from `first`."""
        seam = self.seam
        kept_first = seam - len(self._kept)
        if max(first, 0) < min(kept_first, end):
            raise IndexError(f"sample {first} was released")
        return [
            (max(origin - first, 0), part[max(first - origin, 0) : end - origin])
            for origin, part in ((kept_first, self._kept), (seam, self._chunk))
            if max(first, origin) < min(end, origin + len(part))
        ]

    def read(self, first: int, end: int) -> np.ndarray:
        """Samples `first` to `end` - 1, zero outside the stream. Valid until `release`."""
        seam = self.seam
        if seam <= first and end <= self.end:
            return self._chunk[first - seam : end - seam]
        parts = self._parts(first, end)
        if parts and len(parts[0][1]) == end - first:
            return parts[0][1]
        joined = np.zeros((end - first, self.antennas), np.complex64)
        for at, part in parts:
            joined[at : at + len(part)] = part
        return joined

    def windows(self, firsts: np.ndarray, length: int) -> np.ndarray:
        """A copy of `length` samples from each of the ascending `firsts`."""
        flat = firsts.ravel()
        # Reading across the seam copies all that lies between, so each side is read alone.
        split = int(flat.searchsorted(self.seam))
        parts = [
            self.read(int(side[0]), int(side[-1]) + length).take(
                (side - side[0])[:, None] + np.arange(length), axis=0
            )
            for side in (flat[:split], flat[split:])
            if len(side)
        ]
        joined = parts[0] if len(parts) == 1 else np.concatenate(parts)
        return joined.reshape(*firsts.shape, length, -1)


class Position(NamedTuple):
    start: int  #: the frame's first sample, by its first significant path
    cut: int  #: where to cut so that the paths fit best
    cfo: float = 0.0  #: the coarse offset to remove


class Finder(Protocol):
    """One way of finding frames. Its answers must not depend on how the samples arrive."""

    def reset(self) -> None:
        """Begin a new stream."""

    def next(self, history: History) -> list[Position]:
        """Some of the next frames, or none until more samples have come."""

    @property
    def oldest(self) -> int:
        """No sample before this one will be read or cut again."""
