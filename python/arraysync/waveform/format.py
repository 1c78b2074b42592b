"""The frame format: one description of the waveform for transmitter, detector and receivers."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, check_choice, check_integer, check_keys
from ..files import PathLike, read_json, write_json
from ..limits import MAX_FFT_LEN, MAX_FRAME_SAMPLES, MAX_SYMBOLS, MAX_USERS
from .constellation import MODULATIONS, Constellation, constellation
from .golay import ga64
from .presets import PRESETS, preset_document

_VERSION = 1
_KEYS = ("version", "fft_len", "cp_len", "data_symbols", "modulation", "channel_taps", "users")
_OPTIONAL_USER_KEYS = ("data_carriers", "pilot_carriers", "pilot_symbols")


@dataclass(frozen=True, eq=False)
class User:
    """One transmitter's share of the frame. Carriers are bins from 0 to `fft_len` - 1."""

    training: np.ndarray  #: (training_symbols, fft_len)
    data_carriers: np.ndarray  #: in the order that payload symbols fill them
    pilot_carriers: np.ndarray
    pilot_symbols: np.ndarray

    @property
    def carriers(self) -> np.ndarray:
        """Data and pilot carriers, ascending."""
        return np.union1d(self.data_carriers, self.pilot_carriers)


class FrameFormat:
    """An OFDM frame: an optional preamble, training symbols, then data symbols.

    Make one with `load`, `from_dict` or `preset`. docs/frame-format.md describes the keys.
    """

    def __init__(self, document: Mapping[str, Any]) -> None:
        if not isinstance(document, Mapping):
            raise InputError("a frame format must be a JSON object or a dict")
        if document.get("version", _VERSION) != _VERSION:
            raise InputError(
                f"this release reads frame format version {_VERSION}, not "
                f"{document['version']!r}; correct the version or update gr-arraysync"
            )
        check_keys("the frame format", document, _KEYS, ("preamble",))
        self.fft_len = check_integer("fft_len", document["fft_len"], 4, MAX_FFT_LEN)
        self.cp_len = check_integer("cp_len", document["cp_len"], 0, self.fft_len)
        self.data_symbols = check_integer("data_symbols", document["data_symbols"], 0, MAX_SYMBOLS)
        self.modulation = check_choice("modulation", document["modulation"], MODULATIONS)
        self.channel_taps = check_integer("channel_taps", document["channel_taps"], 1, self.fft_len)
        self.preamble: str | None = document.get("preamble")
        if self.preamble is not None:
            check_choice("preamble", self.preamble, ("ga64",))
        entries = document["users"]
        if not isinstance(entries, list | tuple) or not 1 <= len(entries) <= MAX_USERS:
            raise InputError(f"users must be a list of 1 to {MAX_USERS} objects")
        self.users = tuple(_user(f"users[{k}]", e, self.fft_len) for k, e in enumerate(entries))
        self.training_symbols = len(self.users[0].training)
        self._check_frame()
        self._user_documents = [_plain(entry) for entry in entries]

    def _check_frame(self) -> None:
        if any(len(user.training) != self.training_symbols for user in self.users):
            raise InputError(
                "users differ in their number of training symbols; "
                "give a user all-zero symbols while it is silent"
            )
        if self.symbol_count == 0:
            raise InputError("the frame has no symbols; add training or set data_symbols")
        if self.frame_len * len(self.users) > MAX_FRAME_SAMPLES:
            raise InputError(
                f"a frame of {self.frame_len} samples for {len(self.users)} users exceeds "
                f"{MAX_FRAME_SAMPLES} samples in all; lower data_symbols"
            )

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> "FrameFormat":
        return cls(document)

    @classmethod
    def load(cls, path: PathLike) -> "FrameFormat":
        document = read_json(path)
        try:
            return cls(document)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    @classmethod
    def preset(cls, name: str, **changes: Any) -> "FrameFormat":
        """A built-in format, with changes such as `users=2` or `data_symbols=40`."""
        return cls(preset_document(name, changes))

    def to_dict(self) -> dict[str, Any]:
        keys = ["fft_len", "cp_len", "data_symbols", "modulation", "channel_taps", "preamble"]
        values = {key: getattr(self, key) for key in keys if getattr(self, key) is not None}
        return {"version": _VERSION, **values, "users": _plain(self._user_documents)}

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        write_json(path, self.to_dict(), overwrite)

    @property
    def constellation(self) -> Constellation:
        return constellation(self.modulation)

    @property
    def preamble_samples(self) -> np.ndarray:
        return ga64() if self.preamble else np.zeros(0, np.complex64)

    @property
    def preamble_len(self) -> int:
        return 64 if self.preamble else 0

    @property
    def symbol_len(self) -> int:
        return self.cp_len + self.fft_len

    @property
    def symbol_count(self) -> int:
        return self.training_symbols + self.data_symbols

    @property
    def frame_len(self) -> int:
        return self.preamble_len + self.symbol_count * self.symbol_len

    @property
    def training(self) -> np.ndarray:
        """Every user's training, shaped (users, training_symbols, fft_len)."""
        return np.stack([user.training for user in self.users])

    @property
    def body_starts(self) -> np.ndarray:
        """Index in the frame of each symbol's first sample after its prefix."""
        return self.preamble_len + self.cp_len + self.symbol_len * np.arange(self.symbol_count)

    def bodies(self, frames: np.ndarray, advance: int = 0) -> np.ndarray:
        """A view (frames, symbols, fft_len, antennas) of `frames` without preamble and prefixes.

        The FFT windows open `advance` samples early, inside the prefix.
        """
        shape = (len(frames), self.symbol_count, self.symbol_len, frames.shape[-1])
        symbols = frames[:, self.preamble_len : self.frame_len].reshape(shape)
        return symbols[:, :, self.cp_len - advance : self.symbol_len - advance]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FrameFormat) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.fft_len, self.frame_len, self.modulation, len(self.users)))

    def __repr__(self) -> str:
        return (
            f"<FrameFormat: {self.fft_len}+{self.cp_len} samples a symbol, "
            f"{self.training_symbols} training and {self.data_symbols} {self.modulation} symbols, "
            f"{len(self.users)} user(s)>"
        )


FormatLike = FrameFormat | PathLike | Mapping[str, Any]


def as_format(source: FormatLike) -> FrameFormat:
    """The format that `source` is or names: an object, a dict, a file or a preset."""
    if isinstance(source, FrameFormat):
        return source
    if isinstance(source, Mapping):
        return FrameFormat(source)
    if isinstance(source, str) and not Path(source).expanduser().is_file():
        if source in PRESETS:
            return FrameFormat.preset(source)
        raise InputError(
            f"the format '{source}' is neither a file nor a preset; "
            f"check the path, or use {', '.join(PRESETS)}"
        )
    return FrameFormat.load(source)


def _plain(value: Any) -> Any:
    """A deep copy in JSON's own types."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _numbers(value: Any, shape: tuple[int, ...], complaint: str) -> np.ndarray:
    """`value` as a list, of any length, of finite real arrays of `shape`."""
    try:
        array = np.array(value)
    except ValueError:
        raise InputError(complaint) from None
    if array.shape == (0,):
        return np.zeros((0, *shape))
    fits = array.ndim > 0 and array.shape[1:] == shape and array.dtype.kind in "iuf"
    if not fits or not (np.abs(array) < 1e15).all():
        raise InputError(complaint)
    return array


def _pairs(value: Any, shape: tuple[int, ...], complaint: str) -> np.ndarray:
    pairs = _numbers(value, (*shape, 2), complaint)
    return (pairs[..., 0] + 1j * pairs[..., 1]).astype(np.complex64)


def _carriers(name: str, value: Any, fft_len: int) -> np.ndarray:
    complaint = f"{name} must be a list of whole numbers from {-fft_len} to {fft_len - 1}"
    numbers = _numbers(value, (), complaint)
    if ((numbers % 1 != 0) | (numbers < -fft_len) | (numbers >= fft_len)).any():
        raise InputError(complaint)
    bins = numbers.astype(np.intp) % fft_len
    if len(np.unique(bins)) < len(bins):
        raise InputError(f"{name} lists bin {np.bincount(bins).argmax()} twice; remove one")
    return bins


def _user(name: str, entry: Any, fft_len: int) -> User:
    if not isinstance(entry, Mapping):
        raise InputError(f"{name} must be an object with the key 'training'")
    check_keys(name, entry, ("training",), _OPTIONAL_USER_KEYS)
    training = _pairs(
        entry["training"],
        (fft_len,),
        f"{name}.training must be a list of symbols, each {fft_len} finite pairs [re, im]",
    )
    if len(training) and not training.any():
        raise InputError(f"{name}.training is all zero; fill it in, or use [] for blind operation")
    pilots = _carriers(f"{name}.pilot_carriers", entry.get("pilot_carriers", []), fft_len)
    complaint = f"{name}.pilot_symbols must hold one non-zero pair [re, im] for each pilot carrier"
    pilot_symbols = _pairs(entry.get("pilot_symbols", []), (), complaint)
    if len(pilot_symbols) != len(pilots) or not pilot_symbols.all():
        raise InputError(complaint)
    all_others = np.setdiff1d(np.arange(fft_len), pilots)
    data = _carriers(f"{name}.data_carriers", entry.get("data_carriers", all_others), fft_len)
    if not len(data):
        raise InputError(f"{name} has no data carriers; list some in data_carriers")
    if len(shared := np.intersect1d(data, pilots)):
        raise InputError(f"{name} uses bin {shared[0]} for both data and a pilot; remove one")
    for array in (training, data, pilots, pilot_symbols):
        array.flags.writeable = False
    return User(training, data, pilots, pilot_symbols)
