"""The paper's one-ring uplink, written from its equations (1) to (4) alone."""

from types import SimpleNamespace

import numpy as np

from .signals import error_rate, noise, ofdm_frames

FOUR = (30, 60, 120, 150)
TEN = (30, 45, 120, 150, 80, 95, 20, 60, 110, 130)


def random_angles(rng, users=4):
    return np.where(np.arange(users) < users / 2, 30, 120) + 30 * rng.random(users)


def uplink(
    fmt, antennas, angles, snr_db, frames, seed=0, *, spread=5, cfo=0.2, power_db=0, delay=0,
    taps=None, rays=24, signal=ofdm_frames,
):  # fmt: skip
    """Received frames and their truth, whose symbols leave out the pilots.

    `angles` is one a user, or a function that draws them.
    `cfo` is the largest offset, or one offset a user. `delay` may be fractional.
    """
    rng = np.random.default_rng(seed)
    users, taps = len(fmt.users), taps or fmt.channel_taps
    sent, symbols = signal(fmt, frames, rng)
    offsets = rng.uniform(-cfo, cfo, (frames, users)) if np.isscalar(cfo) else [cfo] * frames
    doa = np.array([angles(rng, users) if callable(angles) else angles for _ in range(frames)])
    for k, user in enumerate(fmt.users):
        symbols[:, k][..., user.pilot_carriers] = 0
    amplitude = 10 ** (np.broadcast_to(power_db, users) / 20)
    length, padded = fmt.frame_len, fmt.frame_len + 64
    lags = np.broadcast_to(delay, users)[:, None] + np.arange(taps)
    shifts = np.exp(-2j * np.pi * np.fft.fftfreq(padded)[:, None, None] * lags)
    received = noise(rng, (frames, length, antennas), 10 ** (-snr_db / 10))
    channels = np.zeros((frames, users, taps, antennas), np.complex64)
    for f in range(frames):
        theta = doa[f, :, None, None] + rng.uniform(-spread, spread, (users, taps, rays))
        phase = (np.pi * np.cos(np.radians(theta))[..., None] * np.arange(antennas)).astype("f4")
        gains = noise(rng, (users, taps, 1, rays), 1 / (taps * rays))
        channels[f] = (gains @ (np.cos(phase) + 1j * np.sin(phase)))[:, :, 0]
        channels[f] *= amplitude[:, None, None]
        delayed = np.fft.ifft(np.fft.fft(sent[f], padded, axis=0)[..., None] * shifts, axis=0)
        turns = np.exp(2j * np.pi * np.outer(np.arange(length), offsets[f]) / fmt.fft_len)
        waves = (delayed[:length] * turns[..., None]).reshape(length, -1).astype(np.complex64)
        received[f] += waves @ channels[f].reshape(-1, antennas)
    return received, SimpleNamespace(cfo=np.array(offsets), doa=doa, symbols=symbols, taps=channels)


def errors(fmt, result, truth):
    """The offsets' mean square error and the symbol error rate."""
    mse = np.mean((result.cfo - truth.cfo) ** 2)
    if not fmt.data_symbols:
        return mse, np.nan
    return mse, error_rate(result.symbols, truth.symbols, fmt.modulation)
