"""Users of version 1 formats: training, then symbols that all have the same layout."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError, check_keys
from .json_values import read_carriers, read_pairs, write_pairs

_OPTIONAL_USER_KEYS = ("data_carriers", "pilot_carriers", "pilot_symbols")


@dataclass(frozen=True, eq=False)
class User:
    """One transmitter's share of the frame. Carriers are bins from 0 to `fft_len` - 1.

    Where the symbols after the training differ, a carrier is listed if any of them uses it so.
    """

    training: np.ndarray  #: (training_symbols, fft_len)
    data_carriers: np.ndarray  #: in the order that payload symbols fill them
    pilot_carriers: np.ndarray
    pilot_symbols: np.ndarray  #: where pilots change, the first on each carrier

    def __post_init__(self) -> None:
        for array in vars(self).values():
            array.flags.writeable = False

    @property
    def carriers(self) -> np.ndarray:
        """Data and pilot carriers, ascending."""
        return np.union1d(self.data_carriers, self.pilot_carriers)


def read_user(name: str, entry: Any, fft_len: int) -> User:
    if not isinstance(entry, Mapping):
        raise InputError(f"{name} must be an object with the key 'training'")
    check_keys(name, entry, ("training",), _OPTIONAL_USER_KEYS)
    training = read_pairs(
        entry["training"],
        (fft_len,),
        f"{name}.training must be a list of symbols, each {fft_len} finite pairs [re, im]",
    )
    if len(training) and not training.any():
        raise InputError(f"{name}.training is all zero; fill it in, or use [] for blind operation")
    pilots = read_carriers(f"{name}.pilot_carriers", entry.get("pilot_carriers", []), fft_len)
    complaint = f"{name}.pilot_symbols must hold one non-zero pair [re, im] for each pilot carrier"
    pilot_symbols = read_pairs(entry.get("pilot_symbols", []), (), complaint)
    if len(pilot_symbols) != len(pilots) or not pilot_symbols.all():
        raise InputError(complaint)
    all_others = np.setdiff1d(np.arange(fft_len), pilots)
    data = read_carriers(f"{name}.data_carriers", entry.get("data_carriers", all_others), fft_len)
    if not len(data):
        raise InputError(f"{name} has no data carriers; list some in data_carriers")
    if len(shared := np.intersect1d(data, pilots)):
        raise InputError(f"{name} uses bin {shared[0]} for both data and a pilot; remove one")
    return User(training, data, pilots, pilot_symbols)


def write_user(user: User) -> dict[str, Any]:
    entry = {"training": write_pairs(user.training), "data_carriers": user.data_carriers.tolist()}
    if len(user.pilot_carriers):
        entry["pilot_carriers"] = user.pilot_carriers.tolist()
        entry["pilot_symbols"] = write_pairs(user.pilot_symbols)
    return entry


def user_of_grid(reference: np.ndarray, data: np.ndarray, training_symbols: int) -> User:
    """The summary of one user's grid, whose arrays are shaped (symbols, fft_len)."""
    training, later = reference[:training_symbols], reference[training_symbols:]
    if not len(later):  # version 1 lists data carriers even without data symbols
        no_pilots = np.zeros(0, np.intp), np.zeros(0, np.complex64)
        return User(training, np.flatnonzero(training.any(axis=0)), *no_pilots)
    known = later != 0
    pilots = np.flatnonzero(known.any(axis=0))
    first = later[known[:, pilots].argmax(axis=0), pilots]
    return User(training, np.flatnonzero(data.any(axis=0)), pilots, first)


def expresses(reference: np.ndarray, data: np.ndarray, training_symbols: int) -> bool:
    """Whether version 1 can describe the cells of this grid."""
    training, pilots = reference[:, :training_symbols], reference[:, training_symbols:]
    data = data[:, training_symbols:]
    return bool(
        (training_symbols == 0 or training.any(axis=(1, 2)).all())
        and data[:, :1].any(axis=2).all()
        and (data == data[:, :1]).all()
        and (pilots == pilots[:, :1]).all()
    )
