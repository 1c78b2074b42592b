"""What an ordinary OFDM receiver would deliver if it ignored every frequency offset."""

import numpy as np
import scipy.fft

from ..waveform.format import FrameFormat


def unsynchronised_symbols(fmt: FrameFormat, frames: np.ndarray) -> np.ndarray:
    """Taps from the training or else the pilots, then zero forcing. Shaped as `symbols`."""
    users, known = len(fmt.users), fmt.reference.any(axis=0) & ~fmt.data.any(axis=0)
    if fmt.training_symbols:
        known[fmt.training_symbols :] = False
    spectra = scipy.fft.fft(fmt.bodies(frames), axis=2, norm="ortho")
    bins, delays = np.arange(fmt.fft_len), np.arange(fmt.channel_taps)
    response = np.exp(-2j * np.pi * np.outer(bins, delays) / fmt.fft_len)
    model = np.einsum("kc,cl->ckl", fmt.reference[:, known], response[known.nonzero()[1]])
    taps = np.linalg.pinv(model.reshape(len(model), -1), 1e-3) @ spectra[:, known]
    channel = response @ taps.reshape(len(frames), users, fmt.channel_taps, -1)
    channel *= np.array([np.isin(bins, user.carriers) for user in fmt.users])[..., None]
    combiner = np.linalg.pinv(channel.transpose(0, 2, 3, 1))
    return np.einsum("fnkm,fsnm->fksn", combiner, spectra[:, fmt.payload_symbols])
