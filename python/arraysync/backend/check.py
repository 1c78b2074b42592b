"""Holds a frame's answer against its payload, pilots and prefixes, and says what disagrees.

A reason is "kind: details", and several are joined by " | ". A merely weak frame gets none.
"""

import numpy as np

from ..algebra import power
from ..waveform.format import FrameFormat
from .channel import Channels
from .measure import UNDECODED, Delivery
from .records import Frames

BAD_SAMPLES = "bad samples: the frame holds NaN or infinity, or is constant"
NO_TRAINING = "no training: the frame does not hold the format's training within the offsets' range"
NO_FIT = "no fit: the frame's samples do not determine an answer"
TRAINING_MISFIT = (
    "training misfit: the prefixes show far more signal than the training explains, as with an "
    "offset out of range, mirrored samples or another format"
)
MISSING_USER = (
    "missing user: a strong signal in the training fits no user, who may be beyond max_cfo"
)

_SEPARATOR = " | "
#: The prefixes contradict a fit that leaves so many times more noise than they do. It is void if it
#: also explains less than this share of the frame.
_CONTRADICTED, _LEAST_SHARE = 2, 0.75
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


def unexplained_signal(fmt: FrameFormat, frames: Frames, noise_share: np.ndarray) -> np.ndarray:
    """(frames,): by how many times `noise_share` surely exceeds the noise that the prefixes allow.

    All OFDM of these lengths repeats in its prefixes, whatever its training, offset or channel.
    """
    length = min(max(fmt.cp_len + 1 - fmt.channel_taps, fmt.cp_len // 2), fmt.fft_len // 2)
    starts = fmt.body_starts[:64, None] + np.arange(-length, 0)
    if not length or len(starts) < 2:
        return np.zeros(len(frames))

    def repeats(places: np.ndarray) -> np.ndarray:
        early, late = (frames.samples.take(places.ravel() + n, axis=1) for n in (0, fmt.fft_len))
        total = (power(early) + power(late)).sum(axis=(1, 2)) / 2
        return np.abs((early.conj() * late).sum(axis=(1, 2))) / total

    # A tone repeats in the middle of the symbols too.
    prefixes, elsewhere = repeats(starts), repeats(starts[:-1] + fmt.fft_len // 2 + length)
    clear = (prefixes**2 * starts.size > 14) & (elsewhere < prefixes / 2)
    allowed = (1 - prefixes + 1e-4) * (1 + 4 / np.sqrt(starts.size))
    return np.where(clear, noise_share / allowed, 0)


def check_prefixes(
    fmt: FrameFormat, frames: Frames, noise_share: np.ndarray, decoded: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Which frames the prefixes contradict, and which of them they void. Symbols that were
    `decoded` (frames,) vouch for the answer by themselves."""
    excess = np.zeros(len(frames))
    if not decoded.all():
        excess[~decoded] = unexplained_signal(fmt, frames[~decoded], noise_share[~decoded])
    void = (excess > _CONTRADICTED) & (noise_share > 1 - _LEAST_SHARE)
    return void | (excess > _CONTRADICTED**2), void


def is_decoded(delivery: Delivery, active: np.ndarray) -> np.ndarray:
    """(frames,): whether some user's symbols lie on their constellation."""
    return (active & (delivery.distance < UNDECODED) & (delivery.distance > 0)).any(axis=1)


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
    reasons: np.ndarray, delivery: Delivery, active: np.ndarray, symbols: np.ndarray
) -> None:
    """Add what is wrong with each user's payload. `symbols` numbers the tracked ones."""
    for frame, user in np.argwhere(delivery.is_faulty & active):
        if delivery.mismatched[frame, user]:
            reason = (
                f"payload: user {user}'s symbols have far more errors than its training's noise "
                "explains, as with another modulation, other carriers or another sample rate"
            )
        elif (damaged := delivery.damaged[frame, user]).any():
            reason = (
                f"damaged symbols: user {user} is undecodable in {_span(symbols[damaged])}, as "
                "after lost samples, a burst of interference or a frame shorter than its format"
            )
        else:
            wrong = _span(symbols[delivery.wrong_pilots[frame, user]])
            reason = f"pilots: user {user}'s differ from the format's in {wrong}"
        add_reason(reasons, frame, reason)


def _span(symbols: np.ndarray) -> str:
    if len(symbols) == 1:
        return f"symbol {symbols[0]}"
    return f"{len(symbols)} symbols from {symbols[0]} to {symbols[-1]}"
