"""Gathers the frames of a tagged stream, however the scheduler has cut it."""

from collections import defaultdict
from typing import Any

import numpy as np

from .tags import Tag

#: The tags on a frame's first item, by key.
FrameTags = dict[str, Any]


class FrameCollector:
    """Items between frames are skipped. A frame that is too short comes out filled with NaN."""

    def __init__(self, frame_len: int, antennas: int, length_tag: str) -> None:
        self._length_tag = length_tag
        self._partial = np.empty((frame_len, antennas), np.complex64)
        self._filled = 0
        self._open: FrameTags | None = None

    def reset(self) -> None:
        self._open = None

    def collect(self, items: np.ndarray, tags: list[Tag]) -> tuple[np.ndarray, list[FrameTags]]:
        """The frames that `items` complete, which may be a view of them, and each one's tags."""
        frame_len = len(self._partial)
        tags_at: dict[int, FrameTags] = defaultdict(dict)
        for position, key, value in tags:
            tags_at[position][key] = value
        starts = sorted(at for at, found in tags_at.items() if self._length_tag in found)
        frames: list[np.ndarray] = []
        frame_tags: list[FrameTags] = []
        whole: list[int] = []
        for start, end in zip([None, *starts], [*starts, len(items)], strict=True):
            if start is not None:
                self._open, self._filled = tags_at[start], 0
            if self._open is None:
                continue
            piece = items[start:end][: frame_len - self._filled]
            length = self._open[self._length_tag]
            too_short = not isinstance(length, int) or length < frame_len
            if len(piece) == frame_len and not too_short:
                frames.append(piece)
                whole.append(start or 0)
            else:
                self._partial[self._filled : self._filled + len(piece)] = piece
                self._filled += len(piece)
                if too_short or (self._filled < frame_len and end < len(items)):
                    frames.append(np.full_like(self._partial, np.nan))
                elif self._filled == frame_len:
                    frames.append(self._partial.copy())
                else:
                    continue
            frame_tags.append(self._open)
            self._open = None
        shape = (len(frames), *self._partial.shape)
        if (
            whole
            and len(whole) == len(frames)
            and whole[-1] - whole[0] == (shape[0] - 1) * frame_len
        ):
            return items[whole[0] : whole[-1] + frame_len].reshape(shape), frame_tags
        return np.array(frames, np.complex64).reshape(shape), frame_tags
