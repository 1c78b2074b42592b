"""Where a command's samples come from: a recording or a USRP."""

import argparse
import math
import sys
from dataclasses import dataclass
from typing import Any

from gnuradio import blocks, gr

from ..blocks.base import enlarge_buffers
from ..blocks.calibrate import calibrator
from ..blocks.replay import recording_source
from ..blocks.usrp import CLOCKS, usrp_source
from ..errors import InputError, check_number
from ..frontend.calibration import Calibration
from ..recording.reader import Recording

_RADIO_OPTIONS = ("frequency", "gain", "port", "subdev", "clock", "share_lo")


@dataclass
class Source:
    chain: list[Any]  #: blocks to connect in order; the last one gives snapshots
    antennas: int
    sample_rate: float | None


def add_source_arguments(parser: argparse.ArgumentParser, raw: bool = False) -> None:
    """A `raw` source is neither calibrated nor cut short."""
    parser.add_argument(
        "recordings",
        nargs="*",
        metavar="RECORDING",
        help="a SigMF, .npy, .mat or raw file, or one file for each antenna",
    )
    add = parser.add_argument_group("source").add_argument
    add("--sample-rate", type=float, metavar="HZ", help="of the device, or where a file lacks it")
    add("--datatype", metavar="TYPE", help="of a raw file (default: cf32_le)")
    add("--antennas", type=int, metavar="N", help="of the device, or interleaved in a raw file")
    if raw:
        parser.set_defaults(calibration=None, duration=None)
    else:
        add("--calibration", metavar="FILE", help="correct the channels by this calibration")
        add("--duration", type=float, metavar="SECONDS", help="stop after this much signal")
    add = parser.add_argument_group("USRP, in place of a recording (Ctrl-C stops it)").add_argument
    add("--device", metavar="ADDRESS", help="as UHD takes it, such as addr=192.168.10.2")
    add("--frequency", type=float, metavar="HZ", help="centre frequency")
    add("--gain", type=float, metavar="DB", help="(default: the middle of the range)")
    add("--port", metavar="NAME", help="UHD's antenna name, such as RX2")
    add("--subdev", metavar="SPEC", help="each board's channels, in order, such as 'A:0 B:0'")
    add("--clock", choices=CLOCKS, help="source of 10 MHz and PPS (default: the device's)")
    add("--share-lo", action="store_true", default=None, help="TwinRX: use channel 0's LOs for all")


def open_source(arguments: argparse.Namespace) -> Source:
    # A device takes seconds to open, so everything else is checked first.
    calibration = None if arguments.calibration is None else Calibration.load(arguments.calibration)
    if arguments.duration is not None:
        check_number("--duration (in seconds)", arguments.duration, 1e-9, 1e9)
    if (arguments.device is None) == (not arguments.recordings):
        raise InputError("name one source: either a recording, or --device with a UHD address")
    if calibration and arguments.antennas is not None:
        calibration.check(arguments.antennas)
    source = _open_recording(arguments) if arguments.recordings else _open_device(arguments)
    if arguments.duration is not None:
        if source.sample_rate is None:
            raise InputError("--duration needs the sample rate; add --sample-rate")
        size = gr.sizeof_gr_complex * source.antennas
        count = min(round(arguments.duration * source.sample_rate), sys.maxsize)
        source.chain.append(blocks.head(size, count))
        enlarge_buffers(source.chain[-1], size)
    if calibration:
        source.chain.append(calibrator(source.antennas, calibration))
    return source


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _open_recording(arguments: argparse.Namespace) -> Source:
    for name in _RADIO_OPTIONS:
        if getattr(arguments, name) is not None:
            raise InputError(f"{_flag(name)} is for --device; leave it out with a recording")
    recording = Recording(
        arguments.recordings,
        datatype=arguments.datatype,
        antennas=arguments.antennas,
        sample_rate=arguments.sample_rate,
    )
    return Source([recording_source(recording)], recording.antennas, recording.sample_rate)


def _open_device(arguments: argparse.Namespace) -> Source:
    needed = ("antennas", "frequency", "sample_rate")
    if missing := [_flag(name) for name in needed if getattr(arguments, name) is None]:
        raise InputError(f"--device needs more settings; add {' and '.join(missing)}")
    if arguments.datatype is not None:
        raise InputError("--datatype is for raw files; leave it out with --device")
    radio = usrp_source(
        arguments.device,
        arguments.antennas,
        sample_rate=arguments.sample_rate,
        **{name: getattr(arguments, name) for name in _RADIO_OPTIONS},
    )
    for name in ("sample_rate", "frequency"):
        if not math.isclose(getattr(radio, name), getattr(arguments, name), rel_tol=1e-6):
            print(
                f"arraysync: warning: the device runs at {_flag(name)} {getattr(radio, name):.9g}, "
                f"not {getattr(arguments, name):.9g}",
                file=sys.stderr,
            )
    return Source([radio], radio.antennas, radio.sample_rate)
