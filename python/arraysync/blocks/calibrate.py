"""The block that corrects each channel's gain, phase and delay, and measures them on request."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from ..errors import InputError, check_choice, check_integer
from ..files import PathLike, check_writable
from ..frontend.calibration import Calibration, as_calibration, chosen_array, reference_response
from ..frontend.channel_filter import SCALES, STREAM_TYPES, Samples, Streams, joined
from ..frontend.reference import MAX_SAMPLES, MIN_SAMPLES
from ..geometry import Array
from .base import snapshots
from .correction import Corrector, Tuning, let_gather
from .shell import FlushingBlock, Shell
from .tags import RX_FREQ, RX_RATE, Tag, dict_to_pmt, symbol

#: Enough for 0.05 degrees at 20 dB. The stream waits while they are measured, so more can overflow.
REFERENCE_SAMPLES = 16384


class calibrator(Shell):
    """Snapshots in, corrected snapshots out, with the same sample indices and tags.

    With the `inputs` "fc32" or "sc16", it takes one stream per antenna instead, as a USRP Source
    gives them, and the first one's tags.

    Any message on `renew` measures the next `samples` as `Calibration.measure` does, applies the
    result and writes it to `save_as`. The outcome is published on `status`; a failure changes
    nothing. The tag `calibration_stale` is true without a calibration, from a change of `rx_freq`,
    `rx_rate` or `rx_gain` until the next renewal, and while the signal's phases do not fit `array`,
    which is by default a line with `spacing`.
    """

    _core: "_Calibrator"

    def __init__(
        self,
        antennas: int,
        calibration: Calibration | PathLike | None = None,
        *,
        angle: float | None = None,
        spacing: float = 0.5,
        array: Array | PathLike | None = None,
        samples: int = REFERENCE_SAMPLES,
        save_as: PathLike | None = None,
        overwrite: bool = False,
        inputs: str = "snapshots",
    ) -> None:
        check_choice("inputs", inputs, ("snapshots", *STREAM_TYPES))
        reference = Reference(chosen_array(antennas, spacing, array), angle, samples)
        calibration = as_calibration(calibration, reference.array.antennas)
        super().__init__(_Calibrator(reference, calibration, inputs, save_as, overwrite))
        self.message_port_register_hier_in("renew")
        self.message_port_register_hier_out("status")
        self.msg_connect(self, "renew", self._core, "renew")
        self.msg_connect(self._core, "status", self, "status")

    @property
    def calibration(self) -> Calibration | None:
        """The one in use."""
        return self._core.corrector.calibration

    def renew(self) -> None:
        """The same as a message on `renew`."""
        self._core.gateway._post(symbol("renew"), pmt.PMT_T)


class Reference:
    """Gathers a reference signal from a stream."""

    def __init__(self, array: Array, angle: float | None, samples: int) -> None:
        self.array = array
        reference_response(array, angle)  # Refuses a bad angle now, not at the measurement.
        self._angle = angle
        self._wanted = check_integer("samples", samples, MIN_SAMPLES, MAX_SAMPLES // array.antennas)
        self.clear()

    def clear(self) -> None:
        self._pieces: list[np.ndarray] = [np.zeros((0, self.array.antennas), np.complex64)]
        self.missing = self._wanted

    def add(self, samples: Samples) -> None:
        self._pieces.append(joined(self._pieces[0], samples[: self.missing]))
        self.missing -= len(self._pieces[-1])

    def measure(self, tuning: Tuning, delay: Sequence[float] | None = None) -> Calibration:
        samples = np.concatenate(self._pieces)
        self.clear()
        return Calibration.measure(
            samples,
            angle=self._angle,
            array=self.array,
            delay=delay,
            frequency_hz=tuning.get(RX_FREQ),
            sample_rate=tuning.get(RX_RATE) or None,
        )


class _RenewingCorrector(Corrector):
    _block: "_Calibrator"

    def __init__(
        self, block: Any, reference: Reference, calibration: Calibration | None, scale: float
    ) -> None:
        super().__init__(block, reference.array, calibration, scale)
        self._reference = reference
        self._renewing, self._delays_hold = False, True

    def reset(self) -> None:
        super().reset()
        self._reference.clear()

    def begin_renewal(self) -> None:
        self._renewing = True
        self._reference.clear()

    def _retuned(self, key: str) -> None:
        super()._retuned(key)
        self._reference.clear()
        self._delays_hold &= key != RX_RATE

    def _feed(self, samples: Samples) -> None:
        if self._renewing:
            taken = self._reference.missing
            self._reference.add(samples)
            self._pass_on(samples[:taken])
            samples = samples[taken:]
            if not self._reference.missing:
                self._renew()
        if len(samples):
            self._pass_on(samples)

    def _renew(self) -> None:
        self._renewing = False
        # Cables outlast a retune, so a tone can renew the phases under the earlier delays.
        earlier = self.calibration.delay if self.calibration and self._delays_hold else None
        try:
            self.calibration = self._reference.measure(self._tuning, earlier)
        except InputError as error:
            self._block.publish({"renewed": False}, error)
            return
        self.calibration.configure(self._filter)
        if self._stale or self._phases.wrong:
            self._mark(self._filter.produced, stale=False)
        self._stale, self._has_warned, self._delays_hold = False, False, True
        self._phases.reset()
        self._block.announce(self.calibration)


class _Calibrator(FlushingBlock):
    def __init__(
        self,
        reference: Reference,
        calibration: Calibration | None,
        inputs: str,
        save_as: PathLike | None,
        overwrite: bool,
    ) -> None:
        self._save_as = None if save_as is None else check_writable(save_as, overwrite)
        self._overwrite, self._separate = overwrite, inputs in STREAM_TYPES
        antennas = reference.array.antennas
        items = [STREAM_TYPES[inputs]] * antennas if self._separate else [snapshots(antennas)]
        super().__init__("calibrator", items, [snapshots(antennas)], in_step=True)
        self.corrector = _RenewingCorrector(self, reference, calibration, SCALES.get(inputs, 1))
        self.message_port_register_out(symbol("status"))
        self.message_port_register_in(symbol("renew"))
        self.set_msg_handler(symbol("renew"), self._begin_renewal)

    def _restarted(self) -> None:
        self.corrector.reset()

    def _begin_renewal(self, message: Any) -> None:
        self.corrector.begin_renewal()

    def _input_tags(self, port: int, count: int) -> list[Tag]:
        """The values stay PMTs, so that they are passed on with their types."""
        first = self.nitems_read(port)
        return [
            Tag(tag.offset - first, str(tag.key), tag.value)
            for tag in self.get_tags_in_range(port, first, first + count)
        ]

    def _step(self, inputs: Sequence[np.ndarray]) -> bool:
        if self._ended(0):
            self.corrector.finish()
            return False
        if count := min(len(self._room(0)), *map(len, inputs)):
            samples = Streams(inputs) if self._separate else inputs[0]
            self.corrector.receive(samples[:count], self._input_tags(0, count))
            for port in range(len(inputs)):
                self._consume(port, count)
        if self._separate:
            let_gather(count, len(inputs))
        return True

    def announce(self, calibration: Calibration) -> None:
        problem = None
        try:
            if self._save_as:
                calibration.save(self._save_as, overwrite=self._overwrite)
                self._overwrite = True  # The file is now this block's own.
        except (InputError, OSError) as error:
            problem = error
        self.publish({"renewed": True, **calibration.to_dict()}, problem)

    def publish(self, status: dict[str, Any], problem: Exception | None) -> None:
        if problem:
            status["problem"] = str(problem)
            self.logger.warn(str(problem))
        self.message_port_pub(symbol("status"), dict_to_pmt(status))
