"""Holds a frame's answer against its payload, pilots and antennas, and says what disagrees.

A reason is "kind: details", and several are joined by " | ". A merely weak frame gets none.
"""

import numpy as np

from .cells import Cells
from .channel import Channels
from .measure import UNDECODED, Delivery
from .moments import find_changes

BAD_SAMPLES = "bad samples: the frame holds NaN or infinity, or is constant"
NO_TRAINING = "no training: the frame does not hold the format's training within the offsets' range"
NO_FIT = "no fit: the frame's samples do not determine an answer"
TRAINING_MISFIT = (
    "training misfit: the prefixes show far more signal than the training explains, as with an "
    "offset out of range, mirrored samples, another format or fast fading"
)
MISSING_USER = (
    "missing user: a strong signal in the training fits no user; it may be one beyond max_cfo, "
    "or interference"
)

_SEPARATOR = " | "
INTERFERENCE = "interference: the frame holds a signal that could not be rejected"

#: An antenna disagrees where it has this many times the noise of those that fit, and no signal.
_STRANGE_NOISE = 10


def no_reasons(frames: int) -> np.ndarray:
    return np.full(frames, "", object)


def add_reason(reasons: np.ndarray, frames: np.ndarray | int, reason: str) -> None:
    for frame in np.atleast_1d(np.arange(len(reasons))[frames]):
        reasons[frame] += _SEPARATOR + reason if reasons[frame] else reason


def split_reasons(reason: str) -> list[tuple[str, str]]:
    """The kind and the whole text of each of a frame's reasons."""
    return [(text.partition(":")[0], text) for text in reason.split(_SEPARATOR) if text]


def is_decoded(delivery: Delivery, active: np.ndarray) -> np.ndarray:
    """(frames,): whether some user's symbols lie on their constellation, as the format says."""
    decoded = (delivery.distance < UNDECODED) & (delivery.distance > 0)
    return (active & decoded & ~delivery.is_faulty).any(axis=1)


def strange_antennas(channels: Channels, signal: np.ndarray) -> np.ndarray:
    """(frames, antennas): those that hear something else. `signal` is what the users explain."""
    noise = channels.noise.scale**-2.0
    noise *= (channels.noise.power / noise.mean(axis=1))[:, None]
    fitting = signal > _STRANGE_NOISE * noise
    usual = np.where(fitting, noise, 0).max(axis=1, keepdims=True)
    return fitting.any(axis=1, keepdims=True) & (noise > _STRANGE_NOISE * usual) & (noise > signal)


def antenna_reasons(reasons: np.ndarray, strange: np.ndarray) -> None:
    for frame in np.flatnonzero(strange.any(axis=1)):
        names = ", ".join(map(str, np.flatnonzero(strange[frame])))
        cause = "as if mirrored, late or noisy"
        add_reason(reasons, frame, f"antennas: channel(s) {names} do not fit the rest, {cause}")


def direction_reasons(reasons: np.ndarray, of_users: np.ndarray, chosen: np.ndarray) -> None:
    """Add the `chosen` (frames, users) of the reasons why a direction is withheld."""
    for frame, user in np.argwhere(chosen):
        add_reason(reasons, frame, f"direction: for user {user}, {of_users[frame, user]}")


def payload_reasons(
    reasons: np.ndarray, delivery: Delivery, active: np.ndarray, cells: Cells
) -> None:
    """Add what is wrong with each user's payload."""
    faulty, symbols = delivery.is_faulty, cells.tracked
    changes = find_changes(cells, delivery, active & ~faulty)
    for frame, user in np.argwhere(changes):
        near = cells.format.payload_symbols[changes[frame, user]]
        reason = (
            f"change: user {user}'s constellation changes its size or shape near symbol {near}, as "
            "after a gain step, lost samples, a fade or a slip of the phase"
        )
        add_reason(reasons, frame, reason)
    for frame, user in np.argwhere(faulty & active):
        if delivery.mismatched[frame, user]:
            reason = (
                f"payload: user {user}'s symbols have far more errors than its training's noise "
                "explains, as with another modulation, other carriers or another sample rate"
            )
        elif (damaged := delivery.damaged[frame, user]).any():
            reason = (
                f"damaged symbols: user {user} is undecodable in {_span(symbols[damaged])}, as "
                "after lost samples, a fade, a burst of interference or a frame shorter than its "
                "format"
            )
        elif delivery.empty_edge[frame, user]:
            reason = (
                f"band edge: user {user}'s outermost carrier is empty, as with an offset of whole "
                "carriers or other carriers than the format's"
            )
        else:
            wrong = _span(symbols[delivery.wrong_pilots[frame, user]])
            reason = f"pilots: user {user}'s differ from the format's in {wrong}"
        add_reason(reasons, frame, reason)


def _span(symbols: np.ndarray) -> str:
    if len(symbols) == 1:
        return f"symbol {symbols[0]}"
    return f"{len(symbols)} symbols from {symbols[0]} to {symbols[-1]}"
