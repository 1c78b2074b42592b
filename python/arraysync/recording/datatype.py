"""SigMF's complex sample types, and conversion between them and complex64."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError

#: What UHD, GNU Radio and other tools call the same types, in options and as file suffixes.
ALIASES = {
    **dict.fromkeys(("cf32", "fc32", "cfile", "complex64", "float"), "cf32_le"),
    **dict.fromkeys(("cf64", "fc64", "complex128", "double"), "cf64_le"),
    **dict.fromkeys(("ci16", "sc16", "cs16", "short"), "ci16_le"),
    **dict.fromkeys(("ci8", "sc8", "cs8"), "ci8"),
    "cu8": "cu8",
}
_PATTERN = re.compile(r"([cr])(?:([iu]8)(?:_[lb]e)?|(f32|f64|[iu]16|[iu]32)_([lb])e)")


@dataclass(frozen=True)
class Datatype:
    """Pairs of `part`, in-phase first. An integer type's full range stands for −1 to 1."""

    part: np.dtype

    @classmethod
    def parse(cls, text: Any, where: str = "datatype") -> "Datatype":
        match = _PATTERN.fullmatch(ALIASES.get(text, text)) if isinstance(text, str) else None
        if not match:
            raise InputError(
                f"{where} is {text!r:.40}, which is no SigMF datatype; use ci8, cu8, or one of "
                "cf32, cf64, ci16, ci32, cu16, cu32 with _le or _be"
            )
        if match[1] == "r":
            raise InputError(f"{where} is {text}, which is real-valued; record complex I/Q samples")
        kind = match[2] or match[3]
        return cls(np.dtype(f"{'>' if match[4] == 'b' else '<'}{kind[0]}{int(kind[1:]) // 8}"))

    def __str__(self) -> str:
        order = {"<": "_le", ">": "_be", "|": ""}[self.part.str[0]]
        return f"c{self.part.kind}{8 * self.part.itemsize}{order}"

    @property
    def size(self) -> int:
        """Bytes in one sample."""
        return 2 * self.part.itemsize

    @property
    def _full_scale(self) -> float:
        return 2.0 ** (8 * self.part.itemsize - 1)

    def decode(self, raw: np.ndarray) -> np.ndarray:
        """The complex64 samples in the bytes `raw`, which may be overwritten or shared."""
        parts = raw.view(self.part)
        if self.part.kind == "f":
            with np.errstate(over="ignore", invalid="ignore"):
                return parts.astype(np.float32, copy=False).view(np.complex64)
        if self.part.kind == "u":  # Flipping the top bit takes the offset off exactly.
            parts = (parts ^ self.part.type(self._full_scale)).view(f"i{self.part.itemsize}")
        return np.multiply(parts, 1 / self._full_scale, dtype=np.float32).view(np.complex64)

    def encode(self, samples: np.ndarray) -> np.ndarray:
        """`samples` as a flat array of parts. Integer types clip, and take NaN as zero."""
        parts = np.ascontiguousarray(samples, np.complex64).reshape(-1).view(np.float32)
        if self.part.kind == "f":
            return parts.astype(self.part, copy=False)
        scale = self._full_scale
        levels = np.nan_to_num(parts.clip(-1, 1).astype(np.float64), copy=False) * scale
        levels = np.minimum(np.rint(levels), scale - 1) + (scale if self.part.kind == "u" else 0)
        return levels.astype(self.part)
