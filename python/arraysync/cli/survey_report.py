"""What `inspect` prints of a recording's channels, spectrum and timing."""

import math
from collections.abc import Iterator

import numpy as np

from ..inspection.channels import Channel
from ..inspection.survey import Survey
from ..recording.reader import Recording
from .advice import frequency, scaled

_HEADINGS = ("channel", "level dBFS", "DC dBc", "clipped %", "  delay")


def describe(name: str, kind: str, recording: Recording, first: int, seen: Survey) -> Iterator[str]:
    rate, centre = recording.sample_rate, recording.captures[0].frequency
    facts = [kind, f"{recording.antennas} antenna(s)", f"{recording.samples} samples"]
    if rate:
        facts.append(f"{recording.samples / rate:.4g} s at {scaled(rate, 'S/s')}")
    else:
        facts.append("no sample rate")
    if centre:
        facts.append(f"centre {scaled(centre, 'Hz', digits=10)}")
    if len(recording.captures) > 1:
        facts.append(f"{len(recording.captures) - 1} gap(s) or retune(s)")
    yield f"{name}: {', '.join(facts)}"
    if len(seen.samples) < recording.samples:
        yield f"What follows is of samples {first} to {first + len(seen.samples) - 1}."
    yield ""
    yield "  ".join(_HEADINGS)
    shared = any(channel.delay is not None for channel in seen.channels)
    for number, channel in enumerate(seen.channels):
        yield _row(number, channel, shared)
    if not seen.silent:
        yield ""
        yield from _signal(seen, rate)


def _decibels(ratio: float) -> str:
    return f"{10 * math.log10(ratio):.1f}" if ratio > 0 else "-"


def _row(number: int, channel: Channel, shared: bool) -> str:
    cells = (
        str(number),
        _decibels(channel.power),
        _decibels(channel.dc_power / channel.power) if channel.power else "-",
        f"{100 * channel.clipped:.2f}",
        "-" if channel.delay is None else f"{round(channel.delay, 2) + 0.0:+.2f}",
    )
    remarks = {
        "dead": channel.dead,
        "mirrored": channel.mirrored,
        "shares no signal": shared and channel.delay is None and not channel.dead,
        f"{channel.not_finite} NaN or infinite": channel.not_finite,
    }
    columns = [cell.rjust(len(heading)) for cell, heading in zip(cells, _HEADINGS, strict=True)]
    return "  ".join([*columns, ", ".join(text for text in remarks if remarks[text])]).rstrip()


def _signal(seen: Survey, rate: float | None) -> Iterator[str]:
    if band := seen.band:
        centre, width = frequency(band.centre, rate, "+"), frequency(band.width, rate)
        yield f"Band:    centre {centre}, width {width}"
    else:
        yield "Band:    flat, so the signal fills it, or there is only noise"
    tones = [f"{frequency(f, rate, '+')} ({_decibels(power)} dBc)" for f, power in seen.tones]
    yield f"Tones:   {', '.join(tones) or 'none'}"
    if bursts := seen.bursts:
        text = (
            f"{len(bursts.starts)}, of about {np.median(bursts.ends - bursts.starts):.0f} samples"
        )
        if len(bursts.starts) > 1:
            text += f", {np.median(np.diff(bursts.starts)):.0f} from start to start"
        yield f"Bursts:  {text}, {bursts.contrast_db:.0f} dB above the gaps"
    else:
        yield "Bursts:  none; the power is steady"
    if symbol := seen.symbol:
        text = f"FFT length {symbol.fft_len:.1f}, prefix {symbol.cp_len:.1f} samples"
        if rate:
            text += f", so carriers are {scaled(rate / symbol.fft_len, 'Hz', digits=4)} apart"
        yield f"OFDM:    {text}"
    else:
        yield "OFDM:    no cyclic prefix shows"
