"""The LDPC decoder against full belief propagation, on BPSK in white noise."""

import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from gnuradio.arraysync.links.nr_pusch.ldpc import PUNCTURED, LdpcCode
from harness import Figure, cpu_seconds

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.nr import belief_propagation

BLOCKS, BP_ITERATIONS = 60, 50
#: Base graph, lifting size and columns.
CODES = ((1, 208, 26), (1, 320, 46), (1, 96, 68), (2, 26, 22), (2, 176, 52))


def tenth_lost_at(
    lost: Callable[[np.ndarray, np.ndarray], np.ndarray], guess: float, reach: float
) -> float:
    """The SNR in dB that nine blocks in ten need, by bisection for each block's own noise."""
    low, high = np.full(BLOCKS, guess - reach), np.full(BLOCKS, guess + reach)
    for _ in range(round(np.log2(reach / 0.01))):
        middle, open_ = (low + high) / 2, high >= np.quantile(low, 0.88)
        fails = np.zeros(BLOCKS, bool)
        fails[open_] = lost(middle[open_], np.flatnonzero(open_))
        low, high = np.where(fails, middle, low), np.where(open_ & ~fails, middle, high)
    return float(np.quantile((low + high) / 2, 0.9))


def measure_code(graph: int, lifting: int, columns: int) -> Iterator[Figure]:
    code, rng = LdpcCode(graph, lifting), np.random.default_rng(0)
    known = code.message_columns
    message = rng.integers(2, size=(BLOCKS, known, lifting), dtype=np.uint8)
    sent = 1 - 2.0 * code.encode(message, columns)
    noise = rng.standard_normal(sent.shape)
    edges = code.edges[code.edges[:, 0] < columns - known]

    def llrs(snr_db: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        snr = 10 ** (snr_db[:, None, None] / 10)
        values = 2 * (snr * sent[blocks] + np.sqrt(snr) * noise[blocks])
        values[:, :PUNCTURED] = 0
        return values.astype(np.float32)

    def kernel_loses(snr_db: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        bits, decoded = code.decode(llrs(snr_db, blocks))
        return ~decoded | (bits != message[blocks]).any(axis=(1, 2))

    def bp_loses(snr_db: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        beliefs = belief_propagation(edges, llrs(snr_db, blocks), BP_ITERATIONS)
        return ((beliefs[:, :known] < 0) != message[blocks]).any(axis=(1, 2))

    name = f"graph {graph}, {known * lifting} bits, rate {known / (columns - PUNCTURED):.2f}"
    needed = tenth_lost_at(kernel_loses, 0, 10)
    loss = needed - tenth_lost_at(bp_loses, needed, 0.64)
    yield Figure(f"{name}: loss at 10 % errors", loss, "dB", at_most=0.3)
    received = llrs(np.full(BLOCKS, needed + 1), np.arange(BLOCKS))
    seconds = cpu_seconds(lambda: code.decode(received))
    yield Figure(f"{name}: 1 dB above that", message.size / seconds / 1e6, "Mbit/s")


def measure() -> Iterator[Figure]:
    for code in CODES:
        yield from measure_code(*code)
