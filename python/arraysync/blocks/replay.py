"""The block that plays a recording."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence

import numpy as np

from ..errors import InputError
from ..files import PathLike
from ..recording.reader import Recording
from .base import QueuedBlock, snapshots
from .tags import RX_FREQ, RX_RATE, RX_TIME, Tag

_SAMPLES_A_READ = 1 << 18


class recording_source(QueuedBlock):
    """A recording as a stream of snapshots, which ends the flowgraph at the end of the file.

    Like a USRP source, it gives `rx_time`, `rx_freq` and `rx_rate` tags on the first sample and
    after every gap or retune, as far as the recording knows them.
    """

    def __init__(
        self,
        recording_or_paths: Recording | PathLike | Iterable[PathLike],
        *,
        datatype: str | None = None,
        antennas: int | None = None,
        sample_rate: float | None = None,
        repeat: bool = False,
    ) -> None:
        if not isinstance(recording_or_paths, Recording):
            self.recording = Recording(
                recording_or_paths, datatype=datatype, antennas=antennas, sample_rate=sample_rate
            )
        elif (datatype, antennas, sample_rate) == (None, None, None):
            self.recording = recording_or_paths
        else:
            raise InputError("give datatype, antennas and sample_rate to the Recording itself")
        super().__init__("recording_source", [], [snapshots(self.recording.antennas)])
        self._repeat, self._position = repeat, 0
        self._starts = [capture.start for capture in self.recording.captures]

    def _step(self, inputs: Sequence[np.ndarray]) -> bool:
        recording, wanted = self.recording, _SAMPLES_A_READ // self.recording.antennas
        if self._position == recording.samples:
            if not self._repeat:
                return False
            self._position = 0
        items = recording.read(self._position, wanted)
        self._emit(0, items, self._tags(self._position, self._position + len(items)))
        self._position += len(items)
        return True

    def _tags(self, first: int, end: int) -> list[Tag]:
        inside = slice(bisect_left(self._starts, first), bisect_left(self._starts, end))
        rate = self.recording.sample_rate
        return [
            Tag(start - first, key, value)
            for start, frequency, time in self.recording.captures[inside]
            for key, value in ((RX_TIME, time), (RX_RATE, rate), (RX_FREQ, frequency))
            if value is not None
        ]
