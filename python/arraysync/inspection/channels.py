"""Each channel's level and faults, and how it stands to the first that is alive."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from .timing import refine_peak

_DEAD_DB = 30
_LEAST_CLIPPED = 8
# A correlation's peak over its mean power. Noise reaches 14 at one of a million lags, and bursts
# raise that by one over their share of the time.
_SIGNIFICANT = 60
# A prefix of half an FFT length repeats this share of the signal.
_OWN_REPEATS, _NEAR = 1 / 3, 12
_INTERLEAVED = (*range(2, 17), 24, 32, 64, 128)


@dataclass
class Channel:
    power: float  #: without DC; a full-scale tone has 1
    dc_power: float
    clipped: float  #: the share of samples
    not_finite: int
    dead: bool = False
    #: How many samples it lags the reference by; None if they share no signal.
    delay: float | None = None
    mirrored: bool = False  #: against the reference


def measure_levels(samples: np.ndarray) -> tuple[list[Channel], np.ndarray]:
    """Also gives `samples` at a mean power of 1, without DC, and with zero for NaN or infinity."""
    finite = np.isfinite(samples)
    clean = np.where(finite, samples, 0).astype(complex)
    dc = clean.sum(axis=0) / np.maximum(finite.sum(axis=0), 1)
    varying = np.where(finite, clean - dc, 0)
    powers = np.mean(abs(varying) ** 2, axis=0)
    powers[powers < 1e-20 * abs(dc) ** 2] = 0  # The rounding of a constant.
    floor = np.percentile(powers, 75, method="higher") * 10 ** (-_DEAD_DB / 10)
    channels = [
        Channel(float(power), abs(offset) ** 2, _clipped(column), int(bad), bool(power <= floor))
        for power, offset, column, bad in zip(
            powers, dc, clean.T, (~finite).sum(axis=0), strict=True
        )
    ]
    scale = powers.mean() ** -0.5 if powers.any() else 0
    return channels, (varying * scale).astype(np.complex64)


def _clipped(column: np.ndarray) -> float:
    """Values pile up at a limit: more reach it than lie in the top tenth of the range below it."""
    parts = np.maximum(abs(column.real), abs(column.imag))
    limit = min(
        max(column.real.max(), column.imag.max()), -min(column.real.min(), column.imag.min())
    )
    at_limit = np.count_nonzero(parts >= limit * (1 - 1e-6))
    below = np.count_nonzero(parts > 0.98 * limit) - at_limit
    fine = len(np.unique(parts[:4096])) > 50  # A few levels of a weak signal are no limit.
    return at_limit / len(column) if fine and at_limit >= max(_LEAST_CLIPPED, 2 * below) else 0.0


def compare(channels: list[Channel], samples: np.ndarray) -> None:
    """Fill in each live channel's delay, and whether it is mirrored."""
    alive = [m for m, channel in enumerate(channels) if not channel.dead]
    size = scipy.fft.next_fast_len(2 * len(samples))
    spectra = scipy.fft.fft(samples.T, size)
    energies = np.sum(abs(samples) ** 2, axis=0)
    # The reference must share a signal with another, which an unplugged first channel does not.
    for reference in alive[:2]:
        own = spectra[reference].conj()
        mirror_image = scipy.fft.fft(samples[:, reference].conj(), size).conj()
        for m in set(alive) - {reference}:
            direct, mirrored = (scipy.fft.ifft(spectra[m] * other) for other in (own, mirror_image))
            channels[m].mirrored = bool(abs(mirrored).max() > 2 * abs(direct).max())
            scale = np.sqrt(energies[m] * energies[reference]) or 1
            lag = _lag((mirrored if channels[m].mirrored else direct) / scale)
            channels[m].mirrored &= lag is not None
            if lag is not None:
                channels[m].delay, channels[reference].delay = lag, 0
        if channels[reference].delay is not None:
            return


def _lag(coherence: np.ndarray) -> float | None:
    """Prefixes and training repeat, so a faint peak far from zero is the signal's own."""
    size, power = len(coherence), abs(coherence) ** 2
    peak = int(power.argmax())
    if power[peak] < _OWN_REPEATS**2:
        near = np.arange(-_NEAR, _NEAR + 1)
        peak = int(near[power[near].argmax()])
    if power[peak] <= _SIGNIFICANT * power.mean():
        return None
    return (refine_peak(coherence, peak) + size / 2) % size - size / 2


def interleaved_antennas(flat: np.ndarray) -> int | None:
    """How many antennas take turns in `flat`, if more than one evidently do.

    Neighbouring antennas are alike, but the last is not like the first one's next sample. So the
    product of neighbours has a mean that repeats with their number.
    """
    if len(flat) < 4096:
        return None
    products = flat[1:] * flat[:-1].conj()
    noise, scale = float(np.var(products)), float(np.mean(abs(flat) ** 2)) ** 2
    evident = {}
    for count in _INTERLEAVED:
        rows = len(products) // count
        means = products[: rows * count].reshape(rows, count).mean(axis=0)
        deviations = abs(means - means.mean()) ** 2
        if rows * deviations.sum() > noise * (count - 1) * np.log(len(products)):  # By Schwarz.
            evident[count] = deviations
    widest = max((deviations.mean() for deviations in evident.values()), default=0)
    for count, deviations in evident.items():
        # A multiple of the number spreads as much as the number itself, and a divisor half or less.
        if deviations.mean() > 0.75 * widest:
            return count if deviations.max() > 0.04 * scale else None  # Pilots repeat, but weakly.
    return None
