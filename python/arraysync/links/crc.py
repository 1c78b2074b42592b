"""Cyclic redundancy checks."""

import zlib

import numpy as np

CRC32_BYTES = 4


def add_crc32(data: bytes) -> bytes:
    """`data` and its CRC-32, low byte first, as Ethernet, 802.11 and GNU Radio send it."""
    return data + zlib.crc32(data).to_bytes(CRC32_BYTES, "little")


def has_crc32(block: bytes) -> bool:
    """Whether `block` is some data and its CRC-32. Four zeros, which a dead link gives, are not."""
    data, check = block[:-CRC32_BYTES], block[-CRC32_BYTES:]
    return bool(data) and zlib.crc32(data) == int.from_bytes(check, "little")


class Crc:
    """The CRC of bit strings, first bit highest, with no reflection and no final inversion.

    `polynomial` lacks its leading term. A CRC is linear, so a batch takes one masked sum.
    """

    def __init__(self, width: int, polynomial: int, initial: int = 0) -> None:
        self.width, self._polynomial, self._initial = width, polynomial, initial
        self._powers = np.zeros(0, np.uint32)

    def __call__(self, bits: np.ndarray) -> np.ndarray:
        """The checksums (...) of `bits` (..., length), which are zeros and ones."""
        length = bits.shape[-1]
        powers = self._powers_of_x(length + self.width)
        checksum = np.bitwise_xor.reduce(bits * powers[self.width :][::-1], axis=-1)
        initial = self._initial >> np.arange(self.width, dtype=np.uint32) & 1
        return checksum ^ np.bitwise_xor.reduce(initial * powers[length:])

    def bits(self, bits: np.ndarray) -> np.ndarray:
        """The checksums as bits (..., width), highest first, ready to be appended."""
        return (self(bits)[..., None] >> np.arange(self.width)[::-1] & 1).astype(np.uint8)

    def _powers_of_x(self, count: int) -> np.ndarray:
        """1, x, x² and so on, modulo the polynomial."""
        if len(self._powers) < count:
            powers, power, modulus = [], 1, self._polynomial | 1 << self.width
            for _ in range(max(count, 2 * len(self._powers))):
                powers.append(power)
                power = min(power << 1, power << 1 ^ modulus)
            self._powers = np.array(powers, np.uint32)
        return self._powers[:count]
