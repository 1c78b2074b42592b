"""Files of bare samples, as File Sink and UHD's examples write them."""

from pathlib import Path

import numpy as np

from ..errors import InputError, warn
from .dataset import Dataset, Interleaved
from .datatype import ALIASES, Datatype
from .storage import Storage, open_file

_NOT_RAW = {
    ".npz": "save the samples alone with numpy.save",
    ".json": "it may be the frame format, so name the recording instead",
    **dict.fromkeys((".csv", ".txt"), "convert it to SigMF or .npy"),
    **dict.fromkeys((".pkl", ".pickle"), "save the samples with numpy.save"),
    **dict.fromkeys((".gz", ".xz", ".bz2", ".zip", ".tar"), "unpack it first"),
}
#: The types that programs write raw, with who does.
WRITERS = {
    "cf32_le": "GNU Radio's File Sink",
    "ci16_le": "UHD's examples",
    "cu8": "rtl_sdr",
    "ci8": "hackrf_transfer",
    "cf64_le": "NumPy or MATLAB",
}
# Of random bits read as floats, 29 % lie beyond 2 to the power of ±90; of samples, none.
_WILD_EXPONENT, _WILD_SHARE = 90, 0.1
# In bits for each byte. A wrong type is near 8, which is chance.
_CLEARLY_BETTER = 0.4
_FEWEST_WORDS, _PIECE_BYTES, _PIECES = 16, 1 << 11, 16


class NotFloats(InputError):
    """A raw file of no stated type is not of the usual one."""


def open_raw(path: Path, datatype: Datatype | None, antennas: int) -> Dataset:
    """Without `datatype`, the suffix decides, and failing that it is GNU Radio's complex."""
    storage, suffix = open_file(path), path.suffix.lower()
    if datatype is None:
        if suffix in _NOT_RAW:
            raise InputError(f"{path} is not a kind of recording we read; {_NOT_RAW[suffix]}")
        if suffix == ".sigmf-data":
            raise InputError(
                f"{path} has no .sigmf-meta file; put that beside it, or give the datatype and "
                "antenna count"
            )
        if suffix[1:] in ALIASES:
            datatype = Datatype.parse(suffix[1:])
    datatype = raw_datatype(str(path), pieces_of(storage), datatype)
    dataset = Interleaved(storage, datatype, antennas, may_be_cut=True)
    dataset.kind = "raw"
    return dataset


def raw_datatype(name: str, raw: np.ndarray, given: Datatype | None) -> Datatype:
    """`given`, or else `cf32_le`, after a look at whether the bytes `raw` are of that type."""
    datatype = given or Datatype.parse("cf32_le")
    likely = likely_datatype(raw, str(datatype))
    if likely != str(datatype):
        guess = f"{likely}, as from {WRITERS[likely]}"
        if given is None:
            raise NotFloats(
                f"{name} does not hold 32-bit floats; give its datatype, which looks like {guess}"
            )
        warn(f"{name} is read as {given}, but looks like {guess}; check the datatype")
    return datatype


def likely_datatype(raw: np.ndarray, assumed: str) -> str:
    """One of `WRITERS` if the bytes `raw` clearly speak for it, or else the type `assumed`."""
    pairs = raw[: len(raw) // 8 * 8].view("<u4").reshape(-1, 2)
    pairs = pairs[pairs.any(axis=1)]  # Silence is the same in most types.
    if assumed not in WRITERS or pairs.size < _FEWEST_WORDS:
        return assumed
    first_wild, second_wild = map(_is_wild, pairs.T)
    if not second_wild:
        # A double's upper half is a tame float too. Its lower half is wild, or ends in zeros.
        is_double = first_wild or (assumed == "cf64_le" and not (pairs[:, 0] << 3).any())
        return "cf64_le" if is_double else "cf32_le"
    raw = pairs.view(np.uint8).ravel()
    bits = {
        name: _bits_a_byte(raw, Datatype.parse(name).part) for name in ("ci16_le", "cu8", "ci8")
    }
    best = min(bits, key=bits.__getitem__)
    return best if bits[best] < bits.get(assumed, np.inf) - _CLEARLY_BETTER else assumed


def _is_wild(words: np.ndarray) -> bool:
    """Read as floats, integers spread over sixty orders of magnitude or are denormal."""
    exponents = (words[words << 1 != 0] >> 23 & 0xFF).astype(int)
    exponents = exponents[exponents != 0xFF]  # NaN may be what was recorded.
    return len(exponents) > 0 and np.mean(abs(exponents - 127) > _WILD_EXPONENT) > _WILD_SHARE


def pieces_of(storage: Storage) -> np.ndarray:
    """Bytes from all over the file, since bursts may be rare."""
    step = max(storage.size // _PIECES // 8 * 8, _PIECE_BYTES)
    starts = range(0, storage.size or 1, step)
    return np.concatenate([storage.read(at, min(_PIECE_BYTES, storage.size - at)) for at in starts])


def _bits_a_byte(raw: np.ndarray, part: np.dtype) -> float:
    """The cost of writing `raw` down, if it holds integers of type `part` that gather round zero.

    The right type gives the shortest description. The spread is Cauchy's, which allows for bursts.
    """
    values = np.abs(raw.view(part) - (2.0 ** (8 * part.itemsize - 1) if part.kind == "u" else 0.0))
    scale = np.median(values[values > 0]) if values.any() else 1.0
    return float(np.log2(np.pi * scale * (1 + (values / scale) ** 2)).mean() / part.itemsize)
