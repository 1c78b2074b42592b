"""The flags that name a radio and its settings, and opening it."""

import argparse
import math
import os
import sys
from collections.abc import Callable, Sequence
from typing import Any

from ..blocks.radio.device import CLOCKS
from ..blocks.radio.slots import PERIOD, TIMINGS, Schedule
from ..blocks.radio.source import radio_source
from ..errors import InputError, warn
from ..frontend.calibration import Calibration
from ..geometry import Array
from ..recording.datatype import Datatype
from ..waveform.format import FrameFormat

#: Where so many antennas stand, given what a recording says. None stands for a uniform line.
Geometry = Callable[[int, Array | None], Array | None]

_SETTINGS = ("frequency", "gain", "port", "subdev", "clock", "share_lo")
_STREAM_TYPES = {"cf32_le": "fc32", "ci16_le": "sc16"}
_BEACON_SETTINGS = ("beacon_gain", "beacon_port")
_TIMING_SETTINGS = ("frame_period", "advance", *_BEACON_SETTINGS)


def add_device_arguments(parser: argparse.ArgumentParser, transmit: bool = False) -> None:
    """The caller adds `--antennas` and `--sample-rate`, which recordings need too."""
    add = parser.add_argument_group("radio, in place of a recording (Ctrl-C stops it)").add_argument
    add("--device", metavar="ADDRESS", help="such as addr=192.168.10.2, or soapy:driver=lime")
    add("--frequency", type=float, metavar="HZ", help="centre frequency")
    add("--gain", type=float, metavar="DB", help="(default: the middle of the range)")
    add("--port", metavar="NAME", help="the driver's antenna name, such as RX2")
    add("--subdev", metavar="SPEC", help="each board's channels, in order, such as 'A:0 B:0'")
    add("--clock", choices=CLOCKS, help="source of 10 MHz and PPS (default: the device's)")
    if not transmit:
        add("--share-lo", action="store_true", default=None, help="TwinRX: share channel 0's LOs")
    parser.set_defaults(timing=None)


def add_timing_arguments(parser: argparse.ArgumentParser, transmit: bool = False) -> None:
    """For a command that knows the users' frame format."""
    add = parser.add_argument_group("users on separate USRPs").add_argument
    role, beacon = ("be a user, timed", "hear") if transmit else ("be the base station", "send")
    add("--timing", choices=TIMINGS, help=f"{role} by a beacon or a shared PPS")
    add(
        "--frame-period",
        type=float,
        metavar="SECONDS",
        help=f"from frame to frame, the same at all stations (default: {PERIOD})",
    )
    if transmit:
        add("--advance", type=float, metavar="SAMPLES", help="send so much earlier (default: 0)")
    add("--beacon-gain", type=float, metavar="DB", help=f"with which to {beacon} the beacon")
    add("--beacon-port", metavar="NAME", help=f"on which to {beacon} the beacon")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _given(arguments: argparse.Namespace, names: Sequence[str]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name, None)) is not None}


def _refuse(arguments: argparse.Namespace, names: Sequence[str], reason: str) -> None:
    for name in _given(arguments, names):
        raise InputError(f"{_flag(name)} is for {reason}")


def refuse_device_flags(arguments: argparse.Namespace) -> None:
    """For a command that was given a recording."""
    names = (*_SETTINGS, "timing", *_TIMING_SETTINGS)
    _refuse(arguments, names, "--device; leave it out with a recording")


def _settings(arguments: argparse.Namespace, *needed: str) -> dict[str, Any]:
    """The keyword arguments of a radio's block."""
    needed += ("frequency", "sample_rate")
    if missing := [_flag(name) for name in needed if getattr(arguments, name) is None]:
        raise InputError(f"--device needs more settings; add {' and '.join(missing)}")
    if arguments.timing is None:
        _refuse(arguments, _TIMING_SETTINGS, "users on separate radios; add --timing")
    if arguments.timing != "beacon":
        _refuse(arguments, _BEACON_SETTINGS, "--timing beacon")
    os.environ.setdefault("UHD_LOG_CONSOLE_LEVEL", "warning")
    settings = _given(arguments, (*_SETTINGS, "sample_rate", "timing", *_TIMING_SETTINGS))
    if "frame_period" in settings:
        settings["period"] = settings.pop("frame_period")
    return settings


def _opened(radio: Any, arguments: argparse.Namespace) -> Any:
    # Gains come in steps, so only a value out of range is worth a word.
    for name, step in (("sample_rate", 0), ("frequency", 0), ("gain", 1)):
        wanted, actual = getattr(arguments, name), getattr(radio, name)
        if wanted is not None and not math.isclose(actual, wanted, rel_tol=1e-6, abs_tol=step):
            warn(f"the device runs at {_flag(name)} {actual:.9g}, not {wanted:.9g}")
    return radio


def open_device(
    arguments: argparse.Namespace,
    fmt: FrameFormat | None,
    calibration: Calibration | None,
    geometry: Geometry,
) -> Any:
    """A block that gives snapshots, with its true `antennas`, `sample_rate` and `frequency`."""
    settings = _settings(arguments, "antennas")
    settings |= {"calibration": calibration, "array": geometry(arguments.antennas, None)}
    if arguments.datatype is not None:
        if (stored := str(Datatype.parse(arguments.datatype, "--datatype"))) not in _STREAM_TYPES:
            raise InputError(f"a radio gives fc32 or sc16, not {stored}; change --datatype")
        settings["stream_type"] = _STREAM_TYPES[stored]
    if arguments.timing is None:
        return _opened(radio_source(arguments.device, arguments.antennas, **settings), arguments)
    from ..blocks.radio.base_station import base_station

    assert fmt is not None
    if arguments.shift or arguments.signal_rate or arguments.mirror is not None:
        raise InputError(
            "users are timed on the radio's own samples; with --timing, tune to the signal and "
            "leave out --shift, --signal-rate and --mirror"
        )
    radio = base_station(arguments.device, arguments.antennas, fmt, **settings)
    radio.on_timing(_TimingReport())
    return _opened(radio, arguments)


class _TimingReport:
    """Prints a user's timing error when it is first heard, and whenever that moves by a sample."""

    def __init__(self) -> None:
        self._printed: dict[int, float] = {}

    def __call__(self, errors: list[float]) -> None:
        for user, error in enumerate(errors):
            if abs(error - self._printed.get(user, math.inf)) >= 1:
                self._printed[user] = error
                sys.stderr.write(f"arraysync: user {user}'s timing error is {error:+.1f} samples\n")


def open_transmitter(arguments: argparse.Namespace, burst: int, channels: int) -> Any:
    """A block that sends bursts of that many samples, each under a length tag."""
    from ..blocks.radio.sink import radio_sink

    settings = _settings(arguments)
    if arguments.timing:
        schedule = Schedule(arguments.timing, settings.get("period", PERIOD))
        schedule.check_fit(burst, arguments.sample_rate)
    return _opened(radio_sink(arguments.device, channels, **settings), arguments)
