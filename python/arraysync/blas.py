"""Keeps BLAS on one thread while we compute: its own threads fight GNU Radio's scheduler.

Constructors need the limit too. After one threaded call, OpenBLAS's threads spin on every other
core for a tenth of a second, just as the flowgraph starts.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401 - loads SciPy's BLAS, so that the controller finds it too
from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_limit = ExitStack()
_holders = 0


@cache
def blas_libraries() -> list[Any]:
    """Finding them takes as long as dozens of frames, and deadlocks with an import in another
    thread: each holds one of the loader's lock and the GIL. So blocks call this when they are made.
    """
    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """The limit is process-wide, so the first thread in sets it and the last one out lifts it."""
    global _holders
    with _lock:
        if _holders == 0:
            # The controller's own `limit` first describes each library, which takes far longer.
            for library in blas_libraries():
                if (threads := library.get_num_threads()) not in (1, None):
                    library.set_num_threads(1)
                    _limit.callback(library.set_num_threads, threads)
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if _holders == 0:
                _limit.close()
