"""Model parameters that are one value for all users, or one for each."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import InputError
from ..limits import MAX_FFT_LEN
from .model import Span, check_span, draw_span


def check_each(value: Any, check: Callable[[Any], Any]) -> Any:
    """`check` of one value, or a list of it for each entry of a sequence."""
    value = value.tolist() if isinstance(value, np.ndarray) else value
    return [check(entry) for entry in value] if isinstance(value, list | tuple) else check(value)


def for_each_user(name: str, value: Any, users: int) -> list[Any]:
    entries = value if isinstance(value, list) else [value]
    if len(entries) not in (1, users):
        raise InputError(
            f"{name} has {len(entries)} entries but the format has {users} user(s); "
            "give one, or one for each user"
        )
    return entries * (users // len(entries))


def check_offsets(value: Any) -> Span | list[Span]:
    """A tuple of two numbers is one range for all users; any other sequence has one entry each."""
    if isinstance(value, tuple) and len(value) == 2 and all(map(np.isscalar, value)):
        return check_span("cfo", value, MAX_FFT_LEN)
    return check_each(value, lambda entry: check_span("cfo", entry, MAX_FFT_LEN))


def draw_offsets(cfo: Span | list[Span], users: int, rng: np.random.Generator) -> np.ndarray:
    return np.array([draw_span(span, rng) for span in for_each_user("cfo", cfo, users)])


def rayleigh(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Complex Gaussian gains of unit power."""
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] * np.sqrt(0.5)
