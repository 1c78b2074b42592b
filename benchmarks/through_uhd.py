"""Runs a command on the real gr-uhd, with a fake radio that replays a signal."""

import io
import math
import os
import sys
import time
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple

import numpy as np

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support import radio

os.environ.setdefault("UHD_LOG_CONSOLE_LEVEL", "warning")
_RMS = 0.1


class Signal(NamedTuple):
    """A raw file, which a radio or a command can read."""

    path: Path
    samples: int
    antennas: int
    rate: float

    @classmethod
    def save(cls, folder: str, samples: np.ndarray, rate: float = 20e6) -> "Signal":
        scaled = samples * (_RMS / np.std(samples))
        return cls(radio.hearing(scaled, folder)["file"], *samples.shape, rate)

    @property
    def flags(self) -> list[object]:
        return ["--antennas", self.antennas, "--sample-rate", self.rate]


class Run(NamedTuple):
    wall: float  #: seconds from the radio's first sample to the command's end
    cpu: float  #: the same for all threads
    overflowed: bool
    lines: int  #: one for each frame or packet


class _LineCounter(io.TextIOBase):
    lines = 0

    def write(self, text: str) -> int:
        self.lines += text.count("\n")
        return len(text)


def printed_lines(*arguments: object) -> int:
    from gnuradio.arraysync.cli import main

    with redirect_stdout(_LineCounter()) as out, redirect_stderr(io.StringIO()) as err:
        if main(list(map(str, arguments))):
            raise RuntimeError(err.getvalue())
    return out.lines


def _fastest_type() -> list[str]:
    """The release has only one."""
    from gnuradio.arraysync import blocks

    return ["--datatype", "sc16"] if hasattr(blocks, "radio_source") else []


def receive(command: Sequence[object], signal: Signal, repeats: int, pace: float = math.inf) -> Run:
    """The radio gives `pace` samples a second, or by default as many as are taken."""
    log, count = signal.path.with_suffix(".log"), repeats * signal.samples
    log.unlink(missing_ok=True)
    hardware = {"file": signal.path, "width": signal.antennas, "channels": signal.antennas}
    address = radio.usrp(**hardware, pace=pace, log=log, exact=1, most=1e12, speed=50)
    tuning = "--frequency", 2.4e9, *_fastest_type(), "--duration", count / signal.rate
    lines = printed_lines(*command, "--device", address, *signal.flags, *tuning)
    ended = time.monotonic(), time.process_time()
    events = [line.split() for line in log.read_text().splitlines()]
    began = [float(text) for kind, *times in events if kind == "start" for text in times][-2:]
    overflowed = any(kind == "overflow" and int(at[0]) < count for kind, *at in events)
    return Run(*np.subtract(ended, began), overflowed, lines)
