"""Error vector magnitude and symbol error rate on each user's data cells."""

from functools import lru_cache
from itertools import pairwise

import numpy as np

from .. import _kernels
from ..algebra import power
from ..waveform.constellation import Constellation, constellation
from ..waveform.format import FrameFormat


def evm_db(fmt: FrameFormat, symbols: np.ndarray) -> np.ndarray:
    """Decision-directed EVM (frames, users), against the constellation's unit mean power."""
    errors, cells = np.zeros(symbols.shape[:2]), np.zeros(symbols.shape[1])
    for rows, used, points in _runs(fmt):
        part = symbols[:, :, rows]
        if points.is_square:
            errors += _kernels.decision_error(part, used, points.step, points.top, points.bits == 1)
        else:
            errors += (power(part - points.nearest(part)) * used[:, None]).sum(axis=(2, 3))
        cells += used.sum(axis=1) * part.shape[2]
    return 10 * np.log10(np.maximum(errors / np.where(cells, cells, np.nan), 1e-15))


def symbol_error_rate(fmt: FrameFormat, symbols: np.ndarray, sent: np.ndarray) -> np.ndarray:
    """The share (frames, users) of wrong decisions. A NaN symbol counts as wrong."""
    errors, cells = np.zeros(symbols.shape[:2]), np.zeros(symbols.shape[1])
    for rows, used, points in _runs(fmt):
        part = symbols[:, :, rows]
        wrong = (points.decide(part) != points.decide(sent[:, :, rows])) | np.isnan(part)
        errors += (wrong & used[:, None]).sum(axis=(2, 3))
        cells += used.sum(axis=1) * part.shape[2]
    return errors / np.where(cells, cells, np.nan)


@lru_cache(16)
def _runs(fmt: FrameFormat) -> list[tuple[slice, np.ndarray, Constellation]]:
    """Payload symbols in a row that have the same data cells (users, fft_len) and modulation."""
    data, names = fmt.data[:, fmt.payload_symbols], np.array(fmt.modulations)[fmt.payload_symbols]
    changes = (data[:, 1:] != data[:, :-1]).any(axis=(0, 2)) | (names[1:] != names[:-1])
    ends = [0, *(np.flatnonzero(changes) + 1).tolist(), len(names)] if len(names) else []
    return [
        (slice(first, end), data[:, first].copy(), constellation(str(names[first])))
        for first, end in pairwise(ends)
    ]
