"""Tries the usual mistakes on a recording, until it gives clean frames."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from functools import cache, partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..frontend.conditioner import GREATEST_RATIO, LEAST_RATIO
from ..recording.raw import WRITERS
from ..waveform.format import FrameFormat
from .band import occupied_band
from .specimen import Specimen
from .spectrum import wrapped
from .survey import Survey
from .trial import Outcome, ReceiverMaker, Settings, attempt

_USUAL_ANTENNAS = (1, 2, 4, 8, 3, 5, 6, 7, 16)
_WIDEST_SEARCH = 64
# A rate measured from the prefixes is good to about this share of itself.
_RATE_TOLERANCE = 2e-3
# A later guess must lower the EVM by this much to replace an earlier, simpler one.
_BETTER_DB = 1.0
# One wrong carrier in a hundred would give more than this, so the search can end.
_UNBEATEN_DB = -27.0
_FRAMES_TRIED, _SAMPLES_TRIED = 8, 1 << 15

#: What may be wrong with a format's training, and what undoes it.
_Change = Callable[[np.ndarray], np.ndarray]
_MISWRITTEN: dict[str, _Change] = {
    "is conjugated": np.conj,
    "is shifted by half the band, as after an fftshift": partial(np.fft.ifftshift, axes=-1),
}
_OFF_BY_ONE: dict[str, _Change] = {
    "is shifted one carrier too high": partial(np.roll, shift=-1, axis=-1),
    "is shifted one carrier too low": partial(np.roll, shift=1, axis=-1),
}


class Finding(NamedTuple):
    settings: Settings
    outcome: Outcome


class Diagnosis:
    """Unless `format_may_change`, only the recording and its flags are doubted."""

    def __init__(
        self,
        given: Settings,
        specimen: Specimen,
        make_receiver: ReceiverMaker,
        format_may_change: bool = True,
    ) -> None:
        self._given, self._specimen, self._survey = given, specimen, specimen.survey
        self._make_receiver, self._format_may_change = make_receiver, format_may_change
        self._attempt = cache(self._attempt_once)
        self.as_given = self._attempt(given)

    def cure(self, thorough: bool = True) -> Finding | None:
        """The simplest settings that work best; None if those given are as good, or none work."""
        given = self.as_given.outcome
        odd = self._survey(self._given.datatype, self._given.antennas).mirrored
        if given.works and given.clean and (self._given.mirror or not odd):
            return None
        for readings in self._readings(thorough):
            if best := self._best(filter(None, (self._cure_as(*reading) for reading in readings))):
                return best
        return None

    def _cure_as(self, datatype: str, antennas: int) -> Finding | None:
        try:
            seen = self._survey(datatype, antennas)
        except InputError:
            return None
        plain = Settings(self._given.format, datatype, antennas, max_cfo=self._given.max_cfo)
        for guesses in [] if seen.silent else self._guesses(plain, seen):
            best = self._best(map(self._settle, guesses))
            # A weak signal is not clean under any settings.
            improves = best and (best.outcome.clean or not self.as_given.outcome.works)
            if best and improves and best.settings != self._given:
                return best
        return None

    def _readings(self, thorough: bool) -> Iterator[Iterable[tuple[str, int]]]:
        """Datatypes and antenna counts, in groups that compete. The samples speak for the first."""
        (datatype, likely), antennas = self._specimen.likely_reading(), self._given.antennas
        if not self._specimen.is_raw:
            yield [(datatype, antennas)]
            return
        counts = [likely, antennas]
        if symbol := self._survey(datatype, antennas).symbol:
            # Antennas that take turns look like a longer symbol.
            counts.append(max(round(antennas * symbol.fft_len / self._given.format.fft_len), 1))
        yield [(datatype, count) for count in dict.fromkeys(counts)]
        if thorough:
            yield [(datatype, count) for count in _USUAL_ANTENNAS if count not in counts]
            yield [(other, antennas) for other in WRITERS if other != datatype]

    def _guesses(self, plain: Settings, seen: Survey) -> Iterator[Iterable[Settings]]:
        """In groups. Those of one group may pass for each other, so they compete."""
        for timings in self._timings(plain, seen):
            yield chain.from_iterable(self._variants(timed, seen) for timed in timings)

    def _variants(self, timed: Settings, seen: Survey) -> Iterator[Settings]:
        """The likeliest first. A shifted training can pass for an offset, and the reverse."""
        others = tuple(m for m in range(timed.antennas) if m not in seen.mirrored)
        own, mirrored = (
            [replace(timed, mirror=mirror, shift=shift) for shift in _shifts(timed, seen, sign)]
            for mirror, sign in ((seen.mirrored, 1), (others, -1))
        )
        fmt = timed.format

        def retrained(faults: Mapping[str, _Change]) -> Iterator[Settings]:
            if self._format_may_change and fmt.training_symbols:
                changed = (_retrained(guess, *fault) for fault in faults.items() for guess in own)
                yield from filter(None, changed)

        yield from own + mirrored
        yield from retrained(_MISWRITTEN)
        if fmt.training_symbols or fmt.preamble:
            widest = min(fmt.fft_len / 2, _WIDEST_SEARCH)
            yield from (replace(guess, max_cfo=widest) for guess in own + mirrored)
        yield from retrained(_OFF_BY_ONE)

    def _timings(self, plain: Settings, seen: Survey) -> Iterator[list[Settings]]:
        """The rate and the prefix that the signal shows, and then the format's own."""
        fmt, symbol = plain.format, seen.symbol
        if symbol and LEAST_RATIO <= (ratio := symbol.fft_len / fmt.fft_len) <= GREATEST_RATIO:
            prefix, usual = symbol.period / ratio - fmt.fft_len, float(fmt.cp_lens.mean())
            if abs(prefix - usual) > 0.5 + 0.05 * usual:
                if self._format_may_change and (changed := _with_prefix(plain, round(prefix))):
                    ratios = _ratios(symbol.period / (fmt.fft_len + round(prefix)))
                    yield [replace(changed, ratio=r) for r in ratios]
            else:
                ratios = _ratios(symbol.period / (fmt.fft_len + usual))
                yield [replace(plain, ratio=r) for r in ratios]
        yield [replace(plain, ratio=r) for r in dict.fromkeys([1.0, self._given.ratio])]

    def _settle(self, guess: Settings) -> Finding:
        """Try `guess`, and replace a wide search by the least that covers what it found."""
        found = self._attempt(guess)
        if guess.max_cfo == self._given.max_cfo or not found.outcome.works:
            return found
        low, high = found.outcome.offsets
        if guess.shift or guess.ratio != 1:
            spacing = 1 / (guess.format.fft_len * guess.ratio)
            shift = wrapped(guess.shift + (low + high) / 2 * spacing)
            return self._attempt(replace(guess, shift=shift, max_cfo=self._given.max_cfo))
        reach = min(math.ceil(max(-low, high) + 0.25), guess.max_cfo)
        return self._attempt(replace(guess, max_cfo=reach))

    def _best(self, findings: Iterable[Finding]) -> Finding | None:
        best = None
        for found in findings:
            if found.outcome.works and (
                best is None or found.outcome.evm_db < best.outcome.evm_db - _BETTER_DB
            ):
                best = found
            if best and best.outcome.clean and best.outcome.evm_db < _UNBEATEN_DB:
                break
        return best

    def _attempt_once(self, settings: Settings) -> Finding:
        seen = self._survey(settings.datatype, settings.antennas)
        frame = math.ceil(settings.format.frame_len * settings.ratio)
        first = max(int(seen.bursts.starts[0]) - frame, 0) if seen.bursts else 0
        samples = seen.samples[first : first + max(_FRAMES_TRIED * frame, _SAMPLES_TRIED)]
        return Finding(settings, attempt(samples, settings, self._make_receiver))


def _ratios(measured: float) -> list[float]:
    """A round ratio is likelier than the very value that was measured."""
    fractions = [float(Fraction(measured).limit_denominator(most)) for most in (1, 16, 100)]
    near = [r for r in (*fractions, round(measured, 3)) if abs(r / measured - 1) < _RATE_TOLERANCE]
    return [*near[:1], measured]


def _shifts(settings: Settings, seen: Survey, sign: int) -> list[float]:
    """No shift, unless the band lies where resampling would cut it, or a search would not reach."""
    low, high = occupied_band(settings.format)
    if seen.band is None:
        return [0.0]
    shift = wrapped(sign * seen.band.centre - (low + high) / 2 / settings.ratio)
    carriers = abs(shift) * settings.ratio * settings.format.fft_len
    searched = settings.format.training_symbols or settings.format.preamble
    reach = _WIDEST_SEARCH if settings.ratio == 1 and searched else 1
    return [0.0] if carriers < reach else [shift, 0.0]


def _retrained(settings: Settings, fault: str, change: _Change) -> Settings | None:
    reference = settings.format.reference.copy()
    training = reference[:, : settings.format.training_symbols]
    training[:] = change(training)
    return _rebuilt(settings, f"the format's training {fault}", reference, settings.format.cp_lens)


def _with_prefix(settings: Settings, length: int) -> Settings | None:
    fmt = settings.format
    fault = f"the signal's prefix has {length} samples, and the format's {fmt.cp_len}"
    return _rebuilt(settings, fault, fmt.reference, np.full(fmt.symbol_count, length))


def _rebuilt(
    settings: Settings, fault: str, reference: np.ndarray, cp_lens: np.ndarray
) -> Settings | None:
    """None if that is no format, or the same one."""
    old = settings.format
    if np.array_equal(reference, old.reference) and np.array_equal(cp_lens, old.cp_lens):
        return None
    try:
        new = FrameFormat.from_grid(
            reference, old.data, cp_lens, old.modulations, old.channel_taps, old.preamble
        )
        if old.version == new.version == 1:  # The grid does not hold the order of the carriers.
            document, changed = old.to_dict(), new.to_dict()
            for user, other in zip(document["users"], changed["users"], strict=True):
                user["training"] = other["training"]
            new = FrameFormat(document | {"cp_len": new.cp_len})
    except InputError:
        return None
    return replace(settings, format=new, format_faults=(*settings.format_faults, fault))
