"""The dictionary that a receiver block publishes for each frame."""

import json
import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from ..receivers.quality import evm_db
from ..receivers.result import Result
from ..waveform.format import FrameFormat
from . import tags
from .framing import FrameTags

Estimate = dict[str, Any]

_POSITIONS = {"start": tags.FRAME_START, "cut": tags.FRAME_CUT}
_REPEATED_TAGS = (tags.RX_TIME, tags.RX_FREQ, tags.CALIBRATION_STALE, tags.DROPPED_FRAMES)


def to_json(estimate: Estimate) -> str:
    """One line of strict JSON, with null for NaN."""
    return json.dumps({key: _json_value(value) for key, value in estimate.items()})


def _json_value(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_json_value(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


class EstimateReporter:
    """Numbers and counts the frames, and turns each one's result into plain Python values."""

    def __init__(self, fmt: FrameFormat, sample_rate: float | None) -> None:
        self._format = fmt
        self._sample_rate = sample_rate
        self.frames = 0
        self.invalid_frames = 0

    def report(self, result: Result, frame_tags: Sequence[FrameTags]) -> list[Estimate]:
        spacing_hz = np.array([self._rate(found) for found in frame_tags]) / self._format.fft_len
        columns = {
            "valid": result.valid,
            "cfo": result.cfo,
            "cfo_hz": result.cfo * spacing_hz[:, None],
            "snr_db": result.snr_db,
            "evm_db": np.full(result.cfo.shape, np.nan)
            if result.symbols is None
            else evm_db(self._format, result.symbols),
        }
        if result.doppler is not None:
            columns |= {"doppler": result.doppler, "doppler_hz": result.doppler * spacing_hz}
        if result.doa is not None:
            columns["doa"] = result.doa
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        estimates = []
        for index, (row, found) in enumerate(zip(rows, frame_tags, strict=True)):
            estimate: Estimate = {"frame": self.frames}
            estimate.update((key, found[tag]) for key, tag in _POSITIONS.items() if tag in found)
            estimate.update(zip(columns, row, strict=True))
            self.frames += 1
            self.invalid_frames += not estimate["valid"]
            if result.dead_antennas is not None:
                estimate["dead_antennas"] = result.dead_antennas[index].nonzero()[0].tolist()
            estimate["invalid_frames"] = self.invalid_frames
            estimate.update((key, found[key]) for key in _REPEATED_TAGS if key in found)
            estimates.append(estimate)
        return estimates

    def _rate(self, found: FrameTags) -> float:
        """The radio's own word wins: it may not support the rate that it was asked for."""
        rate = found.get(tags.RX_RATE)
        return float(rate) if isinstance(rate, Real) else self._sample_rate or np.nan
