"""Brings the frames of a sweep to one time base and one carrier phase.

The paper takes both as given. On a real link each frame is cut at its own sample, the sample clocks
drift, and the offset's small error adds up to whole turns over a sweep. Spectra are whitened,
(frames, chains, fft_len), and `times` are in samples from the middle of the sweep.
"""

from collections.abc import Sequence

import numpy as np
import scipy.fft

from ...algebra import phasors, power
from .dictionary import Dictionary
from .pursuit import tapwise_omp
from .timing import CLOCK_ERROR

# The detector's cuts give the drift over a sweep to within this many samples.
_DRIFT_REACH, _DRIFT_STEP = 12, 0.1
_SEARCH_TAPS, _POLISH_TAPS, _POLISH_ATOMS, _POLISH_ROUNDS = 6, 12, 12, 5
# A tap belongs to another lag if an atom of that one has this many times more of its energy.
_LAG_TAPS, _LAG_MARGIN = 32, 1.5


def delayed(spectra: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """`spectra` with each frame later by its `samples`."""
    cycles = np.outer(samples, scipy.fft.fftfreq(spectra.shape[2])) % 1
    return spectra * phasors(-2 * np.pi * cycles)[:, None]


def to_taps(spectra: np.ndarray) -> np.ndarray:
    """(frames · chains, fft_len)"""
    return scipy.fft.ifft(spectra, norm="ortho").reshape(-1, spectra.shape[2])


def _strongest(taps: np.ndarray, count: int) -> np.ndarray:
    return np.argsort(power(taps).sum(axis=0))[-count:]


def _best_atoms(dictionaries: Sequence[Dictionary], taps: np.ndarray) -> np.ndarray:
    """(dictionaries, taps): the most energy on one atom."""
    return np.array([np.abs(each.correlate(taps)).max(axis=1) for each in dictionaries]) ** 2


def find_drift(spectra: np.ndarray, times: np.ndarray, shifts: np.ndarray) -> float:
    """The samples by which paths get later in each sample: where the delay profiles line up.

    `shifts` say how much later than planned each frame was cut, and are already in `spectra`.
    """
    span, fft_len = np.ptp(times), spectra.shape[2]
    reach = CLOCK_ERROR * span
    guess = span * np.polyfit(times, shifts, 1)[0] if reach > _DRIFT_REACH else 0
    points = np.ceil(min(reach, _DRIFT_REACH) / _DRIFT_STEP)
    totals = guess + _DRIFT_STEP * np.arange(-points, points + 1)
    padded = scipy.fft.ifft(scipy.fft.fftshift(spectra, axes=2), 2 * fft_len)
    profiles = scipy.fft.rfft(power(padded).sum(axis=1))
    profiles /= profiles[:, :1].real
    cycles = np.outer(times / span, np.arange(fft_len + 1) / fft_len)
    sharpness = [
        power((profiles * phasors(2 * np.pi * total * cycles)).sum(axis=0)).sum()
        for total in totals
    ]
    return float(totals[np.argmax(sharpness)] / span)


def find_rotation(
    dictionaries: Sequence[Dictionary], spectra: np.ndarray, times: np.ndarray, reach: float
) -> float:
    """The radians a sample, within ±`reach`, whose removal makes the channel sparsest in angle."""
    taps = to_taps(spectra)
    taps = taps[:, _strongest(taps, _SEARCH_TAPS)]
    taps /= np.abs(taps).max()
    step = 2 / np.ptp(times)
    points = int(reach / step) + 1
    rates = step * np.arange(-points, points + 1)

    def sparsity(rate: float) -> float:
        turned = taps * np.repeat(phasors(-rate * times), spectra.shape[1])[:, None]
        return _best_atoms(dictionaries, turned).max(axis=0).sum()

    return float(max(rates, key=sparsity))


def find_lag(dictionaries: Sequence[Dictionary], spectra: np.ndarray) -> tuple[int, np.ndarray]:
    """Which of `dictionaries` explains the most, and `spectra` without the others' taps.

    All frames have the same training. An echo that comes whole periods late therefore looks like a
    path of this frame, but it left through an earlier frame's precoder.
    """
    taps = to_taps(spectra)
    chosen = _strongest(taps, _LAG_TAPS)
    energies = _best_atoms(dictionaries, taps[:, chosen])
    foreign = energies.max(axis=0) > _LAG_MARGIN * energies
    lag = int(np.sum(energies * ~foreign, axis=1).argmax())
    taps[:, chosen[foreign[lag]]] = 0
    return lag, scipy.fft.fft(taps, norm="ortho").reshape(spectra.shape)


def polish(
    dictionary: Dictionary, spectra: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, float]:
    """Remove each frame's own phase, and the remaining drift, against the strongest paths.

    Also gives the radians a sample in what was removed.
    """
    frequencies = (2 * np.pi * scipy.fft.fftfreq(spectra.shape[2])).astype(np.float32)
    by_frame, removed = (dictionary.frames, -1), np.zeros(len(times))
    for _ in range(_POLISH_ROUNDS):
        taps = to_taps(spectra)
        chosen = _strongest(taps, _POLISH_TAPS)
        fit = tapwise_omp(dictionary, taps[:, chosen], _POLISH_ATOMS)
        if not len(fit.atoms):
            break
        model = dictionary.atoms(fit.atoms) @ fit.gains
        phases = np.angle((model.conj() * taps[:, chosen]).reshape(by_frame).sum(axis=1))
        spectra = spectra * phasors(-phases)[:, None, None]
        removed += phases

        slope = to_taps(spectra * (-1j * frequencies))[:, chosen].reshape(by_frame)
        error = (to_taps(spectra)[:, chosen] - model).reshape(by_frame)
        score = times @ (slope.conj() * error).real.sum(axis=1)
        spectra = delayed(spectra, -times * score / (times**2 @ power(slope).sum(axis=1)))
    return spectra, float(np.polyfit(times, removed, 1)[0])
