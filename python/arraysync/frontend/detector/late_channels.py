"""Tells a frame that comes again on other channels from a new frame."""

import numpy as np

from .history import History
from .search import TrainingSearch

# A channel has a frame in one place only if it scores this many times more there than in the other.
_CONTRAST = 4


def late_channels(history: History, search: TrainingSearch, first: int, second: int) -> list[int]:
    """The channels that hold a frame at sample `second` instead of `first`.

    There are none unless every channel that shows a frame shows only one of the two.
    """
    scores = np.array(
        [
            [search.confirm(channel[:, None].copy(), start).score for channel in samples.T]
            for start in (first, second)
            for samples in [history.need(start, start + search.reach)]
        ]
    )
    shown = scores.max(axis=0) > search.due_threshold
    early, late = shown & (scores > _CONTRAST * scores[::-1])
    return np.flatnonzero(late).tolist() if early.any() and (early | late)[shown].all() else []
