"""When each user's part of a frame arrived, to a fraction of a sample."""

import numpy as np
import scipy.fft

from ..errors import InputError
from ..geometry import LinearArray
from ..receivers.uplink import UplinkReceiver
from ..waveform.format import FrameFormat
from ..waveform.transmitter import Transmitter

_LAGS_A_SAMPLE = 8


class ArrivalEstimator:
    """Finds the strongest path in each user's correlation with its own training.

    The uplink receiver says who is present, and at which offset. The search reaches beyond the
    prefix, since a user out there is the one who needs to be told.
    """

    def __init__(self, fmt: FrameFormat, antennas: int) -> None:
        if not fmt.training_symbols:
            raise InputError("users are timed by their training; give the format training symbols")
        self.format = fmt
        count, self._fft_len = fmt.training_symbols, fmt.fft_len
        training = FrameFormat.from_grid(
            fmt.reference[:, :count],
            fmt.data[:, :count],
            cp_len=fmt.cp_lens[:count].tolist(),
            channel_taps=fmt.channel_taps,
        )
        self._receiver = UplinkReceiver(training, LinearArray(antennas))
        self._span = slice(fmt.preamble_len, fmt.preamble_len + training.frame_len)
        waveforms = Transmitter(training).modulate(np.zeros((1, len(fmt.users), 0, fmt.fft_len)))[0]
        self._size = scipy.fft.next_fast_len(training.frame_len + 2 * fmt.fft_len)
        self._matched = scipy.fft.fft(waveforms.T, self._size).conj()
        self._lags = np.arange(-fmt.cp_len * _LAGS_A_SAMPLE, fmt.fft_len // 2 * _LAGS_A_SAMPLE)

    def __call__(self, frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The delay from each frame's first sample, and the offset, as (frames, users) or NaN."""
        cfo = self._receiver.process(frames[:, self._span]).cfo
        heads = frames[:, self._span.start : self._span.stop + self._fft_len // 2].swapaxes(1, 2)
        turns = np.nan_to_num(cfo)[..., None, None] * np.arange(heads.shape[2]) / self._fft_len
        spectra = scipy.fft.fft(heads[:, None] * np.exp(-2j * np.pi * turns), self._size)
        cross = scipy.fft.fftshift((spectra * self._matched[:, None]).astype(np.complex64), axes=-1)
        correlation = scipy.fft.ifft(cross, _LAGS_A_SAMPLE * self._size)[..., self._lags]
        strongest = np.argmax(np.sum(np.abs(correlation) ** 2, axis=2), axis=2)
        delay = self._lags[strongest] / _LAGS_A_SAMPLE
        return np.where(np.isfinite(cfo), delay, np.nan), cfo
