"""The LDPC codes of TS 38.212 §5.3.2."""

from functools import cache
from pathlib import Path

import numpy as np

from ... import _kernels

#: Each lifting size, ascending, and its set: table 5.3.2-1.
LIFTINGS = dict(
    sorted(
        (base << doublings, index)
        for index, base in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
        for doublings in range(8)
        if base << doublings <= 384
    )
)
#: Columns at the start of a codeword that are never sent.
PUNCTURED = 2
# Rows that every rate uses. Each later row adds one column of parity, which is in no other row.
_CORE_ROWS = 4
ITERATIONS = 30


@cache
def _base_graph(number: int) -> np.ndarray:
    return np.loadtxt(Path(__file__).with_name(f"base_graph_{number}.txt"), np.int32)


class LdpcCode:
    """Base graph 1 or 2 at one lifting size. Codewords are shaped (blocks, columns, lifting)."""

    def __init__(self, graph: int, lifting: int) -> None:
        table = _base_graph(graph)
        #: (edges, 3): row, column and shift. Check z of the row holds bit z + shift of the column.
        self.edges = np.column_stack([table[:, :2], table[:, 2 + LIFTINGS[lifting]] % lifting])
        self.lifting = lifting
        rows, self.columns = (table[-1, :2] + 1).tolist()
        self.message_columns: int = self.columns - rows

    def columns_for(self, bits: int) -> int:
        """How many columns a codeword needs if it ends after so many bits."""
        needed = max(-(-bits // self.lifting), self.message_columns + _CORE_ROWS)
        return min(needed, self.columns)

    def encode(self, message: np.ndarray, columns: int) -> np.ndarray:
        """The first `columns` of the codewords of the bits (blocks, message_columns, lifting)."""
        known, size = self.message_columns, self.lifting
        word = np.zeros((columns, len(message), 2 * size), np.uint8)  # Twice over, to shift it.
        word[:known] = np.tile(message.swapaxes(0, 1), 2)

        def parity(edges: np.ndarray) -> np.ndarray:
            total = np.zeros((len(message), size), np.uint8)
            for _, column, shift in edges.tolist():
                total ^= word[column, :, shift : shift + size]
            return total

        # In the sum of the core rows all parity cancels, but for one shift of its first column.
        core = self.edges[self.edges[:, 0] < _CORE_ROWS]
        shift = np.bitwise_xor.reduce(core[core[:, 1] == known, 2])
        word[known] = np.tile(np.roll(parity(core), shift, axis=1), 2)
        # Each other column ends some row, unshifted, whose other columns are known by then.
        for column in range(known + 1, columns):
            row = self.edges[self.edges[:, 1] == column, 0].min()
            word[column] = np.tile(parity(self.edges[self.edges[:, 0] == row]), 2)
        return word[..., :size].swapaxes(0, 1)

    def decode(
        self, llrs: np.ndarray, iterations: int = ITERATIONS
    ) -> tuple[np.ndarray, np.ndarray]:
        """The message bits, and for each block whether they belong to a codeword.

        `llrs` are log P(0)/P(1) of the codewords' first columns, and zero for a bit not sent.
        """
        rows = llrs.shape[1] - self.message_columns
        edges = self.edges[: np.searchsorted(self.edges[:, 0], rows)]
        return _kernels.decode_ldpc(llrs, edges, self.message_columns, _CORE_ROWS, iterations)
