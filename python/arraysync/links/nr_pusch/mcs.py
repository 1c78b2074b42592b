"""Modulation, code rate and transport block size: TS 38.214 §5.1.3 and TS 38.211 §5.1."""

import math
from functools import cache

import numpy as np

MODULATIONS = {2: "qpsk", 4: "qam16", 6: "qam64", 8: "qam256"}

# For each table and number of bits a symbol, the code rates in 1024ths, in the order of the MCS.
_RATES: dict[int, dict[int, tuple[float, ...]]] = {
    1: {
        2: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
        4: (340, 378, 434, 490, 553, 616, 658),
        6: (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
    },
    2: {
        2: (120, 193, 308, 449, 602),
        4: (378, 434, 490, 553, 616, 658),
        6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
        8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
    },
}
#: Bits a symbol and code rate, by table and MCS.
MCS_TABLES = {
    table: [(bits, rate / 1024) for bits, rates in groups.items() for rate in rates]
    for table, groups in _RATES.items()
}
# Table 5.1.3.2-1.
_SMALL_SIZES = (
    *range(24, 193, 8), *range(208, 385, 16), *range(408, 577, 24), *range(608, 769, 32),
    808, 848, 888, 928, 984, 1032, 1064, 1128, 1160, 1192, 1224, 1256, 1288, 1320, 1352, 1416,
    1480, 1544, 1608, 1672, 1736, 1800, 1864, 1928, 2024, 2088, 2152, 2216, 2280, 2408, 2472,
    2536, 2600, 2664, 2728, 2792, 2856, 2976, 3104, 3240, 3368, 3496, 3624, 3752, 3824,
)  # fmt: skip


def transport_block_size(elements: int, bits: int, rate: float) -> int:
    """The bits of payload in so many resource elements of one layer: §5.1.3.2."""
    information = elements * bits * rate
    if information <= _SMALL_SIZES[-1]:
        step = 1 << max(3, math.floor(math.log2(information)) - 6)
        return next(size for size in _SMALL_SIZES if size >= information // step * step)
    step = 1 << math.floor(math.log2(information - 24)) - 5
    with_crc = max(3840, step * math.floor((information - 24) / step + 0.5)) + 24
    if rate <= 1 / 4:
        code_blocks = math.ceil(with_crc / 3816)
    else:
        code_blocks = math.ceil(with_crc / 8424) if with_crc - 24 > 8424 else 1
    return 8 * code_blocks * math.ceil(with_crc / (8 * code_blocks)) - 24


@cache
def points(bits: int) -> np.ndarray:
    """The constellation by value, the first bit being the most significant."""
    signs = 1 - 2 * (np.arange(1 << bits)[:, None] >> np.arange(bits)[::-1] & 1)
    pairs = signs.reshape(-1, bits // 2, 2)  # Bits go to I and Q in turn.
    levels = pairs[:, -1]
    for depth in range(1, bits // 2):
        levels = pairs[:, -1 - depth] * ((1 << depth) - levels)
    grid = levels @ np.array([1, 1j])
    return (grid / np.sqrt(np.mean(np.abs(grid) ** 2))).astype(np.complex64)
