"""Error vector magnitude and symbol error rate on each user's data carriers."""

import numpy as np

from ..waveform.format import FrameFormat


def evm_db(fmt: FrameFormat, symbols: np.ndarray) -> np.ndarray:
    """Decision-directed EVM (frames, users), against the constellation's unit mean power."""
    evm = np.full(symbols.shape[:2], np.nan)
    if fmt.data_symbols:
        for k, user in enumerate(fmt.users):
            soft = symbols[:, k].take(user.data_carriers, axis=-1)
            error = (soft - fmt.constellation.nearest(soft)).view(soft.real.dtype)
            evm[:, k] = np.square(error).sum(axis=(1, 2)) / np.prod(soft.shape[1:])
    return 10 * np.log10(np.maximum(evm, 1e-15))


def symbol_error_rate(fmt: FrameFormat, symbols: np.ndarray, sent: np.ndarray) -> np.ndarray:
    """The share (frames, users) of wrong decisions. A NaN symbol counts as wrong."""
    rate = np.full(symbols.shape[:2], np.nan)
    if fmt.data_symbols:
        decide = fmt.constellation.decide
        wrong = (decide(symbols) != decide(sent)) | np.isnan(symbols)
        for k, user in enumerate(fmt.users):
            rate[:, k] = wrong[:, k][..., user.data_carriers].mean(axis=(1, 2))
    return rate
