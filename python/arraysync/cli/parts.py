"""--jobs and --scheduler: a long recording, received in overlapping parts.

Each part runs the command's own flowgraph. It begins early enough for the detector to forget how
it began, and ends late enough for its last frame, so the parts agree where they meet.
"""

import argparse
import math
import os
import secrets
import warnings
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError, InputWarning, check_integer
from ..frontend.detector import FrameDetector
from ..recording.reader import Recording
from ..workers import MAX_PROCESSES, Cluster, on_processes
from .progress import Interrupted, progress
from .source import Source, file_names, open_recording

# A part of so many samples on all antennas takes about a second. It is longer if overlaps need it.
_PART_VALUES, _PART_OVERLAPS = 1 << 25, 24
# Two parts may time one frame this many samples apart.
_JITTER = 8


class Received(NamedTuple):
    """What one stream gave. Indices count its own samples."""

    starts: Sequence[int]  #: of its frames or packets, in the order that they came
    lost: Counter[str]  #: frames that are not among them, by reason
    content: Any


class Share(NamedTuple):
    """What a part adds to those before it."""

    content: Any
    rows: slice  #: of its frames or packets
    first: int  #: the index of its first sample in the whole stream
    lost_before: Counter[str]  #: what to add to its own running counts


class Job(ABC):
    """What a command does with a source. It is pickled for the workers."""

    def __init__(self, arguments: argparse.Namespace) -> None:
        self.arguments = arguments

    @abstractmethod
    def open(self, recording: Recording | None = None) -> Source:
        """The source; on `recording`, if that is open already."""

    @abstractmethod
    def receive(self, source: Source) -> Received: ...

    def may_lose_frames(self, recording: Recording) -> bool:
        return True


class _Part(NamedTuple):
    """Indices of the signal's samples."""

    first: int
    begin: int  #: It stands for the frames that start from here to `end`.
    end: int
    last: int
    shared_until: int  #: the `last` of the part before


def add_job_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("long recordings").add_mutually_exclusive_group().add_argument
    add("--jobs", type=int, default=1, metavar="N", help="local processes (default: 1)")
    add("--scheduler", metavar="ADDRESS", help="a Dask cluster that sees the same files")


def wants_parts(arguments: argparse.Namespace) -> bool:
    """Checks the flags, so call it before the source is opened."""
    if check_integer("--jobs", arguments.jobs, 1, MAX_PROCESSES) == 1 and not arguments.scheduler:
        return False
    names = file_names(arguments)
    if arguments.device is not None or any(Path(name).is_fifo() for name in names):
        raise InputError(
            "--jobs and --scheduler cut a recording into parts; save the samples first"
        )
    return True


def receive_in_parts(
    job: Job,
    source: Source,
    detector: FrameDetector | None,
    reach: int,
    deliver: Callable[[Share], None],
) -> Counter[str]:
    """Hand each part's share to `deliver`, in order. Gives the counts of all lost frames.

    `detector` is like the job's own. A frame or packet is settled `reach` samples after its start.
    """
    arguments, total, done = job.arguments, source.chain[0].end, 0
    assert source.recording is not None
    job.arguments = _for_workers(arguments)
    run = partial(_receive_part, job, secrets.token_hex(8), source.recording.samples)
    try:
        with ExitStack() as stack:
            if arguments.scheduler:
                cluster = stack.enter_context(closing(Cluster(arguments.scheduler)))
                parts = _plan(source, detector, reach, cluster.workers)
                results = cluster.run(run, parts)
            else:
                parts = _plan(source, detector, reach, arguments.jobs)
                results = on_processes(run, parts, min(arguments.jobs, len(parts)))
            stack.enter_context(closing(results))
            show, lost = stack.enter_context(progress(total)), Counter[str]()
            for part, share in zip(parts, _stitch(parts, results, lost), strict=True):
                deliver(share)
                show(done := min(source.index(part.end), total))
    except KeyboardInterrupt:
        raise Interrupted.at(done, total, source.recording.sample_rate) from None
    return +lost


def _for_workers(arguments: argparse.Namespace) -> argparse.Namespace:
    """With paths that hold in any folder."""
    names = [os.path.realpath(n) if n == "/dev/stdin" else n for n in file_names(arguments)]
    paths = {"recordings": [str(Path(name).expanduser().absolute()) for name in names]}
    calibration = arguments.calibration and Path(arguments.calibration).expanduser().absolute()
    return argparse.Namespace(**vars(arguments) | paths | {"calibration": calibration})


def _plan(source: Source, detector: FrameDetector | None, reach: int, workers: int) -> list[_Part]:
    """As many parts for each worker, and as equal as the detector's alignment allows."""
    total = source.conditioner.output_index(source.chain[0].end)
    step, lead = (detector._alignment, max(detector._memory, reach)) if detector else (1, reach)
    usual = max(_PART_VALUES // source.antennas, _PART_OVERLAPS * (lead + reach))
    count = min(workers * math.ceil(total / (usual * workers)), total // (2 * lead))
    firsts = {step * round((n * total / count - lead) / step) for n in range(1, count)}
    seams = sorted(first + lead for first in firsts if 0 < first < total - lead - reach)
    return [
        _Part(max(begin - lead, 0), begin, end, end + reach, begin and begin + reach)
        for begin, end in pairwise([0, *seams, total])
    ]


def _stitch(
    parts: Sequence[_Part], results: Iterator[tuple[Received, Counter[str]]], lost: Counter[str]
) -> Iterator[Share]:
    """Adds to `lost` as it goes."""
    seam = -math.inf
    for part, (received, in_overlap) in zip(parts, results, strict=True):
        starts = [part.first + start for start in received.starts]
        end = math.inf if part is parts[-1] else part.end
        rows = slice(_first_from(starts, seam), _first_from(starts, end))
        lost.subtract(in_overlap)
        yield Share(received.content, rows, part.first, lost.copy())
        lost.update(received.lost)
        # The next part takes over midway between two frames, if one lies close to the end.
        before = max([*starts[: rows.stop], part.end - 2 * _JITTER])
        after = min([*starts[rows.stop : rows.stop + 1], part.end + 2 * _JITTER])
        seam = (before + after) / 2


def _first_from(starts: Sequence[int], sample: float) -> int:
    return next((row for row, start in enumerate(starts) if start >= sample), len(starts))


#: A worker keeps the recording of its latest run open, since some take long to open.
_opened: dict[str, Recording] = {}


def _receive_part(job: Job, run: str, samples: int, part: _Part) -> tuple[Received, Counter[str]]:
    """Also gives what the overlap with the part before loses, taken as a stream of its own.

    Both parts count those frames, and it has the same two ends as they have.
    """
    warnings.simplefilter("ignore", InputWarning)  # The command has given them.
    if (recording := _opened.get(run)) is None:
        recording = _open_on_worker(job.arguments, samples)
        _opened.clear()
        _opened[run] = recording

    def receive(last: int) -> Received:
        source = job.open(recording)
        source.restrict(part.first, last)
        return job.receive(source)

    counts_twice = part.shared_until and job.may_lose_frames(recording)
    return receive(part.last), receive(part.shared_until).lost if counts_twice else Counter()


def _open_on_worker(arguments: argparse.Namespace, samples: int) -> Recording:
    try:
        recording = open_recording(arguments)
        if recording.samples != samples:
            raise InputError(f"it finds {recording.samples} samples, not {samples}")
    except InputError as error:
        raise InputError(
            f"a worker cannot read the recording ({error}); all workers must see the same "
            "finished files under the same path"
        ) from None
    return recording
