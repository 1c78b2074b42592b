"""Built-in frame formats: the five papers' setups and one with 802.11 numerology."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ..errors import InputError, check_choice, check_integer, check_keys
from ..limits import MAX_FFT_LEN, MAX_USERS
from .constellation import constellation

# IEEE 802.11's long training field on carriers -26 to 26.
_LONG_TRAINING = "++--++-+-++++++--++-+-++++0+--++-+-+-----++--+-+-++++"
_WIFI_PILOTS = {-21: 1, -7: 1, 7: 1, 21: -1}
_MAX_TRAINING_SYMBOLS = 64


@dataclass(frozen=True)
class _Setup:
    fft_len: int = 64
    cp_len: int = 16
    training_symbols: int = 1
    data_symbols: int = 3
    modulation: str = "qam16"
    channel_taps: int = 8
    users: int = 1
    preamble: str | None = None


def _pairs(symbols: np.ndarray) -> list[Any]:
    return np.stack([symbols.real, symbols.imag], axis=-1).astype(float).round(7).tolist()


def fixed_bytes(label: str, count: int) -> np.ndarray:
    """Pseudo-random bytes. Unlike a NumPy generator's, they are the same in every version."""
    return np.frombuffer(hashlib.shake_128(label.encode()).digest(count), np.uint8)


def _training(setup: _Setup, user: int, modulation: str = "qpsk") -> np.ndarray:
    points = constellation(modulation).points
    values = fixed_bytes(f"training {user}", setup.training_symbols * setup.fft_len)
    return points[values % len(points)].reshape(-1, setup.fft_len)


def _on_carriers(setup: _Setup, user: int, carriers: np.ndarray) -> dict[str, Any]:
    training = _training(setup, user) * np.isin(np.arange(setup.fft_len), carriers)
    return {"training": _pairs(training), "data_carriers": carriers.tolist()}


def _full_band(setup: _Setup, user: int) -> dict[str, Any]:
    return {"training": _pairs(_training(setup, user))}


def _full_band_qam16(setup: _Setup, user: int) -> dict[str, Any]:
    return {"training": _pairs(_training(setup, user, "qam16"))}


def _interleaved(setup: _Setup, user: int) -> dict[str, Any]:
    return _on_carriers(setup, user, np.arange(user, setup.fft_len, setup.users))


def _scattered(setup: _Setup, user: int) -> dict[str, Any]:
    order = np.argsort(fixed_bytes("carriers", 4 * setup.fft_len).view("<u4"), kind="stable")
    return _on_carriers(setup, user, np.sort(order[user :: setup.users]))


def _wifi(setup: _Setup, user: int) -> dict[str, Any]:
    """Users send the long training field in turn, then data at once."""
    if setup.fft_len != 64:
        raise InputError("the wifi preset has 64 carriers; write a format file for other lengths")
    field = np.zeros(64)
    field[np.arange(-26, 27)] = ["-0+".index(sign) - 1 for sign in _LONG_TRAINING]
    # 802.11 puts one double prefix before two repeats. Cut into ordinary symbols, each repeat is
    # the field shifted by one more prefix.
    shifts = setup.cp_len * np.arange(setup.training_symbols)[::-1, None]
    training = np.zeros((setup.users, setup.training_symbols, 64), complex)
    training[user] = field * np.exp(-2j * np.pi * shifts * np.arange(64) / 64)
    return {
        "training": _pairs(training.reshape(-1, 64)),
        "data_carriers": [k for k in range(-26, 27) if k and k not in _WIFI_PILOTS],
        "pilot_carriers": list(_WIFI_PILOTS),
        "pilot_symbols": [[value, 0] for value in _WIFI_PILOTS.values()],
    }


_BLIND = _Setup(training_symbols=0, modulation="qpsk", users=4)
PRESETS: dict[str, tuple[_Setup, Callable[[_Setup, int], dict[str, Any]]]] = {
    "hst": (_Setup(), _full_band_qam16),
    "uplink": (_Setup(cp_len=9, channel_taps=10, users=4), _full_band),
    "interleaved": (replace(_BLIND, data_symbols=8, channel_taps=12), _interleaved),
    "cfo-doa": (replace(_BLIND, data_symbols=64, channel_taps=10), _scattered),
    "mmwave": (_Setup(256, 64, 2, 2, "qpsk", 16, preamble="ga64"), _full_band),
    "wifi": (_Setup(training_symbols=2, data_symbols=40, modulation="qpsk"), _wifi),
}


def preset_document(name: str, changes: Mapping[str, Any]) -> dict[str, Any]:
    """The JSON form of a preset, with some of its settings changed."""
    setup, describe_user = PRESETS[check_choice("the preset", name, PRESETS)]
    check_keys(f"the preset {name}", changes, (), [field.name for field in fields(setup)])
    setup = replace(setup, **changes)
    setup = replace(
        setup,
        fft_len=check_integer("fft_len", setup.fft_len, 4, MAX_FFT_LEN),
        cp_len=check_integer("cp_len", setup.cp_len, 0, MAX_FFT_LEN),
        users=check_integer("users", setup.users, 1, MAX_USERS),
        training_symbols=check_integer(
            "training_symbols", setup.training_symbols, 0, _MAX_TRAINING_SYMBOLS
        ),
    )
    document = {"version": 1, **vars(setup)}
    del document["training_symbols"]
    return document | {"users": [describe_user(setup, user) for user in range(setup.users)]}
