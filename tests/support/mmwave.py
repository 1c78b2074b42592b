"""A mmWave link written apart from the module's own channel models."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from .signals import noise, ofdm_frames

RATE = 1.76e9


def pole_zero_phase(rng, shape, level_dbc, pole_hz=1e6, zero_hz=100e6):
    """Phase noise along the last axis: a sampled Ornstein-Uhlenbeck process plus its floor."""
    level, memory = 10 ** (level_dbc / 10), np.exp(-2 * np.pi * pole_hz / RATE)
    drive = rng.standard_normal(shape) * np.sqrt(level * np.pi * pole_hz)
    drive[..., 1:] *= np.sqrt(1 - memory**2)
    floor = rng.standard_normal(shape) * np.sqrt(level * RATE) * pole_hz / zero_hz
    return lfilter([1], [1, -memory], drive) + floor


@dataclass
class Link:
    received: np.ndarray
    sent: np.ndarray
    taps: np.ndarray  # (frames, delays, chains)
    cfo: np.ndarray
    phase_noise: np.ndarray


def link(fmt, frames, chains=4, snr_db=20, level_dbc=-85, seed=0, delays=None, cfo=None):
    """Rayleigh paths of equal power at `delays`, which may be fractional."""
    rng = np.random.default_rng(seed)
    samples, sent = ofdm_frames(fmt, frames, rng)
    delays = np.arange(fmt.channel_taps) if delays is None else np.asarray(delays)
    taps = noise(rng, (frames, len(delays), chains), 1 / len(delays))
    length = 1 << int(np.log2(fmt.frame_len + 256) + 1)
    response = np.exp(-2j * np.pi * np.outer(np.fft.fftfreq(length), delays)) @ taps
    clean = np.fft.ifft(np.fft.fft(samples, length, axis=1) * response, axis=1)[:, : fmt.frame_len]
    cfo = rng.uniform(-0.5, 0.5, frames) if cfo is None else np.full(frames, cfo)
    phase = pole_zero_phase(rng, clean.shape[:2], level_dbc)
    ramp = 2 * np.pi * np.outer(cfo, np.arange(fmt.frame_len)) / fmt.fft_len
    received = clean * np.exp(1j * (ramp + phase))[..., None]
    received += noise(rng, clean.shape, 10 ** (-snr_db / 10))
    return Link(received.astype(np.complex64), sent, taps, cfo, phase)


def scattered_channel(rng, receive, transmit, rays=24, taps=10):
    """Taps (delays, receive, transmit) of rays in three clusters, at half a wavelength."""
    angles = np.radians(rng.uniform(30, 150, (2, 3, 1)) + rng.normal(0, 4, (2, 3, rays // 3)))
    channel = np.zeros((taps, receive, transmit), complex)
    for arrival, departure in angles.reshape(2, -1).T:
        channel[rng.integers(taps)] += noise(rng, 1)[0] * ray(receive, transmit, arrival, departure)
    return channel / np.sqrt(np.mean(np.abs(channel) ** 2) * taps)


def ray(receive, transmit, arrival, departure):
    cycles = np.add.outer(
        np.arange(receive) * np.cos(arrival), np.arange(transmit) * np.cos(departure)
    )
    return np.exp(1j * np.pi * cycles)


def sweep(fmt, schedule, taps, rng, snr_db=0, cfo=0.31, gap=64, sweeps=1, wander=0.0):
    """One stream (samples, chains) of whole sweeps, set up from the phase shifters' codes alone.

    The oscillator runs on through all of it, with a random walk of `wander` radians a frame.
    """
    count, period = sweeps * schedule.frames, fmt.frame_len + gap
    sent = ofdm_frames(fmt, count, rng)[0][..., 0]
    stream = np.zeros((count * period + len(taps), schedule.receive_chains), complex)
    size, turn = taps.shape[1] // schedule.receive_chains, 2j * np.pi / 2**schedule.bits
    for frame, samples in enumerate(sent):
        step = frame % schedule.frames
        antennas = taps @ np.exp(turn * schedule.transmit_codes[step]) / np.sqrt(taps.shape[2])
        antennas *= np.exp(turn * schedule.receive_codes[step]) / np.sqrt(size)
        for chain, subarray in enumerate(schedule.subarrays[step]):
            heard = np.convolve(samples, antennas[:, subarray * size :][:, :size].sum(axis=1))
            stream[frame * period :][: len(heard), chain] += heard
    phase = 2 * np.pi * cfo * np.arange(len(stream)) / fmt.fft_len
    phase += pole_zero_phase(rng, len(stream), -85)
    phase += np.cumsum(rng.normal(0, wander / np.sqrt(period), len(stream)))
    stream = stream * np.exp(1j * phase)[:, None] + noise(rng, stream.shape, 10 ** (-snr_db / 10))
    return stream.astype(np.complex64)


def rate_share(channel, estimate, snr_db=0):
    """The rate of an estimate's two eigenbeams over that of the channel's own. Both are spectra."""
    every = slice(None, None, 16)
    channel, snr = channel[every], 10 ** (snr_db / 10) / 2
    reached = (
        estimate.combiner[every].conj().transpose(0, 2, 1) @ channel @ estimate.precoder[every]
    )
    rates = [np.log2(1 + snr * np.linalg.svd(h)[1][:, :2] ** 2).sum() for h in (reached, channel)]
    return rates[0] / rates[1]
