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
_ABSENT = object()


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

    def count(self, result: Result) -> None:
        self.frames += len(result)
        self.invalid_frames += int(np.count_nonzero(~result.valid))

    def report(self, result: Result, frame_tags: Sequence[FrameTags]) -> list[Estimate]:
        """The estimates of the next frames to be counted."""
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
        extras = ("reason", "cfo_std", "doppler_std", "doa_std")
        columns |= {name: values for name, values in result.arrays() if name in extras}
        return self._rows(result, columns, frame_tags)

    def _rows(
        self, result: Result, columns: dict[str, np.ndarray], frame_tags: Sequence[FrameTags]
    ) -> list[Estimate]:
        numbers = range(self.frames, self.frames + len(result))
        invalid = self.invalid_frames + np.cumsum(~result.valid)
        tagged = set().union(*frame_tags)

        def repeated(tag: str) -> list[Any]:
            return [found.get(tag, _ABSENT) for found in frame_tags]

        lists: dict[str, Sequence[Any]] = {"frame": numbers}
        lists |= {key: repeated(tag) for key, tag in _POSITIONS.items() if tag in tagged}
        lists |= {key: column.tolist() for key, column in columns.items()}
        if result.dead_antennas is not None:
            lists["dead_antennas"] = _true_columns(result.dead_antennas)
        lists["invalid_frames"] = invalid.tolist()
        lists |= {tag: repeated(tag) for tag in _REPEATED_TAGS if tag in tagged}
        rows = [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
        for key in lists.keys() & {*_POSITIONS, *_REPEATED_TAGS}:
            for row in rows:
                if row[key] is _ABSENT:
                    del row[key]
        return rows

    def _rate(self, found: FrameTags) -> float:
        """The radio's own word wins: it may not support the rate that it was asked for."""
        rate = found.get(tags.RX_RATE)
        if rate is not None and isinstance(rate, float | Real):  # Real alone is slow to test.
            return float(rate)
        return self._sample_rate or np.nan


def _true_columns(flags: np.ndarray) -> list[list[int]]:
    columns: list[list[int]] = [[] for _ in range(len(flags))]
    for row, column in np.argwhere(flags):
        columns[row].append(int(column))
    return columns
