"""A user's own estimator as a scenario's method, and how the command line names one."""

import hashlib
import importlib
import inspect
import sys
import traceback
from dataclasses import dataclass, field
from functools import cache, partial, update_wrapper
from pathlib import Path
from types import ModuleType
from typing import Any

from ..errors import InputError
from ..receivers.given import Estimator


@dataclass(frozen=True)
class NamedEstimator:
    """The function `name` of a module, or of a file.

    It carries a file's text, since workers may not see the file, and it may be edited meanwhile.
    """

    place: str
    name: str
    source: bytes | None = field(default=None, repr=False)

    @classmethod
    def parse(cls, text: str) -> "NamedEstimator":
        """From `FILE.py:FUNCTION` or `MODULE:FUNCTION`. This runs that file."""
        place, _, name = text.rpartition(":")
        source = None
        if place.endswith(".py"):
            place = str(Path(place).expanduser().absolute())
            try:
                source = Path(place).read_bytes()
            except OSError as error:
                raise InputError(f"cannot read {place}: {error.strerror}; check the path") from None
        named = cls(place, name, source)
        try:
            inspect.signature(named.function()).bind("frames", "fmt", "array")
        except TypeError as error:
            raise InputError(f"{name} must take (frames, fmt, array): {error}") from None
        return named

    def function(self) -> Estimator:
        function = getattr(_module(self.place, self.source), self.name, None)
        if not callable(function):
            raise InputError(f"{self.place} has no function '{self.name}'; check its name")
        return function

    def identity(self) -> str:
        """Changes whenever the file does."""
        if self.source is None:
            return f"{self.place}:{self.name}"
        return f"{self.name}:{hashlib.sha256(self.source).hexdigest()}"


Method = str | NamedEstimator | Estimator


def method_name(method: Method) -> str:
    if isinstance(method, NamedEstimator):
        return method.name
    return method if isinstance(method, str) else getattr(method, "__name__", "own estimator")


def with_options(method: Method, **options: Any) -> Any:
    """`method` as a receiver takes it. A function gets those set `options` that it names."""
    if isinstance(method, str):
        return method
    function = method.function() if isinstance(method, NamedEstimator) else method
    names = inspect.signature(function).parameters
    known = {name: value for name, value in options.items() if name in names and value is not None}
    return update_wrapper(partial(function, **known), function) if known else function


@cache
def _module(place: str, source: bytes | None) -> ModuleType:
    try:
        if source is None:
            return importlib.import_module(place)
        module = ModuleType(f"_estimator_{hashlib.sha256(source).hexdigest()[:12]}")
        module.__file__, sys.modules[module.__name__] = place, module
        sys.path.append(str(Path(place).parent))  # for the modules beside it
        exec(compile(source, place, "exec"), vars(module))
    except Exception as error:
        lines = [
            at.lineno for at in traceback.extract_tb(error.__traceback__) if at.filename == place
        ]
        where = f"line {lines[-1]} of {place}" if lines else place
        raise InputError(f"cannot load {where}: {type(error).__name__}: {error}") from None
    return module
