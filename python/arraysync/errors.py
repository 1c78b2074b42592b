"""The error raised for bad input, and the checks that raise it."""

import difflib
import math
import warnings
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from typing import Any


class InputError(ValueError):
    """A file, format or argument that cannot be used. The message names the cause and the cure."""


class InputWarning(UserWarning):
    """Input that can be used, but perhaps not as it was meant."""


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)


def _show(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= 40 else text[:37] + "..."


def check_integer(name: str, value: Any, low: int, high: int) -> int:
    """`value` as an int from `low` to `high`. 64.0 passes, since MATLAB and Companion write it."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number: Any = value
        if low <= number <= high and (isinstance(value, Integral) or number == int(number)):
            return int(number)
    raise InputError(f"{name} must be a whole number from {low} to {high}, not {_show(value)}")


def check_number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """`value` as a finite float from `low` to `high`."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number: Any = value
        if low <= number <= high and abs(number) < 1e300:
            return float(number)
    wanted = "a finite number"
    if math.isfinite(low):
        wanted = f"a number of at least {low:g}"
    if math.isfinite(high):
        wanted = f"a number from {low:g} to {high:g}"
    raise InputError(f"{name} must be {wanted}, not {_show(value)}")


def check_choice(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {_show(value)}")
    return value


def check_keys(
    where: str, keys: Iterable[str], required: Collection[str], optional: Collection[str] = ()
) -> None:
    """Refuse unknown and missing keys, naming the likely spelling of an unknown one."""
    keys, known = list(keys), [*required, *optional]
    for key in keys:
        if key not in known:
            close = difflib.get_close_matches(str(key).lower(), known, n=1)
            cure = f"did you mean '{close[0]}'?" if close else f"use {', '.join(known)}"
            raise InputError(f"{where} has an unknown key {_show(key)}; {cure}")
    for key in required:
        if key not in keys:
            raise InputError(f"{where} lacks the key '{key}'; add it")
