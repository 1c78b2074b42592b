"""Runs the same work on this checkout and on the release, in turns.

The release is built in .build/release on first use. ARRAYSYNC_RELEASE may name a checkout of it
that ./run has built. Nothing here imports the package until its process has chosen which.
"""

import multiprocessing
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stderr, redirect_stdout
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

COMMIT = "ac964d0"
_CHECKOUT = Path(__file__).resolve().parents[1]


def _built_release() -> Path:
    if named := os.environ.get("ARRAYSYNC_RELEASE"):
        return Path(named).resolve()
    root = _CHECKOUT / ".build" / "release"
    if not list(root.glob("python/arraysync/_kernels*.so")):
        print(f"building {COMMIT}, which takes a few minutes", file=sys.stderr)
        root.mkdir(exist_ok=True)
        sources = subprocess.check_output(["git", "-C", _CHECKOUT, "archive", COMMIT])
        subprocess.run(["tar", "-x", "-C", root], input=sources, check=True)
        options = [
            "-GNinja",
            "-DARRAYSYNC_IN_PLACE=ON",
            f"-DARRAYSYNC_WERROR={os.environ.get('ARRAYSYNC_WERROR', 'OFF')}",
            f"-DPython_EXECUTABLE={sys.executable}",
            f"-DCMAKE_CXX_COMPILER_LAUNCHER={shutil.which('ccache') or ''}",
        ]
        environment = os.environ | {"CCACHE_BASEDIR": str(root)}
        for step in (["cmake", "-B.build", *options], ["ninja", "-C.build", "_kernels"]):
            subprocess.run(step, cwd=root, env=environment, stdout=subprocess.DEVNULL, check=True)
    return root


def _import_from(root: Path) -> None:
    site = str(root / ".build" / "site")
    sys.path.insert(0, site)
    os.environ["PYTHONPATH"] = site
    from gnuradio import arraysync
    from gnuradio.arraysync.heap import keep_freed_memory

    if not Path(arraysync.__file__).resolve().is_relative_to(root / "python"):
        raise RuntimeError(f"{arraysync.__file__} was imported, and not the package in {root}")
    keep_freed_memory(1 << 30)  # Both get the heap of a command.


@cache
def _processes() -> list[ProcessPoolExecutor]:
    context = multiprocessing.get_context("spawn")
    roots = (_CHECKOUT, _built_release())
    return [ProcessPoolExecutor(1, context, _import_from, (root,)) for root in roots]


def beside_release(work: Callable[..., Any], *arguments: Any, rounds: int = 3) -> np.ndarray:
    """What `work(*arguments)` returns, as (2, rounds, ...): here, and in the release.

    Both must be able to import the module of `work`. Their processes last from call to call.
    """
    turns = [[p.submit(work, *arguments).result() for p in _processes()] for _ in range(rounds)]
    return np.swapaxes(turns, 0, 1)


def command_seconds(*arguments: object) -> float:
    """The CPU time of an `arraysync` command in this process, with its output thrown away."""
    from gnuradio.arraysync.cli import main

    with Path(os.devnull).open("w") as nowhere, redirect_stdout(nowhere), redirect_stderr(nowhere):
        began = time.process_time()
        status = main(list(map(str, arguments)))
        seconds = time.process_time() - began
    if status:
        raise RuntimeError(f"arraysync {' '.join(map(str, arguments))} ended with {status}")
    return seconds
