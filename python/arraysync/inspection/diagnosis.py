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
from ..frontend.conditioner import GREATEST_RATIO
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
# A later guess must lower the EVM by this much to replace an earlier, simpler one. An
# oversampled antenna read as two gains nearly as much, so another reading must gain more.
_BETTER_DB, _MUCH_BETTER_DB = 1.0, 3.0
# One wrong carrier in a hundred would give more than this, so the search can end.
_UNBEATEN_DB = -27.0
_FRAMES_TRIED, _SAMPLES_TRIED = 8, 1 << 15
_PREFIX = "the signal's prefix"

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
        given, outcome = self.as_given
        odd = self._survey(given.datatype, given.antennas).mirrored and not given.mirror
        passes = outcome.works and not odd and self._specimen.likely_datatype == given.datatype
        if passes and not outcome.evm_db > _UNBEATEN_DB:
            return None
        for findings in self._searches(thorough and not (passes and outcome.clean)):
            if best := _best(filter(None, findings), _MUCH_BETTER_DB):
                # A weak signal is not clean under any settings.
                gain_db = best.outcome.clean * (outcome.evm_db - best.outcome.evm_db)
                if best.settings != given and (not passes or gain_db > _MUCH_BETTER_DB):
                    return best
        return None

    def _searches(self, thorough: bool) -> Iterator[Iterable[Finding | None]]:
        """Under the datatypes and antenna counts that the samples speak for, and then any other."""
        given, (datatype, likely) = self._given, self._specimen.likely_reading()
        counts = [likely, given.antennas]
        if self._specimen.is_raw and (symbol := self._survey(datatype, given.antennas).symbol):
            # Antennas that take turns look like a longer symbol.
            count = given.antennas * symbol.fft_len / given.format.fft_len
            counts += [round(count)] * (abs(round(count) / count - 1) < 0.01)
        yield (self._cure_as(datatype, count) for count in dict.fromkeys(counts))
        if thorough and self._specimen.is_raw:
            # With no sign for them, they must do alone: among so many guesses some would pass.
            others = [replace(given, datatype=datatype, antennas=n) for n in _USUAL_ANTENNAS]
            others += [replace(given, datatype=other) for other in WRITERS]
            yield (self._attempt(other) for other in others if self._seen(other))

    def _seen(self, settings: Settings) -> Survey | None:
        """None if the recording cannot be read in this way, or is then silent."""
        try:
            seen = self._survey(settings.datatype, settings.antennas)
        except InputError:
            return None
        return None if seen.silent else seen

    def _cure_as(self, datatype: str, antennas: int) -> Finding | None:
        plain = Settings(self._given.format, datatype, antennas, max_cfo=self._given.max_cfo)
        if not (seen := self._seen(plain)):
            return None
        ratios = self._ratios(seen)
        for timed in self._timings(plain, seen, ratios[0]):
            if best := _best(map(self._settle, self._variants(timed, seen))):
                return self._polish(best, ratios)
        return None

    def _ratios(self, seen: Survey) -> list[float]:
        """The rates that the signal shows. A round one is likelier than the very value measured."""
        fmt, symbol = self._given.format, seen.symbol
        low, high = occupied_band(fmt)  # No lower rate would hold the signal.
        if not (
            symbol
            and 0.99 * (high - low) <= (ratio := symbol.fft_len / fmt.fft_len) <= GREATEST_RATIO
        ):
            return [1.0]
        # In long frames the symbols' period shows more finely than their FFT length.
        by_period = symbol.period / (fmt.fft_len + float(fmt.cp_lens.mean()))
        fractions = [float(Fraction(ratio).limit_denominator(most)) for most in (1, 16, 100)]
        ratios = [*fractions, round(by_period, 3), by_period, round(ratio, 3), ratio]
        return [r for r in dict.fromkeys(ratios) if abs(r / ratio - 1) < _RATE_TOLERANCE]

    def _timings(self, plain: Settings, seen: Survey, ratio: float) -> Iterator[Settings]:
        """The rate and the prefix that the signal shows, and then the format's own."""
        fmt, timed = plain.format, replace(plain, ratio=ratio)
        if seen.symbol and self._format_may_change:
            prefix = round(seen.symbol.period / ratio - fmt.fft_len)
            if abs(prefix - fmt.cp_lens.mean()) > 1 + fmt.cp_len / 16:
                near = (self._with_prefix(timed, prefix + step) for step in (0, 1, -1))
                yield from filter(None, near)
        for each in dict.fromkeys([ratio, 1.0, self._given.ratio]):
            yield replace(plain, ratio=each)

    def _polish(self, best: Finding, ratios: list[float]) -> Finding:
        """Prefix and rate are measured only roughly, and a near miss still gives frames."""
        for step in (-1, 1) if self._format_may_change else ():
            while guess := self._with_prefix(best.settings, best.settings.format.cp_len + step):
                if _best(chain([best], map(self._attempt, [guess]))) is best:
                    break
                best = self._attempt(guess)
        retimed = (self._attempt(replace(best.settings, ratio=ratio)) for ratio in ratios)
        return _best(chain([best], retimed)) or best

    def _with_prefix(self, settings: Settings, length: int) -> Settings | None:
        given, fmt = self._given.format, settings.format
        others = tuple(text for text in settings.format_faults if not text.startswith(_PREFIX))
        fault = f"{_PREFIX} has {length} samples, and the format's {given.cp_len}"
        cp_lens = np.full(fmt.symbol_count, length)
        faults = others if np.array_equal(cp_lens, given.cp_lens) else (*others, fault)
        return _rebuilt(settings, faults, fmt.reference, cp_lens)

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

    def _attempt_once(self, settings: Settings) -> Finding:
        seen = self._survey(settings.datatype, settings.antennas)
        frame = math.ceil(settings.format.frame_len * settings.ratio)
        first = max(int(seen.bursts.starts[0]) - frame, 0) if seen.bursts else 0
        samples = seen.samples[first : first + max(_FRAMES_TRIED * frame, _SAMPLES_TRIED)]
        return Finding(settings, attempt(samples, settings, self._make_receiver))


def _best(findings: Iterable[Finding], margin_db: float = _BETTER_DB) -> Finding | None:
    best = None
    for found in findings:
        if found.outcome.works and (
            best is None or found.outcome.evm_db < best.outcome.evm_db - margin_db
        ):
            best = found
        if best and best.outcome.clean and best.outcome.evm_db < _UNBEATEN_DB:
            break
    return best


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
    faults = (*settings.format_faults, f"the format's training {fault}")
    return _rebuilt(settings, faults, reference, settings.format.cp_lens)


def _rebuilt(
    settings: Settings, faults: tuple[str, ...], reference: np.ndarray, cp_lens: np.ndarray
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
    return replace(settings, format=new, format_faults=faults)
