"""Show the estimates that an Estimate Publisher block sends, as they come.

Either side may start first. The exit status is 1 if --timeout ends it before any estimate came.
"""

import argparse
import json
import sys
from collections.abc import Iterator
from itertools import islice

from ..errors import check_integer, check_number
from ..network import DEFAULT_ADDRESS, endpoint, subscriber
from .table import Table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "address",
        nargs="?",
        default=DEFAULT_ADDRESS,
        metavar="ADDRESS",
        help="the publisher, as PORT, HOST:PORT or a ZeroMQ address (default: %(default)s)",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object per frame")
    parser.add_argument("--frames", type=int, metavar="N", help="end after this many frames")
    parser.add_argument(
        "--timeout", type=float, metavar="SECONDS", help="end after this long without a message"
    )


def run(arguments: argparse.Namespace) -> int:
    if arguments.frames is not None:
        check_integer("--frames", arguments.frames, 1, sys.maxsize)
    if arguments.timeout is not None:
        check_number("--timeout", arguments.timeout, 0, 1e6)
    address, shown = endpoint(arguments.address), False
    texts = _format(_messages(address, arguments.timeout), arguments.json)
    for text in islice(texts, arguments.frames):
        print(text, flush=True)
        shown = True
    if not shown:
        _remark(f"no estimate came from {address}; does a flowgraph publish there?")
    return 0 if shown else 1


def _remark(text: str) -> None:
    print(f"arraysync: {text}", file=sys.stderr, flush=True)


def _messages(address: str, timeout: float | None) -> Iterator[bytes]:
    with subscriber(address) as socket:
        _remark(f"listening to {address}; Ctrl-C ends")
        while socket.poll(None if timeout is None else round(1000 * timeout)):
            yield socket.recv()


def _format(messages: Iterator[bytes], as_json: bool) -> Iterator[str]:
    table, warned = Table(), False
    for message in messages:
        try:
            estimate = json.loads(message, parse_constant=lambda _: None)
            if not isinstance(estimate, dict):
                raise TypeError
            text = json.dumps(estimate) if as_json else "\n".join(table.lines(estimate))
        except (LookupError, TypeError, ValueError, OverflowError, RecursionError):
            if not warned:
                _remark("skipping messages that are no receiver's estimates; check the address")
            warned = True
        else:
            yield text
