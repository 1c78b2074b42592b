"""Streams of frames as a radio might record them, made with NumPy alone."""

import numpy as np
from gnuradio.arraysync import FrameFormat

from support.signals import noise


def guarded_format():
    """Two users who train at once on 256 carriers, with guard bands, pilots and 16-QAM."""
    rng, used, pilots = np.random.default_rng(7), np.r_[-100:0, 1:101], [-75, -25, 25, 75]
    reference, data = np.zeros((2, 14, 256), complex), np.zeros((2, 14, 256), bool)
    reference[:, :2, used] = np.exp(2j * np.pi * rng.random((2, 2, 200)))
    reference[:, 2:, pilots] = [[[1, 1, 1, -1]], [[1, -1, 1, 1]]]
    data[:, 2:, np.setdiff1d(used, pilots)] = True
    return FrameFormat.from_grid(reference, data, 32, "qam16", 12)


def capture(fmt, antennas=4, frames=6, gap=700, cfo=0.12, snr_db=25, cp_len=None, seed=0):
    """(samples, antennas). Frame n starts at gap + n·(frame_len + gap). Users stand apart."""
    rng, cp_len, received = np.random.default_rng(seed), cp_len or fmt.cp_len, 0
    for user, (reference, data) in enumerate(zip(fmt.reference, fmt.data, strict=True)):
        grid = reference + data * rng.choice(fmt.constellation.points, (frames, *data.shape))
        bodies = np.fft.ifft(grid, norm="ortho")
        sent = np.concatenate([bodies[..., -cp_len:], bodies], axis=-1).reshape(frames, -1)
        sent = np.pad(np.pad(sent, ((0, 0), (gap, 0))).ravel(), (0, gap))
        turned = sent * np.exp(2j * np.pi * (cfo - 0.1 * user) * np.arange(len(sent)) / fmt.fft_len)
        steering = np.exp(1j * np.pi * np.arange(antennas) * np.cos(np.radians(60 + 55 * user)))
        received = received + np.outer(turned, steering)
    return (received + noise(rng, received.shape, 10 ** (-snr_db / 10))).astype(np.complex64)


def oversampled(samples, ratio, shift=0.0):
    """Exactly `ratio` times as many samples, moved up by `shift` of their new rate."""
    samples = np.pad(samples, ((0, -len(samples) % 200), (0, 0)))
    spectrum, extra = np.fft.fft(samples, axis=0), round(len(samples) * (ratio - 1))
    wide = np.fft.ifft(np.insert(spectrum, [len(samples) // 2] * extra, 0, axis=0), axis=0) * ratio
    return (wide * np.exp(2j * np.pi * shift * np.arange(len(wide)))[:, None]).astype(np.complex64)
