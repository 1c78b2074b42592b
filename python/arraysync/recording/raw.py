"""Files of bare samples, as File Sink and UHD's examples write them."""

from pathlib import Path

import numpy as np

from ..errors import InputError
from .dataset import Dataset, Interleaved
from .datatype import ALIASES, Datatype
from .storage import Storage, open_file

_NOT_RAW = {
    ".npz": "save the samples alone with numpy.save",
    ".json": "it may be the frame format, so name the recording instead",
    **dict.fromkeys((".wav", ".h5", ".hdf5", ".csv", ".txt"), "convert it to SigMF or .npy"),
    **dict.fromkeys((".pkl", ".pickle"), "save the samples with numpy.save"),
    **dict.fromkeys((".gz", ".xz", ".bz2", ".zip", ".tar"), "unpack it first"),
}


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
        datatype = Datatype.parse(ALIASES.get(suffix[1:], "cf32_le"))
        if suffix[1:] not in ALIASES and _looks_like_integers(storage):
            raise InputError(
                f"{path} does not hold 32-bit floats; give its datatype, such as ci16_le for "
                "UHD's short samples"
            )
    return Interleaved(storage, datatype, antennas)


def _looks_like_integers(storage: Storage) -> bool:
    """Read as floats, integers spread over sixty orders of magnitude or are denormal."""
    count = min(storage.size // 8, 4096) * 4
    middle = storage.size // 16 * 4
    words = np.concatenate([storage.read(at, count) for at in (0, middle)]).view("<u4")
    exponents = (words[words << 1 != 0] >> 23 & 0xFF).astype(int)
    exponents = exponents[exponents != 0xFF]  # NaN may be what was recorded.
    return len(exponents) >= 16 and bool(np.mean(abs(exponents - 127) > 90) > 0.2)
