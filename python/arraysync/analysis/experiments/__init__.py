"""The named experiments of `arraysync simulate`, one module a paper."""

import pkgutil
from importlib import import_module

from ..experiment import Experiment


def named_experiments() -> dict[str, Experiment]:
    modules = [
        import_module(f".{found.name}", __name__) for found in pkgutil.iter_modules(__path__)
    ]
    return {e.name: e for module in modules for e in getattr(module, "EXPERIMENTS", ())}
