"""The flowgraph of `sync`, for a whole source or a part of a recording."""

import argparse
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..blocks.detect import frame_detector
from ..blocks.estimates import Estimate
from ..blocks.receiver import ReceiverBlock
from ..geometry import Array, LinearArray
from ..receivers.base import Receiver
from ..receivers.result import Result, concatenate
from ..recording.reader import Recording
from ..scenarios.base import ArrayScenario, Scenario
from ..waveform.format import FrameFormat
from .options import given_fields
from .parts import Job, Received
from .source import Source, open_source

DROPPED = "dropped"
_DETECTOR_OPTIONS = ("max_cfo", "false_alarm_rate", "start", "period")


@dataclass
class Frames:
    """What a part gave. The result and the samples come only if --symbols or --plot needs them."""

    estimates: list[Estimate] = field(default_factory=list)
    result: Result | None = None
    first_valid: np.ndarray | None = None
    late_channels: dict[int, int] = field(default_factory=dict)


class SyncJob(Job):
    def __init__(self, arguments: argparse.Namespace, scenario: Scenario) -> None:
        super().__init__(arguments)
        self.format, self._scenario = scenario.frame_format(), scenario

    def scenario(self, antennas: int, recorded: Array | None) -> Scenario:
        """Flags about the array come before the positions that a recording states."""
        changes: dict[str, Any] = {"antennas": antennas}
        if self.arguments.max_cfo is not None:  # Users may then lie further apart.
            changes["max_cfo"] = self.arguments.max_cfo
        stated = {"spacing", "geometry"} & set(given_fields(self.arguments))
        if recorded and not stated and isinstance(self._scenario, ArrayScenario):
            changes["geometry"] = recorded
        return replace(self._scenario, **changes)

    def receiver(self, fmt: FrameFormat, antennas: int, recorded: Array | None = None) -> Receiver:
        return self.scenario(antennas, recorded).receiver(fmt)

    def _array(self, antennas: int, recorded: Array | None) -> Array:
        """A receiver that asks for no positions takes every antenna to be on its own."""
        scenario = self.scenario(antennas, recorded)
        if isinstance(scenario, ArrayScenario):
            return scenario.array
        return LinearArray(antennas, subarrays=antennas)

    def open(self, recording: Recording | None = None) -> Source:
        return open_source(self.arguments, None, self.format, self._array, recording)

    def blocks(self, source: Source) -> tuple[frame_detector, ReceiverBlock]:
        fmt, rate = self.format, source.sample_rate
        receiver = ReceiverBlock(self.receiver(fmt, source.antennas, source.array), rate)
        receiver.log_reasons = False  # They are summed up at the end.
        options = {key: getattr(self.arguments, key) for key in _DETECTOR_OPTIONS}
        options = {key: value for key, value in options.items() if value is not None}
        for key in {"start", "period"} & set(options):  # They count the recording's samples.
            options[key] = round(options[key] / source.conditioner.ratio)
        if source.first and {"start", "period"} & set(options):
            start = options.get("start", 0) - source.first
            options["start"] = max(start, start % options.get("period", fmt.frame_len))
        options["track"] = self._scenario.track
        return frame_detector(fmt, source.antennas, sample_rate=rate, **options), receiver

    def may_lose_frames(self, recording: Recording) -> bool:
        return len(recording.captures) > 1

    def receive(self, source: Source) -> Received:
        (detector, receiver), found, results = self.blocks(source), Frames(), list[Result]()

        def keep(frames: np.ndarray, result: Result, estimates: list[Estimate]) -> None:
            found.estimates += estimates
            if self.arguments.symbols or self.arguments.plot:
                results.append(result)
            if self.arguments.plot and found.first_valid is None and result.valid.any():
                found.first_valid = frames[result.valid.argmax()].copy()

        receiver.on_result = keep
        source.run(detector, receiver)
        found.result = concatenate(results) if results else None
        found.late_channels = detector.detector.late_channels
        starts = [estimate["start"] for estimate in found.estimates]
        return Received(starts, Counter({DROPPED: detector.detector.dropped}), found)
