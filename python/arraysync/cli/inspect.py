"""Describe a recording. With a format, find out why it gives no frames, and what would."""

import argparse
import os
import shlex
import sys
import tempfile
import warnings
from collections.abc import Iterator
from itertools import count
from pathlib import Path

import numpy as np
from gnuradio import blocks

from ..errors import InputError, InputWarning, check_number
from ..frontend.calibration import Calibration
from ..frontend.conditioner import Conditioner
from ..inspection.diagnosis import Diagnosis, Finding
from ..inspection.specimen import Specimen
from ..inspection.trial import Outcome, Settings
from ..recording.pipe import STANDARD_INPUT, is_pipe
from ..recording.raw import NotFloats
from ..recording.reader import Recording
from ..scenarios import NAMES
from ..waveform.format import FrameFormat, as_format
from .advice import (
    SPECIMEN_FRAMES,
    channel_faults,
    flags,
    mistakes,
    settings_of,
    suspicions,
    usual_receiver,
)
from .device import refuse_device_flags
from .parser import add_overwrite
from .source import (
    add_source_arguments,
    check_outputs,
    conditioning,
    file_names,
    file_options,
    open_source,
    samples_wanted,
)
from .survey_report import describe

# Whole snapshots of any datatype on up to eight antennas.
_PIPED_BYTES = 16 * 840 * 1024
_RADIO_SAMPLES = 1 << 18
# The flags that `sync` must be given again, in the order that it is told them.
_REPEATED = (
    *("device", "frequency", "gain", "port", "subdev", "clock", "share_lo"),
    *("datatype", "antennas", "sample_rate", "calibration", "duration"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_source_arguments(parser)
    add = parser.add_argument_group("diagnosis").add_argument
    add("--format", metavar="FILE|PRESET", help="try the usual mistakes with this frame format")
    add("--receiver", choices=NAMES, help="to try them with (default: one that suits the format)")
    add("--max-cfo", type=float, metavar="SPACINGS", help="as given to sync (default: 0.5)")
    parser.add_argument("--plot", type=Path, metavar="OUT.png", help="save a plot")
    add_overwrite(parser)


def run(arguments: argparse.Namespace) -> int:
    fmt = None if arguments.format is None else as_format(arguments.format)
    if fmt is None and (arguments.receiver or arguments.max_cfo is not None):
        raise InputError("--receiver and --max-cfo are for a diagnosis; add --format")
    if fmt and arguments.max_cfo is not None:
        check_number("--max-cfo", arguments.max_cfo, 0, min(fmt.fft_len / 2, 64))
    if (arguments.device is None) == (not arguments.recordings):
        raise InputError("name one source: either a recording, or --device with a UHD address")
    check_outputs(arguments, plot=arguments.plot)
    calibration = None if arguments.calibration is None else Calibration.load(arguments.calibration)
    with tempfile.TemporaryDirectory() as folder:
        recording, paths = _open(arguments, Path(folder) / "samples")
        rate = recording.sample_rate
        conditioner = Conditioner(recording.antennas, **conditioning(arguments, rate))
        if calibration:
            calibration.check(recording.antennas)
        least = conditioner.input_index(SPECIMEN_FRAMES * fmt.frame_len) if fmt else 0
        specimen = Specimen(recording, paths, samples_wanted(arguments, rate), least, calibration)
        reading, verdict, status = _conclude(arguments, specimen, conditioner, fmt)
        recording, first, seen = specimen.read_as(*reading)
    name = arguments.device or " ".join(arguments.recordings)
    kind = "radio" if arguments.device else f"{specimen.kind} {reading[0]}".strip()
    print(*describe(name, kind, recording, first, seen), sep="\n")
    if verdict:
        print("", *verdict, sep="\n")
    if arguments.plot:
        from .survey_plot import save_plot  # Matplotlib is slow to import.

        save_plot(arguments.plot, arguments.overwrite, name, seen, first, rate)
    return status


def _open(arguments: argparse.Namespace, spare: Path) -> tuple[Recording, list[str]]:
    """What can be read only once is first saved as `spare`."""
    options = file_options(arguments)
    paths = file_names(arguments)
    if arguments.device is not None:
        paths, options["sample_rate"] = [str(spare)], _record(arguments, spare)
    else:
        refuse_device_flags(arguments)
        if len(paths) == 1 and is_pipe(arguments.recordings[0]):
            standard = arguments.recordings == [STANDARD_INPUT]
            with sys.stdin.buffer if standard else Path(paths[0]).open("rb") as pipe:
                if not spare.write_bytes(pipe.read(_PIPED_BYTES)):
                    raise InputError(
                        "the pipe is empty, with no samples; check what should send them"
                    )
            paths = [str(spare)]
    try:
        return Recording(paths, **options), paths
    except NotFloats:  # That is one of the findings.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)
            return Recording(paths, **options | {"datatype": "cf32_le"}), paths


def _record(arguments: argparse.Namespace, path: Path) -> float | None:
    """Save a moment of the radio's samples as they come. Gives their rate."""
    untouched = {
        "calibration": None,
        "duration": None,
        "signal_rate": None,
        "shift": 0,
        "mirror": None,
    }
    source = open_source(argparse.Namespace(**vars(arguments) | untouched))
    wanted = samples_wanted(arguments, source.sample_rate) or _RADIO_SAMPLES
    size = 8 * source.antennas
    sink = blocks.vector_sink_c(source.antennas)
    source.run(blocks.head(size, min(wanted, _PIPED_BYTES // size)), sink)
    with path.open("wb") as file:
        np.save(file, np.array(sink.data(), np.complex64).reshape(-1, source.antennas))
    return source.sample_rate


def _conclude(
    arguments: argparse.Namespace,
    specimen: Specimen,
    conditioner: Conditioner,
    fmt: FrameFormat | None,
) -> tuple[tuple[str, int], list[str], int]:
    """The datatype and antenna count to describe, the last lines, and the exit status."""
    if fmt is None:
        reading = specimen.likely_reading()
        return reading, list(map(_sentence, suspicions(specimen, *reading, None, conditioner))), 0
    receiver = arguments.receiver or (arguments.format if arguments.format in NAMES else None)
    given = settings_of(specimen, conditioner, fmt, arguments.max_cfo)
    diagnosis = Diagnosis(
        given, specimen, lambda fmt, count: usual_receiver(fmt, count, receiver)[1]
    )
    found = diagnosis.cure() or diagnosis.as_given
    lines = [f"As given: {_outcome(diagnosis.as_given.outcome)}."]
    right = found.settings
    if not found.outcome.works:
        reading = specimen.likely_reading()
        usual_receiver(fmt, reading[1], receiver)  # Raises, if that was the trouble.
        lines += ["None of the usual mistakes explains it."]
        lines += map(_sentence, suspicions(specimen, *reading, fmt, conditioner))
        return reading, lines, 1
    reading, rate = (right.datatype, right.antennas), conditioner.sample_rate
    if found is not diagnosis.as_given:
        lines += [f"Cause: {mistake}." for mistake in mistakes(given, found, rate)]
        lines += [f"Mended: {_outcome(found.outcome)}."]
    lines += map(_sentence, channel_faults(specimen.survey(*reading)))
    if not found.outcome.clean:
        lines += ["The symbols are scattered: the signal is weak, or the modulation is another."]
    lines += _command(
        arguments, given, found, rate, usual_receiver(right.format, right.antennas, receiver)[0]
    )
    return reading, lines, 0


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."


def _outcome(outcome: Outcome) -> str:
    if not outcome.found:
        return "no frame is found"
    text = f"{outcome.good} of the first {outcome.found} frame(s) are good"
    if np.isfinite(outcome.evm_db):
        text += f", with an EVM of {outcome.evm_db:.1f} dB"
    return text + (f" ({outcome.reason})" if outcome.reason else "")


def _command(
    arguments: argparse.Namespace,
    given: Settings,
    found: Finding,
    rate: float | None,
    receiver: str,
) -> Iterator[str]:
    format_name = arguments.format
    if found.settings.format_faults:
        format_name = _free_name(Path(format_name).stem)
        found.settings.format.save(format_name)
        yield f"The corrected format is saved as {format_name}."
    new = flags(given, found, rate)
    if "--sample-rate" in new:
        yield "The recording states no sample rate, so those below are relative to the signal's."
    words = ["arraysync", "sync", receiver, *arguments.recordings, "--format", format_name]
    for key in _REPEATED:
        flag, value = "--" + key.replace("_", "-"), getattr(arguments, key, None)
        if value is not None and flag not in new:
            words += (
                [flag]
                if value is True
                else [flag, f"{value:.12g}" if isinstance(value, float) else str(value)]
            )
    yield "This command receives it:"
    yield "  " + shlex.join([*words, *new])


def _free_name(stem: str) -> str:
    folder = Path() if os.access(".", os.W_OK) else Path(tempfile.gettempdir())
    paths = (folder / f"{stem}.corrected{f'-{n}' * (n > 1)}.json" for n in count(1))
    return str(next(path for path in paths if not os.path.lexists(path)))
