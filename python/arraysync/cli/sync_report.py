"""Prints and saves what `sync` receives, as it comes."""

import argparse
import sys

import numpy as np

from ..blocks.estimates import Estimate, to_json
from ..blocks.tags import DROPPED_FRAMES
from ..inspection.band import occupied_band
from ..receivers.result import Result, select
from ..scenarios.base import Scenario
from ..waveform.format import FrameFormat
from .annotate import Annotator
from .parts import Share
from .source import Source
from .symbol_file import GrowingArray
from .sync_job import DROPPED, Frames
from .sync_summary import Summary
from .table import Table


class SyncReport:
    def __init__(
        self, arguments: argparse.Namespace, scenario: Scenario, fmt: FrameFormat, source: Source
    ) -> None:
        self._as_json = arguments.json
        self._table = Table(omit=() if source.sample_rate else ("cfo_hz",))
        self._source, self._format, self._band = source, fmt, occupied_band(fmt)
        self.annotator = Annotator(arguments, source)
        self.summary = Summary(len(fmt.users))
        #: Channels that lag the others, and by how many of the signal's samples.
        self.late_channels: dict[int, int] = {}
        self.symbols: GrowingArray | None = None
        self.plot = None
        if arguments.plot:
            from .sync_plot import SyncPlot  # Matplotlib is slow to import.

            self.plot = SyncPlot(scenario, fmt)

    def add(self, frames: np.ndarray, result: Result, estimates: list[Estimate]) -> None:
        self._print(estimates, 0)
        self._keep(frames, result)

    def add_share(self, share: Share) -> None:
        found: Frames = share.content
        estimates = found.estimates[share.rows]
        for estimate in estimates:
            estimate[DROPPED_FRAMES] += share.lost_before[DROPPED]
        self._print(estimates, share.first)
        self.late_channels |= found.late_channels
        if found.result and estimates:
            # Of the frames' samples, the plot takes only the first that is valid.
            frame = np.zeros(0) if found.first_valid is None else found.first_valid
            frames = np.broadcast_to(frame, (len(estimates), *frame.shape))
            self._keep(frames, select(found.result, share.rows))

    def _print(self, estimates: list[Estimate], first: int) -> None:
        """Their indices count from the signal's sample `first`."""
        for estimate in estimates:
            estimate |= {key: self._source.index(first + estimate[key]) for key in ("start", "cut")}
            estimate["frame"] = self.summary.frames
            self.summary.add(estimate)
            estimate["invalid_frames"] = self.summary.invalid
            label = f"frame {estimate['frame']}" + ("" if estimate["valid"] else ", invalid")
            self.annotator.add(
                estimate["start"], self._format.frame_len, label, estimate, self._band
            )
            if self._as_json:
                print(to_json(estimate))
            else:
                self._table.print(estimate)
        sys.stdout.flush()

    def _keep(self, frames: np.ndarray, result: Result) -> None:
        if self.symbols and (grid := result.payload()) is not None:
            self.symbols.append(grid)
        if self.plot:
            self.plot.add(frames, result)
