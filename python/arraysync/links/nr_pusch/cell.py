"""The cell file: a carrier, and the grant that each user has in every slot."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import combinations
from pathlib import Path
from typing import Any

from ...errors import InputError, check_integer, check_keys, check_number
from ...files import PathLike, load_json, write_json
from ...limits import MAX_USERS
from .mcs import MCS_TABLES, MODULATIONS, transport_block_size
from .presets import PRESETS

SLOT_SYMBOLS, PRB_CARRIERS = 14, 12
_VERSION = 1
_CELL_KEYS = ("version", "spacing_khz", "carrier_prbs", "frequency_hz", "cell_id", "users")
_GRANT_KEYS = ("rnti", "first_prb", "prbs", "mcs", "dmrs_symbols", "dmrs_port")
# Keys of a grant that the cell may set for all its users.
_SHARED_KEYS = ("mcs_table", "dmrs_id", "data_id")
# What is left out, and the keys that ask for it, as patterns over lower-case words and underscores.
_LEFT_OUT = {
    "control information (UCI)": r"\b(uci|csi\d?|ack|control|beta offsets?)\b",
    "HARQ": r"\b(harq|rv|ndi|redundancy|retransmissions?)\b",
    "transform precoding": r"\b(transform ?precod|dft ?s)",
    "PT-RS": r"\b(pt ?rs|phase tracking)\b",
    "frequency hopping": r"hop(ping)?\b",
}
# Keys that may be given, but only with the one value that is supported.
_FIXED: dict[str, Any] = {"layers": 1, "mapping_type": "A", "dmrs_type": 1, "cdm_groups": 2}


@dataclass(frozen=True)
class Grant:
    """One user's resources. docs/nr.md describes the fields, which are the keys of the file."""

    rnti: int
    first_prb: int
    prbs: int
    mcs: int
    dmrs_symbols: tuple[int, ...]
    dmrs_port: int
    mcs_table: int
    dmrs_id: int
    data_id: int

    @property
    def end_prb(self) -> int:
        return self.first_prb + self.prbs

    @property
    def symbol_bits(self) -> int:
        return MCS_TABLES[self.mcs_table][self.mcs][0]

    @property
    def modulation(self) -> str:
        return MODULATIONS[self.symbol_bits]

    @property
    def code_rate(self) -> float:
        return MCS_TABLES[self.mcs_table][self.mcs][1]

    @property
    def data_symbols(self) -> list[int]:
        return [symbol for symbol in range(SLOT_SYMBOLS) if symbol not in self.dmrs_symbols]

    @property
    def data_elements(self) -> int:
        return len(self.data_symbols) * self.prbs * PRB_CARRIERS

    @property
    def block_bits(self) -> int:
        """The size of a transport block."""
        return transport_block_size(self.data_elements, self.symbol_bits, self.code_rate)


@dataclass(frozen=True)
class Cell:
    """An NR carrier and its users' grants. Make one with `load` or `from_dict`."""

    spacing_khz: int
    carrier_prbs: int
    frequency_hz: float
    cell_id: int
    users: tuple[Grant, ...]
    first_prb: int = 0  #: the carrier's lowest resource block, which only `band` moves

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> "Cell":
        if not isinstance(document, Mapping):
            raise InputError("a cell must be a JSON object or a dict")
        if document.get("version", _VERSION) != _VERSION:
            raise InputError(
                f"this release reads cell files of version {_VERSION}, not "
                f"{document['version']!r}; correct the version or update gr-arraysync"
            )
        _check_keys("the cell", document, _CELL_KEYS)
        if document["spacing_khz"] not in (15, 30, 60):
            raise InputError(f"spacing_khz must be 15, 30 or 60, not {document['spacing_khz']!r}")
        prbs = check_integer("carrier_prbs", document["carrier_prbs"], 1, 275)
        frequency = check_number("frequency_hz", document["frequency_hz"], 0, 1e11)
        if 0 < frequency < 1e6:
            raise InputError(f"frequency_hz is in hertz, and {frequency:g} is no carrier's")
        identity = check_integer("cell_id", document["cell_id"], 0, 1007)
        shared = _shared("", document, {"mcs_table": 1, "dmrs_id": identity, "data_id": identity})
        entries = document["users"]
        if isinstance(entries, Mapping):  # As MATLAB writes a list of one.
            entries = [entries]
        if not isinstance(entries, list | tuple) or not 1 <= len(entries) <= MAX_USERS:
            raise InputError(f"users must be a list of 1 to {MAX_USERS} objects")
        users = tuple(_grant(f"users[{k}]", e, prbs, shared) for k, e in enumerate(entries))
        _check_separable(users)
        return cls(int(document["spacing_khz"]), prbs, frequency, identity, users)

    @classmethod
    def load(cls, path: PathLike) -> "Cell":
        return load_json(path, cls.from_dict)

    def to_dict(self) -> dict[str, Any]:
        usual = {"mcs_table": 1, "dmrs_id": self.cell_id, "data_id": self.cell_id}
        users = [
            {key: value for key, value in asdict(grant).items() if value != usual.get(key)}
            | {"dmrs_symbols": list(grant.dmrs_symbols)}
            for grant in self.users
        ]
        carrier = {key: getattr(self, key) for key in _CELL_KEYS[1:]}
        return {"version": _VERSION, **carrier, "users": users}

    def band(self, users: Sequence[int]) -> "Cell":
        """These users on the narrowest carrier that holds them, which has no carrier phase."""
        grants = tuple(self.users[k] for k in users)
        first = min(grant.first_prb for grant in grants)
        prbs = max(grant.end_prb for grant in grants) - first
        return replace(self, carrier_prbs=prbs, frequency_hz=0, users=grants, first_prb=first)

    @property
    def centre(self) -> int:
        """The middle subcarrier, counted from the first of resource block 0."""
        return (2 * self.first_prb + self.carrier_prbs) * PRB_CARRIERS // 2

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        write_json(path, self.to_dict(), overwrite)


CellLike = Cell | PathLike | Mapping[str, Any]


def as_cell(source: CellLike) -> Cell:
    """The cell that `source` is or names: an object, a dict, a file or a preset."""
    if isinstance(source, Cell):
        return source
    if isinstance(source, Mapping):
        return Cell.from_dict(source)
    if isinstance(source, str) and not Path(source).expanduser().is_file():
        if source in PRESETS:
            return Cell.from_dict(PRESETS[source])
        raise InputError(
            f"the cell '{source}' is neither a file nor a preset; "
            f"check the path, or use {' or '.join(PRESETS)}"
        )
    return Cell.load(source)


def _check_keys(where: str, entry: Mapping[str, Any], required: tuple[str, ...]) -> None:
    """Refuse by name what is left out. A key that only switches such a thing off may stay."""
    others = []
    for key, value in entry.items():
        words = re.sub(r"(?<=[a-z])(?=[A-Z])|[_-]", " ", str(key)).lower()
        feature = next((name for name, keys in _LEFT_OUT.items() if re.search(keys, words)), None)
        if feature and value not in (None, 0, "disabled", "none", "off"):
            raise InputError(f"{where} asks for {feature} with '{key}', which is not supported")
        if key in _FIXED and value != _FIXED[key]:
            raise InputError(f"{where} has {key} {value!r}, but only {_FIXED[key]} is supported")
        if not feature and key not in _FIXED:
            others.append(key)
    check_keys(where, others, required, _SHARED_KEYS)


def _shared(prefix: str, entry: Mapping[str, Any], defaults: Mapping[str, int]) -> dict[str, int]:
    ranges = {"mcs_table": (1, len(MCS_TABLES)), "dmrs_id": (0, 65535), "data_id": (0, 1023)}
    return {
        key: check_integer(prefix + key, entry.get(key, defaults[key]), *ranges[key])
        for key in _SHARED_KEYS
    }


def _grant(name: str, entry: Any, carrier_prbs: int, defaults: Mapping[str, int]) -> Grant:
    if not isinstance(entry, Mapping):
        raise InputError(f"{name} must be an object with the keys {', '.join(_GRANT_KEYS)}")
    _check_keys(name, entry, _GRANT_KEYS)
    shared = _shared(f"{name}.", entry, defaults)

    def integer(key: str, low: int, high: int) -> int:
        return check_integer(f"{name}.{key}", entry[key], low, high)

    first, prbs = integer("first_prb", 0, carrier_prbs - 1), integer("prbs", 1, carrier_prbs)
    if first + prbs > carrier_prbs:
        raise InputError(
            f"{name} ends at resource block {first + prbs - 1}, but the carrier's last is "
            f"{carrier_prbs - 1}; correct first_prb, prbs or carrier_prbs"
        )
    return Grant(
        rnti=integer("rnti", 0, 65535),
        first_prb=first,
        prbs=prbs,
        mcs=integer("mcs", 0, len(MCS_TABLES[shared["mcs_table"]]) - 1),
        dmrs_symbols=_dmrs_symbols(f"{name}.dmrs_symbols", entry["dmrs_symbols"]),
        dmrs_port=integer("dmrs_port", 0, 3),
        **shared,
    )


def _dmrs_symbols(name: str, value: Any) -> tuple[int, ...]:
    listed = value if isinstance(value, list | tuple) else [value]
    symbols = sorted(check_integer(f"each of {name}", s, 0, SLOT_SYMBOLS - 1) for s in listed)
    if not 1 <= len(symbols) <= 4:
        raise InputError(f"{name} must list one to four symbols, such as [2, 11]")
    if any(later - earlier < 2 for earlier, later in combinations(symbols, 2)):
        raise InputError(
            f"{name} has equal or neighbouring symbols; double-symbol DMRS is not supported"
        )
    return tuple(symbols)


def _check_separable(users: tuple[Grant, ...]) -> None:
    for (j, one), (k, other) in combinations(enumerate(users), 2):
        if max(one.first_prb, other.first_prb) >= min(one.end_prb, other.end_prb):
            continue
        if (one.dmrs_port, one.dmrs_id) == (other.dmrs_port, other.dmrs_id):
            raise InputError(
                f"users[{j}] and users[{k}] share resource blocks and DMRS port {one.dmrs_port}, "
                "so nothing tells them apart; give them different ports, or a cell file each"
            )
