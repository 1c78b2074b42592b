"""One way to receive a recording, and how well it does."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..backend.check import split_reasons
from ..errors import InputError
from ..frontend.conditioner import Conditioner
from ..frontend.detector import FrameDetector
from ..receivers.base import Receiver
from ..receivers.quality import evm_db
from ..waveform.format import FrameFormat

#: Makes the receiver for a format and a number of antennas.
ReceiverMaker = Callable[[FrameFormat, int], Receiver]

_FRAMES = 6


@dataclass(frozen=True)
class Settings:
    format: FrameFormat
    datatype: str
    antennas: int
    ratio: float = 1.0  #: the recording's sample rate over the signal's
    shift: float = 0.0  #: as a fraction of the recording's sample rate
    mirror: tuple[int, ...] = ()
    max_cfo: float = 0.5
    #: What is wrong with the format that was given, if this one differs from it.
    format_faults: tuple[str, ...] = ()


class Outcome(NamedTuple):
    """Of the first few frames."""

    found: int = 0
    good: int = 0  #: valid, and with no reason for doubt
    evm_db: float = np.nan
    snr_db: float = np.nan
    offsets: tuple[float, float] = (0.0, 0.0)  #: the least and the greatest
    reason: str = ""  #: the commonest
    #: Whether the symbols gather round the constellation's points, or the format has none.
    clean: bool = False

    @property
    def works(self) -> bool:
        return 2 * self.good > self.found


def attempt(samples: np.ndarray, settings: Settings, make_receiver: ReceiverMaker) -> Outcome:
    fmt, antennas = settings.format, settings.antennas
    try:
        conditioner = Conditioner(
            antennas,
            sample_rate=1,
            signal_rate=1 / settings.ratio,
            shift=settings.shift,
            mirror=settings.mirror,
        )
        detector = FrameDetector(fmt, antennas, max_cfo=settings.max_cfo)
        found = detector.detect(conditioner.process(samples))
        if not len(found):
            return Outcome()
        result = make_receiver(fmt, antennas).process(found.frames[:_FRAMES])
    except InputError:  # A guess that this detector or receiver does not take.
        return Outcome()
    reasons = list(map(_doubt, [""] * len(result) if result.reason is None else result.reason))
    commonest = max(filter(None, reasons), key=reasons.count, default="")
    good = result.valid & np.array([not text for text in reasons])
    outcome = Outcome(len(result), int(good.sum()), reason=commonest)
    if not good.any():
        return outcome
    offsets = (result.cfo + found.removed_cfo[:_FRAMES, None])[good]
    evm = np.nan if result.symbols is None else _bounded_evm_db(fmt, result.symbols[good])
    return outcome._replace(
        evm_db=evm,
        snr_db=_median(result.snr_db[good]),
        offsets=(
            _median(np.fmin.reduce(offsets, axis=1)),
            _median(np.fmax.reduce(offsets, axis=1)),
        ),
        clean=not evm > _scattered_db(fmt) - 3,
    )


def _doubt(reason: str) -> str:
    """The first kind of reason that counts here, where the array is only assumed."""
    return next((kind for kind, _ in split_reasons(reason) if kind != "direction"), "")


def _median(values: np.ndarray) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.nan


def _bounded_evm_db(fmt: FrameFormat, symbols: np.ndarray) -> float:
    """A few faded carriers, whose errors have no bound, must not choose between two guesses."""
    points = fmt.constellation.points
    edge = abs(points.real).max() + _point_distance(fmt) / 2
    bounded = symbols.view(symbols.real.dtype).clip(-edge, edge).astype(np.float32)
    return _median(evm_db(fmt, bounded.view(np.complex64)))


def _point_distance(fmt: FrameFormat) -> float:
    points = fmt.constellation.points
    return float(abs(points[1:] - points[0]).min())


def _scattered_db(fmt: FrameFormat) -> float:
    """The EVM of symbols that fall anywhere: that of an even spread over each point's square."""
    return float(10 * np.log10(_point_distance(fmt) ** 2 / 6))
