"""Brings a recording to the waveform's own centre and sample rate, on all antennas alike."""

import math
from collections.abc import Iterable
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from .. import _kernels
from ..errors import InputError, check_integer, check_number
from ..limits import MAX_ANTENNAS
from .snapshots import as_snapshots

#: The sample rate over the signal's.
LEAST_RATIO, GREATEST_RATIO = 1 / 16, 1024
# Zero crossings either side. This windowed sinc errs by under -65 dB up to 0.46 of the lower rate.
_CROSSINGS, _KAISER_BETA = 32, 7.0
# Filters for each sample at the lower rate. The nearest is at most -68 dB off, at the band's edge.
_PHASES = 4096
_LARGEST_DENOMINATOR = 1 << 20
_MIXED_AT_ONCE = 1 << 14


class Conditioner:
    """Mirrors, shifts and resamples, in that order. The phases between antennas are kept.

    `mirror` undoes swapped I and Q: on all channels if true, or on those that it lists. `shift` is
    how far the signal then lies above the centre, in hertz. `signal_rate` is the waveform's own
    sample rate, and so the output's. There is no delay: output n is the signal at input n·`ratio`.

    Call `process` on a whole array, or `feed` on the pieces of a stream and `finish` at its end.
    """

    def __init__(
        self,
        antennas: int,
        *,
        sample_rate: float | None = None,
        signal_rate: float | None = None,
        shift: float = 0.0,
        mirror: bool | Iterable[int] = False,
    ) -> None:
        self.antennas = check_integer("antennas", antennas, 1, MAX_ANTENNAS)
        self.shift = check_number("shift (in hertz)", shift)
        #: The mirrored channels.
        self.mirror = _channels(mirror, self.antennas)
        if signal_rate is not None:
            signal_rate = check_number("signal_rate", signal_rate, 1e-6)
        #: Input samples for each output.
        self.ratio = Fraction(1)
        self._turns = 0.0
        if sample_rate is not None:
            sample_rate = check_number("sample_rate", sample_rate, 1e-6)
            self.ratio = _ratio(sample_rate, signal_rate or sample_rate)
            if abs(self.shift) > sample_rate / 2:
                raise InputError(
                    f"a shift of {self.shift:g} Hz lies outside the band of ±{sample_rate / 2:g} "
                    "Hz; give the signal's distance from the centre, not its frequency"
                )
            self._turns = -self.shift / sample_rate
        elif self.shift or signal_rate:
            raise InputError("shift and signal_rate need the input's sample rate; give sample_rate")
        self.sample_rate, self.signal_rate = sample_rate, signal_rate or sample_rate

        # Tables of whole rows, because NumPy broadcasts slowly across a few antennas.
        rows = max(_MIXED_AT_ONCE // self.antennas, 1)
        signs = np.ones((rows, self.antennas, 2), np.float32)
        signs[:, self.mirror, 1] = -1
        self._signs = signs.reshape(rows, -1)
        ramp = np.exp(2j * np.pi * self._turns * np.arange(rows)).astype(np.complex64)
        self._ramp = ramp[:, None].repeat(self.antennas, axis=1)
        self._taps = None if self.ratio == 1 else _filter_bank(self.ratio)
        #: How many inputs on either side of its place an output depends on.
        self.reach = 0 if self._taps is None else self._taps.shape[1] // 2
        self.reset()

    @property
    def changes_samples(self) -> bool:
        return bool(self.mirror or self.shift or self.ratio != 1)

    def input_index(self, index: int) -> int:
        """The input sample that is nearest to output `index`."""
        step, denominator = self.ratio.as_integer_ratio()
        return (2 * index * step + denominator) // (2 * denominator)

    def output_index(self, index: int) -> int:
        """The first output at or after input `index`."""
        return -(-index * self.ratio.denominator // self.ratio.numerator)

    def reset(self, first: int = 0) -> None:
        """Begin a new stream, or the part of one from output `first` on: from input `consumed`."""
        #: The indices of the next input and the next output.
        self.consumed, self.produced = math.floor(first * self.ratio), first
        self._held = np.zeros((self.reach, self.antennas), np.complex64)

    def process(self, samples: ArrayLike) -> np.ndarray:
        """All of `samples`, shaped (samples, antennas), taken as a stream of its own."""
        self.reset()
        return self._advance(samples, ended=True)

    def feed(self, samples: ArrayLike) -> np.ndarray:
        """The outputs that the stream's next `samples` complete."""
        return self._advance(samples, ended=False)

    def finish(self) -> np.ndarray:
        """The outputs that waited for later samples. The next `feed` begins a new stream."""
        return self._advance(self._held[:0], ended=True)

    def _advance(self, samples: ArrayLike, ended: bool) -> np.ndarray:
        array, held = as_snapshots(samples, self.antennas), len(self._held)
        known = np.empty((held + len(array) + self.reach * ended, self.antennas), np.complex64)
        known[:held], known[held + len(array) :] = self._held, 0
        self._mix(array, known[held : held + len(array)])
        first = self.consumed - held
        self.consumed += len(array)
        out = known if self._taps is None else self._resample(known, first, self._taps)
        self.produced += len(out)
        if ended:
            self.reset()
        return out

    @np.errstate(invalid="ignore", over="ignore")
    def _mix(self, samples: np.ndarray, out: np.ndarray) -> None:
        for begin in range(0, len(samples), len(self._ramp)):
            piece = out[begin : begin + len(self._ramp)]
            piece[:] = samples[begin : begin + len(piece)]
            if self.mirror:
                parts = piece.view(np.float32)
                parts *= self._signs[: len(piece)]
            if self.shift:
                piece *= self._ramp[: len(piece)]
                turns = self._turns * (self.consumed + begin) % 1
                piece *= np.complex64(np.exp(2j * np.pi * turns))

    def _resample(self, known: np.ndarray, first: int, taps: np.ndarray) -> np.ndarray:
        """The outputs that `known`, the inputs from index `first` on, complete."""
        step, denominator = self.ratio.as_integer_ratio()
        count = max(self.output_index(first + len(known) - self.reach) - self.produced, 0)
        place = self.produced * step - (first + self.reach - 1) * denominator
        self._held = known[(place + count * step) // denominator :].copy()
        out = _kernels.polyphase(known, taps, place, step, denominator, count)
        if np.isfinite(out.view(np.float32)).all():
            return out
        # A bad sample stays one bad sample, so that it costs no neighbouring frame.
        rows, channels = np.nonzero(~np.isfinite(known))
        known[rows, channels] = 0
        out = _kernels.polyphase(known, taps, place, step, denominator, count)
        nearest = ((rows - self.reach + 1) * denominator - place + step // 2) // step
        inside = (nearest >= 0) & (nearest < count)
        out[nearest[inside], channels[inside]] = np.nan
        return out


def _channels(mirror: bool | Iterable[int], antennas: int) -> tuple[int, ...]:
    if isinstance(mirror, bool | np.bool_):
        return tuple(range(antennas * bool(mirror)))
    if not isinstance(mirror, Iterable):
        raise InputError("mirror must be True, False or a list of channels, such as [1, 3]")
    return tuple(sorted({check_integer("a mirrored channel", m, 0, antennas - 1) for m in mirror}))


def _ratio(sample_rate: float, signal_rate: float) -> Fraction:
    if not LEAST_RATIO <= sample_rate / signal_rate <= GREATEST_RATIO:
        raise InputError(
            f"cannot resample from {sample_rate:g} to {signal_rate:g} Hz; the sample rate must be "
            f"from 1/{1 / LEAST_RATIO:g} to {GREATEST_RATIO} times the signal's, both in hertz"
        )
    return Fraction(sample_rate / signal_rate).limit_denominator(_LARGEST_DENOMINATOR)


def _filter_bank(ratio: Fraction) -> np.ndarray:
    """(phases + 1, taps): a low-pass at half the lower rate, at even steps across one sample."""
    stretch = max(float(ratio), 1.0)
    reach = 16 * math.ceil(_CROSSINGS * stretch / 16)
    phases = min(ratio.denominator, math.ceil(_PHASES / stretch))
    time = np.arange(1 - reach, reach + 1) - np.arange(phases + 1)[:, None] / phases
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (time / reach) ** 2)) / np.i0(_KAISER_BETA)
    return (np.sinc(time / stretch) * window / stretch).astype(np.float32)
