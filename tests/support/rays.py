"""A ray simulator: each user's frames reach any array along rays with their own delay and shift."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .resource_grids import grid_frames
from .signals import noise, points


@dataclass
class Rays:
    """One user's channel. Delays are in samples, shifts in spacings and angles in degrees."""

    angle: float = 60
    spread: float = 0  #: of the angles, either side
    count: int = 1
    delay: float = 0  #: of the first ray
    length: float = 0  #: how much later the others may come
    cfo: float = 0
    doppler: float = 0  #: the terminal moves, so each ray has a shift of its own up to this
    array_doppler: float = 0  #: the array moves along x
    power_db: float = 0
    cfo_range: float = 0  #: each frame's offset lies within this of `cfo`


class Link(NamedTuple):
    frames: np.ndarray  #: (frames, samples, antennas)
    sent: np.ndarray  #: (frames, users, data_symbols, fft_len), and zero off the data cells
    cfo: np.ndarray  #: (frames, users)
    #: (frames, users, data_symbols, fft_len): after LMMSE with the true channel in each symbol
    sinr: np.ndarray


def ray_link(fmt, positions, users, snr_db, count, rng):
    """`count` frames with new rays each. A user of 0 dB has `snr_db` on an antenna, on average."""
    samples, cells = grid_frames(fmt, count, rng)
    length, n = fmt.frame_len, fmt.fft_len
    used = (fmt.data | (fmt.reference != 0))[:, fmt.payload_symbols]
    level = 1 / np.sqrt(used.any(axis=0).mean()) if fmt.data_symbols else 1
    frames = noise(rng, (count, length, len(positions)), 10 ** (-snr_db / 10))
    channel = np.zeros((count, fmt.data_symbols, n, len(positions), len(users)), np.complex64)
    cfo, padded = np.empty((count, len(users))), 1 << (length + n).bit_length()
    middles = (fmt.body_starts[fmt.payload_symbols] + n / 2) / n
    for k, user in enumerate(users):
        shape = count, user.count
        angles = np.radians(user.angle + user.spread * rng.uniform(-1, 1, shape))
        delays = user.delay + user.length * rng.random(shape) * (np.arange(user.count) > 0)
        cfo[:, k] = user.cfo + user.cfo_range * rng.uniform(-1, 1, count)
        shifts = cfo[:, k, None] + user.array_doppler * np.cos(angles)
        shifts += user.doppler * np.cos(2 * np.pi * rng.random(shape))
        gains = noise(rng, shape)
        gains *= level * 10 ** (user.power_db / 20) / np.linalg.norm(gains, axis=1, keepdims=True)
        directions = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
        waves = gains[..., None] * _turn(directions @ np.transpose(positions))
        spectra = np.fft.fft(samples[..., k], padded)
        for f in range(count):
            late = np.fft.ifft(spectra[f] * _turn(-np.outer(delays[f], np.fft.fftfreq(padded))))
            late = late[:, :length] * _turn(np.outer(shifts[f], np.arange(length) / n))
            frames[f] += late.T @ waves[f]
            rays = _turn(
                middles[:, None, None] * shifts[f] - np.fft.fftfreq(n)[:, None] * delays[f]
            )
            channel[f, ..., k] = rays @ waves[f] * used[k, ..., None]
    gram = channel.conj().swapaxes(3, 4) @ channel * 10 ** (snr_db / 10) + np.eye(len(users))
    sinr = 1 / np.einsum("fsnkk->fksn", np.linalg.inv(gram)).real - 1
    return Link(frames, (cells * fmt.data)[:, :, fmt.payload_symbols], cfo, sinr)


def error_rates(fmt, symbols, sent):
    """(frames, users): the share of wrong decisions. NaN counts as wrong."""
    wrong = np.zeros(sent.shape, bool)
    for row, symbol in enumerate(fmt.payload_symbols):
        grid, soft = points(fmt.modulations[symbol]), symbols[:, :, row]
        decided = grid[np.abs(soft[..., None] - grid).argmin(axis=-1)]
        wrong[:, :, row] = (np.abs(decided - sent[:, :, row]) > 1e-3) | np.isnan(soft)
    return (wrong & (sent != 0)).sum(axis=(2, 3)) / np.maximum((sent != 0).sum(axis=(2, 3)), 1)


def ideal_error_rates(fmt, link, loss_db=0, seed=0):
    """The same for a receiver that knows the channel, with `loss_db` more noise."""
    variance = 10 ** (loss_db / 10) / np.maximum(link.sinr, 1e-6)
    errors = noise(np.random.default_rng(seed), link.sent.shape) * np.sqrt(variance)
    return error_rates(fmt, link.sent + errors, link.sent)


def line(antennas, spacing=0.5):
    return np.outer(np.arange(antennas), [spacing, 0])


def _turn(cycles):
    radians = (2 * np.pi * (cycles % 1)).astype(np.float32)
    return np.cos(radians) + 1j * np.sin(radians)
