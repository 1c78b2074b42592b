"""Why a recording gives no frames, in words and in flags."""

import argparse
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

from ..errors import InputError
from ..frontend.channel_filter import MAX_DELAY
from ..frontend.conditioner import Conditioner
from ..inspection.diagnosis import Diagnosis, Finding
from ..inspection.specimen import Specimen
from ..inspection.survey import Survey
from ..inspection.trial import ReceiverMaker, Settings
from ..receivers.base import Receiver
from ..recording.raw import WRITERS
from ..scenarios import scenario_type
from ..waveform.format import FrameFormat
from .source import Source, file_names

#: The frames that a specimen should hold, so that some lie whole in it.
SPECIMEN_FRAMES = 4
_LOUD_TONE, _CLIPPED = 0.1, 0.005
_POINTER = "'arraysync inspect' with the same source flags"


def advice(
    arguments: argparse.Namespace,
    source: Source,
    fmt: FrameFormat | None = None,
    make_receiver: ReceiverMaker | None = None,
) -> str:
    """The words that follow "no frame found; ", from a quick form of `inspect`.

    Without `make_receiver`, `fmt` is a link's own, and is not doubted.
    """
    if source.recording is None:
        return f"{_POINTER} looks for the cause"
    least = source.index(SPECIMEN_FRAMES * fmt.frame_len) if fmt else 0
    specimen = Specimen(source.recording, file_names(arguments), source.chain[0].end, least)
    rate = source.conditioner.sample_rate
    if fmt:
        given = settings_of(specimen, source.conditioner, fmt, getattr(arguments, "max_cfo", None))
        maker = make_receiver or (lambda fmt, antennas: usual_receiver(fmt, antennas)[1])
        diagnosis = Diagnosis(given, specimen, maker, format_may_change=make_receiver is not None)
        if cure := diagnosis.cure(thorough=False):
            if not make_receiver:  # A link has no --max-cfo.
                cure = shifted_instead(cure)
            causes = ", and ".join(mistakes(given, cure, rate))
            if cure.settings.format_faults:
                return f"{causes}; {_POINTER} and --format saves a corrected one"
            if causes:
                return f"{causes}; use {' '.join(flags(given, cure, rate))} ({_POINTER} says more)"
    remarks = list(suspicions(specimen, *specimen.likely_reading(), fmt, source.conditioner))
    return "; ".join([*remarks, f"{_POINTER} {'says more' if remarks else 'looks for the cause'}"])


def usual_receiver(
    fmt: FrameFormat, antennas: int, name: str | None = None
) -> tuple[str, Receiver]:
    """The receiver called `name`, or else the first that takes this format, with its name."""
    names = ["uplink", "cfo-doa"] if fmt.reference.any() else []
    if not fmt.training_symbols:
        names = ["interleaved", "cfo-doa", *names]
    problems = []
    for chosen in [name] if name else ["mmwave"] * bool(fmt.preamble) + names:
        try:
            return chosen, replace(scenario_type(chosen)(), antennas=antennas).receiver(fmt)
        except InputError as error:
            problems.append(error)
    raise problems[0]


def settings_of(
    specimen: Specimen, conditioner: Conditioner, fmt: FrameFormat, max_cfo: float | None
) -> Settings:
    return Settings(
        fmt,
        specimen.datatype,
        conditioner.antennas,
        float(conditioner.ratio),
        conditioner.shift / (conditioner.sample_rate or 1),
        conditioner.mirror,
        0.5 if max_cfo is None else max_cfo,
    )


def shifted_instead(cure: Finding) -> Finding:
    """`cure` with a shift in place of its wide search."""
    settings, (low, high) = cure.settings, cure.outcome.offsets
    if settings.max_cfo <= 0.5:
        return cure
    shift = settings.shift + (low + high) / 2 / (settings.format.fft_len * settings.ratio)
    outcome = cure.outcome._replace(offsets=((low - high) / 2, (high - low) / 2))
    return Finding(replace(settings, shift=shift, max_cfo=0.5), outcome)


def channel_list(channels: Iterable[int]) -> str:
    *others, last = map(str, channels)
    return f"channels {', '.join(others)} and {last}" if others else f"channel {last}"


def frequency(fraction: float, rate: float | None, sign: str = "") -> str:
    if rate is None:
        return f"{fraction:{sign}.4f} of the sample rate"
    return scaled(fraction * rate, "Hz", sign, digits=4)


def scaled(value: float, unit: str, sign: str = "", digits: int = 7) -> str:
    prefixes = ((1e9, "G"), (1e6, "M"), (1e3, "k"))
    factor, prefix = next((pair for pair in prefixes if abs(value) >= pair[0]), (1, ""))
    return f"{value / factor:{sign}.{digits}g} {prefix}{unit}"


def _roundest(value: float, tolerance: float) -> float:
    roundings = (float(f"{value:.{digits}e}") for digits in range(17))
    return next(rounded for rounded in roundings if abs(rounded - value) <= tolerance)


def _typed(hertz: float) -> str:
    return f"{hertz / 1e6:.10g}e6" if abs(hertz) >= 1e6 else f"{hertz:.10g}"


def _round_shift(cure: Finding) -> float:
    """How far the shift may be rounded and leave every offset well within the search."""
    settings, (low, high) = cure.settings, cure.outcome.offsets
    return max(0.35 - max(-low, high), 0) / (settings.format.fft_len * settings.ratio)


def mistakes(given: Settings, cure: Finding, rate: float | None) -> Iterator[str]:
    """What `cure` does differently. `rate` is the recording's."""
    right = cure.settings
    if right.datatype != given.datatype:
        yield f"the samples are {right.datatype}, as from {WRITERS[right.datatype]}"
    if right.antennas != given.antennas:
        yield f"the file holds {right.antennas} antenna(s), not {given.antennas}"
    if len(right.mirror) == right.antennas and right.mirror != given.mirror:
        yield "the spectrum is mirrored: I and Q are swapped"
    elif right.mirror and right.mirror != given.mirror:
        yield f"the spectrum is mirrored on {channel_list(right.mirror)}"
    elif given.mirror and not right.mirror:
        yield "the spectrum is not mirrored, so --mirror must go"
    if not math.isclose(right.ratio, given.ratio, rel_tol=1e-5):
        if rate is None:
            yield f"the recording's sample rate is {right.ratio:.6g} times the signal's"
        else:
            own = scaled(_roundest(rate / right.ratio, 1e-5 * rate / right.ratio), "S/s")
            yield f"the signal's sample rate is {own}, and the recording's {scaled(rate, 'S/s')}"
    if abs(right.shift - given.shift) > 0.25 / (right.format.fft_len * right.ratio):
        shift = _roundest(right.shift * (rate or 1), _round_shift(cure) * (rate or 1)) / (rate or 1)
        yield (
            f"the signal lies {frequency(shift, rate, '+')} off centre"
            if shift
            else "the signal is centred, so --shift must go"
        )
    if right.max_cfo > given.max_cfo:
        offset = max(cure.outcome.offsets, key=abs)
        yield f"the offset, {offset:+.2f} spacings, is out of the range of ±{given.max_cfo:g}"
    yield from right.format_faults


def flags(given: Settings, cure: Finding, rate: float | None) -> list[str]:
    """The conditioning that `cure` needs, and its other flags where they differ from `given`."""
    right, words = cure.settings, []
    if right.datatype != given.datatype:
        words += ["--datatype", right.datatype]
    if right.antennas != given.antennas:
        words += ["--antennas", str(right.antennas)]
    if rate is None and (right.ratio != 1 or right.shift):  # Then only the ratios matter.
        rate = _roundest(right.ratio, 1e-6)
        words += ["--sample-rate", _typed(rate)]
    if rate and (right.ratio, given.ratio) != (1, 1):
        words += ["--signal-rate", _typed(_roundest(rate / right.ratio, 1e-5 * rate / right.ratio))]
    if rate and right.shift:
        words += ["--shift", _typed(_roundest(right.shift * rate, _round_shift(cure) * rate))]
    if right.mirror:
        words += ["--mirror", *map(str, right.mirror * (len(right.mirror) < right.antennas))]
    if right.max_cfo != 0.5:
        words += ["--max-cfo", f"{right.max_cfo:g}"]
    return words


def suspicions(
    specimen: Specimen,
    datatype: str,
    antennas: int,
    fmt: FrameFormat | None,
    conditioner: Conditioner,
) -> Iterator[str]:
    """What the samples alone say against them, when they are read in this way."""
    recording, _, seen = specimen.read_as(datatype, antennas)
    if datatype != specimen.datatype:
        yield f"the samples look like those of {WRITERS[datatype]}; use --datatype {datatype}"
    if antennas != specimen.recording.antennas:
        yield f"the file seems to interleave {antennas} antennas; use --antennas {antennas}"
    if seen.silent:
        yield _silence(seen)
        return
    if seen.mirrored and not conditioner.mirror:
        yield (
            f"the spectrum of {channel_list(seen.mirrored)} is mirrored against the others; use "
            f"--mirror {' '.join(map(str, seen.mirrored))}"
        )
    yield from channel_faults(seen)
    if seen.tones and (tone := seen.tones[0]).power > _LOUD_TONE:
        place = frequency(tone.frequency, recording.sample_rate, "+")
        yield f"a tone at {place} has {100 * min(tone.power, 1):.0f} % of the power"
    length = conditioner.input_index(fmt.frame_len) if fmt else 0
    if recording.samples < length:
        yield f"the recording has {recording.samples} samples, and one frame takes {length}"
    elif not (seen.band or seen.bursts or seen.symbol):
        yield (
            "the samples look like noise alone, with no bursts, band or prefixes; check the "
            "frequency, gain and antenna port"
        )
    elif fmt and seen.symbol:
        fft_len, cp_len = (
            n / float(conditioner.ratio) for n in (seen.symbol.fft_len, seen.symbol.cp_len)
        )
        if abs(fft_len / fmt.fft_len - 1) > 0.003 or abs(cp_len - fmt.cp_len) > 1 + fmt.cp_len / 8:
            yield (
                f"the signal's symbols have {fft_len:.1f} + {cp_len:.1f} samples, and the format's "
                f"{fmt.fft_len} + {fmt.cp_len}"
            )
        else:
            yield (
                "the signal's symbols are as long as the format's, so check its training, carriers "
                "and modulation"
            )


def channel_faults(seen: Survey) -> Iterator[str]:
    """Those that no flag mends."""
    numbered = list(enumerate(seen.channels))
    if dead := [m for m, channel in numbered if channel.dead]:
        yield f"{channel_list(dead)}: dead; check the cable and the gain"
    if clipped := [m for m, channel in numbered if channel.clipped > _CLIPPED]:
        yield f"{channel_list(clipped)}: clipped; lower the gain"
    if late := [m for m, channel in numbered if abs(channel.delay or 0) > MAX_DELAY]:
        yield (
            f"{channel_list(late)}: {seen.channels[late[0]].delay:+.0f} samples out of step; start "
            "all channels at one time"
        )


def _silence(seen: Survey) -> str:
    what = "all zero"
    if any(channel.dc_power for channel in seen.channels):
        what = "constant"
    elif any(channel.not_finite for channel in seen.channels):
        what = "all NaN or zero"
    return f"the samples are {what}; check that the radio was streaming, and record again"
