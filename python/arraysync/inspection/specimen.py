"""A stretch of a recording, under each reading of its bytes that is in question."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..errors import InputWarning
from ..frontend.calibration import Calibration
from ..recording.datatype import Datatype
from ..recording.raw import likely_datatype, pieces_of
from ..recording.reader import Recording
from ..recording.storage import open_file
from .survey import Survey, survey

_VALUES, _SHORTEST = 1 << 19, 1 << 14
_SCANNED_VALUES = 1 << 25


class Specimen:
    """Of `recording`, which was opened from `paths`: `least` samples or more, before `end`."""

    def __init__(
        self,
        recording: Recording,
        paths: Sequence[str],
        end: int | None = None,
        least: int = 0,
        calibration: Calibration | None = None,
    ) -> None:
        self.recording, self._paths, self._calibration = recording, paths, calibration
        self.kind: str = recording._dataset.kind
        #: As it was opened; empty where samples are not stored as pairs of one type.
        self.datatype = str(recording._dataset.datatype or "")
        self.likely_datatype = self.datatype
        if self.is_raw:
            raw = pieces_of(open_file(Path(paths[0]).expanduser()))
            self.likely_datatype = likely_datatype(raw, self.datatype)
        end = min(end or recording.samples, recording.samples)
        self._length = min(max(_VALUES // recording.antennas, _SHORTEST, least), end)
        self._least, self._first = least, self._strong_place(end)
        self._readings: dict[tuple[str, int], tuple[Recording, int, Survey]] = {}

    @property
    def is_raw(self) -> bool:
        """Whether the datatype and antenna count are only the user's word."""
        return self.kind == "raw"

    def _strong_place(self, end: int) -> int:
        """The first that is nearly as strong as any, since bursts may be rare.

        A long recording is searched at even steps.
        """
        most = max(_SCANNED_VALUES // (self._length * self.recording.antennas), 1)
        starts = np.linspace(0, end - self._length, min(-(-end // self._length), most)).astype(int)
        if len(starts) == 1 or self.likely_datatype != self.datatype:
            return 0
        powers = np.array([_power(self.recording.read(at, self._length)) for at in starts])
        return int(starts[np.argmax(powers >= 0.9 * powers.max())])

    def read_as(self, datatype: str, antennas: int) -> tuple[Recording, int, Survey]:
        """The recording, the stretch's first sample in it, and what the stretch shows."""
        if (datatype, antennas) not in self._readings:
            recording, first, length = self.recording, self._first, self._length
            if (datatype, antennas) != (self.datatype, recording.antennas):
                before = Datatype.parse(self.datatype).size * recording.antennas
                scale = before / (Datatype.parse(datatype).size * antennas)
                first, length = int(first * scale), max(int(length * scale), self._least)
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", InputWarning)
                    recording = Recording(
                        self._paths,
                        datatype=datatype,
                        antennas=antennas,
                        sample_rate=recording.sample_rate,
                    )
            samples = recording.read(first, length)
            if self._calibration and self._calibration.antennas == antennas:
                samples = self._calibration.apply(samples)
            self._readings[datatype, antennas] = recording, first, survey(samples)
        return self._readings[datatype, antennas]

    def survey(self, datatype: str, antennas: int) -> Survey:
        return self.read_as(datatype, antennas)[2]

    def likely_reading(self) -> tuple[str, int]:
        """The datatype and antenna count that the samples themselves speak for."""
        reading = self.likely_datatype, self.recording.antennas
        if self.is_raw and len(self._paths) == 1:
            return reading[0], self.survey(*reading).interleaved or reading[1]
        return reading


@np.errstate(all="ignore")
def _power(samples: np.ndarray) -> float:
    parts = samples.view(np.float32).ravel()
    power = float(parts @ parts)
    if np.isfinite(power):
        return power
    return float(np.sum(parts[np.isfinite(parts)].astype(float) ** 2))
