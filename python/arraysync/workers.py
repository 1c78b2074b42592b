"""Runs a function on many tasks in other processes: local ones, or those of a Dask cluster.

Results come in the tasks' order. A worker that dies costs only time.
"""

import multiprocessing
import os
import pkgutil
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, ProcessPoolExecutor
from itertools import islice
from typing import Any, TypeVar

from . import __version__
from .errors import InputError, warn
from .heap import keep_freed_memory

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")

MAX_PROCESSES = 1024
_CONNECT_SECONDS = 10
# Few enough tasks run ahead of the one awaited that their results do not fill the memory.
_AHEAD_PER_WORKER = 3
_ATTEMPTS = 4  # As on Dask.
_ALWAYS_DIES = "workers keep dying on the same work; they may lack memory, so try fewer of them"
_CURE = "install it there, or in a checkout start it with './run python -m dask'"


def on_processes(
    function: Callable[[_Task], _Result], tasks: Iterable[_Task], processes: int
) -> Generator[_Result, None, None]:
    left, attempts = deque(tasks), 0
    while left:
        # A fork spares each worker its imports, but would copy the locks that other threads hold.
        method = "fork" if threading.active_count() == 1 else "spawn"
        pool = ProcessPoolExecutor(processes, multiprocessing.get_context(method), _serve_parent)
        try:
            for result in _in_order(pool.submit, function, list(left), processes):
                left.popleft()
                attempts = 0
                yield result
        except BrokenExecutor:  # One death ends the whole pool.
            attempts += 1
            if attempts == _ATTEMPTS:
                raise InputError(_ALWAYS_DIES) from None
            warn("a worker died; its work is done again")
        finally:
            pool.shutdown(cancel_futures=True)


def _serve_parent() -> None:
    """Ctrl-C is the parent's to handle, and a worker does not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    keep_freed_memory()

    def follow(parent: Any) -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=follow, args=[multiprocessing.parent_process()], daemon=True).start()


def _in_order(submit: Callable, function: Callable, tasks: Iterable, workers: int) -> Iterator:
    futures = (submit(function, task) for task in tasks)
    running = deque(islice(futures, _AHEAD_PER_WORKER * workers))
    while running:
        result = running.popleft().result()
        running.extend(islice(futures, 1))
        yield result


class Cluster:
    """A connection to a Dask scheduler that, like its workers, has this version of the package."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                "--scheduler needs Dask; run: pip install 'dask[distributed]'"
            ) from None
        try:
            self._client = distributed.Client(
                address, timeout=_CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError):
            raise InputError(
                f"no Dask scheduler answers at {address}; check the address, or start one"
            ) from None
        self._address = address
        try:
            self._check_versions()
            if not self._client.nthreads():
                warn(f"the Dask scheduler at {address} has no workers; waiting for one")
                self._client.wait_for_workers(1)
        except BaseException:
            self.close()
            raise
        #: How many tasks can run at once.
        self.workers: int = sum(self._client.nthreads().values())

    def _check_versions(self) -> None:
        """The question itself needs only the standard library."""
        question = pkgutil.resolve_name, f"{__package__}:__version__"
        try:
            answer = self._client.run_on_scheduler(*question)
        except (ImportError, AttributeError) as error:
            answer = error
        answers = {f"scheduler at {self._address}": answer}
        for address, answer in self._client.run(*question, on_error="return").items():
            answers[f"worker at {address}"] = answer
        for who, answer in answers.items():
            if answer != __version__:
                other = f", and has {answer}" if isinstance(answer, str) else ""
                raise InputError(f"the Dask {who} lacks gr-arraysync {__version__}{other}; {_CURE}")

    def run(
        self, function: Callable[[_Task], _Result], tasks: Iterable[_Task]
    ) -> Generator[_Result, None, None]:
        from distributed import KilledWorker

        def submit(*call: Any) -> Any:
            return self._client.submit(*call, pure=False)

        try:
            yield from _in_order(submit, function, tasks, self.workers)
        except KilledWorker:
            raise InputError(_ALWAYS_DIES) from None
        except ImportError as error:
            raise InputError(f"a Dask worker lacks a package ({error}); {_CURE}") from None
        except CancelledError:
            raise InputError(f"the Dask scheduler at {self._address} has gone") from None

    def close(self) -> None:
        self._client.close()
