"""Each channel's gain, phase and delay: measured, stored and taken out again."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, check_integer, check_keys, check_number
from ..files import PathLike, load_json, write_json
from ..geometry import Array, LinearArray, as_array
from ..limits import MAX_ANTENNAS
from .channel_filter import MAX_DELAY, ChannelFilter
from .reference import compare_channels

_VERSION = 1
_LIST_LIMITS = {"gain_db": 200, "phase_deg": 1e6, "delay": MAX_DELAY}
_LOWEST_VALUES = {"frequency_hz": -np.inf, "sample_rate": 1e-6, "snr_db": -np.inf}


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """What each channel does to a signal. Applying the calibration undoes it.

    At f cycles a sample, a channel multiplies by 10^(gain_db/20)·exp(j·phase)·exp(−j2π·f·delay).
    """

    gain_db: tuple[float, ...]
    phase_deg: tuple[float, ...]
    delay: tuple[float, ...] | None = None  #: in samples; None where it was not measured
    frequency_hz: float | None = None  #: the tuning that it holds for
    sample_rate: float | None = None  #: the rate that it holds for
    snr_db: float | None = None  #: of the reference, on the worst pair of channels

    def __post_init__(self) -> None:
        for name, limit in _LIST_LIMITS.items():
            if name != "delay" or self.delay is not None:
                values = _per_channel(name, getattr(self, name), limit)
                object.__setattr__(self, name, values)
                if len(values) != self.antennas:
                    raise InputError(
                        f"{name} has {len(values)} values but gain_db has {self.antennas}; "
                        "give one for each channel"
                    )
        for name, low in _LOWEST_VALUES.items():
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, check_number(name, value, low))

    @property
    def antennas(self) -> int:
        return len(self.gain_db)

    @classmethod
    def measure(
        cls,
        samples: ArrayLike,
        *,
        angle: float | None = None,
        spacing: float = 0.5,
        array: Array | PathLike | None = None,
        delay: ArrayLike | None = None,
        frequency_hz: float | None = None,
        sample_rate: float | None = None,
    ) -> "Calibration":
        """Compare all channels of `samples` (samples, antennas) with channel 0.

        They must hold one reference of any waveform: through a splitter, or from `angle` degrees
        at `array`, by default a line with `spacing` wavelengths. A tone shows no delay, so `delay`
        is then taken as given. Raises `InputError` where the channels share no signal.
        """
        samples = _check_samples(samples)
        array = chosen_array(samples.shape[1], spacing, array)
        steering = reference_response(array, angle)
        known = None if delay is None else _per_channel("delay", delay, MAX_DELAY)
        if known and len(known) != array.antennas:
            raise InputError(f"delay must have {array.antennas} values, one for each channel")
        found = compare_channels(samples, None if known is None else np.array(known))
        return cls(
            gain_db=_rounded(20 * np.log10(np.abs(found.response))),
            phase_deg=_rounded(np.angle(found.response / steering, deg=True)),
            delay=known if found.delay is None else _rounded(found.delay),
            frequency_hz=frequency_hz,
            sample_rate=sample_rate,
            snr_db=round(found.snr_db, 1),
        )

    def apply(self, samples: ArrayLike) -> np.ndarray:
        """A whole recording (samples, antennas), corrected, with the same length and timing."""
        samples = _check_samples(samples)
        self.check(samples.shape[1])
        stream = ChannelFilter(self.antennas)
        self.configure(stream)
        return stream.process(samples, last=True)

    def configure(self, stream: ChannelFilter) -> None:
        """Make `stream` correct by this calibration from its next output on."""
        weights = 10 ** (np.array(self.gain_db) / -20) * np.exp(-1j * np.radians(self.phase_deg))
        stream.set(weights, np.array(self.delay or [0.0] * self.antennas))

    def check(self, antennas: int) -> None:
        """Refuse an array of another size."""
        if antennas != self.antennas:
            raise InputError(
                f"the calibration has {self.antennas} channels but the signal has {antennas}; "
                "calibrate this array"
            )

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> "Calibration":
        if not isinstance(document, Mapping):
            raise InputError("a calibration must be a JSON object or a dict")
        if (version := document.get("version", _VERSION)) != _VERSION:
            raise InputError(
                f"this release reads calibration version {_VERSION}, not {version!r:.40}; "
                "correct the version or update gr-arraysync"
            )
        required = ("version", "gain_db", "phase_deg")
        check_keys("the calibration", document, required, ("delay", *_LOWEST_VALUES))
        return cls(**{key: value for key, value in document.items() if key != "version"})

    @classmethod
    def load(cls, path: PathLike) -> "Calibration":
        return load_json(path, cls.from_dict)

    def to_dict(self) -> dict[str, Any]:
        document: dict[str, Any] = {"version": _VERSION}
        for field in fields(self):
            if (value := getattr(self, field.name)) is not None:
                document[field.name] = list(value) if isinstance(value, tuple) else value
        return document

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        write_json(path, self.to_dict(), overwrite)


def as_calibration(calibration: Calibration | PathLike | None, antennas: int) -> Calibration | None:
    """`calibration`, or the one in that file, if it is for so many antennas."""
    if calibration is None:
        return None
    loaded = calibration if isinstance(calibration, Calibration) else Calibration.load(calibration)
    loaded.check(antennas)
    return loaded


def chosen_array(antennas: int, spacing: float, array: Array | PathLike | None) -> Array:
    """`array`, or else a line with `spacing`."""
    chosen = LinearArray(antennas, spacing) if array is None else as_array(array)
    if chosen.antennas != antennas:
        raise InputError(
            f"the array has {chosen.antennas} antennas but the signal has {antennas} channels; "
            "give one position for each channel"
        )
    return chosen


def reference_response(array: Array, angle: float | None) -> np.ndarray:
    """What each antenna gets, over what the first does: from `angle`, or by a splitter."""
    if angle is None:
        return np.ones(array.antennas)
    most = 180 if isinstance(array, LinearArray) else 360
    steering = array.steering(check_number("angle (in degrees)", angle, 0, most))
    return steering / steering[0]


def _rounded(values: np.ndarray) -> tuple[float, ...]:
    return tuple(values.astype(float).round(4) + 0.0)  # Adding zero turns -0.0 into 0.0.


def _per_channel(name: str, values: Any, limit: float) -> tuple[float, ...]:
    values = values.tolist() if isinstance(values, np.ndarray) else values
    if not isinstance(values, list | tuple):
        raise InputError(f"{name} must be a list with one number for each channel")
    check_integer(f"the length of {name}", len(values), 1, MAX_ANTENNAS)
    return tuple(check_number(f"{name}[{m}]", v, -limit, limit) for m, v in enumerate(values))


def _check_samples(samples: ArrayLike) -> np.ndarray:
    array = np.asarray(samples)
    if array.dtype.kind not in "cfiu" or array.ndim != 2:
        raise InputError(
            f"samples must be numbers shaped (samples, antennas), not {array.dtype} {array.shape}"
        )
    return array
