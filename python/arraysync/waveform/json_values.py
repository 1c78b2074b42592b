"""Numbers, carriers and complex symbols as frame format files hold them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError


def plain(value: Any) -> Any:
    """A deep copy in JSON's own types."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def read_numbers(value: Any, shape: tuple[int, ...], complaint: str) -> np.ndarray:
    """`value` as a list, of any length, of finite real arrays of `shape`."""
    try:
        array = np.array(value)
    except ValueError:
        raise InputError(complaint) from None
    if array.shape == (0,):
        return np.zeros((0, *shape))
    fits = array.ndim > 0 and array.shape[1:] == shape and array.dtype.kind in "iuf"
    if not fits or not (np.abs(array) < 1e15).all():
        raise InputError(complaint)
    return array


def read_pairs(value: Any, shape: tuple[int, ...], complaint: str) -> np.ndarray:
    pairs = read_numbers(value, (*shape, 2), complaint)
    return (pairs[..., 0] + 1j * pairs[..., 1]).astype(np.complex64)


def read_carriers(name: str, value: Any, fft_len: int) -> np.ndarray:
    complaint = f"{name} must be a list of whole numbers from {-fft_len} to {fft_len - 1}"
    numbers = read_numbers(value, (), complaint)
    if ((numbers % 1 != 0) | (numbers < -fft_len) | (numbers >= fft_len)).any():
        raise InputError(complaint)
    bins = numbers.astype(np.intp) % fft_len
    if len(np.unique(bins)) < len(bins):
        raise InputError(f"{name} lists bin {np.bincount(bins).argmax()} twice; remove one")
    return bins


def write_pairs(symbols: np.ndarray) -> list[Any]:
    """Pairs [re, im] with the fewest digits that read back as the same complex64."""
    parts = np.stack([symbols.real, symbols.imag], axis=-1)
    values, places = np.unique(parts, return_inverse=True)
    shortest = [int(value) if value % 1 == 0 else float(str(value)) for value in values]
    return np.array(shortest, object)[places].reshape(parts.shape).tolist()
