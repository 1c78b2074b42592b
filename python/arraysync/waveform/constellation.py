"""Constellations of unit mean power."""

import cmath
import re
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import check_choice

_GRAY_8 = (-7, -5, -1, -3, 7, 5, 1, 3)
_GRAY_16 = (-15, -13, -9, -11, -1, -3, -7, -5, 15, 13, 9, 11, 1, 3, 7, 5)
# Points by symbol value. The first four follow gr-digital's numbering, so that its stock
# constellation objects decode them; the denser ones are Gray-coded, with I in the low bits.
_GRIDS: dict[str, list[complex]] = {
    "bpsk": [-1, 1],
    "qpsk": [-1 - 1j, 1 - 1j, -1 + 1j, 1 + 1j],
    "psk8": [cmath.exp(1j * cmath.pi / 8 * n) for n in (1, 7, 15, 9, 3, 5, 13, 11)],
    "qam16": [
        *(1 - 1j, -1 - 1j, 3 - 3j, -3 - 3j, -3 - 1j, 3 - 1j, -1 - 3j, 1 - 3j),
        *(-3 + 3j, 3 + 3j, -1 + 1j, 1 + 1j, 1 + 3j, -1 + 3j, 3 + 1j, -3 + 1j),
    ],
    "qam64": [complex(i, q) for q in _GRAY_8 for i in _GRAY_8],
    "qam256": [complex(i, q) for q in _GRAY_16 for i in _GRAY_16],
}
#: From the sparsest to the densest.
MODULATIONS = tuple(_GRIDS)


def check_modulation(name: str, value: Any) -> str:
    """One of `MODULATIONS`, which may also be spelt as "QPSK", "16-QAM" or "8PSK"."""
    if isinstance(value, str):
        spelt = re.sub(r"^(\d+)([a-z]+)$", r"\2\1", re.sub(r"[-_ ]", "", value.lower()))
        value = spelt if spelt in MODULATIONS else value
    return check_choice(name, value, MODULATIONS)


class Constellation:
    """Points by symbol value.

    Where `is_square`, each axis holds odd multiples of `step`, up to `top` times it.
    """

    def __init__(self, name: str) -> None:
        self.name = name = check_modulation("modulation", name)
        grid = np.array(_GRIDS[name], complex)
        self.bits = len(grid).bit_length() - 1
        scale = float(np.mean(np.abs(grid) ** 2) ** -0.5)
        self.points = (grid * scale).astype(np.complex64)
        self.points.flags.writeable = False
        self.is_square = name != "psk8"
        if not self.is_square:
            self._value_at = np.argsort(np.angle(grid) % (2 * np.pi)).astype(np.uint8)
            return
        self.step, self.top = scale, int(grid.real.max())
        self._value_at = np.zeros((self.top + 1, self.top + 1), np.uint8)
        self._value_at[self._level(self.points.real), self._level(self.points.imag)] = range(
            len(grid)
        )
        if name == "bpsk":
            self._value_at[:] = [[0], [1]]

    def _level(self, axis: np.ndarray) -> np.ndarray:
        level = axis * (0.5 / self.step) + (self.top + 1) / 2
        return np.fmin(np.fmax(level, 0), self.top).astype(np.uint8)  # fmax turns NaN into 0

    def decide(self, symbols: ArrayLike) -> np.ndarray:
        """The value (index into `points`) of the point nearest to each symbol."""
        symbols = np.asarray(symbols)
        if not self.is_square:
            sector = np.floor(np.nan_to_num(np.angle(symbols)) * (len(self.points) / (2 * np.pi)))
            return self._value_at[sector.astype(np.intp)]
        return self._value_at[self._level(symbols.real), self._level(symbols.imag)]

    def nearest(self, symbols: ArrayLike) -> np.ndarray:
        """The point nearest to each symbol."""
        return self.points.take(self.decide(symbols))

    def from_bytes(self, data: bytes) -> np.ndarray:
        """Symbols for `data`, most significant bit first; the last is padded with zero bits."""
        bits = np.unpackbits(np.frombuffer(data, np.uint8))
        groups = np.pad(bits, (0, -len(bits) % self.bits)).reshape(-1, self.bits)
        return self.points[groups @ (1 << np.arange(self.bits)[::-1])]

    def to_bytes(self, symbols: ArrayLike) -> bytes:
        """The whole bytes that `symbols` carry: the inverse of `from_bytes`."""
        bits = np.unpackbits(self.decide(symbols).reshape(-1, 1), axis=1)[:, -self.bits :].ravel()
        return np.packbits(bits[: len(bits) // 8 * 8]).tobytes()


@cache
def constellation(name: str) -> Constellation:
    return Constellation(name)
