"""--annotate: each frame or packet as a box in inspectrum and IQEngine."""

import argparse
import json
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..blocks.estimates import to_json
from ..errors import InputError
from ..recording.annotations import Annotations
from ..recording.pipe import STANDARD_INPUT
from .source import Source
from .table import cell

# What a viewer shows when the pointer rests on a box: key, text, style.
_COMMENTED = (
    ("cfo", "offset {} spacings", "+.4f"),
    ("cfo_hz", "offset {} Hz", "+.1f"),
    ("doppler", "Doppler {} spacings", "+.4f"),
    ("doa", "from {} degrees", ".1f"),
    ("snr_db", "SNR {} dB", ".1f"),
)
_KEPT = (
    *("user", "valid", "reason", "crc_ok", "cfo", "cfo_hz", "cfo_std", "doppler", "doppler_hz"),
    *("doppler_std", "doa", "doa_std", "snr_db", "evm_db"),
)


def add_annotate(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--annotate",
        nargs="?",
        const="",
        metavar="NAME",
        help="save the results as SigMF annotations (default: RECORDING.annotated)",
    )


class Annotator:
    """Does nothing without the flag. Make it before the run, to refuse a bad name early."""

    def __init__(self, arguments: argparse.Namespace, source: Source) -> None:
        self._source, self._annotations = source, None
        if arguments.annotate is None:
            return
        if source.recording is None:
            raise InputError("--annotate needs a recording to refer to; save the samples first")
        if not arguments.annotate and arguments.recordings[0] == STANDARD_INPUT:
            raise InputError("standard input has no name; give one after --annotate")
        name = arguments.annotate or Path(arguments.recordings[0]).with_suffix(".annotated")
        self._annotations = Annotations(name, source.recording, arguments.overwrite)
        self._samples = source.chain[0].end

    def add(
        self,
        start: int,
        length: int,
        label: str,
        values: Mapping[str, Any],
        band: tuple[float, float] = (-0.5, 0.5),
    ) -> None:
        """`start` counts the recording's samples, and `length` the signal's.

        `values` is an estimate or a packet. `band` is in fractions of the signal's sample rate.
        """
        if self._annotations is None:
            return
        source, edges = self._source, None
        if rate := source.sample_rate:
            sign = -1 if 0 in source.conditioner.mirror else 1
            low, high = (sign * (source.conditioner.shift + edge * rate) for edge in band)
            edges = low, high
        remarks = [
            text.format(cell(values[key], style))
            for key, text, style in _COMMENTED
            if key in values and np.isfinite(np.array(values[key], float)).any()
        ]
        comment = ", ".join(filter(None, [*remarks, values.get("reason")]))
        kept = json.loads(to_json({key: values[key] for key in _KEPT if key in values}))
        self._annotations.add(int(start), source.index(int(length)), edges, label, comment, kept)

    def save(self) -> None:
        if self._annotations is not None:
            self._annotations.save(self._samples)
            sys.stdout.flush()
            print(f"Wrote {self._annotations.path}.", file=sys.stderr)
