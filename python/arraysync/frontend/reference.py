"""Compares channels that receive one reference signal, whose waveform need not be known.

Two channels' cross-spectrum has their phase difference as its phase at DC, and their delay as its
slope. Noise is independent between channels, so it biases neither.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft

from ..errors import InputError
from .channel_filter import MAX_DELAY

MIN_SAMPLES = 256
#: Samples times antennas.
MAX_SAMPLES = 1 << 24

# Beyond this share of the sample rate, a radio's filters let aliases through.
_BAND_EDGE = 0.45
_BANDS = 128
# A reference narrower than this share of the sample rate counts as a tone.
_NARROWEST_FOR_DELAY = 0.02
# The reference must be as strong as all else on a channel.
_LEAST_COHERENCE = 0.5
_LAGS_A_SAMPLE = 4
# Delays are sought up to a quarter of the reference's length, or this many samples.
_LEAST_REACH = 64
# Delays below this share of its length are hidden by the taper, to -45 dB.
_OVERHANG = 1e-3


class Comparison(NamedTuple):
    response: np.ndarray  #: at DC, over that of channel 0
    delay: np.ndarray | None  #: in samples after channel 0; None for a tone
    snr_db: float


def compare_channels(samples: np.ndarray, known_delay: np.ndarray | None) -> Comparison:
    """`known_delay` is used where the reference is too narrow to show one."""
    count, channels = samples.shape
    if channels < 2:
        raise InputError("a calibration compares channels; give two or more")
    if not MIN_SAMPLES <= count <= MAX_SAMPLES // channels:
        raise InputError(
            f"a calibration of {channels} channels takes {MIN_SAMPLES} to "
            f"{MAX_SAMPLES // channels} samples, not {count}; give a number between"
        )
    reach = min(max(count // 4, _LEAST_REACH), MAX_DELAY)
    found = _compare(samples, known_delay, reach)
    if found.delay is None or np.abs(found.delay).max() < _OVERHANG * count:
        return found
    # Samples that only some channels hold would count as noise. Compare what all of them share.
    whole = np.round(found.delay).astype(int)
    rows = np.arange(count - np.ptp(whole))[:, None] + whole - whole.min()
    found = _compare(np.take_along_axis(samples, rows, axis=0), None, 2)
    delay = whole if found.delay is None else whole + found.delay
    return found._replace(delay=np.clip(delay, -MAX_DELAY, MAX_DELAY))


def _compare(samples: np.ndarray, known_delay: np.ndarray | None, reach: int) -> Comparison:
    """Delays are sought up to `reach` samples either way."""
    count, channels = samples.shape
    spectra, amplitude = _unit_spectra(samples)
    frequency = scipy.fft.fftfreq(count)
    occupied, width = _occupied_bins(spectra, frequency)
    spectra[:, ~occupied] = 0

    # If the channel that the others are compared with is dead, they all seem to be.
    lacking = np.arange(channels)
    for pivot in (0, channels - 1):
        if width >= _NARROWEST_FOR_DELAY:
            crosses = spectra * spectra[pivot].conj()
            delay = np.array([_delay(cross, frequency, reach) for cross in crosses])
        else:
            delay = np.zeros(channels) if known_delay is None else known_delay
        aligned = spectra[:, occupied] * np.exp(2j * np.pi * np.outer(delay, frequency[occupied]))
        coherence = aligned @ aligned.conj().T
        weak = np.flatnonzero(np.abs(coherence[pivot]) < _LEAST_COHERENCE)
        if pivot == 0 and not len(weak):
            break
        if 0 < len(weak) < min(len(lacking), channels - 1):
            lacking = weak
    else:
        listed = ", ".join(map(str, lacking[:8])) + (", ..." if len(lacking) > 8 else "")
        raise InputError(
            f"no common signal on channel(s) {listed}; feed every channel one reference, off the "
            "centre frequency and 10 dB or more above the noise, share the clocks, and keep the "
            f"channels within {reach} samples of each other"
        )
    worst = min(np.abs(coherence[1:, 0]).min(), 1 - 1e-9)
    return Comparison(
        _gains(np.abs(coherence), amplitude) * np.exp(1j * np.angle(coherence[:, 0])),
        delay if width >= _NARROWEST_FOR_DELAY else None,
        float(10 * np.log10(worst / (1 - worst))),
    )


def _unit_spectra(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Spectra (channels, bins) of unit energy, without DC or band edges, and their former sizes."""
    rows = np.array(samples.T, complex, order="C")
    good = np.isfinite(rows).all(axis=0)
    rows[:, ~good] = 0
    power = np.sum(np.abs(rows) ** 2, axis=1)
    # Every channel has a DC offset, which would pass for a common signal.
    rows[:, good] -= rows.sum(axis=1, keepdims=True) / max(good.sum(), 1)
    # Tapering the ends keeps a tone narrow, and hides that delayed channels hold other samples.
    edge = np.minimum(np.arange(len(good)), np.arange(len(good))[::-1]) / (len(good) / 8)
    spectra = scipy.fft.fft(rows * np.sin(np.pi / 2 * np.minimum(edge, 1)) ** 2, norm="ortho")
    spectra[:, np.abs(scipy.fft.fftfreq(len(good))) > _BAND_EDGE] = 0
    spectra[:, [-2, -1, 0, 1, 2]] = 0
    amplitude = np.linalg.norm(spectra, axis=1)
    amplitude[amplitude**2 <= 1e-10 * power] = np.inf  # Only rounding is left of a constant.
    return spectra / amplitude[:, None], amplitude


def _occupied_bins(spectra: np.ndarray, frequency: np.ndarray) -> tuple[np.ndarray, float]:
    """Which bins hold the reference, and the width that holds the middle 80 % of its power."""
    band = ((frequency + 0.5) * _BANDS).astype(int)
    power = np.bincount(band, np.mean(np.abs(spectra) ** 2, axis=0), _BANDS)
    strong = power >= power.max() / 30
    if power[strong].sum() < 0.8 * _LEAST_COHERENCE:  # A spur stands above a wide reference.
        strong[:] = True
    rising = np.cumsum(power * strong)
    low, high = np.searchsorted(rising, rising[-1] * np.array([0.1, 0.9]))
    return strong[band], (high - low) / _BANDS


def _delay(cross: np.ndarray, frequency: np.ndarray, reach: int) -> float:
    """The lag, in samples, at which the correlation with spectrum `cross` peaks."""
    padded = scipy.fft.ifft(scipy.fft.fftshift(cross), _LAGS_A_SAMPLE * len(cross))
    lags = np.arange(-_LAGS_A_SAMPLE * reach, _LAGS_A_SAMPLE * reach + 1)
    height = np.abs(padded[lags])
    peaks = (height >= np.roll(height, 1)) & (height >= np.roll(height, -1))
    # A reference that repeats has several peaks as high: take the nearest.
    delay = min(lags[peaks & (height >= 0.95 * height.max())], key=abs) / _LAGS_A_SAMPLE
    omega = 2 * np.pi * frequency
    for _ in range(2):  # Newton's method on the squared correlation.
        turned = cross * np.exp(1j * omega * delay)
        value, slope, bend = turned.sum(), 1j * (omega @ turned), -(omega**2 @ turned)
        curvature = abs(slope) ** 2 + (value.conjugate() * bend).real
        if curvature < 0:
            delay -= np.clip((value.conjugate() * slope).real / curvature, -0.25, 0.25)
    return float(delay)


def _gains(coherence: np.ndarray, amplitude: np.ndarray) -> np.ndarray:
    """Each channel's gain over channel 0's. The ratio of their powers would include the noise."""
    if len(amplitude) == 2:  # Two channels cannot show their noise levels: take them as equal.
        relative = amplitude / amplitude[0]
        gains = np.abs(np.linalg.eigh(coherence * np.outer(relative, relative))[1][:, -1])
        return gains / gains[0]
    # Compare how strongly channels m and 0 each correlate with all the others.
    with_others = coherence.sum(axis=1) - coherence.diagonal()
    ratio = (with_others - coherence[0]) / (with_others[0] - coherence[0])
    return np.r_[1, ratio[1:]] * amplitude / amplitude[0]
