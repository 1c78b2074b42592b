"""A base station and its users as separate processes, on fake radios that share one air."""

import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np
from gnuradio.arraysync.links.packet import PacketTransmitter, packet_format

from . import radio
from .command import Outcome

SAMPLE_RATE, PERIOD = 1e6, 0.01
#: Crystals 5 ppm either side of the base's, unrelated times, and 1 and 3 samples of flight.
BASE = {"ppm": 1, "time": 1234.5678}
USERS = [
    {"ppm": 6, "time": 3.21, "angle": 60, "path": 1e-6},
    {"ppm": -4, "time": 1.7e9 + 0.77, "angle": 115, "path": 3e-6},
]
# Seconds of the air's time. With a PPS nothing tells a user that the base listens, so it is late.
_SWITCHED_ON = {"beacon": 2.0, "pps": 3.0}


class Exchange(NamedTuple):
    base: Outcome
    users: list[Outcome]
    sent: list[bytes]
    received: list[bytes | None]


def exchange(folder, timing, seconds):
    """Two users each send a file that takes so many `seconds`, to four antennas."""
    folder, rng = Path(folder), np.random.default_rng(0)
    room = PacketTransmitter(packet_format("wifi", 2)).room
    sent = [rng.bytes(int(size * seconds / PERIOD) - 7) for size in room]
    shared = f"--format wifi --users 2 --frequency 2.45e9 --sample-rate {SAMPLE_RATE} "
    shared += f"--timing {timing} --device "
    air = {"air": folder, "radios": 3, "speed": 10}
    lines = [
        "decode packet --antennas 4 --json --output copy " + (shared + radio.usrp(**air, **BASE))
    ]
    for user, hardware in enumerate(USERS):
        (folder / f"file.{user}").write_bytes(sent[user])
        address = radio.usrp(**air, **hardware, start=_SWITCHED_ON[timing])
        lines.append(f"send file.{user} --user {user} {shared}{address}")
    base, *users = run_together(lines, folder, timeout=250 + 100 * seconds)
    copies = [folder / f"copy.{user}" for user in range(2)]
    return Exchange(base, users, sent, [c.read_bytes() if c.exists() else None for c in copies])


def run_together(lines, folder, timeout):
    """The outcome of each line of arguments. The first gets Ctrl-C when the others have ended."""
    logs = [[Path(folder, f"{n}.{kind}") for kind in ("out", "err")] for n in range(len(lines))]
    with ExitStack() as stack:
        processes = []
        for line, paths in zip(lines, logs, strict=True):
            out, err = (stack.enter_context(path.open("w")) for path in paths)
            command = [sys.executable, "-m", "gnuradio.arraysync", *line.split()]
            process = subprocess.Popen(command, cwd=folder, stdout=out, stderr=err)
            processes.append(stack.enter_context(process))
            stack.callback(process.kill)
        (base, *users), deadline = processes, time.monotonic() + timeout
        while base.poll() is None and any(user.poll() is None for user in users):
            assert time.monotonic() < deadline, "the users have not finished"
            time.sleep(0.1)
        for process in processes:
            process.send_signal(signal.SIGINT)
        statuses = [process.wait(timeout) for process in processes]
    return [
        Outcome(status, *(path.read_text() for path in paths))
        for status, paths in zip(statuses, logs, strict=True)
    ]
