"""The correlation of each cyclic prefix with the end of its symbol, for any grid."""

import numpy as np

from ...waveform.format import FrameFormat

# Users' offsets can cancel on every antenna, but not between all pairs of this many.
_PAIRED_ANTENNAS = 3


def levelled(samples: np.ndarray) -> np.ndarray:
    """Each antenna with zero mean and unit power. Zeros, NaN and infinity come out as zeros."""
    rows = samples.T.astype(complex, order="C")
    with np.errstate(invalid="ignore"):
        if not np.isfinite(sums := rows.sum(axis=1)).all():
            return levelled(np.where(np.isfinite(samples), samples, 0))
    heard = rows != 0
    np.subtract(rows, (sums / np.maximum(heard.sum(axis=1), 1))[:, None], out=rows, where=heard)
    parts = rows.view(float)
    parts /= np.sqrt(np.einsum("mn,mn->m", parts, parts) / len(samples))[:, None] + 1e-150
    return rows.T.astype(np.complex64, order="C")


def prefix_starts(fmt: FrameFormat) -> np.ndarray:
    """Where the last `cp_len` samples of the prefix begin, in each symbol that is not empty."""
    sent = (fmt.data | (fmt.reference != 0)).any(axis=(0, 2))
    return fmt.body_starts[sent] - fmt.cp_len


def lag_products(samples: np.ndarray, lag: int, users: int) -> np.ndarray:
    """(samples - lag, terms): each snapshot's conjugate times the one `lag` later.

    For one user, the one term is the sum over antennas. Several users get a term for each pair.
    """
    early, late = samples[: len(samples) - lag].conj(), samples[lag:]
    if users == 1:
        return np.einsum("nm,nm->n", early, late)[:, None]
    step = max(samples.shape[1] // _PAIRED_ANTENNAS, 1)
    chosen = slice(0, _PAIRED_ANTENNAS * step, step)
    return (early[:, chosen, None] * late[:, None, chosen]).reshape(len(early), -1)


def moving_sum(values: np.ndarray, length: int) -> np.ndarray:
    """The sum of each `length` successive rows."""
    sums = np.zeros((len(values) + 1, *values.shape[1:]), np.result_type(values, float))
    np.cumsum(values, axis=0, dtype=sums.dtype, out=sums[1:])
    return sums[length:] - sums[: len(sums) - length]


def over_symbols(values: np.ndarray, starts: np.ndarray, count: int) -> np.ndarray:
    """For `count` successive frame starts, the sum of the rows at each symbol's start."""
    total = values[starts[0] :][:count].copy()
    for start in starts[1:]:
        total += values[start : start + count]
    return total
