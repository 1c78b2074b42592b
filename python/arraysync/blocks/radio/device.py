"""What all drivers share: settings, a clock to wait by, and errors in one line."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from ...errors import InputError, check_choice, check_integer, check_number
from ...frontend.channel_filter import STREAM_TYPES
from ...limits import MAX_ANTENNAS
from ..chain import RadioFailure

CLOCKS = ("internal", "external", "gpsdo")
SOAPY_PREFIX = "soapy:"
#: Seconds of the radio's own time without a sample, after which it counts as stalled.
STALL_SECONDS = 3.0

# How far apart two radios' crystals may be.
_CRYSTALS_APART = 20e-6
_POLL_SECONDS = 0.02
# A radio's clock that stands still is taken to run at this share of the host's.
_SLOWEST_CLOCK = 0.05


@dataclass(frozen=True, kw_only=True)
class Settings:
    """One direction of a radio. `radio_source` describes the fields."""

    address: str
    channels: int
    frequency: float
    sample_rate: float
    gain: float | None = None
    normalized_gain: bool = False
    port: str | None = None
    subdev: str | None = None
    clock: str | None = None
    share_lo: bool = False
    stream_type: str = "fc32"
    pps: bool = False  #: take the PPS from outside, even on the internal clock

    def __post_init__(self) -> None:
        if not isinstance(self.address, str) or not self.address.removeprefix(SOAPY_PREFIX).strip():
            raise InputError(
                "the device address is empty; give one such as addr=192.168.10.2 or "
                "soapy:driver=lime"
            )
        channels = check_integer("antennas", self.channels, 1, MAX_ANTENNAS)
        object.__setattr__(self, "channels", channels)
        check_number("frequency (in hertz)", self.frequency, 0)
        check_number("sample_rate", self.sample_rate, 1)
        if self.gain is not None and self.normalized_gain:
            check_number("the normalized gain", self.gain, 0, 1)
        elif self.gain is not None:
            check_number("gain (in dB)", self.gain)
        check_choice("stream_type", self.stream_type, STREAM_TYPES)
        if self.clock is not None:
            check_choice("clock", self.clock, CLOCKS)

    @property
    def is_soapy(self) -> bool:
        return self.address.startswith(SOAPY_PREFIX)


def crystal_cfo(fft_len: int, frequency: float, sample_rate: float) -> float:
    """The offsets to search between free-running radios, in subcarrier spacings."""
    return min(max(_CRYSTALS_APART * frequency * fft_len / sample_rate, 0.5), fft_len / 2, 64)


@contextmanager
def driver_step(step: str, cure: str, kind: type[InputError] = InputError) -> Iterator[None]:
    """Turn a driver's exceptions, which have several lines, into one line."""
    try:
        yield
    except InputError:
        raise
    except (RuntimeError, ValueError, LookupError, OSError) as error:
        raise kind(f"cannot {step} ({' '.join(str(error).split()):.200}); {cure}") from None


def while_running() -> Any:
    return driver_step("reach the radio any more", "check its cable and power", RadioFailure)


class Stopwatch:
    """Counts a radio's seconds. A jump, as when its time is set, adds little."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._last = clock(), time.monotonic()
        self._seconds = 0.0

    def read(self) -> float:
        now = self._clock(), time.monotonic()
        passed = max(now[0] - self._last[0], _SLOWEST_CLOCK * (now[1] - self._last[1]))
        self._last, self._seconds = now, self._seconds + min(passed, 1.0)
        return self._seconds


def wait_for(condition: Callable[[], bool], seconds: float, clock: Callable[[], float]) -> bool:
    """Whether `condition` comes true within `seconds` of `clock`."""
    stopwatch = Stopwatch(clock)
    while True:
        expired = stopwatch.read() >= seconds
        if (met := condition()) or expired:
            return met
        time.sleep(_POLL_SECONDS)


class Device:
    """The receiving or the transmitting half of a radio, opened and set up."""

    #: The driver's block.
    stock: Any
    #: The nearest that the radio has to what was asked for. The gain is in dB.
    sample_rate: float
    frequency: float
    gain: float
    #: Whether `stock` tags every change of rate and frequency.
    tags_tuning = False

    def __init__(self, settings: Settings) -> None:
        self.settings, self.channels = settings, settings.channels

    def now(self) -> float:
        """The radio's time in seconds, or the host's where it tells none."""
        return time.monotonic()

    def tune(self, frequency: float) -> None:
        raise NotImplementedError

    def set_gain(self, gain: float | None) -> None:
        """In the unit of `settings`. None is the middle of the range."""
        raise NotImplementedError


def open_radio(
    settings: Settings, transmit: bool = False, length_tag: str = "", partner: Any = None
) -> Any:
    """The `Device` for `settings`. With a `length_tag`, a USRP sends bursts.

    `partner` is the other half of the same USRP, if that is open and has set its time.
    """
    if settings.is_soapy:
        from .soapy import SoapyDevice

        return SoapyDevice(settings, transmit)
    from .uhd import UsrpDevice

    return UsrpDevice(settings, transmit, length_tag, partner)


class Watchdog:
    """Notices a radio that has stopped, which neither gr-uhd nor gr-soapy reports."""

    def __init__(self, device: Device, symptom: str) -> None:
        self._device, self._symptom = device, symptom
        self._quiet: Stopwatch | None = None

    def reset(self) -> None:
        self._quiet = None

    def check(self) -> None:
        """Call this while samples are overdue, and `reset` when they move."""
        with while_running():
            self._quiet = self._quiet or Stopwatch(self._device.now)
            if self._quiet.read() >= STALL_SECONDS:
                raise RadioFailure(
                    f"the radio has {self._symptom} for {STALL_SECONDS:g} s; "
                    "check its cable and power, and its clock and PPS"
                )
