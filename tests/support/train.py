"""A moving array among scatterers, written from the paper's equation (4) alone."""

from typing import NamedTuple

import numpy as np

from support.signals import error_rate, noise, ofdm_frames


class Link(NamedTuple):
    frames: np.ndarray
    sent: np.ndarray
    doppler: np.ndarray
    cfo: np.ndarray


def subarray_gains(rng, shape):
    return rng.uniform(0.8, 1.1875, shape) * np.exp(2j * np.pi * rng.random(shape))


def train_link(
    fmt,
    array,
    count,
    snr_db,
    *,
    doppler=0.4,
    cfo=None,
    delays=None,
    rays=32,
    angles=(0, 180),
    gains=None,
    seed=0,
):
    """`doppler`, `cfo` and subarray `gains` are for all frames or each. `snr_db` may be None."""
    rng = np.random.default_rng(seed)
    samples, sent = ofdm_frames(fmt, count, rng)
    delays = np.arange(fmt.channel_taps) if delays is None else np.asarray(delays)
    doppler = np.broadcast_to(doppler, count)
    cfo = rng.uniform(-0.1, 0.1, count) if cfo is None else np.broadcast_to(cfo, count)
    if gains is None:
        gains = subarray_gains(rng, (count, array.subarrays)) if array.subarrays > 1 else [1]
    length, paths = fmt.frame_len, len(delays) * rays
    ramps = np.exp(-2j * np.pi * np.outer(np.fft.fftfreq(2 * length), delays))
    times = np.arange(length, dtype=np.float32)[:, None] / fmt.fft_len
    positions = array.spacing * np.arange(array.antennas, dtype=np.float32)
    frames = np.empty((count, length, array.antennas), np.complex64)
    for f in range(count):
        spectrum = np.fft.fft(samples[f], 2 * length, axis=0)
        delayed = np.fft.ifft(spectrum * ramps, axis=0)[:length].astype(np.complex64)
        cosines = np.cos(np.radians(rng.uniform(*angles, paths))).astype(np.float32)
        waves = delayed.repeat(rays, axis=1) * _turn(times * (doppler[f] * cosines + cfo[f]))
        frames[f] = waves @ (
            noise(rng, (paths, 1), 1 / paths) * _turn(np.outer(cosines, positions))
        )
    gains = np.asarray(gains, np.complex64)
    frames *= gains.repeat(array.antennas // gains.shape[-1], axis=-1)[..., None, :]
    if snr_db is not None:
        frames += noise(rng, frames.shape, 10 ** (-snr_db / 10))
    return Link(frames, sent, doppler, cfo)


def _turn(cycles):
    radians = (2 * np.pi * cycles).astype(np.float32)
    return np.cos(radians) + 1j * np.sin(radians)


def data_error_rate(fmt, result, link):
    data = fmt.users[0].data_carriers
    return error_rate(result.symbols[..., data], link.sent[..., data], fmt.modulation)
