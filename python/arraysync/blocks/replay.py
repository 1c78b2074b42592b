"""The blocks that play a recording or a pipe."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from operator import itemgetter

import numpy as np

from ..errors import InputError
from ..files import PathLike
from ..frontend.calibration import Calibration, as_calibration, chosen_array
from ..geometry import Array
from ..recording.dataset import Capture
from ..recording.pipe import Pipe
from ..recording.reader import Recording
from ..recording.timestamps import later
from .base import QueuedBlock, snapshots
from .correction import Corrector
from .tags import RX_FREQ, RX_RATE, RX_TIME, Tag

_SAMPLES_A_READ = 1 << 18


class recording_source(QueuedBlock):
    """A recording as a stream of snapshots, which ends the flowgraph at the end of the file.

    Like a USRP source, it gives `rx_time`, `rx_freq` and `rx_rate` tags on the first sample and
    after every gap or retune, as far as the recording knows them. A `calibration` is applied as by
    a `calibrator` for `array`, while the samples are still in the cache.
    """

    def __init__(
        self,
        recording_or_paths: Recording | PathLike | Iterable[PathLike],
        *,
        datatype: str | None = None,
        antennas: int | None = None,
        sample_rate: float | None = None,
        repeat: bool = False,
        calibration: Calibration | PathLike | None = None,
        array: Array | PathLike | None = None,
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
        self._repeat, antennas = repeat, self.recording.antennas
        self._corrector = None
        if loaded := as_calibration(calibration, antennas):
            array = chosen_array(antennas, 0.5, array or self.recording.array)
            self._corrector = Corrector(self, array, loaded, 1)
            self._raw = np.empty((_SAMPLES_A_READ // antennas, antennas), np.complex64)
        self._captures = list(self.recording.captures)
        #: The next sample to be played, and the one to stop before.
        self.position, self.end = 0, self.recording.samples
        #: Called on the block's thread with each new `position`.
        self.on_progress: Callable[[int], None] | None = None

    def _begin_at(self, first: int) -> None:
        """Play from sample `first`, under the tags that describe it."""
        earlier = [capture for capture in self._captures if capture.start <= first]
        timed = [(start, time) for start, _, time in earlier if time]
        rate, time = self.recording.sample_rate, None
        if timed and rate:
            time = later(timed[-1][1], (first - timed[-1][0]) / rate)
        if first > earlier[-1].start or time:
            self._captures[: len(earlier)] = [Capture(first, earlier[-1].frequency, time)]
        self.position = first

    def _step(self, inputs: Sequence[np.ndarray]) -> bool:
        if self.position >= self.end and self._repeat:
            self.position = 0
        wanted = min(_SAMPLES_A_READ // self.recording.antennas, self.end - self.position)
        if wanted <= 0:
            if self._corrector:
                self._corrector.finish()
            return False
        items = self._room(0)[:wanted]
        tags = self._tags(self.position, self.position + len(items))
        if self._corrector:
            self.recording._read_into(self.position, items := self._raw[: len(items)])
            self._corrector.receive(items, tags)
        else:
            self.recording._read_into(self.position, items)
            self._emit(0, items, tags)
        self.position += len(items)
        if self.on_progress:
            self.on_progress(self.position)
        return True

    def _tags(self, first: int, end: int) -> list[Tag]:
        low, high = (bisect_left(self._captures, at, key=itemgetter(0)) for at in (first, end))
        rate = self.recording.sample_rate
        return [
            Tag(start - first, key, value)
            for start, frequency, time in self._captures[low:high]
            for key, value in ((RX_TIME, time), (RX_RATE, rate), (RX_FREQ, frequency))
            if value is not None
        ]


class PipeSource(QueuedBlock):
    """A pipe as a stream of snapshots, which ends the flowgraph when the pipe is closed."""

    def __init__(self, pipe: Pipe) -> None:
        super().__init__("pipe_source", [], [snapshots(pipe.antennas)])
        self._pipe = pipe
        self.antennas, self.sample_rate, self.frequency = pipe.antennas, pipe.sample_rate, None

    def _step(self, inputs: Sequence[np.ndarray]) -> bool:
        items = self._pipe.read(_SAMPLES_A_READ // self._pipe.antennas)
        if items is not None:
            self._emit(0, items)
        return items is not None
