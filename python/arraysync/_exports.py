"""Exports that are imported on first use.

The algorithms then load without GNU Radio, the blocks without Qt or UHD, and `arraysync doctor`
without anything that might be broken.
"""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any


def lazy_exports(
    package: str, modules: Mapping[str, str]
) -> tuple[list[str], Callable[[], list[str]], Callable[[str], Any]]:
    """`__all__`, `__dir__` and `__getattr__` for names in `modules`. "" marks a submodule."""

    def load(name: str) -> Any:
        if name not in modules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        module = import_module(f".{modules[name] or name}", package)
        return getattr(module, name) if modules[name] else module

    return list(modules), lambda: list(modules), load
