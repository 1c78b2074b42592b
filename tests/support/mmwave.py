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
