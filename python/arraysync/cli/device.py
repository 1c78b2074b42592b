"""The flags that name a radio and its settings, and opening it."""

import argparse
import math
import sys
from typing import Any

from ..blocks.usrp import CLOCKS, usrp_source
from ..errors import InputError

_SETTINGS = ("frequency", "gain", "port", "subdev", "clock", "share_lo")


def add_device_arguments(parser: argparse.ArgumentParser) -> None:
    """The caller adds `--antennas` and `--sample-rate`, which recordings need too."""
    group = parser.add_argument_group("radio, in place of a recording (Ctrl-C stops it)")
    add = group.add_argument
    add("--device", metavar="ADDRESS", help="as UHD takes it, such as addr=192.168.10.2")
    add("--frequency", type=float, metavar="HZ", help="centre frequency")
    add("--gain", type=float, metavar="DB", help="(default: the middle of the range)")
    add("--port", metavar="NAME", help="the driver's antenna name, such as RX2")
    add("--subdev", metavar="SPEC", help="each board's channels, in order, such as 'A:0 B:0'")
    add("--clock", choices=CLOCKS, help="source of 10 MHz and PPS (default: the device's)")
    add("--share-lo", action="store_true", default=None, help="TwinRX: use channel 0's LOs for all")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def refuse_device_flags(arguments: argparse.Namespace) -> None:
    """For a command that was given a recording."""
    for name in _SETTINGS:
        if getattr(arguments, name) is not None:
            raise InputError(f"{_flag(name)} is for --device; leave it out with a recording")


def open_device(arguments: argparse.Namespace) -> Any:
    """A block that gives snapshots, with its true `antennas`, `sample_rate` and `frequency`."""
    needed = ("antennas", "frequency", "sample_rate")
    if missing := [_flag(name) for name in needed if getattr(arguments, name) is None]:
        raise InputError(f"--device needs more settings; add {' and '.join(missing)}")
    if getattr(arguments, "datatype", None) is not None:
        raise InputError("--datatype is for raw files; leave it out with --device")
    radio = usrp_source(
        arguments.device,
        arguments.antennas,
        sample_rate=arguments.sample_rate,
        **{name: getattr(arguments, name) for name in _SETTINGS},
    )
    for name in ("sample_rate", "frequency"):
        if not math.isclose(getattr(radio, name), getattr(arguments, name), rel_tol=1e-6):
            print(
                f"arraysync: warning: the device runs at {_flag(name)} {getattr(radio, name):.9g}, "
                f"not {getattr(arguments, name):.9g}",
                file=sys.stderr,
            )
    return radio
