"""The `arraysync` command: one module a subcommand, each with `add_arguments` and `run`."""

import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from .. import __version__
from ..errors import InputError, InputWarning
from ..heap import keep_freed_memory
from .parser import Parser

_COMMANDS = {
    "demo": "run a receiver on an emulated link, and compare it with the truth",
    "sync": "find and receive the frames in a recording or from a radio",
    "decode": "receive a link's packets from a recording or from a radio",
    "send": "turn files into packets, in a recording or on the air",
    "inspect": "describe a recording, and find out why it gives no frames",
    "emulate": "write an emulated recording, with its format and truth",
    "simulate": "run a Monte Carlo experiment, and write a table and a plot",
    "calibrate": "measure each channel's gain, phase and delay",
    "monitor": "show the estimates that a flowgraph publishes",
    "companion": "start GNU Radio Companion with the blocks",
    "doctor": "check the installation, and say how to mend it",
}
_BAD_INPUT, _INTERRUPTED, _PIPE_CLOSED = 2, 130, 141


def _parser() -> Parser:
    parser = Parser(
        prog="arraysync",
        description="OFDM synchronisation on antenna arrays.",
        epilog="Exit status: 0 on success, 1 when no valid frame was found, 2 for bad input, "
        "130 after Ctrl-C on a recording.",
    )
    parser.add_argument("--version", action="version", version=f"arraysync {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in _COMMANDS.items():
        # Only the chosen command is imported, so `doctor` runs where the others cannot.
        def build(command: Parser, name: str = name) -> None:
            module = import_module(f".{name}", __name__)
            command.description = module.__doc__
            command.set_defaults(run=module.run)
            module.add_arguments(command)

        commands.add_parser(name, help=summary, build=build)
    return parser


@contextmanager
def _warning_in_one_line() -> Iterator[None]:
    said, usual = set(), warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any) -> None:
        if not issubclass(category, UserWarning):
            usual(message, category, *place)
        elif str(message) not in said:
            said.add(str(message))
            print(f"arraysync: warning: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        yield


def main(argv: Sequence[str] | None = None) -> int:
    # GNU Radio logs to standard output unless told otherwise, which would spoil --json.
    os.environ.setdefault("GR_CONF_LOG_LOG_FILE", "stderr")
    keep_freed_memory()
    try:
        with _warning_in_one_line():
            arguments = _parser().parse_args(argv)
            status = arguments.run(arguments)
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # As with `| head`. The flush at exit must not fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except KeyboardInterrupt as interrupt:
        if interrupt.args:
            print(f"arraysync: {interrupt}", file=sys.stderr)
        return _INTERRUPTED
    except (InputError, OSError) as error:
        problem = str(error)
    except ImportError as error:
        problem = f"{error}; run 'arraysync doctor' for the cure"
    print("arraysync:", *problem.splitlines(), file=sys.stderr)
    return _BAD_INPUT
