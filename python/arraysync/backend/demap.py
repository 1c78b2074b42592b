"""From soft symbols to log-likelihood ratios."""

from functools import lru_cache
from itertools import groupby

import numpy as np
from numpy.typing import ArrayLike

from .. import _kernels
from ..errors import InputError, check_integer
from ..waveform.constellation import constellation
from ..waveform.format import FrameFormat


def llrs(symbols: ArrayLike, noise_variance: ArrayLike, modulation: str | ArrayLike) -> np.ndarray:
    """Max-log ratios log(P(0) / P(1)), shaped (..., bits), most significant bit first.

    `modulation` is a name, or the points in the order of their values. A symbol that is NaN, or
    whose variance is not positive, is an erasure and gives zeros.
    """
    points = constellation(modulation).points if isinstance(modulation, str) else modulation
    candidates = _candidates(np.asarray(points, np.complex64).tobytes())
    soft = np.asarray(symbols, np.complex64)
    variance = np.broadcast_to(np.asarray(noise_variance, np.float32), soft.shape)
    out = _kernels.bit_ratios(soft.ravel(), variance.ravel(), candidates)
    return out.reshape(*soft.shape, out.shape[1])


def payload_llrs(
    fmt: FrameFormat, user: int, symbols: np.ndarray, noise_variance: np.ndarray
) -> np.ndarray:
    """(frames, bits) of one `user`, from a result's grids (frames, users, symbols, fft_len)."""
    if symbols.shape[1:] != (len(fmt.users), fmt.data_symbols, fmt.fft_len):
        raise InputError("these symbols are of another format; give the receiver's own")
    rows, bins = fmt.payload_cells(check_integer("user", user, 0, len(fmt.users) - 1))
    return cell_llrs(fmt, rows, symbols[:, user, rows, bins], noise_variance[:, user, rows, bins])


def cell_llrs(
    fmt: FrameFormat, rows: np.ndarray, symbols: np.ndarray, noise_variance: np.ndarray
) -> np.ndarray:
    """(frames, bits) from `symbols` (frames, cells), which lie in these `rows` of the payload."""
    parts, first = [np.zeros((len(symbols), 0), np.float32)], 0
    for name, alike in groupby(fmt.modulations[s] for s in fmt.payload_symbols.tolist()):
        start, stop = np.searchsorted(rows, [first, first := first + len(list(alike))])
        ratios = llrs(symbols[:, start:stop], noise_variance[:, start:stop], name)
        parts.append(ratios.reshape(len(symbols), ratios.shape[1] * ratios.shape[2]))
    return np.concatenate(parts, axis=1)


@lru_cache(32)
def _candidates(table: bytes) -> np.ndarray:
    """(bits, 2, count): the points in which each bit is zero, and those in which it is one.

    Where the points fill a grid and a bit depends on I or on Q alone, that axis' levels stand for
    them, which are far fewer.
    """
    points = np.frombuffer(table, np.complex64)
    count = len(points).bit_length() - 1
    if count < 1 or len(points) != 1 << count:
        raise InputError(f"a constellation needs 2, 4, 8, ... points, not {len(points)}")
    labels = (np.arange(len(points)) >> np.arange(count)[::-1, None]) % 2 == 1
    axes = [points.real + np.complex64(0), points.imag * np.complex64(1j)]
    is_grid = len(set(axes[0])) * len(set(axes[1])) == len(points)

    def sides(is_one: np.ndarray) -> list[np.ndarray]:
        own = (axis for axis in axes if is_grid and not set(axis[is_one]) & set(axis[~is_one]))
        values = next(own, points)
        return [np.unique(values[~is_one]), np.unique(values[is_one])]

    lists = [side for is_one in labels for side in sides(is_one)]
    longest = max(map(len, lists))
    return np.array([np.resize(side, longest) for side in lists]).reshape(count, 2, longest)
