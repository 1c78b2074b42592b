"""How far a long command has got: a bar on a terminal, and a last word after Ctrl-C."""

import io
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from typing import TextIO

_STYLE = "{percentage:3.0f} %|{bar}| {elapsed}, {remaining} left, {rate_fmt}"


class Interrupted(KeyboardInterrupt):
    """Ctrl-C cut the work short. The message says where."""

    @classmethod
    def at(cls, done: int, total: int, sample_rate: float | None) -> "Interrupted":
        seconds = f", {done / sample_rate:.6g} s" if sample_rate else ""
        return cls(
            f"interrupted after {done} of {total} samples ({100 * done // total} %{seconds}); "
            "no file was written"
        )


@contextmanager
def progress(samples: int) -> Iterator[Callable[[int], None]]:
    """Yield a function that is told how many of the `samples` are done."""
    if not sys.stderr.isatty():
        yield lambda done: None
        return
    from tqdm import tqdm

    tqdm.monitor_interval = 0  # Its thread would keep workers from being forked.
    with ExitStack() as stack:
        bar = stack.enter_context(
            tqdm(total=samples, unit="S", unit_scale=True, leave=False, bar_format=_STYLE)
        )
        if sys.stdout.isatty():
            stack.enter_context(redirect_stdout(_AboveBar(sys.stdout, bar.external_write_mode)))
        yield lambda done: bar.update(done - bar.n)


class _AboveBar(io.TextIOBase):
    """Standard output that takes the bar off the terminal while it writes whole lines."""

    def __init__(self, terminal: TextIO, without_bar: Callable) -> None:
        self._terminal, self._without_bar, self._line = terminal, without_bar, ""

    def write(self, text: str) -> int:
        lines, newline, self._line = (self._line + text).rpartition("\n")
        if newline:
            with self._without_bar(file=sys.stderr):
                print(lines, file=self._terminal, flush=True)
        return len(text)
