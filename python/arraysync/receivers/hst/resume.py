"""On a steady link, takes an earlier frame's acquisition for that of the next ones."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...backend.measure import HARMFUL
from ...backend.memory import LOUDER, STEADY
from .acquisition import Acquisition
from .findings import Findings


def _mapped(record: Any, change: Callable[[np.ndarray], np.ndarray]) -> Any:
    if isinstance(record, tuple):
        return type(record)(*(_mapped(field, change) for field in record))
    return change(record)


def start_from_last(known: Acquisition, found: Findings) -> Acquisition:
    """The last frame's acquisition, corrected by what became of that frame."""
    last = _mapped(known, lambda field: field[-1:].copy())
    (doppler, cfo), starts = found.offsets[-1], last.starts
    starts.noise[:] = last.noise[:] = found.noise[-1]
    last.confirmed[:] = np.isfinite(doppler)
    if np.isfinite(doppler):
        starts.doppler[:], starts.cfo[:], starts.rough[:] = doppler, cfo, False
        last.moving[:] = found.followed[-1]
    last.static_cfo[:] = cfo + np.nan_to_num(doppler) * last.peak.centre
    return last


def repeated(start: Acquisition, frames: int) -> Acquisition:
    known = _mapped(start, lambda field: field.repeat(frames, axis=0))
    known.starts.frame[:] = np.arange(frames)
    return known


def still_holds(found: Findings, known: Acquisition) -> np.ndarray:
    """(frames,): whether they are as sound as the frame that they started from, and alike."""
    expected = np.column_stack([known.starts.doppler, known.starts.cfo])
    expected[~known.confirmed, 1] = known.static_cfo[~known.confirmed]
    near = np.abs(found.offsets - expected) < STEADY
    near[:, 0] |= ~known.confirmed & np.isnan(found.offsets[:, 0])
    quiet = np.abs(np.log(found.noise / known.noise)) < np.log(LOUDER)
    return near.all(axis=1) & quiet & is_sound(found)


def is_sound(found: Findings) -> np.ndarray:
    """(frames,): whether the payload vouches for the answer."""
    return found.valid & (found.reason == "") & (found.delivery.distance[:, 0] < HARMFUL)
