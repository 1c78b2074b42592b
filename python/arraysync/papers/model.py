"""The signal model that the papers share: bare symbols, and the training's span."""

import numpy as np

from ..errors import InputError
from ..waveform.format import FrameFormat


def training_times(fmt: FrameFormat) -> np.ndarray:
    """The training's sample numbers, without the prefixes. Several symbols follow each other."""
    if not fmt.training_symbols:
        raise InputError("this paper's estimator needs a whole training symbol; add one")
    return (fmt.body_starts[: fmt.training_symbols, None] + np.arange(fmt.fft_len)).ravel()


def training_blocks(frames: np.ndarray, fmt: FrameFormat) -> np.ndarray:
    """Y (frames, rows, antennas): the samples at `training_times`."""
    return np.asarray(frames)[:, training_times(fmt)]


def derivative(fmt: FrameFormat) -> np.ndarray:
    """The diagonal of D as a column (rows, 1), so that an offset φ multiplies by E(φ) = exp(D·φ).

    Time counts from the training's middle. That only turns the channel, and steadies the steps.
    """
    times = training_times(fmt)
    return 2j * np.pi * (times - times.mean())[:, None] / fmt.fft_len


def energy(columns: np.ndarray) -> np.ndarray:
    """‖·‖² of each column."""
    return (np.abs(columns) ** 2).sum(axis=-2)


def training_matrices(fmt: FrameFormat) -> np.ndarray:
    """B = √N·Fᴴ·diag(x)·F_L (users, rows, taps): each user's training at every delay."""
    sent = np.fft.ifft(fmt.training, norm="ortho")
    delayed = np.stack([np.roll(sent, delay, axis=-1) for delay in range(fmt.channel_taps)], -1)
    return delayed.reshape(len(sent), -1, fmt.channel_taps)


def blind_blocks(frames: np.ndarray, fmt: FrameFormat) -> np.ndarray:
    """(frames, fft_len, symbols, antennas): the symbols in which users keep to their carriers.

    They have unit power, and no prefixes.
    """
    strays = any(np.delete(user.training, user.carriers, axis=1).any() for user in fmt.users)
    bodies = fmt.bodies(np.asarray(frames))[:, fmt.training_symbols * strays :]
    if not bodies.shape[1]:
        raise InputError("the format has no symbol to estimate from; raise data_symbols")
    bodies = bodies / np.maximum(bodies.std(axis=(1, 2, 3), keepdims=True), 1e-30)
    return np.ascontiguousarray(bodies.swapaxes(1, 2), np.complex64)
