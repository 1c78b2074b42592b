"""From soft symbols to log-likelihood ratios."""

from functools import lru_cache
from itertools import groupby

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, check_integer
from ..waveform.constellation import constellation
from ..waveform.format import FrameFormat

#: Symbols taken at once, so that their distances to all points stay in cache.
_CHUNK = 1 << 13


def llrs(symbols: ArrayLike, noise_variance: ArrayLike, modulation: str | ArrayLike) -> np.ndarray:
    """Max-log ratios log(P(0) / P(1)), shaped (..., bits), most significant bit first.

    `modulation` is a name, or the points in the order of their values. A symbol that is NaN, or
    whose variance is not positive, is an erasure and gives zeros.
    """
    points = constellation(modulation).points if isinstance(modulation, str) else modulation
    groups = _bit_groups(np.asarray(points, np.complex64).tobytes())
    soft = np.asarray(symbols, np.complex64)
    variance = np.broadcast_to(np.asarray(noise_variance, np.float32), soft.shape).ravel()
    flat = soft.ravel()
    known = np.isfinite(flat) & (variance > 0)
    if not known.all():
        flat, variance = np.where(known, flat, 0), np.where(known, variance, np.float32(np.inf))
    out = np.empty((len(flat), sum(len(bits) for _, bits in groups)), np.float32)
    for first in range(0, len(flat), _CHUNK):
        part = slice(first, first + _CHUNK)
        real, imaginary, precision = flat.real[part], flat.imag[part], 1 / variance[part]
        for candidates, bits in groups:
            # The squared distance, less the symbol's own power, which all points share.
            distances = np.abs(candidates) ** 2 - 2 * candidates.real * real
            if candidates.imag.any():
                distances -= 2 * candidates.imag * imaginary
            for bit, is_one in bits.items():
                nearest = distances[is_one].min(axis=0) - distances[~is_one].min(axis=0)
                out[part, bit] = nearest * precision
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
def _bit_groups(table: bytes) -> list[tuple[np.ndarray, dict[int, np.ndarray]]]:
    """Candidate points (count, 1), and for each bit that they decide, which of them carry a one.

    Where every bit depends on I or on Q alone, each axis is a group, with far fewer candidates.
    """
    points = np.frombuffer(table, np.complex64)
    count = len(points).bit_length() - 1
    if count < 1 or len(points) != 1 << count:
        raise InputError(f"a constellation needs 2, 4, 8, ... points, not {len(points)}")
    labels = (np.arange(len(points)) >> np.arange(count)[::-1, None]) % 2 == 1
    axes = []
    for axis in (points.real + np.complex64(0), points.imag * np.complex64(1j)):
        levels, first, level = np.unique(axis, return_index=True, return_inverse=True)
        own = {b: row[first] for b, row in enumerate(labels) if (row[first][level] == row).all()}
        axes.append((levels[:, None], own))
    is_product = len(axes[0][0]) * len(axes[1][0]) == len(points)
    if is_product and sum(len(own) for _, own in axes) == count:
        return [axis for axis in axes if axis[1]]
    return [(points[:, None], dict(enumerate(labels)))]
