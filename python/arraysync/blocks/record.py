"""The block that records an array."""

import math

import numpy as np

from ..errors import InputError, check_number
from ..files import PathLike
from ..recording.writer import SigmfWriter
from .base import QueuedBlock, snapshots
from .tags import RX_FREQ, RX_RATE, RX_TIME, Tag


class recording_sink(QueuedBlock):
    """Writes snapshots as multichannel SigMF, with a capture for each `rx_time` or `rx_freq` tag.

    The files appear when the flowgraph stops, and grow if it is started again. The radio's tags
    replace `sample_rate` and `frequency`, since it may not support what it was asked for.
    """

    def __init__(
        self,
        path: PathLike,
        antennas: int,
        *,
        sample_rate: float | None = None,
        frequency: float | None = None,
        datatype: str = "cf32_le",
        description: str = "",
        overwrite: bool = False,
    ) -> None:
        self._writer = SigmfWriter(
            path,
            antennas,
            sample_rate=sample_rate,
            frequency=frequency,
            datatype=datatype,
            description=description,
            overwrite=overwrite,
        )
        super().__init__("recording_sink", [snapshots(self._writer.antennas)], [])

    def _receive(self, items: np.ndarray, tags: list[Tag]) -> None:
        written = 0
        for position, key, value in sorted(tags, key=lambda tag: tag.position):
            if key not in (RX_TIME, RX_FREQ, RX_RATE):
                continue
            self._writer.write(items[written:position])
            written = position
            if key == RX_FREQ:
                self._writer.mark(frequency=value)
            elif key == RX_RATE:
                self._set_rate(check_number("the rx_rate tag", value, 1, 1e12))
            elif isinstance(value, tuple) and len(value) == 2:
                self._writer.mark(time=value)
            else:
                raise InputError("the rx_time tag must be a tuple of whole seconds and a fraction")
        self._writer.write(items[written:])

    def _set_rate(self, rate: float) -> None:
        before = self._writer.sample_rate
        if self._writer.samples and before and not math.isclose(rate, before, rel_tol=1e-6):
            raise InputError(
                f"the sample rate changed from {before:g} to {rate:g} Hz, and SigMF has only one, "
                f"so {self._writer.meta_path} ends there; make a recording for each rate"
            )
        self._writer.sample_rate = rate

    def stop(self) -> bool:
        try:
            if self._writer.samples:
                self._writer.commit()
            else:
                self._writer.discard()
        except InputError as error:
            self.error = error
            self._report(error)
        return super().stop()
