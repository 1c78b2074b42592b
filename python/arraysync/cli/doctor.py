"""Check the installation, and print the cure for whatever is wrong.

The exit status is 1 if something that every user needs is broken. Notes concern optional parts.
"""

import argparse
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from .. import __version__
from ..installation import blocks_folder, has_blocks, packages_folder

_OK, _NOTE, _BROKEN = "ok", "note", "BROKEN"
#: By module, the Debian package.
_PACKAGES = {
    "scipy.linalg": "python3-scipy",
    "matplotlib.figure": "python3-matplotlib",
    "zmq": "python3-zmq",
    "threadpoolctl": "python3-threadpoolctl",
    "tqdm": "python3-tqdm",
}
# Python blocks have a logger from this release on.
_OLDEST_GNURADIO = (3, 10, 5)
_NUMPY = "import numpy; print(numpy.__version__, 'in', numpy.__path__[0])"
_GNURADIO = "from gnuradio import gr, blocks; print(gr.version())"
_KERNELS = "from gnuradio.arraysync import _kernels; print(_kernels.instruction_set())"
_GTK = "import gi; gi.require_version('Gtk', '3.0'); gi.require_version('PangoCairo', '1.0')"
_BLOCK_PATHS = (
    "from gnuradio import gr; from gnuradio.grc.core.Config import Config;"
    "print(':'.join(Config(gr.version(), prefs=gr.prefs()).block_paths))"
)


class Finding(NamedTuple):
    status: str
    subject: str
    detail: str
    cure: str = ""


class Answer(NamedTuple):
    works: bool
    text: str  #: the last line printed, or that of the error


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Example: arraysync doctor"


def run(arguments: argparse.Namespace) -> int:
    print(f"arraysync {__version__} in {packages_folder()}, on {sys.executable}")
    broken = False
    for status, subject, detail, cure in _findings():
        print(f"{status:<7}{subject}: {detail}", flush=True)
        if cure:
            print(f"{'':<7}cure: {cure}", flush=True)
        broken |= status == _BROKEN
    return int(broken)


def _ask(code: str, *python: str) -> Answer:
    """Run `code` in a process of its own, since a mismatched extension can crash the importer.

    `python` is another interpreter's command. By default it is ours, with our module path.
    """
    if not python:
        code = f"import sys; sys.path[:] = {sys.path!r}\n{code}"
    command = [*(python or [sys.executable]), "-c", code]
    try:
        done = subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=60)
    except (OSError, subprocess.TimeoutExpired) as error:
        return Answer(False, type(error).__name__)
    lines = (done.stderr if done.returncode else done.stdout).strip().splitlines()
    crash = f"crashed with status {done.returncode}" if done.returncode else ""
    return Answer(done.returncode == 0, lines[-1] if lines else crash)


def _findings() -> Iterator[Finding]:
    gnuradio = _ask(_GNURADIO)
    home = _gnuradio_python()
    numpy = _check_numpy(home)
    visible = gnuradio.works or _ask("import gnuradio; assert gnuradio.__file__").works
    yield _check_gnuradio(gnuradio, home, visible and numpy.status == _BROKEN)
    if visible:
        yield numpy
    if not gnuradio.works:  # All that follows would fail for the same reason.
        return
    kernels = _ask(_KERNELS)
    if kernels.works:
        yield Finding(_OK, "kernels", f"using {kernels.text}")
    else:
        cure = f"build and install again for {sys.executable}, with libhwy-dev installed"
        yield Finding(_BROKEN, "kernels", kernels.text, cure)
    yield from _check_packages()
    yield from _check_companion()
    uhd = _ask("from gnuradio import uhd; print(uhd.get_version_string())")
    if uhd.works:
        yield Finding(_OK, "UHD", uhd.text)
        if not shutil.which("uhd_find_devices"):
            detail = "missing, and with them a USRP's firmware images and USB permissions"
            cure = "sudo apt-get install uhd-host && sudo uhd_images_downloader"
            yield Finding(_NOTE, "UHD tools", detail, cure)
    else:
        cure = "for USRPs, install a GNU Radio that was built with gr-uhd, as Debian's is"
        yield Finding(_NOTE, "UHD", f"gr-uhd does not load ({uhd.text})", cure)
    yield _check_soapy()


def _check_soapy() -> Finding:
    """It opens no device, and so does not say which drivers are installed."""
    if (soapy := _ask("from gnuradio import soapy")).works:
        return Finding(_OK, "Soapy", "gr-soapy loads")
    cure = "for radios other than USRPs, install a GNU Radio that was built with gr-soapy"
    return Finding(_NOTE, "Soapy", f"gr-soapy does not load ({soapy.text})", cure)


def _gnuradio_python() -> str | None:
    """An interpreter that imports GNU Radio without a venv, user packages or PYTHONPATH."""
    folders = [Path(sys.base_prefix, "bin"), *map(Path, os.get_exec_path()), Path("/usr/bin")]
    for folder in dict.fromkeys(folders):
        python = str(folder / "python3")
        if not (folder.parent / "pyvenv.cfg").exists() and _ask(_GNURADIO, python, "-I").works:
            return python
    return None


def _check_gnuradio(answer: Answer, home: str | None, wrong_numpy: bool) -> Finding:
    if answer.works:
        version = tuple(map(int, re.findall(r"\d+", answer.text)[:3]))
        if len(version) == 3 and version < _OLDEST_GNURADIO:
            cure = "use GNU Radio 3.10.5 or later, as in Debian 12 or Ubuntu 24.04"
            return Finding(_BROKEN, "GNU Radio", f"{answer.text} is too old", cure)
        if version[:2] == _OLDEST_GNURADIO[:2]:
            return Finding(_OK, "GNU Radio", answer.text)
        return Finding(_NOTE, "GNU Radio", f"{answer.text} is untested", "use GNU Radio 3.10")
    if home is None:
        cure = "sudo apt-get install gnuradio, or put your own build of it on PYTHONPATH"
        return Finding(_BROKEN, "GNU Radio", f"no interpreter imports it ({answer.text})", cure)
    if wrong_numpy:
        return Finding(_BROKEN, "GNU Radio", f"does not load, because of NumPy ({answer.text})")
    return Finding(
        _BROKEN,
        "GNU Radio",
        f"wrong interpreter: {home} imports it, and this one does not ({answer.text})",
        f"make a venv with '{home} -m venv --system-site-packages DIR', and install into that",
    )


def _check_numpy(home: str | None) -> Finding:
    ours = _ask(_NUMPY)
    theirs = _ask(_NUMPY, home, "-I") if home else ours
    if not ours.works:
        return Finding(_BROKEN, "NumPy", ours.text, "use the NumPy that came with GNU Radio")
    if not theirs.works or ours.text == theirs.text:
        return Finding(_OK, "NumPy", ours.text)
    # Extensions survive a change of minor version, but not one from NumPy 1 to 2.
    same_major = ours.text.split(".")[0] == theirs.text.split(".")[0]
    return Finding(
        _NOTE if same_major else _BROKEN,
        "NumPy",
        f"{ours.text} hides GNU Radio's {theirs.text}",
        f"{shlex.quote(sys.executable)} -m pip uninstall numpy, or take it off PYTHONPATH",
    )


def _check_packages() -> Iterator[Finding]:
    if _ask(f"import {', '.join(_PACKAGES)}").works:
        yield Finding(_OK, "Python packages", ", ".join(m.split(".")[0] for m in _PACKAGES))
        return
    for module, package in _PACKAGES.items():
        if not (answer := _ask(f"import {module}")).works:
            name, cure = module.split(".")[0], f"sudo apt-get install {package}"
            if "ModuleNotFoundError" not in answer.text:
                cure += ", and remove any copy that pip installed"
            yield Finding(_BROKEN, name, answer.text, cure)


def _check_companion() -> Iterator[Finding]:
    """Whether a plain `gnuradio-companion`, started from this shell, shows and runs the blocks."""
    script, blocks = shutil.which("gnuradio-companion"), blocks_folder()
    if blocks is None:
        yield Finding(_BROKEN, "blocks", "their definitions are missing", "install again")
        return
    if script is None or not _ask(_GTK).works:
        detail = "GTK 3 is missing" if script else "gnuradio-companion is not on PATH"
        yield Finding(_NOTE, "Companion", detail, "sudo apt-get install gnuradio gir1.2-gtk-3.0")
        return
    searched = [Path(folder) for folder in _ask(_BLOCK_PATHS).text.split(":") if folder]
    # Companion keeps the last definition that it finds of a block.
    shown = [folder for folder in searched if has_blocks(folder)][-1:]
    start = "start it with 'arraysync companion', or"
    if not shown:
        cure = f"{start} export GRC_BLOCKS_PATH={shlex.quote(str(blocks))}"
        yield Finding(_NOTE, "Companion", "the blocks are not on its path", cure)
    elif shown[0].samefile(blocks):
        yield Finding(_OK, "Companion", f"finds the blocks in {blocks}")
    else:
        detail = f"shows the blocks of another installation, in {shown[0]}"
        yield Finding(_NOTE, "Companion", detail, "uninstall that one")
    with Path(script).open(errors="replace") as file:
        python = file.readline().removeprefix("#!").split()
    if not _ask("import gnuradio.arraysync", *python).works:
        cure = f"{start} export PYTHONPATH={shlex.quote(str(packages_folder()))}"
        detail = f"its interpreter, {' '.join(python)}, would not find arraysync"
        yield Finding(_NOTE, "Companion", detail, cure)
