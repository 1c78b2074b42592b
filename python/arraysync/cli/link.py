"""The flags of the emulated link that `demo` and `emulate` share."""

import argparse
from functools import partial
from typing import Any, get_type_hints

from ..channel.front_end import FrontEnd
from ..scenarios.base import Scenario
from ..scenarios.link import EmulatedLink
from .options import parse_value

_FAULTS = {
    "dc_dbc": "DC offset, in dB over a 0 dB user",
    "clock_ppm": "sample-clock offset",
    "gain_db": "of each channel, separated by commas",
    "phase_deg": "of each channel",
    "delay": "of each channel, in samples",
    "iq_gain_db": "IQ gain imbalance",
    "iq_phase_deg": "IQ phase imbalance",
    "clip": "the amplitude at which I and Q clip",
    "dead_antennas": "counted from 0",
}


def add_link_arguments(parser: argparse.ArgumentParser, scenario: Any) -> None:
    parser.add_argument(
        "--frames", type=int, default=scenario.demo_frames, help="(default: %(default)s)"
    )
    parser.add_argument(
        "--gap", type=int, default=100, help="samples around each frame (default: %(default)s)"
    )
    parser.add_argument("--seed", type=int, default=0, help="(default: 0)")
    group, annotations = parser.add_argument_group("front-end faults"), get_type_hints(FrontEnd)
    for name, text in _FAULTS.items():
        flag, parse = "--" + name.replace("_", "-"), partial(parse_value, annotations[name])
        group.add_argument(flag, type=parse, metavar="X", help=text)


def chosen_front_end(arguments: argparse.Namespace) -> FrontEnd:
    faults = {name: getattr(arguments, name) for name in _FAULTS}
    return FrontEnd(**{name: value for name, value in faults.items() if value is not None})


def chosen_link(scenario: Scenario, arguments: argparse.Namespace) -> EmulatedLink:
    front_end = chosen_front_end(arguments)
    return EmulatedLink(scenario, arguments.frames, arguments.gap, arguments.seed, front_end)
