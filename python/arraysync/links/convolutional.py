"""The convolutional code of constraint length 7 (133, 171), punctured as in IEEE 802.11."""

import ctypes
from typing import Any

import numpy as np

TAIL_BITS = 6
_DELAYS = ((0, 2, 3, 5, 6), (0, 1, 2, 3, 6))
#: Which of the mother code's bits each rate keeps, over one period.
_KEPT = {"1/2": "11", "2/3": "1110", "3/4": "111001", "5/6": "1110011001"}
RATES = tuple(_KEPT)

# gr-fec takes soft bits as bytes about this level, and keeps their top five bits. The mean
# magnitude is that at which rounding and clipping together lost the fewest packets.
_ERASED, _MEAN_MAGNITUDE = 128, 80
# Larger ratios tell the decoder no more, and would leave the small ones no level of their own.
_CERTAIN = 16
_CACHED_LLRS = 1 << 16

_capsule = ctypes.PYFUNCTYPE(ctypes.py_object, *[ctypes.c_void_p] * 3)(
    ("PyCapsule_New", ctypes.pythonapi)
)


def kept_bits(rate: str, steps: int) -> np.ndarray:
    """Which of the mother code's 2 × `steps` bits are sent."""
    return np.resize(np.array(list(_KEPT[rate])) == "1", 2 * steps)


def encode(bits: np.ndarray, rate: str) -> np.ndarray:
    """The code bits of `bits` (frames, length), and of a tail that returns to state zero."""
    steps = bits.shape[1] + TAIL_BITS
    padded = np.pad(bits, ((0, 0), (TAIL_BITS, TAIL_BITS)))
    coded = np.zeros((len(bits), steps, 2), np.uint8)
    for output, delays in enumerate(_DELAYS):
        for delay in delays:
            coded[..., output] ^= padded[:, TAIL_BITS - delay :][:, :steps]
    return coded.reshape(len(bits), 2 * steps)[:, kept_bits(rate, steps)]


def depuncturing(rate: str, steps: int, places: np.ndarray) -> np.ndarray:
    """Where each bit of the mother code lies among the received ones; -1 if it was not sent.

    `places` says where the interleaver put each bit that was sent.
    """
    kept = kept_bits(rate, steps)
    sources = np.full(2 * steps, -1)
    sources[kept] = places[: np.count_nonzero(kept)]
    return sources


class Viterbi:
    """gr-fec's soft decoder, for batches of arrays. It is for one thread at a time."""

    def __init__(self) -> None:
        self._decoder: Any = None
        self._most_bits = 0

    def __call__(
        self, llrs: np.ndarray, sources: np.ndarray, lengths: np.ndarray | None = None
    ) -> np.ndarray:
        """The bits (frames, steps - 6) that `llrs` (frames, received) most likely carry.

        `sources` is from `depuncturing`. Where frames are shorter than that, `lengths` counts
        each one's bits before its tail, and the LLRs of what was not sent must be zero.
        """
        most = len(sources) // 2 - TAIL_BITS
        soft = np.empty((len(llrs), len(sources)), np.uint8)
        rows = _CACHED_LLRS // llrs.shape[1] + 1
        for first in range(0, len(llrs), rows):
            soft[first : first + rows] = _quantise(llrs[first : first + rows]).take(sources, axis=1)
        bits = np.zeros((len(llrs), most), np.uint8)
        decoder = self._decoder_for(most)
        source, target = soft.ctypes.data, bits.ctypes.data
        for length in [most] * len(llrs) if lengths is None else lengths.clip(1, most).tolist():
            decoder.set_frame_size(length)
            decoder.generic_work(_capsule(source, None, None), _capsule(target, None, None))
            source, target = source + len(sources), target + most
        return bits

    def _decoder_for(self, bits: int) -> Any:
        if bits > self._most_bits:
            from gnuradio import fec  # Not at the top, since the algorithms load without it.

            polynomials = [sum(1 << delay for delay in delays) for delays in _DELAYS]
            self._decoder = fec.cc_decoder.make(bits, 7, 2, polynomials, 0, 0, fec.CC_TERMINATED)
            self._most_bits = bits
        return self._decoder


def _quantise(llrs: np.ndarray) -> np.ndarray:
    """Bytes that are high for a one, and after them one that is erased."""
    levels = np.maximum(llrs, np.float32(-_CERTAIN), dtype=np.float32)
    np.minimum(levels, np.float32(_CERTAIN), out=levels)
    total, count = np.abs(levels).sum(axis=1), (levels != 0).sum(axis=1, dtype=np.int32)
    usable = total > 1e-20  # and not NaN
    levels[~usable] = 0
    levels *= (-_MEAN_MAGNITUDE * count / np.where(usable, total, 1)).astype(np.float32)[:, None]
    levels += _ERASED
    np.maximum(levels, np.float32(0), out=levels)
    soft = np.full((len(llrs), llrs.shape[1] + 1), _ERASED, np.uint8)
    soft[:, :-1] = np.minimum(levels, np.float32(255), out=levels)
    return soft
