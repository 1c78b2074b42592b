"""Measure each channel's gain, phase and delay from a reference signal that all of them receive.

The reference comes through a splitter, or over the air from a known angle. Noise or OFDM gives all
three; a tone gives no delay.
"""

import argparse
import json
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..blocks.base import QueuedBlock, snapshots
from ..blocks.calibrate import REFERENCE_SAMPLES, Reference
from ..blocks.chain import run_chain
from ..blocks.correction import Tuning, tuning_tags
from ..blocks.tags import RX_RATE, Tag
from ..errors import InputError, check_integer, warn
from ..files import check_writable
from ..frontend.calibration import Calibration, chosen_array
from ..geometry import Array
from .parser import add_overwrite
from .source import add_source_arguments, open_source

# A radio's DC and IQ corrections are still converging in its first samples.
_SETTLING_SECONDS = 0.1
_TRUSTED_SNR_DB = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Example: arraysync calibrate reference.sigmf-meta --output calibration.json"
    add_source_arguments(parser, raw=True)
    add = parser.add_argument_group("reference").add_argument
    add(
        "--angle",
        type=float,
        metavar="DEGREES",
        help="from the array's axis, or from its x axis (default: the reference comes by splitter)",
    )
    add(
        "--spacing", type=float, default=0.5, metavar="WAVELENGTHS", help="of a line (default: 0.5)"
    )
    add("--array", type=Path, metavar="FILE", help="the antennas' positions, in place of a line")
    add("--start", type=int, metavar="SAMPLE", help="(default: 0, or 0.1 s into a device's stream)")
    add(
        "--samples",
        type=int,
        default=REFERENCE_SAMPLES,
        metavar="N",
        help=f"how many to measure on (default: {REFERENCE_SAMPLES})",
    )
    add = parser.add_argument_group("output").add_argument
    add("--output", type=Path, metavar="OUT.json", help="save the calibration")
    add("--json", action="store_true", help="print it as JSON, not as a table")
    add_overwrite(parser)


class _Gatherer(QueuedBlock):
    """Fills `reference` from sample `start` on, then ends the flowgraph."""

    def __init__(self, reference: Reference, tuning: Tuning, start: int) -> None:
        super().__init__("reference", [snapshots(reference.array.antennas)], [])
        self._reference, self._tuning = reference, tuning
        self._start = start

    def _step(self, inputs: Sequence[np.ndarray]) -> bool:
        return super()._step(inputs) and self._reference.missing > 0

    def _receive(self, items: np.ndarray, tags: list[Tag]) -> None:
        done = max(self._start - self.nitems_read(0), 0)
        for tag in tuning_tags(tags):
            self._reference.add(items[done : tag.position])
            if not self._reference.missing:
                return
            done = max(done, tag.position)
            if self._tuning.follow(tag):
                self._reference.clear()
        self._reference.add(items[done:])


def _print_table(calibration: Calibration) -> None:
    print("channel  gain dB  phase deg  delay samples")
    for m in range(calibration.antennas):
        delay = "-" if calibration.delay is None else f"{calibration.delay[m]:+.3f}"
        print(
            f"{m:7}  {calibration.gain_db[m]:+7.2f}  {calibration.phase_deg[m]:+9.2f}  {delay:>13}"
        )


def run(arguments: argparse.Namespace) -> int:
    if arguments.output:
        check_writable(arguments.output, arguments.overwrite)
        if arguments.output.resolve() in {Path(path).resolve() for path in arguments.recordings}:
            raise InputError(f"{arguments.output} is the recording; choose another output name")
    given = arguments.array and Array.load(arguments.array)
    source = open_source(arguments)
    array = chosen_array(source.antennas, arguments.spacing, given or source.array)
    reference = Reference(array, arguments.angle, arguments.samples)
    tuning = Tuning({RX_RATE: source.sample_rate})
    start = arguments.start
    if start is None:
        start = round(_SETTLING_SECONDS * (source.sample_rate or 0)) if arguments.device else 0
    start = check_integer("--start", start, 0, 1 << 62)
    run_chain([*source.chain, _Gatherer(reference, tuning, start)])
    calibration = reference.measure(tuning)
    if arguments.output:
        calibration.save(arguments.output, overwrite=arguments.overwrite)
    if (calibration.snr_db or 0) < _TRUSTED_SNR_DB:
        warn(
            "the channels agree poorly; if the cause is an echo or a second signal, not noise, "
            "the phases are wrong"
        )
    if arguments.json:
        print(json.dumps(calibration.to_dict()))
        return 0
    _print_table(calibration)
    remarks = [f"The reference's SNR is {calibration.snr_db:.0f} dB."]
    if calibration.delay is None:
        remarks.append("It is too narrow to show delays: use noise or OFDM for those.")
    remarks.append(f"Saved {arguments.output}." if arguments.output else "--output saves this.")
    sys.stdout.flush()
    print(*remarks, file=sys.stderr)
    return 0
