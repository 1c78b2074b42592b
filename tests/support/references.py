"""Calibration references, and unequal channels that are exact because they work on spectra."""

import numpy as np

from .signals import noise, ofdm_frames

GAIN_DB = np.array([0.0, -3.0, 2.0, -6.0, 1.0, 0.5, -1.0, 4.0])
PHASE_DEG = np.array([0.0, 170.0, -95.0, 33.0, -179.0, 60.0, 5.0, -120.0])
DELAY = np.array([0.0, 0.5, -1.3, 2.0, 0.07, -0.49, 17.25, -40.6])


def reference(kind, count, rng):
    """Unit power."""
    if kind == "tone":
        return np.exp(2j * np.pi * 0.1234 * np.arange(count))
    if kind == "ofdm":  # 52 carriers of 64, in bursts of ten symbols.
        grid = np.zeros((count // 80 + 1, 64), complex)
        grid[:, np.r_[1:27, 38:64]] = 1j ** rng.integers(4, size=(len(grid), 52))
        grid[np.arange(len(grid)) % 15 >= 10] = 0
        signal = np.fft.ifft(grid)[:, np.r_[48:64, :64]].ravel()[:count]
    else:
        low, high = {"white": (-0.5, 0.5), "noise": (-0.4, 0.4), "narrow": (0.1, 0.2)}[kind]
        frequency = np.fft.fftfreq(count)
        signal = np.fft.ifft(noise(rng, count) * (frequency >= low) * (frequency <= high))
    return signal / np.sqrt(np.mean(np.abs(signal) ** 2))


def through_channels(signal, channels, rng=None, snr_db=None, phase_deg=PHASE_DEG, delay=DELAY):
    """(samples, channels). `signal` is one for all channels, or a column each; noise is equal."""
    signal = signal.reshape(len(signal), -1)
    spectrum = np.fft.fft(signal, len(signal) + 256, axis=0)
    turns = phase_deg[:channels] / 360 - np.outer(np.fft.fftfreq(len(spectrum)), delay[:channels])
    out = np.fft.ifft(spectrum * np.exp(2j * np.pi * turns), axis=0)[: len(signal)]
    out *= 10 ** (GAIN_DB[:channels] / 20)
    if snr_db is not None:
        out += noise(rng, out.shape, 10 ** (-snr_db / 10))
    return out.astype(np.complex64)


def degrees_apart(first, second):
    return np.abs((np.subtract(first, second) + 180) % 360 - 180)


def frames_on_air(fmt, count, channels, angle, cfo=0.1, gap=400):
    """One user's frames from `angle`, at half-wavelength spacing and 25 dB, each after a `gap`."""
    rng = np.random.default_rng(9)
    frames = np.pad(ofdm_frames(fmt, count, rng)[0][..., 0], ((0, 0), (gap, 0))).ravel()
    signal = np.pad(frames, (0, gap))
    signal = signal * np.exp(2j * np.pi * cfo * np.arange(len(signal)) / fmt.fft_len)
    air = np.outer(signal, np.exp(1j * np.pi * np.cos(np.radians(angle)) * np.arange(channels)))
    return (0.1 * (air + noise(rng, air.shape, 10**-2.5))).astype(np.complex64)
