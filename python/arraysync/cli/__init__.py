"""The `arraysync` command: one module a subcommand, each with `add_arguments` and `run`."""

import os
import sys
from collections.abc import Sequence
from importlib import import_module

from .. import __version__
from ..errors import InputError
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
        epilog="Exit status: 0 on success, 1 when no valid frame was found, 2 for bad input.",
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


def main(argv: Sequence[str] | None = None) -> int:
    # GNU Radio logs to standard output unless told otherwise, which would spoil --json.
    os.environ.setdefault("GR_CONF_LOG_LOG_FILE", "stderr")
    try:
        arguments = _parser().parse_args(argv)
        status = arguments.run(arguments)
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # As with `| head`. The flush at exit must not fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except KeyboardInterrupt:
        return _INTERRUPTED
    except (InputError, OSError) as error:
        problem = str(error)
    except ImportError as error:
        problem = f"{error}; run 'arraysync doctor' for the cure"
    print("arraysync:", *problem.splitlines(), file=sys.stderr)
    return _BAD_INPUT
