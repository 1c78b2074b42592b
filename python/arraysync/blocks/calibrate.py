"""The block that corrects each channel's gain, phase and delay, and measures them on request."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pmt

from ..errors import InputError, check_integer, check_number
from ..files import PathLike, check_writable
from ..frontend.calibration import Calibration
from ..frontend.channel_filter import ChannelFilter
from ..frontend.reference import MAX_SAMPLES, MIN_SAMPLES
from ..geometry import LinearArray
from .base import snapshots
from .shell import FlushingBlock, Shell
from .tags import CALIBRATION_STALE, RX_FREQ, RX_RATE, Tag, dict_to_pmt, from_pmt, symbol

#: Enough for 0.05 degrees at 20 dB. The stream waits while they are measured, so more can overflow.
REFERENCE_SAMPLES = 16384


class calibrator(Shell):
    """Snapshots in, corrected snapshots out, with the same sample indices and tags.

    Any message on `renew` measures the next `samples` as `Calibration.measure` does, applies the
    result and writes it to `save_as`. The outcome is published on `status`; a failure changes
    nothing. The tag `calibration_stale` is true without a calibration, and from a change of
    `rx_freq` or `rx_rate` until the next renewal.
    """

    _core: "_Calibrator"

    def __init__(
        self,
        antennas: int,
        calibration: Calibration | PathLike | None = None,
        *,
        angle: float = 90.0,
        spacing: float = 0.5,
        samples: int = REFERENCE_SAMPLES,
        save_as: PathLike | None = None,
        overwrite: bool = False,
    ) -> None:
        if calibration is not None and not isinstance(calibration, Calibration):
            calibration = Calibration.load(calibration)
        reference = Reference(LinearArray(antennas, spacing), angle, samples)
        super().__init__(_Calibrator(reference, calibration, save_as, overwrite))
        self.message_port_register_hier_in("renew")
        self.message_port_register_hier_out("status")
        self.msg_connect(self, "renew", self._core, "renew")
        self.msg_connect(self._core, "status", self, "status")

    @property
    def calibration(self) -> Calibration | None:
        """The one in use."""
        return self._core.calibration

    def renew(self) -> None:
        """The same as a message on `renew`."""
        self._core.gateway._post(symbol("renew"), pmt.PMT_T)


class Reference:
    """Gathers a reference signal from a stream, all of it at one tuning."""

    def __init__(self, array: LinearArray, angle: float, samples: int) -> None:
        self.array = array
        self._angle = check_number("angle (in degrees)", angle, 0, 180)
        self._wanted = check_integer("samples", samples, MIN_SAMPLES, MAX_SAMPLES // array.antennas)
        #: By tag name, where known.
        self.tuning: dict[str, float | None] = {}
        self.clear()

    def clear(self) -> None:
        self._pieces: list[np.ndarray] = [np.zeros((0, self.array.antennas), np.complex64)]
        self.missing = self._wanted

    def add(self, items: np.ndarray) -> None:
        self._pieces.append(items[: self.missing].copy())
        self.missing -= len(self._pieces[-1])

    def follow(self, tag: Tag) -> bool:
        """Take note of a tag. A retune gives true, and discards what was gathered.

        gr-uhd repeats its tags after every overflow, so only a new value is a retune.
        """
        value = from_pmt(tag.value) if isinstance(tag.value, pmt.pmt_base) else tag.value
        if not isinstance(value, Real) or not math.isfinite(value):
            return False
        now, before = float(value), self.tuning.get(tag.key)
        self.tuning[tag.key] = now
        if before is None or math.isclose(now, before, abs_tol=1):
            return False
        self.clear()
        return True

    def measure(self, delay: Sequence[float] | None = None) -> Calibration:
        samples = np.concatenate(self._pieces)
        self.clear()
        return Calibration.measure(
            samples,
            angle=self._angle,
            spacing=self.array.spacing,
            delay=delay,
            frequency_hz=self.tuning.get(RX_FREQ),
            sample_rate=self.tuning.get(RX_RATE) or None,
        )


def tuning_tags(tags: Sequence[Tag]) -> list[Tag]:
    return sorted((tag for tag in tags if tag.key in (RX_FREQ, RX_RATE)), key=lambda t: t.position)


class _Calibrator(FlushingBlock):
    def __init__(
        self,
        reference: Reference,
        calibration: Calibration | None,
        save_as: PathLike | None,
        overwrite: bool,
    ) -> None:
        antennas = reference.array.antennas
        self._filter = ChannelFilter(antennas)
        if calibration:
            calibration.check(antennas)
            calibration.configure(self._filter)
            reference.tuning = {RX_FREQ: calibration.frequency_hz, RX_RATE: calibration.sample_rate}
        self._save_as = None if save_as is None else check_writable(save_as, overwrite)
        super().__init__("calibrator", [snapshots(antennas)], [snapshots(antennas)])
        self.calibration = calibration
        self._reference = reference
        self._overwrite = overwrite
        self._stale = calibration is None
        self._renewing = False
        self._delays_hold = True
        self._restarted()
        self.message_port_register_out(symbol("status"))
        self.message_port_register_in(symbol("renew"))
        self.set_msg_handler(symbol("renew"), self._begin_renewal)

    def _restarted(self) -> None:
        self._filter.reset()
        self._reference.clear()
        self._fed = 0
        # These wait for their samples. Their positions count from the start of the stream.
        self._tags = [Tag(0, CALIBRATION_STALE, self._stale)]

    def _begin_renewal(self, message: Any) -> None:
        self._renewing = True
        self._reference.clear()

    def _input_tags(self, port: int, count: int) -> list[Tag]:
        """The values stay PMTs, so that they are passed on with their types."""
        first = self.nitems_read(port)
        return [
            Tag(tag.offset - first, str(tag.key), tag.value)
            for tag in self.get_tags_in_range(port, first, first + count)
        ]

    def _step(self, inputs: Sequence[np.ndarray]) -> bool:
        if not self._ended(0):
            return super()._step(inputs)
        if self._filter.produced < self._fed:
            self._correct(inputs[0], last=True)
        return False

    def _receive(self, items: np.ndarray, tags: list[Tag]) -> None:
        self._tags += [tag._replace(position=self._fed + tag.position) for tag in tags]
        done = 0
        for tag in tuning_tags(tags):
            self._feed(items[done : tag.position])
            done = tag.position
            if self._reference.follow(tag):
                self._mark(self._fed, stale=True)
                self._delays_hold &= tag.key != RX_RATE
        self._feed(items[done:])

    def _feed(self, items: np.ndarray) -> None:
        if self._renewing:
            taken = min(self._reference.missing, len(items))
            self._reference.add(items)
            self._correct(items[:taken])
            items = items[taken:]
            if not self._reference.missing:
                self._renew()
        self._correct(items)

    def _correct(self, items: np.ndarray, last: bool = False) -> None:
        if len(items) or last:
            self._fed += len(items)
            first, corrected = self._filter.produced, self._filter.process(items, last)
            end = first + len(corrected)
            due = [Tag(at - first, key, value) for at, key, value in self._tags if at < end]
            self._tags = [tag for tag in self._tags if tag.position >= end]
            self._emit(0, corrected, due)

    def _mark(self, position: int, stale: bool) -> None:
        if stale != self._stale:
            self._stale = stale
            self._tags = [tag for tag in self._tags if tag[:2] != (position, CALIBRATION_STALE)]
            self._tags.append(Tag(position, CALIBRATION_STALE, stale))

    def _renew(self) -> None:
        self._renewing = False
        status: dict[str, Any] = {"renewed": False}
        try:
            # Cables outlast a retune, so a tone can renew the phases under the earlier delays.
            earlier = self.calibration.delay if self.calibration and self._delays_hold else None
            self.calibration = self._reference.measure(earlier)
            self.calibration.configure(self._filter)
            self._delays_hold = True
            self._mark(self._filter.produced, stale=False)
            status = {"renewed": True, **self.calibration.to_dict()}
            if self._save_as:
                self.calibration.save(self._save_as, overwrite=self._overwrite)
                self._overwrite = True  # The file is now this block's own.
        except (InputError, OSError) as error:
            status["problem"] = str(error)
            self.logger.warn(str(error))
        self.message_port_pub(symbol("status"), dict_to_pmt(status))
