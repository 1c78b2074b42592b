"""Runs a chain of blocks as a flowgraph, for the command line."""

import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

from gnuradio import gr

from ..errors import InputError


class RadioFailure(InputError):
    """A radio stopped while it ran. All that it gave before has passed through the flowgraph."""


@contextmanager
def _stopping_on_interrupt(
    stop: Callable[[], None], first: Callable[[], None] | None
) -> Iterator[None]:
    """GNU Radio's own handling stops with the GIL held, which can deadlock on a Python block."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def handle(*_: object) -> None:
        nonlocal first
        action, first = first or stop, None
        action()

    before = signal.signal(signal.SIGINT, handle)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


@contextmanager
def _quiet_scheduler() -> Iterator[None]:
    """Its loggers keep the level that they begin with. A radio's block says itself why it ends."""
    logging = gr.logging()
    before = logging.default_level()
    logging.set_default_level(gr.log_levels.off)
    try:
        yield
    finally:
        logging.set_default_level(before)


def run_chain(
    chain: Sequence[Any], on_interrupt: Callable[[], None] | None = None, streams: int = 1
) -> bool:
    """Connect `chain` in order and run it until its input ends, or Ctrl-C stops it and gives true.

    With `on_interrupt`, the first Ctrl-C only calls that. An exception that ended one of the blocks
    is raised here.
    """
    top, stopped = gr.top_block("arraysync"), False

    def stop() -> None:
        nonlocal stopped
        stopped = True
        top.stop()

    for port in range(streams):
        top.connect(*[(block, port) for block in chain])
    for block in chain:
        if hasattr(block, "_report"):
            block._report = lambda error: None
    with _stopping_on_interrupt(stop, on_interrupt):
        with _quiet_scheduler() if any(hasattr(b, "devices") for b in chain) else nullcontext():
            top.start()
        top.wait()
    for block in chain:
        if error := getattr(block, "error", None):
            raise error
    return stopped
