"""What a receiver returns for a batch of frames."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import accumulate
from typing import Any, TypeVar

import numpy as np

from ..backend.demap import payload_llrs
from ..errors import InputError
from ..waveform.format import FormatLike, FrameFormat, as_format

_R = TypeVar("_R", bound="Result")


def scaled_field(power: int = 1) -> Any:
    """Declare an optional field that grows with the input's amplitude to this power."""
    return field(default=None, metadata={"amplitude_power": power})


def blank_value(dtype: np.dtype) -> Any:
    """What stands in for an estimate that could not be made."""
    return {"f": np.nan, "c": complex(np.nan, np.nan), "O": ""}.get(dtype.kind, 0)


@dataclass(kw_only=True, eq=False)
class Result:
    """Estimates with frames along the first axis. A field that does not apply is None.

    Estimates are NaN for an invalid frame, and for a user who is silent in a valid one. Offsets
    are in subcarrier spacings and angles in degrees from the array axis.
    """

    valid: np.ndarray  #: (frames,)
    cfo: np.ndarray  #: (frames, users)
    snr_db: np.ndarray  #: (frames, users): the user's power over the noise, on one antenna
    doppler: np.ndarray | None = None  #: (frames,)
    doa: np.ndarray | None = None  #: (frames, users, clusters), ascending
    #: (frames, users, data_symbols, fft_len): soft symbols, zero off the user's carriers
    symbols: np.ndarray | None = None
    #: (frames, antennas): true where an antenna is far weaker than the rest
    dead_antennas: np.ndarray | None = None
    #: As `symbols`: the variance of each one's error, and zero off the user's carriers
    noise_variance: np.ndarray | None = None
    #: (frames,) strings: why the frame is invalid or its symbols are in doubt; empty if all is well
    reason: np.ndarray | None = None
    cfo_std: np.ndarray | None = None  #: the standard deviation of `cfo`
    doppler_std: np.ndarray | None = None  #: that of `doppler`
    doa_std: np.ndarray | None = None  #: that of `doa`

    def __len__(self) -> int:
        return len(self.valid)

    def arrays(self) -> Iterator[tuple[str, np.ndarray]]:
        """The name and value of every field that applies."""
        return ((name, value) for name, value in vars(self).items() if value is not None)

    def payload(self) -> np.ndarray | None:
        """The grid that a receiver block streams out: `symbols`, unless a receiver has none."""
        return self.symbols

    def llrs(self, fmt: FormatLike, user: int = 0) -> np.ndarray:
        """(frames, bits): log(P(0) / P(1)) of each bit of a user's payload, in the order sent.

        An invalid frame or a silent user gives zeros.
        """
        if self.symbols is None or self.noise_variance is None:
            raise InputError("a format without training gives no symbols; add a training symbol")
        return payload_llrs(as_format(fmt), user, self.symbols, self.noise_variance)


def no_frames(fmt: FrameFormat) -> dict[str, Any]:
    """The fields that every receiver fills, without any frame."""
    shape = (0, len(fmt.users))
    grid = (*shape, fmt.data_symbols, fmt.fft_len)
    return {
        "valid": np.zeros(0, bool),
        "reason": np.zeros(0, object),
        "cfo": np.zeros(shape),
        "cfo_std": np.zeros(shape),
        "snr_db": np.zeros(shape),
        "symbols": np.zeros(grid, np.complex64),
        "noise_variance": np.zeros(grid, np.float32),
    }


def spread(result: _R, present: np.ndarray) -> _R:
    """`result` with invalid frames inserted wherever `present` is false."""
    arrays = {}
    for name, array in result.arrays():
        shape = (len(present), *array.shape[1:])
        arrays[name] = np.full(shape, blank_value(array.dtype), array.dtype)
        arrays[name][present] = array
    return replace(result, **arrays)


def blank_invalid(result: Result) -> None:
    """Overwrite the estimates of invalid frames."""
    if not result.valid.all():
        invalid = ~result.valid
        for name, array in result.arrays():
            if name != "reason":
                array[invalid] = blank_value(array.dtype)


def rescale(result: Result, amplitude: np.ndarray) -> None:
    """Return the scaled fields from unit-power frames to the input's own scale."""
    for entry in fields(result):
        array, power = getattr(result, entry.name), entry.metadata.get("amplitude_power")
        if power and array is not None and (amplitude != 1).any():
            factors = (amplitude**power).astype(array.real.dtype)
            array *= factors.reshape(-1, *[1] * (array.ndim - 1))


def concatenate(results: Sequence[_R], each: Callable[..., Iterable[None]] = map) -> _R:
    """One result of all frames. With a thread pool's `map` as `each`, its threads copy them."""
    if len(results) == 1:
        return results[0]
    *firsts, frames = accumulate(map(len, results), initial=0)
    arrays = {
        name: np.empty((frames, *array.shape[1:]), _common_type(results, name))
        for name, array in results[0].arrays()
    }

    def copy(part: _R, first: int) -> None:
        for name, array in arrays.items():
            array[first : first + len(part)] = getattr(part, name)

    list(each(copy, results, firsts))
    return replace(results[0], **arrays)


def _common_type(results: Sequence[Result], name: str) -> np.dtype:
    return np.result_type(*{getattr(part, name).dtype for part in results})


def select(result: _R, frames: slice | np.ndarray) -> _R:
    """A copy of some of the frames."""
    arrays: dict[str, Any] = {name: array[frames].copy() for name, array in result.arrays()}
    return replace(result, **arrays)
