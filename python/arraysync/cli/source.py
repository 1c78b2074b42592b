"""Where a command's samples come from: a recording, a pipe or a radio."""

import argparse
import os
import sys
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gnuradio import blocks, gr

from ..blocks.base import enlarge_buffers
from ..blocks.calibrate import calibrator
from ..blocks.chain import run_chain
from ..blocks.condition import conditioner
from ..blocks.replay import PipeSource, recording_source
from ..errors import InputError, check_number
from ..files import check_writable
from ..frontend.calibration import Calibration
from ..frontend.conditioner import Conditioner
from ..geometry import Array
from ..recording.pipe import STANDARD_INPUT, Pipe, is_pipe
from ..recording.reader import Recording
from ..recording.sigmf_files import ARCHIVES
from ..waveform.format import FrameFormat
from .device import Geometry, add_device_arguments, open_device, refuse_device_flags
from .progress import Interrupted, progress

#: A link's own sample rate, or a function that gives it for the source's. None stands for unknown.
SignalRate = float | Callable[[float | None], float | None] | None


@dataclass
class Source:
    chain: list[Any]  #: blocks to connect in order; the last one gives snapshots
    antennas: int
    sample_rate: float | None  #: of those snapshots
    frequency: float | None  #: at their centre
    conditioner: Conditioner
    recording: Recording | None = None
    #: Where a part of a recording begins among the signal's samples. None stands for the whole.
    first: int | None = None

    @property
    def array(self) -> Array | None:
        """Where the antennas stand, if the recording says."""
        return self.recording.array if self.recording else None

    def index(self, snapshot: int) -> int:
        """The source's own sample for an index, or a count, of the chain's snapshots."""
        return self.conditioner.input_index(snapshot)

    def restrict(self, first: int, end: int) -> None:
        """Play only this part of a recording. The indices count the signal's samples."""
        self.first, player = first, self.chain[0]
        self.conditioner.reset(first)
        player._begin_at(self.conditioner.consumed)
        player.end = min(player.end, self.index(end))
        if self.conditioner.changes_samples:
            self.chain[-1].conditioner.reset(first)

    def run(self, *receiver: Any) -> None:
        """Run the chain into the blocks `receiver`.

        Ctrl-C is how a radio or a pipe ends. A recording then raises `Interrupted`, once all that
        was read has been received.
        """
        if self.recording is None:
            run_chain([*self.chain, *receiver])
            return
        player = self.chain[0]
        total, interrupted = player.end, False

        def end_early() -> None:
            nonlocal interrupted
            player.end, interrupted = 0, True

        with progress(total) if self.first is None else nullcontext() as player.on_progress:
            run_chain([*self.chain, *receiver], end_early)
        if interrupted:
            raise Interrupted.at(player.position, total, self.recording.sample_rate)


def add_source_arguments(parser: argparse.ArgumentParser, raw: bool = False) -> None:
    """A `raw` source is not calibrated, conditioned or cut short."""
    parser.add_argument(
        "recordings",
        nargs="*",
        metavar="RECORDING",
        help="a SigMF, WAV, NumPy, MATLAB, File Meta Sink, KrakenSDR or raw file, one file for "
        "each antenna, or - for standard input",
    )
    add = parser.add_argument_group("source").add_argument
    add("--sample-rate", type=float, metavar="HZ", help="of the device, or where a file lacks it")
    add(
        "--datatype",
        metavar="TYPE",
        help="of a raw file or a USRP, such as ci16_le (default: cf32_le)",
    )
    add("--antennas", type=int, metavar="N", help="of the device, or interleaved in a raw file")
    if raw:
        parser.set_defaults(calibration=None, duration=None, signal_rate=None, shift=0, mirror=None)
    else:
        add("--calibration", metavar="FILE", help="correct the channels by this calibration")
        add("--duration", type=float, metavar="SECONDS", help="stop after this much signal")
        add("--signal-rate", type=float, metavar="HZ", help="resample to the waveform's own rate")
        add(
            "--shift",
            type=float,
            default=0,
            metavar="HZ",
            help="how far the signal lies above the centre",
        )
        add(
            "--mirror",
            type=int,
            nargs="*",
            metavar="CHANNEL",
            help="undo swapped I and Q, on these channels or on all",
        )
    add_device_arguments(parser)


def open_source(
    arguments: argparse.Namespace,
    signal_rate: SignalRate = None,
    fmt: FrameFormat | None = None,
    geometry: Geometry = lambda antennas, recorded: recorded,
    recording: Recording | None = None,
) -> Source:
    """`signal_rate` is the default of --signal-rate. A file with no rate is taken to be at it.

    A base station times its users by `fmt`. A calibration is checked against the `geometry`.
    `recording` is the one that the arguments name, if it is open already.
    """
    # A device takes seconds to open, so everything else is checked first.
    calibration = None if arguments.calibration is None else Calibration.load(arguments.calibration)
    if arguments.duration is not None:
        check_number("--duration (in seconds)", arguments.duration, 1e-9, 1e9)
    if (arguments.device is None) == (not arguments.recordings):
        raise InputError("name one source: either a recording, or --device with a radio's address")
    if calibration and arguments.antennas is not None:
        calibration.check(arguments.antennas)
    if arguments.device is not None:
        first = open_device(arguments, fmt, calibration, geometry)
    else:
        refuse_device_flags(arguments)
        if not recording and len(arguments.recordings) == 1 and is_pipe(arguments.recordings[0]):
            first = PipeSource(Pipe(arguments.recordings[0], **file_options(arguments)))
        else:
            recording = recording or open_recording(arguments)
            array = geometry(recording.antennas, recording.array) if calibration else None
            first = recording_source(recording, calibration=calibration, array=array)
    origin = recording or first
    antennas, rate = origin.antennas, origin.sample_rate
    default = signal_rate(rate) if callable(signal_rate) else signal_rate
    if rate is None and arguments.signal_rate is None:
        rate = default
    options = conditioning(arguments, rate, default)
    frequency = recording.captures[0].frequency if recording else first.frequency
    chosen = Conditioner(antennas, **options)
    source = Source(
        [first],
        antennas,
        chosen.signal_rate,
        frequency and frequency + chosen.shift,
        chosen,
        recording,
    )
    if (count := samples_wanted(arguments, rate)) is not None:
        if recording:
            first.end = min(first.end, count)
        elif arguments.device:
            first.end_after(count)
        else:
            source.chain.append(blocks.head(gr.sizeof_gr_complex * antennas, count))
            enlarge_buffers(source.chain[-1], gr.sizeof_gr_complex * antennas)
    if calibration and isinstance(first, PipeSource):
        source.chain.append(calibrator(antennas, calibration, array=geometry(antennas, None)))
    if chosen.changes_samples:
        source.chain.append(conditioner(antennas, **options))
    return source


def conditioning(
    arguments: argparse.Namespace, sample_rate: float | None, signal_rate: float | None = None
) -> dict[str, Any]:
    """The options of a `Conditioner` that the flags ask for."""
    if sample_rate is None and (arguments.shift or arguments.signal_rate is not None):
        flag = "--shift" if arguments.shift else "--signal-rate"
        raise InputError(f"{flag} needs the rate of the recording; add --sample-rate")
    return {
        "sample_rate": sample_rate,
        "signal_rate": signal_rate if arguments.signal_rate is None else arguments.signal_rate,
        "shift": arguments.shift,
        "mirror": arguments.mirror is not None and (arguments.mirror or True),
    }


def samples_wanted(arguments: argparse.Namespace, sample_rate: float | None) -> int | None:
    if arguments.duration is None:
        return None
    if sample_rate is None:
        raise InputError("--duration needs the sample rate; add --sample-rate")
    return min(max(round(arguments.duration * sample_rate), 1), sys.maxsize)


def check_outputs(
    arguments: argparse.Namespace, *paths: Path | None, plot: Path | None = None
) -> None:
    """Refuse now what could not be written later, or would replace a recording."""
    if plot:
        from ..analysis.plots import check_plot_path  # Matplotlib is slow to import.

        check_plot_path(plot, arguments.overwrite)
    taken = {Path(path).resolve() for path in arguments.recordings}
    for path in filter(None, [*paths, plot]):
        if (resolved := check_writable(path, arguments.overwrite).resolve()) in taken:
            raise InputError(f"{path} is named twice; give each output a name of its own")
        taken.add(resolved)


def file_names(arguments: argparse.Namespace) -> list[str]:
    return ["/dev/stdin" if name == STANDARD_INPUT else name for name in arguments.recordings]


def file_options(arguments: argparse.Namespace) -> dict[str, Any]:
    return {key: getattr(arguments, key) for key in ("datatype", "antennas", "sample_rate")}


def open_recording(arguments: argparse.Namespace) -> Recording:
    return Recording(file_names(arguments), **file_options(arguments))


def format_beside(arguments: argparse.Namespace) -> str:
    """NAME.format.json beside the first recording, as `emulate` and `send` write it."""
    cure = "add --format with a JSON file or a preset"
    for name in set(arguments.recordings[:1]) - {STANDARD_INPUT}:
        name = os.path.expanduser(name)  # noqa: PTH111 - never raises
        ending = next((suffix for suffix in ARCHIVES if name.endswith(suffix)), Path(name).suffix)
        paths = [f"{stem}.format.json" for stem in (name, name.removesuffix(ending))]
        for path in filter(os.path.isfile, paths):
            return path
        cure += f", or save it as {paths[-1]}"
    raise InputError(f"the frame format is missing; {cure}")
