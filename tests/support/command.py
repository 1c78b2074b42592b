"""Runs the arraysync command in this process."""

import io
import json
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple

from gnuradio.arraysync.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def frames(self):
        """The objects that --json printed."""
        return [json.loads(line, parse_constant=_refuse) for line in self.out.splitlines()]


def _refuse(constant):
    raise AssertionError(f"{constant} is not JSON")


def arraysync_command(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        status = main([str(argument) for argument in arguments])
    return Outcome(status, out.getvalue(), err.getvalue())
