"""When each user's part of a frame arrived, to a fraction of a sample."""

import numpy as np
import scipy.fft
import scipy.special

from ..errors import InputError
from ..waveform.format import FrameFormat
from ..waveform.transmitter import Transmitter

_LAGS_A_SAMPLE, _STEPS_A_BIN = 8, 16
# For each frame, that a silent user is taken for present.
_FALSE_ALARM_RATE = 1e-4


class ArrivalEstimator:
    """Finds the strongest path in each user's correlation with its own training.

    Unlike a receiver it searches beyond the prefix, since a user out there is the one who needs to
    be told. Offsets may reach half a subcarrier spacing.
    """

    def __init__(self, fmt: FrameFormat) -> None:
        if not fmt.training_symbols:
            raise InputError("users are timed by their training; give the format training symbols")
        self.format = fmt
        count = fmt.training_symbols
        training = FrameFormat.from_grid(
            fmt.reference[:, :count],
            fmt.data[:, :count],
            cp_len=fmt.cp_lens[:count].tolist(),
            channel_taps=fmt.channel_taps,
        )
        payload = np.zeros((1, len(fmt.users), 0, fmt.fft_len))
        waveforms = Transmitter(training).modulate(payload)[0].T
        self._lags = np.arange(-fmt.cp_len, fmt.fft_len // 2)
        self._span = slice(fmt.preamble_len, fmt.preamble_len + training.frame_len + self._lags[-1])
        self._size = scipy.fft.next_fast_len(training.frame_len + len(self._lags))
        self._waveforms = np.pad(waveforms, ((0, 0), (0, self._size - training.frame_len)))
        self._matched = scipy.fft.fft(self._waveforms).conj()
        # Half a turn over the training apart.
        steps = -(-training.frame_len // fmt.fft_len)
        self._offsets = np.linspace(-0.5, 0.5, 2 * steps + 1)
        self._taps = np.array([1, min(fmt.channel_taps, len(self._lags))])
        # Whatever else is heard lies in any direction among the user's reference cells, so the
        # share that so many taps explain has a beta distribution.
        cells = np.count_nonzero(training.reference, axis=(1, 2))[:, None]
        trials = self._taps.size * self._lags.size * self._offsets.size
        self._least_shares = 1 - scipy.special.betaincinv(
            np.maximum(cells - self._taps, 1), self._taps, _FALSE_ALARM_RATE / trials
        )

    def __call__(self, frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The delay from each frame's first sample, and the offset, as (frames, users) or NaN."""
        found = np.full((2, len(frames), len(self._waveforms)), np.nan)
        for number, head in enumerate(frames[:, self._span]):
            if np.isfinite(head).all():
                samples = np.pad(head.T, ((0, 0), (0, self._size - len(head))))
                spectra = scipy.fft.fft(self._without(self._offsets, samples))
                for user in range(len(self._waveforms)):
                    found[:, number, user] = self._search(user, samples, spectra)
        return found[0], found[1]

    def _without(self, cfo: np.ndarray, samples: np.ndarray) -> np.ndarray:
        turns = cfo[..., None, None] * np.arange(self._size) / self.format.fft_len
        return samples * np.exp(-2j * np.pi * turns).astype(np.complex64)

    def _search(self, user: int, samples: np.ndarray, spectra: np.ndarray) -> tuple[float, float]:
        """`spectra` (offsets, antennas, bins) are those of `samples` less each trial offset."""
        power = _power(scipy.fft.ifft(spectra * self._matched[user])[..., self._lags])
        row, column = np.unravel_index(np.argmax(power), power.shape)
        sent = np.roll(self._waveforms[user], self._lags[column])
        energy = np.sum(np.abs(sent) ** 2) * _power(samples[:, sent != 0]).sum()
        explained = [np.convolve(power[row], np.ones(taps)).max() for taps in self._taps]
        if not np.any(explained > self._least_shares[user] * energy):
            return np.nan, np.nan
        tones = _power(scipy.fft.fft(samples * sent.conj(), _STEPS_A_BIN * self._size))
        cycles = (_peak(tones) / len(tones) + 0.5) % 1 - 0.5
        cfo = np.array(cycles * self.format.fft_len)
        cross = scipy.fft.fft(self._without(cfo, samples)) * self._matched[user]
        fine = scipy.fft.ifft(scipy.fft.fftshift(cross, axes=-1), _LAGS_A_SAMPLE * self._size)
        near = _LAGS_A_SAMPLE * self._lags[column] + np.arange(-_LAGS_A_SAMPLE, _LAGS_A_SAMPLE + 1)
        return near[np.argmax(_power(fine[:, near]))] / _LAGS_A_SAMPLE, float(cfo)


def _power(values: np.ndarray) -> np.ndarray:
    """Summed over the antennas, the last axis but one."""
    return np.sum(values.real**2 + values.imag**2, axis=-2)


def _peak(heights: np.ndarray) -> float:
    """The place of the highest, by a parabola through its neighbours on a circle."""
    top = int(np.argmax(heights))
    before, height, after = np.take(heights, [top - 1, top, top + 1], mode="wrap")
    return top + (after - before) / (2 * (2 * height - before - after))
