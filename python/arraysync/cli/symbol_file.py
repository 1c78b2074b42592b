"""Writes a .npy file that grows along its first axis, in constant memory."""

from typing import BinaryIO

import numpy as np

# Room for the header, which is written last, once the number of frames is known.
_HEADER_BYTES = 256


class GrowingArray:
    def __init__(self, file: BinaryIO, row_shape: tuple[int, ...]) -> None:
        self._file, self._row_shape, self._rows = file, row_shape, 0
        file.seek(_HEADER_BYTES)

    def append(self, rows: np.ndarray) -> None:
        self._file.write(rows.astype("<c8", copy=False).tobytes())
        self._rows += len(rows)

    def finish(self) -> None:
        magic = np.lib.format.magic(1, 0)
        length = _HEADER_BYTES - len(magic) - 2
        header = {"descr": "<c8", "fortran_order": False, "shape": (self._rows, *self._row_shape)}
        self._file.seek(0)
        self._file.write(magic + length.to_bytes(2, "little"))
        self._file.write(repr(header).ljust(length - 1).encode() + b"\n")
