"""Error vector magnitude and symbol error rate on each user's data carriers."""

import numpy as np

from .. import _kernels
from ..waveform.format import FrameFormat


def evm_db(fmt: FrameFormat, symbols: np.ndarray) -> np.ndarray:
    """Decision-directed EVM (frames, users), against the constellation's unit mean power."""
    if not fmt.data_symbols:
        return np.full(symbols.shape[:2], np.nan)
    used, points = np.zeros((len(fmt.users), fmt.fft_len), bool), fmt.constellation
    for row, user in zip(used, fmt.users, strict=True):
        row[user.data_carriers] = True
    errors = _kernels.decision_error(symbols, used, points.step, points.top, points.bits == 1)
    return 10 * np.log10(np.maximum(errors / (used.sum(axis=1) * symbols.shape[2]), 1e-15))


def symbol_error_rate(fmt: FrameFormat, symbols: np.ndarray, sent: np.ndarray) -> np.ndarray:
    """The share (frames, users) of wrong decisions. A NaN symbol counts as wrong."""
    rate = np.full(symbols.shape[:2], np.nan)
    if fmt.data_symbols:
        decide = fmt.constellation.decide
        wrong = (decide(symbols) != decide(sent)) | np.isnan(symbols)
        for k, user in enumerate(fmt.users):
            rate[:, k] = wrong[:, k][..., user.data_carriers].mean(axis=(1, 2))
    return rate
