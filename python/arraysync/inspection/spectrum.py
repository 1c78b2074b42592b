"""Where in the spectrum a signal lies. Frequencies are fractions of the sample rate."""

from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage

_BINS, _TONE_BINS = 1024, 21
# A band must stand this far above the floor, and ends where it has fallen half way, or by 12 dB.
_LEAST_BAND_DB, _EDGE_DB = 3, 12
_LEAST_TONE_DB, _MOST_TONES = 8, 5
# A bin this many times its surroundings is a line. Beside one, a lesser excess is its leakage.
_LINE, _SKIRT, _SKIRT_BINS = 100, 4, 64


class Band(NamedTuple):
    centre: float
    width: float


class Tone(NamedTuple):
    frequency: float
    power: float  #: on one channel


def wrapped(frequency: float) -> float:
    return (frequency + 0.5) % 1 - 0.5


def density(samples: np.ndarray) -> np.ndarray:
    """Welch's power spectra (bins, channels), in the FFT's order. Their mean is the power."""
    # Sixteen segments or more keep the noise's own peaks under those of a tone.
    bins = int(np.clip(1 << (len(samples) // 16).bit_length() >> 1, min(len(samples), 16), _BINS))
    window = np.hanning(bins + 2)[1:-1].astype(np.float32)
    segments = np.lib.stride_tricks.sliding_window_view(samples, bins, axis=0)[:: (bins + 1) // 2]
    return np.square(abs(scipy.fft.fft(segments * window))).mean(axis=0).T / (window @ window)


def envelope(spectrum: np.ndarray) -> np.ndarray:
    """One spectrum without its tones and notches."""
    reach = min(_TONE_BINS, len(spectrum) // 4) // 2
    smooth = scipy.ndimage.median_filter(spectrum, 2 * reach + 1, mode="wrap")
    return np.maximum(smooth, 1e-12 * spectrum.max())


def find_band(spectrum: np.ndarray) -> Band | None:
    """All but the widest quiet stretch; None if the spectrum is flat."""
    level = 10 * np.log10(envelope(spectrum))
    floor, top = np.percentile(level, [1, 99])
    if top - floor < _LEAST_BAND_DB:
        return None
    usual = np.median(level[level > (floor + top) / 2])
    loud = np.flatnonzero(level > max((floor + usual) / 2, usual - _EDGE_DB))
    steps = np.diff(loud, append=loud[0] + len(level))
    width = len(level) + 1 - steps.max()
    centre = loud[steps.argmax()] - (width - 1) / 2
    return Band(wrapped(float(centre) / len(level)), float(width) / len(level))


def find_tones(samples: np.ndarray, spectrum: np.ndarray, quiet: np.ndarray | None) -> list[Tone]:
    """The strongest lines. One that stops where `quiet` is true is a pilot, and is left out."""
    smooth, bins = envelope(spectrum), len(spectrum)
    peaks = (spectrum > np.roll(spectrum, 1)) & (spectrum >= np.roll(spectrum, -1))
    tones = []
    for peak in np.flatnonzero(peaks & (spectrum > smooth * 10 ** (_LEAST_TONE_DB / 10))):
        near = np.arange(peak - 2, peak + 3)
        excess = np.maximum(spectrum - smooth, 0)[near % bins]
        tones.append(
            Tone(wrapped(float(excess @ near / excess.sum()) / bins), float(excess.sum()) / bins)
        )
    tones = sorted(tones, key=lambda tone: -tone.power)[: 4 * _MOST_TONES]
    if quiet is not None:
        tones = [tone for tone in tones if _persists(tone, samples, quiet)]
    return tones[:_MOST_TONES]


def _persists(tone: Tone, samples: np.ndarray, quiet: np.ndarray) -> bool:
    for length in (256, 64, 16):  # The longest that fits the gaps tells nearby lines apart best.
        whole = len(samples) // length * length
        inside = quiet[:whole].reshape(-1, length).all(axis=1)
        if inside.any():
            window = np.hanning(length + 2)[1:-1]
            probe = window * np.exp(-2j * np.pi * tone.frequency * np.arange(length)) / window.sum()
            pieces = samples[:whole].reshape(-1, length, samples.shape[1])[inside]
            return bool(np.mean(abs(probe @ pieces) ** 2) > tone.power / 2)
    return True


def without_tones(samples: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
    """`samples` less the lines that stand far above `spectrum`, since they correlate at any lag."""
    lines = scipy.fft.fft(samples, axis=0, norm="ortho")
    nearest = np.rint(np.fft.fftfreq(len(samples), 1 / len(spectrum))).astype(int)
    excess = np.mean(abs(lines) ** 2, axis=1) / envelope(spectrum)[nearest]
    if excess.max() < _LINE:
        return samples
    skirts = scipy.ndimage.maximum_filter1d(excess >= _LINE, 2 * _SKIRT_BINS + 1, mode="wrap")
    lines[skirts & (excess > _SKIRT)] = 0
    return scipy.fft.ifft(lines, axis=0, norm="ortho")
