"""ZeroMQ addresses and sockets, for publishing estimates and for watching them."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import zmq

from .errors import InputError

DEFAULT_ADDRESS = "tcp://127.0.0.1:5556"
#: Queued for one subscriber, beyond which messages are dropped.
QUEUE_LENGTH = 1000
MAX_MESSAGE_BYTES = 1 << 20

_TCP = re.compile(r"(?:tcp://)?(?:([\w.*-]*|\[[\da-fA-F:.]+\]):)?(\d{1,5}|\*)", re.ASCII)
_LINGER_MS = 500


def endpoint(address: str | int) -> str:
    """`PORT`, `HOST:PORT` or a whole address, as ZeroMQ takes it. Without a host it is loopback."""
    text = str(address).strip()
    if text.startswith("ipc://") and text != "ipc://":
        return text
    match = _TCP.fullmatch(text)
    if not match or (match[2] != "*" and int(match[2]) > 65535):
        raise InputError(f"{text!r:.60} is no address; write it like {DEFAULT_ADDRESS}")
    host = "127.0.0.1" if match[1] in (None, "", "localhost") else match[1]
    return f"tcp://{host}:{match[2]}"


@contextmanager
def _socket(kind: int, address: str) -> Iterator[zmq.Socket]:
    # A context of its own: ending that is what waits for the last messages to leave.
    context = zmq.Context()
    try:
        with context.socket(kind) as socket:
            socket.setsockopt(zmq.SNDHWM, QUEUE_LENGTH)
            socket.setsockopt(zmq.RCVHWM, QUEUE_LENGTH)
            socket.setsockopt(zmq.MAXMSGSIZE, MAX_MESSAGE_BYTES)
            socket.setsockopt(zmq.LINGER, _LINGER_MS if kind == zmq.PUB else 0)
            socket.setsockopt(zmq.IPV6, "[" in address)
            yield socket
    finally:
        context.term()


@contextmanager
def publisher(address: str) -> Iterator[zmq.Socket]:
    file = Path(address.removeprefix("ipc://"))
    # ZeroMQ would delete it without a word.
    if address.startswith("ipc://") and file.exists() and not file.is_socket():
        raise InputError(f"{file} exists and is no socket; choose another address")
    with _socket(zmq.PUB, address) as socket:
        try:
            socket.bind(address)
        except zmq.ZMQError as error:
            raise InputError(
                f"cannot publish on {address}: {zmq.strerror(error.errno)}; choose a free port "
                "on an address of this computer"
            ) from None
        yield socket


@contextmanager
def subscriber(address: str) -> Iterator[zmq.Socket]:
    with _socket(zmq.SUB, address) as socket:
        socket.setsockopt(zmq.SUBSCRIBE, b"")
        try:
            socket.connect(address)
        except zmq.ZMQError as error:
            raise InputError(
                f"cannot subscribe to {address}: {zmq.strerror(error.errno)}; give the "
                "publisher's host and port"
            ) from None
        yield socket
