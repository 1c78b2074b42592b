"""Turn files into packets, one file for each user, in a recording or on the air."""

import argparse
import shlex
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ..channel.emulator import Emulator
from ..channel.multipath import MultipathModel
from ..errors import InputError, check_integer
from ..files import check_writable
from ..limits import MAX_FRAME_SAMPLES
from ..links.convolutional import RATES
from ..links.packet import PacketTransmitter, packet_format
from ..recording.writer import SigmfWriter
from ..waveform.format import FrameFormat
from ..waveform.presets import PRESETS
from .device import add_device_arguments, add_timing_arguments, refuse_device_flags
from .on_air import transmit
from .parser import add_overwrite

_BATCH_SAMPLES = 1 << 18
_EMULATED_CFO = 0.2


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Example: arraysync send a.jpg b.pdf --format wifi --to sent --emulate 4"
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="one for each user")
    add = parser.add_argument
    add("--format", required=True, metavar="FILE|PRESET", help="frame format, with training")
    add("--users", type=int, metavar="N", help="of a preset (default: its own, or one a file)")
    add("--rate", choices=RATES, default="1/2", help="of the code (default: 1/2)")
    add("--gap", type=int, default=100, metavar="SAMPLES", help="after each frame (default: 100)")
    add("--user", type=int, metavar="K", help="send one file, as this user alone (from 0)")
    add("--repeat", type=int, default=1, metavar="N", help="send everything N times (default: 1)")
    add(
        "--sample-rate", type=float, metavar="HZ", help="of the radio, or to state in the recording"
    )
    add = parser.add_argument_group("recording").add_argument
    add("--to", metavar="NAME", help="write NAME.sigmf-* and NAME.format.json")
    add(
        "--emulate",
        type=int,
        metavar="ANTENNAS",
        help="record what these antennas would receive, through fading, offsets and noise",
    )
    add("--snr-db", type=float, metavar="DB", help="with --emulate (default: 20)")
    add("--seed", type=int, help="with --emulate (default: 0)")
    add_overwrite(parser)
    add_device_arguments(parser, transmit=True)
    add_timing_arguments(parser, transmit=True)


def _format(arguments: argparse.Namespace) -> FrameFormat:
    fmt, files = packet_format(arguments.format, arguments.users), len(arguments.files)
    if arguments.user is not None:
        if files > 1:
            raise InputError(f"--user sends one file, not {files}; run send once for each user")
        if not 0 <= arguments.user < len(fmt.users):
            raise InputError(
                f"the format's users are 0 to {len(fmt.users) - 1}, not {arguments.user}; "
                "with a preset, give all stations the same --users"
            )
    if files <= len(fmt.users):
        return fmt
    if arguments.format in PRESETS and arguments.users is None:
        return packet_format(arguments.format, files)
    raise InputError(
        f"the format has {len(fmt.users)} user(s); name one file for each, not {files}"
    )


def _open(path: Path) -> BinaryIO:
    try:
        return path.expanduser().open("rb")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None


def _bursts(
    arguments: argparse.Namespace, transmitter: PacketTransmitter, files: list[BinaryIO], gap: int
) -> Iterator[np.ndarray]:
    """Some frames (frames, samples, users) at a time, each with its gap after it."""
    first = arguments.user or 0
    count = max(1, _BATCH_SAMPLES // (transmitter.format.frame_len + gap))
    for again in range(arguments.repeat):
        for file in files if again else ():
            file.seek(0)
        pieces = [transmitter.file_pieces(user, file) for user, file in enumerate(files, first)]
        while any(batch := [list(islice(own, count)) for own in pieces]):
            yield np.pad(transmitter.modulate([*[()] * first, *batch]), ((0, 0), (0, gap), (0, 0)))


def _emulator(arguments: argparse.Namespace, fmt: FrameFormat) -> Emulator | None:
    if arguments.emulate is None:
        if (arguments.snr_db, arguments.seed) != (None, None):
            raise InputError("--snr-db and --seed are for an emulated channel; add --emulate")
        return None
    paths = max(fmt.channel_taps // 2, 1)
    model = MultipathModel(arguments.emulate, paths, (-_EMULATED_CFO, _EMULATED_CFO))
    snr_db = 20 if arguments.snr_db is None else arguments.snr_db
    return Emulator(fmt, model, snr_db, arguments.seed or 0)


def run(arguments: argparse.Namespace) -> int:
    if (arguments.to is None) == (arguments.device is None):
        raise InputError("name one destination: either --to, or --device with a radio's address")
    if arguments.device is None:
        refuse_device_flags(arguments)
    elif arguments.emulate is not None:
        raise InputError("--emulate is for --to; leave it out with --device")
    fmt = _format(arguments)
    transmitter, emulator = PacketTransmitter(fmt, arguments.rate), _emulator(arguments, fmt)
    widest = max(emulator.antennas if emulator else 0, len(fmt.users))
    gap = check_integer("--gap", arguments.gap, 0, MAX_FRAME_SAMPLES // widest)
    repeat = check_integer("--repeat", arguments.repeat, 1, 1 << 62)
    with ExitStack() as stack:
        files = [stack.enter_context(_open(path)) for path in arguments.files]
        if repeat > 1 and not all(file.seekable() for file in files):
            raise InputError("--repeat reads its files again, which a pipe cannot do; name a file")
        batches = _bursts(arguments, transmitter, files, gap)
        if arguments.device is None:
            return _record(arguments, fmt, batches, gap, emulator)
        first = arguments.user or 0
        own = (bursts[..., first : first + len(files)] for bursts in batches)
        return transmit(arguments, own, fmt.frame_len + gap, len(files))


def _record(
    arguments: argparse.Namespace,
    fmt: FrameFormat,
    batches: Iterator[np.ndarray],
    gap: int,
    emulator: Emulator | None,
) -> int:
    users = len(fmt.users)
    channels = emulator.antennas if emulator else users
    writer = SigmfWriter(
        arguments.to,
        channels,
        sample_rate=arguments.sample_rate,
        description=f"Packets at rate {arguments.rate}",
        overwrite=arguments.overwrite,
    )
    format_path = check_writable(writer.meta_path.with_suffix(".format.json"), arguments.overwrite)
    outputs = [writer.meta_path, writer.data_path, format_path]
    for path in arguments.files:
        if path.expanduser().resolve() in {output.resolve() for output in outputs}:
            raise InputError(f"{path} would be overwritten; give --to another name")

    def write(samples: np.ndarray, frames: dict[int, int], last: bool = False) -> None:
        writer.write(emulator.stream(samples, frames, last).samples if emulator else samples)

    frames, period = 0, fmt.frame_len + gap
    with writer:
        write(np.zeros((gap, users), np.complex64), {})
        for bursts in batches:
            write(bursts.reshape(-1, users), {n * period: period for n in range(len(bursts))})
            frames += len(bursts)
        write(np.zeros((0, users), np.complex64), {}, last=True)
        fmt.save(format_path, overwrite=arguments.overwrite)
    print(f"Wrote {frames} frame(s) on {channels} channel(s):")
    for path in outputs:
        print(" ", path)
    command = ["decode", "packet", writer.meta_path, "--format", format_path, "--output", "NAME"]
    print("Receive them with: arraysync", shlex.join(map(str, command)))
    return 0
