"""What all kinds of `emulate` share: the recording's flags, and the writing of its samples."""

import argparse
from collections.abc import Iterable

import numpy as np

from ..recording.writer import SigmfWriter
from .parser import add_overwrite
from .progress import Interrupted, progress

# Integer samples end at ±1, which must hold the peaks of several faded users.
_INTEGER_BACK_OFF = 1 / 16


def add_file_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="path of the files, without their endings")
    parser.add_argument("--datatype", default="cf32_le", metavar="TYPE", help="(default: cf32_le)")
    add_overwrite(parser)


def write_pieces(
    writer: SigmfWriter, pieces: Iterable[np.ndarray], samples: int, datatype: str
) -> None:
    gain = np.float32(1 if datatype.startswith("cf") else _INTEGER_BACK_OFF)
    with progress(samples) as show:
        try:
            for piece in pieces:
                writer.write(piece * gain)
                show(writer.samples)
        except KeyboardInterrupt:
            raise Interrupted.at(writer.samples, samples, writer.sample_rate) from None
