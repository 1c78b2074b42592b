"""What the block definitions in grc/ call, so that a mistake turns a block red before it runs.

Companion evaluates a definition's expressions without saying which block or flowgraph they belong
to. Both are among the callers, so these functions look for them on the stack.
"""

import atexit
import copy
import inspect
import os
import shutil
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from .errors import InputError
from .geometry import Array, LinearArray, as_array
from .waveform.format import FormatLike, FrameFormat, as_format
from .waveform.presets import PRESETS

_DETECTOR = "arraysync_frame_detector"
_EXAMPLE_GAP = 16_000  # about 50 frames a second


def make_format(source: FormatLike, *settings: Any) -> FrameFormat:
    """The Frame Format block's value. Its `settings` are None where they change nothing."""
    *named, further = settings
    keys = ("users", "training_symbols", "data_symbols", "modulation")
    changes = {key: value for key, value in zip(keys, named, strict=True) if value is not None}
    changes |= further or {}
    if isinstance(source, str) and source in PRESETS and changes:
        return FrameFormat.preset(source, **changes)
    with _beside_the_flowgraph():
        fmt = as_format(source)
    if changes:
        raise InputError(f"this format sets its own {', '.join(changes)}; set that to None")
    return fmt


def make_array(antennas: Any, spacing: float = 0.5, subarrays: int = 1) -> Array:
    """From an Antennas field: its array, the one in its file, or a uniform line of so many."""
    if isinstance(antennas, Array | str):
        with _beside_the_flowgraph():
            return as_array(antennas)
    return LinearArray(antennas, spacing, subarrays)


def find_recording(path: str, antennas: int) -> str:
    """A Recording Source's file. "example" is an emulated one, unless a file has that name."""
    if path != "example" or any(Path().glob("example.sigmf*")) or Path(path).is_file():
        return path
    from .channel.emulator import random_link
    from .channel.one_ring import OneRingModel
    from .recording.writer import SigmfWriter

    model = OneRingModel(LinearArray(antennas), angles=[60], spread=2, cfo=0.12, taps=4)
    frames = random_link(as_format("wifi"), model, 30, np.random.default_rng(0), 16)[0]
    folder = tempfile.mkdtemp(prefix="arraysync-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    with SigmfWriter(Path(folder) / path, antennas, sample_rate=1e6) as writer:
        for frame in frames:
            writer.write(np.pad(frame / 8, ((_EXAMPLE_GAP, 0), (0, 0))))
    return str(writer.meta_path)


def named(name: str, value: Any) -> Any:
    """A variable block's `value`, which other blocks show by its `name` and not cut to pieces."""
    # Otherwise the variables that depend on this one would be made from its value before the edit.
    getattr(_caller("is_flow_graph"), "_eval_cache", {}).clear()
    shown = copy.copy(value)
    kind = type(type(value).__name__, (type(value),), {"__str__": lambda _: name})
    object.__setattr__(shown, "__class__", kind)
    return shown


def format_field(key: str = "format") -> str:
    """The type of a block's Format field: a file name, unless it holds a format itself.

    The block's Users then follow that format. They are stored, so that its connections outlast a
    typing error in the format.
    """
    block = _caller("is_block")
    try:
        value = block.parent_flowgraph.evaluate(block.params[key].value)
        value = FrameFormat(value) if isinstance(value, Mapping) else value
    except Exception:  # As "raw", a call that failed shows its own error.
        return "raw" if block.params[key].value.startswith("arraysync.") else "file_open"
    if not isinstance(value, FrameFormat):
        return "file_open"
    if key == "format" and "users" in block.params:
        block.params["users"].set_value(len(value.users))
    return "raw"


def count_users(users: Any) -> int:
    """The display's ports for a Users field. While that is mistyped, they stay as they are."""
    if users is None:
        return sum(port.name.startswith("user") for port in _caller("is_block").sinks)
    return len(users.users) if isinstance(users, FrameFormat) else users


def check(build: Callable[[], Any]) -> bool:
    """For `asserts`: whatever `build` raises becomes the block's error, in its own words."""
    block = _caller("is_block")
    if any(not param.is_valid() for param in block.params.values()):
        return True  # That field is red already.
    try:
        with _beside_the_flowgraph(), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if not _comes_later(block.namespace.get("format")):
                build()
    except Exception as error:
        message = str(error) if isinstance(error, InputError) else repr(error)
        if not any(message in known for known in block.get_error_messages()):
            block.add_error_message(message)
    return True


def check_users(fmt: FormatLike, users: int, every: bool = True) -> bool:
    """For `asserts`: there is a port for `every` user of the format, or else for no more."""

    def compare() -> None:
        count = len(as_format(fmt).users)
        if users > count or (every and users < count):
            raise InputError(
                f"Users is {users} but the format has {count}; set Users to {count}, or give "
                f"every block one Frame Format block with {users}"
            )

    return check(compare)


def check_llrs(fmt: FormatLike, output: str) -> bool:
    """For `asserts`: a blind receiver is not asked for LLRs of carriers that it cannot equalise."""

    def compare() -> None:
        if output == "llrs" and not as_format(fmt).reference.any():
            raise InputError("LLRs need a format with training; add a training symbol")

    return check(compare)


def check_detector(fmt: FormatLike) -> bool:
    """For `asserts`: a Frame Detector in front of this receiver cuts frames that it can use."""
    block = _caller("is_block")

    def compare() -> None:
        for connection in block.sinks[0].connections(enabled=True):
            detector = connection.source_block
            cut = detector.namespace.get("format")
            if detector.key != _DETECTOR or not detector.is_valid() or _comes_later(cut):
                continue
            found, wanted = as_format(cut), as_format(fmt)
            searches = detector.namespace["timing"] == "search"
            if found.frame_len < wanted.frame_len or (searches and _begin_apart(found, wanted)):
                raise InputError(
                    f"the Frame Detector has {found!r} but this block has {wanted!r}; "
                    "give both the same Frame Format block"
                )

    return check(compare)


def check_schedule(
    timing: str, period: float, sample_rate: float, fmt: FormatLike | None = None
) -> bool:
    """For `asserts`: users can keep this frame clock, with frames of `fmt`."""
    from .blocks.radio.slots import Schedule

    def fit() -> None:
        Schedule(timing, period).check_fit(as_format(fmt).frame_len if fmt else 1, sample_rate)

    return check(fit)


def _begin_apart(one: FrameFormat, other: FrameFormat) -> bool:
    """Whether no frame can be of both formats. They may differ in length, and in whom they list."""
    if one.fft_len != other.fft_len:
        return True
    firsts = [[row for row in fmt.reference[:, 0] if row.any()] for fmt in (one, other)]
    alike = [
        abs(np.vdot(a, b)) > np.linalg.norm(a) * np.linalg.norm(b) / 2 for a, b in product(*firsts)
    ]
    return bool(alike) and not any(alike)


def _comes_later(source: Any) -> bool:
    """Whether a format is a file that is not there yet. A bare word is taken for a mistake."""
    if not isinstance(source, str) or Path(source).expanduser().is_file():
        return False
    return not source or "." in source or os.sep in source


def _caller(flag: str) -> Any:
    """The nearest of Companion's objects with this class `flag`; None in a running program."""
    frame = inspect.currentframe()
    while frame and not getattr(type(frame.f_locals.get("self")), flag, False):
        frame = frame.f_back
    return frame.f_locals["self"] if frame else None


@contextmanager
def _beside_the_flowgraph() -> Iterator[None]:
    """Companion runs a flowgraph in its own folder, so that is where relative paths begin."""
    path = getattr(_caller("is_flow_graph"), "grc_file_path", None)
    if not path or not Path(path).parent.is_dir():
        yield
        return
    here = Path.cwd()
    os.chdir(Path(path).parent)
    try:
        yield
    finally:
        os.chdir(here)
