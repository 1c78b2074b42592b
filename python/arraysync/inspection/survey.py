"""What can be said of a recording without knowing its format."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from . import spectrum, timing
from .channels import Channel, compare, interleaved_antennas, measure_levels

_TIMED_CHANNELS = 8
_FEWEST_SAMPLES = 64


@dataclass
class Survey:
    """Frequencies are fractions of the sample rate, as the reference channel sees them."""

    channels: list[Channel]
    #: At a mean power of 1, free of DC and NaN, and otherwise as recorded.
    samples: np.ndarray
    densities: np.ndarray  #: (bins, channels), of those
    band: spectrum.Band | None = None
    tones: tuple[spectrum.Tone, ...] = ()
    bursts: timing.Bursts | None = None
    symbol: timing.Symbol | None = None

    @property
    def silent(self) -> bool:
        return all(channel.dead for channel in self.channels)

    @property
    def mirrored(self) -> tuple[int, ...]:
        return tuple(m for m, channel in enumerate(self.channels) if channel.mirrored)

    @cached_property
    def interleaved(self) -> int | None:
        """How many antennas the values seem to come from, if they are taken as one raw stream."""
        return interleaved_antennas(self.samples.ravel())


def survey(recorded: np.ndarray) -> Survey:
    channels, samples = measure_levels(recorded)
    found = Survey(channels, samples, spectrum.density(samples))
    if found.silent or len(samples) < _FEWEST_SAMPLES:
        return found
    plain = [
        spectrum.without_tones(samples[:, [m]], found.densities[:, m])
        if not c.dead
        else samples[:, [m]]
        for m, c in enumerate(channels)
    ]
    toneless = np.concatenate(plain, axis=1)
    compare(channels, toneless)
    alive = [m for m, channel in enumerate(channels) if not channel.dead][:_TIMED_CHANNELS]
    # Late channels would blur the bursts.
    prompt = [m for m in alive if abs(channels[m].delay or 0) < _FEWEST_SAMPLES] or alive
    flipped = [channels[m].mirrored for m in prompt]
    upright, toneless = (
        np.where(flipped, x[:, prompt].conj(), x[:, prompt]) for x in (samples, toneless)
    )
    mean = spectrum.density(upright).mean(axis=1)
    found.band, found.bursts = spectrum.find_band(mean), timing.find_bursts(toneless)
    quiet = found.bursts.quiet(len(samples)) if found.bursts else None
    found.tones = tuple(spectrum.find_tones(upright, mean, quiet))
    found.symbol = timing.find_symbol(toneless)
    return found
