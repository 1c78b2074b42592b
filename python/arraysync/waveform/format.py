"""The frame format: one description of the waveform for transmitter, detector and receivers."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, check_choice, check_integer, check_keys
from ..files import PathLike, load_json, whole_file, write_json
from ..limits import MAX_FFT_LEN, MAX_FRAME_SAMPLES, MAX_SYMBOLS, MAX_USERS
from . import version1, version2
from .constellation import MODULATIONS, Constellation, check_modulation, constellation
from .design import Guard, trained_grid, used_carriers
from .golay import ga64
from .json_values import plain
from .presets import PRESETS, preset_document
from .version1 import User

#: The key that counts the symbols, in each version.
_LENGTH_KEY = {1: "data_symbols", 2: "symbols"}


class FrameFormat:
    """An OFDM frame: an optional preamble, then a grid of reference and data cells for each user.

    Make one with `preset`, `build`, `from_grid`, `load` or `from_dict`. docs/frame-format.md
    describes the files and the attributes.
    """

    version: int  #: 1 if version 1 of the file can express the frame, else 2
    users: tuple[User, ...]
    cp_lens: np.ndarray  #: of each symbol
    cp_len: int  #: the shortest
    modulations: tuple[str, ...]  #: of each symbol; `modulation` where a symbol has no data
    modulation: str  #: the densest
    payload_symbols: np.ndarray  #: the symbols in which any user has data
    training_symbols: int  #: how many symbols come before the first of those

    def __init__(self, document: Mapping[str, Any]) -> None:
        if not isinstance(document, Mapping):
            raise InputError("a frame format must be a JSON object or a dict")
        version = document.get("version", 2 if "symbols" in document else 1)
        if isinstance(version, str):
            raise InputError("version must be a number; write numbers without quotes")
        if version not in (1, 2):
            raise InputError(
                f"this release reads frame format versions 1 and 2, not "
                f"{version!r}; correct the version or update gr-arraysync"
            )
        keys = ("version", "fft_len", "cp_len", _LENGTH_KEY[version], "modulation", "channel_taps")
        check_keys("the frame format", document, (*keys, "users"), ("preamble",))
        self._set_basics(document["fft_len"], document["channel_taps"], document.get("preamble"))
        entries = document["users"]
        if not isinstance(entries, list | tuple) or not 1 <= len(entries) <= MAX_USERS:
            raise InputError(f"users must be a list of 1 to {MAX_USERS} objects")
        (self._read_version1 if version == 1 else self._read_version2)(document)

    @classmethod
    def from_grid(
        cls,
        reference: ArrayLike,
        data: ArrayLike,
        cp_len: int | Sequence[int] | np.ndarray = 16,
        modulation: str | Sequence[str] = "qpsk",
        channel_taps: int = 8,
        preamble: str | None = None,
    ) -> "FrameFormat":
        """The format of a resource grid, given as two arrays shaped (users, symbols, fft_len).

        `reference` holds the known symbols, and zero elsewhere. `data` is true where payload goes.
        `cp_len` and `modulation` are one for all symbols, or one for each.
        """
        try:
            reference, data = np.asarray(reference), np.asarray(data)
        except ValueError:
            raise InputError("reference and data must be arrays, with rows of one length") from None
        if reference.ndim != 3 or data.shape != reference.shape:
            raise InputError(
                "reference and data must both be shaped (users, symbols, fft_len), "
                f"not {reference.shape} and {data.shape}"
            )
        users, symbols, fft_len = reference.shape
        fmt = cls.__new__(cls)
        fmt._set_basics(fft_len, channel_taps, preamble)
        fmt._set_prefixes(
            cp_len,
            check_integer("the number of symbols", symbols, 1, MAX_SYMBOLS),
            check_integer("the number of users", users, 1, MAX_USERS),
        )
        if reference.dtype.kind not in "iufc" or not (np.abs(reference) < 1e15).all():
            raise InputError("reference must hold finite numbers, and zero where nothing is known")
        if data.dtype != bool and (data.dtype.kind not in "iuf" or (data != (data > 0)).any()):
            raise InputError("data must be true where payload goes, and false elsewhere")
        reference = reference.astype(np.complex64, order="C")
        fmt._set_grid(reference, data.astype(bool, order="C"), modulation)
        return fmt

    @classmethod
    def build(
        cls,
        fft_len: int,
        cp_len: int,
        *,
        data_symbols: int,
        guard: Guard = 0,
        dc: bool = False,
        pilots: int | Sequence[int] = 0,
        training: str = "pseudo-random",
        training_symbols: int = 1,
        users: int = 1,
        modulation: str = "qpsk",
        channel_taps: int | None = None,
    ) -> "FrameFormat":
        """The usual frame: users train in turn, and then all send data and pilots at once.

        `guard` and `dc` are those of `waveform.used_carriers`. `pilots` is their number, or their
        carriers. `training` is "pseudo-random" or "zadoff-chu", for `training_symbols` per user.
        `channel_taps` is by default half of the prefix.
        """
        carriers = used_carriers(fft_len, guard, dc)
        cp_len = check_integer("cp_len", cp_len, 0, fft_len)
        reference, data = trained_grid(
            int(fft_len), carriers, pilots, training, training_symbols, data_symbols, users
        )
        taps = max(cp_len // 2, 1) if channel_taps is None else channel_taps
        return cls.from_grid(reference, data, cp_len, modulation, taps)

    def _read_version1(self, document: Mapping[str, Any]) -> None:
        cp_len = check_integer("cp_len", document["cp_len"], 0, self.fft_len)
        data_symbols = check_integer("data_symbols", document["data_symbols"], 0, MAX_SYMBOLS)
        self.modulation = check_modulation("modulation", document["modulation"])
        self.users = tuple(
            version1.read_user(f"users[{k}]", entry, self.fft_len)
            for k, entry in enumerate(document["users"])
        )
        self.training_symbols = len(self.users[0].training)
        if any(len(user.training) != self.training_symbols for user in self.users):
            raise InputError(
                "users differ in their number of training symbols; "
                "give a user all-zero symbols while it is silent"
            )
        count = self.training_symbols + data_symbols
        if count == 0:
            raise InputError("the frame has no symbols; add training or set data_symbols")
        self._set_prefixes(cp_len, count, len(self.users))
        self.version, self.modulations = 1, (self.modulation,) * count
        self.payload_symbols = _read_only(np.arange(self.training_symbols, count))
        self._user_documents = plain(document["users"])

    def _read_version2(self, document: Mapping[str, Any]) -> None:
        count = check_integer("symbols", document["symbols"], 1, MAX_SYMBOLS)
        self._set_prefixes(document["cp_len"], count, len(document["users"]))
        reference = np.zeros((len(document["users"]), count, self.fft_len), np.complex64)
        data = np.zeros(reference.shape, bool)
        for k, entry in enumerate(document["users"]):
            version2.read_user(f"users[{k}]", entry, reference[k], data[k])
        self._set_grid(reference, data, document["modulation"])

    def _set_basics(self, fft_len: Any, channel_taps: Any, preamble: Any) -> None:
        self.fft_len = check_integer("fft_len", fft_len, 4, MAX_FFT_LEN)
        self.channel_taps = check_integer("channel_taps", channel_taps, 1, self.fft_len)
        self.preamble = None if preamble is None else check_choice("preamble", preamble, ("ga64",))

    def _set_prefixes(self, cp_len: Any, symbols: int, users: int) -> None:
        """This fixes the frame's size, which is checked before any grid is allocated."""
        lengths = _each_symbol(
            "cp_len", cp_len, symbols, lambda name, n: check_integer(name, n, 0, self.fft_len)
        )
        self.cp_lens, self.cp_len = _read_only(np.array(lengths)), min(lengths)
        if self.frame_len * users > MAX_FRAME_SAMPLES:
            raise InputError(
                f"a frame of {self.frame_len} samples for {users} users exceeds "
                f"{MAX_FRAME_SAMPLES} samples in all; use fewer symbols"
            )

    def _set_grid(self, reference: np.ndarray, data: np.ndarray, modulation: Any) -> None:
        """Take over the arrays, and work out what follows from them."""
        known, count = reference != 0, self.symbol_count
        if (known & data).any():
            user, symbol, carrier = np.argwhere(known & data)[0]
            raise InputError(
                f"user {user} has both reference and data on bin {carrier} of symbol {symbol}; "
                "remove one"
            )
        if not (sends := (known | data).any(axis=(1, 2))).all():
            raise InputError(f"user {sends.argmin()} sends nothing; give it reference or data")
        names = _each_symbol("modulation", modulation, count, check_modulation)
        loaded = data.any(axis=(0, 2)).tolist()
        payload = [symbol for symbol in range(count) if loaded[symbol]]
        used = {names[symbol] for symbol in payload}
        self.modulation = max(used or names, key=MODULATIONS.index)
        self.modulations = tuple(names[s] if loaded[s] else self.modulation for s in range(count))
        self.payload_symbols = _read_only(np.array(payload, np.intp))
        self.training_symbols = training = payload[0] if payload else count
        reference += 0  # turns -0 into 0, so that equal grids have equal bytes
        self.reference, self.data = _read_only(reference), _read_only(data)
        self.users = tuple(
            version1.user_of_grid(*user, training) for user in zip(reference, data, strict=True)
        )
        uniform = len(used) <= 1 and self.cp_lens.max() == self.cp_len
        self.version = 1 if uniform and version1.expresses(reference, data, training) else 2

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> "FrameFormat":
        return cls(document)

    @classmethod
    def load(cls, path: PathLike) -> "FrameFormat":
        return load_json(path, cls)

    @classmethod
    def preset(cls, name: str, **changes: Any) -> "FrameFormat":
        """A built-in format, with changes such as `users=2` or `data_symbols=40`."""
        return cls(preset_document(name, changes))

    def to_dict(self) -> dict[str, Any]:
        length = self.data_symbols if self.version == 1 else self.symbol_count
        settings = {
            "version": self.version,
            "fft_len": self.fft_len,
            "cp_len": _one_or_each(self.cp_lens.tolist()),
            _LENGTH_KEY[self.version]: length,
            "modulation": _one_or_each(self.modulations),
            "channel_taps": self.channel_taps,
        }
        preamble = {"preamble": self.preamble} if self.preamble else {}
        return {**settings, **preamble, "users": plain(self._user_documents)}

    @cached_property
    def _user_documents(self) -> list[dict[str, Any]]:
        if self.version == 1:
            return [version1.write_user(user) for user in self.users]
        return [version2.write_user(*user) for user in zip(self.reference, self.data, strict=True)]

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        if self.version == 1:
            write_json(path, self.to_dict(), overwrite)
        else:
            with whole_file(path, overwrite) as partial:
                partial.write_text(version2.as_text(self.to_dict()), encoding="utf-8")

    @cached_property
    def reference(self) -> np.ndarray:
        """The known symbols, training and pilots alike, shaped (users, symbol_count, fft_len)."""
        grid = np.zeros((len(self.users), self.symbol_count, self.fft_len), np.complex64)
        for cells, user in zip(grid, self.users, strict=True):
            cells[: self.training_symbols] = user.training
            cells[self.training_symbols :, user.pilot_carriers] = user.pilot_symbols
        return _read_only(grid)

    @cached_property
    def data(self) -> np.ndarray:
        """True where payload goes, shaped as `reference`."""
        grid = np.zeros((len(self.users), self.symbol_count, self.fft_len), bool)
        for cells, user in zip(grid, self.users, strict=True):
            cells[self.training_symbols :, user.data_carriers] = True
        return _read_only(grid)

    def payload_cells(self, user: int) -> tuple[np.ndarray, np.ndarray]:
        """The rows and bins of a user's data cells, in the order that payload fills them.

        Rows count the payload symbols, so `result.symbols[frame, user][cells]` is the payload.
        """
        if self.version == 2:
            rows, bins = np.nonzero(self.data[user, self.payload_symbols])
            return rows, bins
        bins = self.users[user].data_carriers
        return np.arange(self.data_symbols).repeat(len(bins)), np.tile(bins, self.data_symbols)

    @property
    def constellation(self) -> Constellation:
        return constellation(self.modulation)

    @property
    def preamble_samples(self) -> np.ndarray:
        return ga64() if self.preamble else np.zeros(0, np.complex64)

    @property
    def preamble_len(self) -> int:
        return 64 if self.preamble else 0

    @cached_property
    def frame_len(self) -> int:
        """Samples in a frame."""
        return self.preamble_len + self.symbol_count * self.fft_len + int(self.cp_lens.sum())

    @property
    def symbol_len(self) -> int:
        """Of the shortest symbol. `body_starts` places the symbols of any grid."""
        return self.cp_len + self.fft_len

    @property
    def symbol_count(self) -> int:
        return len(self.cp_lens)

    @property
    def data_symbols(self) -> int:
        return len(self.payload_symbols)

    @property
    def training(self) -> np.ndarray:
        """Every user's training, shaped (users, training_symbols, fft_len)."""
        return np.stack([user.training for user in self.users])

    @cached_property
    def body_starts(self) -> np.ndarray:
        """Index in the frame of each symbol's first sample after its prefix."""
        ends = self.preamble_len + np.cumsum(self.cp_lens + self.fft_len)
        return _read_only(ends - self.fft_len)

    def bodies(self, frames: np.ndarray, advance: int = 0) -> np.ndarray:
        """`frames` without preamble and prefixes, shaped (frames, symbols, fft_len, antennas).

        The FFT windows open `advance` samples early, inside the prefix. The result is a view if
        all prefixes after the first are the shortest, and a copy otherwise.
        """
        first = self.body_starts[0] - self.cp_len
        if self.frame_len - first != self.symbol_count * self.symbol_len:
            return frames.take(self.body_starts[:, None] - advance + np.arange(self.fft_len), 1)
        shape = (len(frames), self.symbol_count, self.symbol_len, frames.shape[-1])
        symbols = frames[:, first : self.frame_len].reshape(shape)
        return symbols[:, :, self.cp_len - advance : self.symbol_len - advance]

    @cached_property
    def _digest(self) -> bytes:
        """Equal for formats that send the same samples for the same payload."""
        arrays = [self.cp_lens]
        if self.version == 2:
            arrays += [self.reference, self.data]
        for user in self.users if self.version == 1 else ():
            order = np.argsort(user.pilot_carriers)
            arrays += [user.training + 0, user.data_carriers]
            arrays += [user.pilot_carriers[order], user.pilot_symbols[order] + 0]
        shapes = [array.shape for array in arrays]
        settings = (self.fft_len, self.channel_taps, self.preamble, self.modulations, shapes)
        digest = hashlib.sha256(repr(settings).encode())
        for array in arrays:
            digest.update(array.tobytes())
        return digest.digest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FrameFormat) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        symbols = f"{self.training_symbols} training and {self.data_symbols} {self.modulation}"
        if self.version == 2:
            symbols = (
                f"a grid with up to {self.modulation} in {self.data_symbols} of {self.symbol_count}"
            )
        return (
            f"<FrameFormat: {self.fft_len}+{self.cp_len} samples a symbol, {symbols} symbols, "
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


def is_preset(source: FormatLike) -> bool:
    return isinstance(source, str) and source in PRESETS and not Path(source).is_file()


def format_for_users(source: FormatLike, users: int | None, **changes: Any) -> FrameFormat:
    """A preset is made for so many `users`, with the `changes`. Any other format must have them."""
    if is_preset(source):
        changes |= {} if users is None else {"users": users}
        return FrameFormat.preset(str(source), **changes)
    fmt = as_format(source)
    if users not in (None, len(fmt.users)):
        raise InputError(f"the format has {len(fmt.users)} user(s), not {users}; use another")
    return fmt


def _read_only(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


def _each_symbol(name: str, value: Any, count: int, check: Callable[[str, Any], Any]) -> list[Any]:
    """A checked setting for each symbol, from one value or a list of `count`."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if not isinstance(value, list | tuple):
        return [check(name, value)] * count
    if len(value) != count:
        raise InputError(
            f"{name} lists {len(value)} values for {count} symbols; give one, or one for each"
        )
    return [check(f"{name}[{symbol}]", item) for symbol, item in enumerate(value)]


def _one_or_each(values: Sequence[Any]) -> Any:
    return values[0] if len(set(values)) == 1 else list(values)
