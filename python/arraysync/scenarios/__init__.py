"""Each paper's link as one set of parameters, shared by the command line and the experiments."""

from importlib import import_module

from .base import Scenario

NAMES = {
    "hst": "Doppler and oscillator offset on a moving array",
    "uplink": "one offset for each trained user of a shared uplink",
    "interleaved": "blind offsets of users on interleaved carriers",
    "cfo-doa": "blind offsets and directions of users on any carriers",
    "mmwave": "offset, phase noise and channel on a hybrid mmWave link",
}


def scenario_type(name: str) -> type[Scenario]:
    """The class for one of `NAMES`: `CfoDoaScenario` in `cfo_doa.py` for "cfo-doa"."""
    module = import_module(f".{name.replace('-', '_')}", __name__)
    return getattr(module, f"{name.title().replace('-', '')}Scenario")
