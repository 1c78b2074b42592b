"""What a receiver is told of each frame: by a link, or by the user's own estimator."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from ..backend import check
from ..backend.records import PerFrame
from ..errors import InputError
from ..geometry import Array
from ..waveform.format import FrameFormat
from .result import Result

#: `(frames, fmt, array)` to the estimates by name, as the functions in `arraysync.papers`.
Estimator = Callable[..., Mapping[str, Any]]
_R = TypeVar("_R", bound=Result)

#: In spacings. An offset that is further from the frame's own is an outlier, not a noisy estimate.
OUTLIER = 0.05


@dataclass
class Given(PerFrame):
    cfo: np.ndarray | None = None  #: (frames, users): NaN for a silent user
    doppler: np.ndarray | None = None  #: (frames,)
    doa: np.ndarray | None = None  #: (frames, users, clusters)
    reference: np.ndarray | None = None  #: as in `Frames`
    occupied: np.ndarray | None = None  #: as in `Frames`

    def doppler_and_cfo(self) -> np.ndarray | None:
        """(frames, 2) for the first user, with zero for what is not known."""
        if self.cfo is None:
            return None
        doppler = np.zeros(len(self.cfo)) if self.doppler is None else self.doppler
        return np.nan_to_num(np.column_stack([doppler, self.cfo[:, 0]]))


def run_estimator(
    estimator: Estimator, frames: np.ndarray, usable: np.ndarray, fmt: FrameFormat, array: Array
) -> Given:
    """Its estimates for `frames`, which are the `usable` ones. The others get NaN."""
    shapes = {"cfo": (len(fmt.users),), "doppler": (), "doa": (len(fmt.users), -1)}
    given = Given(np.full((len(usable), len(fmt.users)), np.nan))
    pending = [(np.flatnonzero(usable), frames)] if len(frames) else []
    while pending:
        places, part = pending.pop()
        try:
            found = estimator(part, fmt, array)
        except np.linalg.LinAlgError:  # One singular frame must not cost its neighbours.
            pending += [(places[[f]], part[f : f + 1]) for f in range(len(part)) if len(part) > 1]
            continue
        if not isinstance(found, Mapping) or found.get("cfo") is None or set(found) - set(shapes):
            what = sorted(map(str, found)) if isinstance(found, Mapping) else type(found).__name__
            raise InputError(
                f'method must return a dict of "cfo", and "doppler" or "doa" if any, not {what}'
            )
        for name in (name for name in shapes if found.get(name) is not None):
            values = _checked(name, found[name], (len(part), *shapes[name]))
            if getattr(given, name) is None:
                setattr(given, name, np.full((len(usable), *values.shape[1:]), np.nan))
            getattr(given, name)[places] = np.where(np.isfinite(values), values, np.nan)
    return given


def _checked(name: str, values: Any, shape: tuple[int, ...]) -> np.ndarray:
    """A last axis of length one may be left out."""
    try:
        array = np.asarray(values)
    except ValueError:  # Rows of unequal length.
        array = np.asarray(values, object)
    found = f"{array.shape} of {array.dtype}"
    if array.ndim == len(shape) - 1 and shape[-1] in (1, -1):
        array = array[..., None]
    fits = array.ndim == len(shape) and all(
        wanted in (size, -1) for size, wanted in zip(array.shape, shape, strict=True)
    )
    if array.dtype.kind not in "fiu" or not fits:
        axes = ", ".join(("frames", "users", "clusters")[: len(shape)])
        raise InputError(
            f'method must return "{name}" as real numbers shaped ({axes}), here '
            f"{shape[:2]}, not {found}"
        )
    return array.astype(float)


def adopt(result: _R, given: Given) -> _R:
    """Report the `given` estimates. Their distance from the receiver's own joins the deviations."""
    assert given.cfo is not None and result.reason is not None
    far = np.abs(given.cfo - result.cfo) > OUTLIER + 4 * np.nan_to_num(_or_zero(result.cfo_std))
    if result.doppler is not None and given.doppler is not None:
        # Without a Doppler of its own, the receiver's offset holds the mean shift.
        far &= np.isfinite(result.doppler)[:, None]
    for frame, user in np.argwhere(far):
        own = result.cfo[frame, user]
        reason = f"estimator: its offset for user {user} is far from the frame's own, {own:+.3f}"
        check.add_reason(result.reason, frame, reason)
    heard = np.isfinite(result.cfo)
    nothing = result.valid & np.isnan(given.cfo).all(axis=1)
    check.add_reason(result.reason, nothing, "estimator: it gave no offset for this frame")
    for name, seen in (("doa", heard[..., None]), ("doppler", result.valid), ("cfo", heard)):
        if (values := getattr(given, name)) is None:
            continue
        own, std = getattr(result, name), getattr(result, f"{name}_std")
        values = np.where(seen, np.sort(values) if name == "doa" else values, np.nan)
        alike = own is not None and std is not None and own.shape == values.shape
        setattr(result, f"{name}_std", np.hypot(std, values - own) if alike else values * np.nan)
        setattr(result, name, values)
    return result


def _or_zero(values: np.ndarray | None) -> np.ndarray:
    return np.zeros(1) if values is None else values
