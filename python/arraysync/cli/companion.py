"""Start GNU Radio Companion with this installation's blocks and interpreter."""

import argparse
import os
import shutil
import sys
from pathlib import Path

from ..errors import InputError
from ..installation import blocks_folder, packages_folder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="*", metavar="FILE.grc", help="flowgraphs to open")


def run(arguments: argparse.Namespace) -> int:
    script, blocks = shutil.which("gnuradio-companion"), blocks_folder()
    if script is None or blocks is None:
        missing = "gnuradio-companion is not on PATH" if blocks else "the blocks are not installed"
        raise InputError(f"{missing}; run 'arraysync doctor' for the cure")
    for file in arguments.files:
        if not Path(file).is_file():
            raise InputError(f"there is no flowgraph {file}; check the path")
    if sys.platform == "linux" and not (os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY")):
        raise InputError("there is no display; run this on a desktop, or through 'ssh -X'")
    environment = dict(os.environ)
    for name, folder in (("GRC_BLOCKS_PATH", blocks), ("PYTHONPATH", packages_folder())):
        environment[name] = os.pathsep.join(filter(None, [os.getenv(name), str(folder)]))
    # Companion runs flowgraphs on the interpreter that it was started with.
    os.execve(sys.executable, [sys.executable, script, *arguments.files], environment)
