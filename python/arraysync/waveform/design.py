"""Parts from which a format is put together: the band, pilots, and training sequences."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, check_choice, check_integer
from ..limits import MAX_FFT_LEN, MAX_FRAME_SAMPLES, MAX_SYMBOLS, MAX_USERS
from .constellation import constellation
from .json_values import read_carriers
from .presets import fixed_bytes

Guard = int | Sequence[int]


def used_carriers(fft_len: int, guard: Guard = 0, dc: bool = False) -> np.ndarray:
    """The carriers between the guard bands, ascending from the negative ones.

    `guard` counts the empty carriers at each edge, or at the (lower, upper) one. Carrier 0 is
    used only with `dc`, since a radio's own leakage lies there.
    """
    fft_len = check_integer("fft_len", fft_len, 4, MAX_FFT_LEN)
    edges = np.ravel(np.array(guard, object)).tolist()
    if len(edges) not in (1, 2):
        raise InputError("guard must be one number for both edges, or the pair (lower, upper)")
    lower, upper = (check_integer("guard", edge, 0, fft_len) for edge in (edges[0], edges[-1]))
    carriers = np.arange(lower, fft_len - upper) - fft_len // 2
    carriers = carriers if dc else carriers[carriers != 0]
    if not len(carriers):
        raise InputError(f"guard bands of {lower} and {upper} leave none of {fft_len} carriers")
    return carriers


def spread_pilots(carriers: ArrayLike, count: int) -> np.ndarray:
    """`count` of `carriers`, each in the middle of an equal share of them."""
    carriers = np.ravel(carriers)
    count = check_integer("the number of pilots", count, 0, len(carriers))
    return carriers[(2 * np.arange(count) + 1) * len(carriers) // max(2 * count, 1)]


def zadoff_chu(length: int, root: int = 1) -> np.ndarray:
    """A Zadoff-Chu sequence of the longest prime length that fits, extended cyclically."""
    length = check_integer("the length of a Zadoff-Chu sequence", length, 3, MAX_FFT_LEN)
    prime = _largest_prime(length)
    root, n = check_integer("the Zadoff-Chu root", root, 1, prime - 1), np.arange(length) % prime
    return np.exp(-2j * np.pi * (root * (n * (n + 1) // 2) % prime) / prime).astype(np.complex64)


def _largest_prime(most: int) -> int:
    return next(n for n in range(most, 1, -1) if all(n % d for d in range(2, math.isqrt(n) + 1)))


def _chirp(length: int, number: int) -> np.ndarray:
    """The `number`-th Zadoff-Chu sequence of a frame, from 1.

    An offset of one carrier passes for a delay of root / length of a symbol. Multiples of a root
    near the golden section keep that delay far from zero, and different for each user.
    """
    prime = _largest_prime(max(length, 3))
    return zadoff_chu(length, ((number - 1) % (prime - 1) + 1) * round(0.382 * prime) % prime)


def pseudo_random(length: int, seed: int = 0) -> np.ndarray:
    """QPSK symbols that are the same for a `seed` on any machine, and in any release."""
    length = check_integer("length", length, 0, MAX_FRAME_SAMPLES)
    seed = check_integer("seed", seed, 0, 1 << 128)
    return constellation("qpsk").points[fixed_bytes(f"sequence {seed}", length) % 4]


def trained_grid(
    fft_len: int,
    carriers: np.ndarray,
    pilots: int | Sequence[int],
    training: str,
    training_symbols: int,
    data_symbols: int,
    users: int,
) -> tuple[np.ndarray, np.ndarray]:
    """`reference` and `data` of users who train in turn, and then all send on `carriers`."""
    users = check_integer("users", users, 1, MAX_USERS)
    turn = check_integer("training_symbols", training_symbols, 0, MAX_SYMBOLS)
    data_symbols = check_integer("data_symbols", data_symbols, 0, MAX_SYMBOLS)
    shape = users, users * turn + data_symbols, fft_len
    if math.prod(shape) > MAX_FRAME_SAMPLES:
        raise InputError(f"the frame exceeds {MAX_FRAME_SAMPLES} samples in all; use fewer symbols")
    if np.ndim(np.array(pilots, object)) == 0:
        bins = spread_pilots(carriers, pilots) % fft_len  # type: ignore[arg-type]
    else:
        bins = read_carriers("pilots", pilots, fft_len)
        if not (inside := np.isin(bins, carriers % fft_len)).all():
            outside = np.ravel(pilots)[inside.argmin()]
            raise InputError(f"pilot carrier {outside} lies in a guard band or on DC; move it")
    chirps = check_choice("training", training, ("pseudo-random", "zadoff-chu")) == "zadoff-chu"
    reference, data = np.zeros(shape, np.complex64), np.zeros(shape, bool)
    for user in range(users):
        for symbol in range(user * turn, (user + 1) * turn):
            sequence = _chirp if chirps else pseudo_random
            reference[user, symbol, carriers] = sequence(len(carriers), symbol + 1)
        reference[user, users * turn :, bins] = pseudo_random(users * len(bins))[user::users, None]
    data[:, users * turn :, np.setdiff1d(carriers % fft_len, bins)] = True
    return reference, data
