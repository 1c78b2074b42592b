"""The two blind papers' channels, written without the module's models or emulator."""

import numpy as np

from .signals import noise, ofdm_frames

#: The directions in Zhang, Yin and Gao's simulations, by number of clusters.
ANGLES = {
    1: [[30], [45], [95], [100]],
    2: [[30, 50], [60, 70], [90, 140], [120, 160]],
    3: [[30, 50, 140], [20, 60, 100], [90, 110, 140], [80, 120, 150]],
}


def _through(fmt, sent, responses, cfo, snr_db, rng):
    """`responses` are (frames, users, symbols or 1, fft_len, antennas), and within the prefix."""
    n, cp, (frames, length, users) = fmt.fft_len, fmt.cp_len, sent.shape
    received = 0
    for k in range(users):
        spectra = np.fft.fft(sent[..., k].reshape(frames, -1, cp + n)[..., cp:])
        bodies = np.fft.ifft(spectra[..., None] * responses[:, k], axis=2)
        signal = np.concatenate([bodies[:, :, n - cp :], bodies], axis=2).reshape(
            frames, length, -1
        )
        turn = np.exp(2j * np.pi * cfo[:, k, None] * np.arange(length) / n)
        received = received + signal * turn[..., None]
    return (received + noise(rng, received.shape, 10 ** (-snr_db / 10))).astype(np.complex64)


def only_users(fmt, users):
    document = fmt.to_dict()
    return fmt.from_dict(document | {"users": [document["users"][k] for k in users]})


def through_taps(fmt, frames, taps, cfo, snr_db, rng):
    """Frames that all pass the same `taps` (users, delays, antennas), with the same offsets."""
    responses = np.fft.fft(taps, fmt.fft_len, axis=1)[None, :, None]
    return _through(fmt, ofdm_frames(fmt, frames, rng)[0], responses, cfo[None], snr_db, rng)


def multipath_frames(
    fmt, frames, paths, rng, antennas=8, snr_db=20, cfo=None, powers_db=0, gaussian=False
):
    """Independent Rayleigh paths on each antenna. Gives frames, offsets and the symbols sent."""
    sent, symbols = ofdm_frames(fmt, frames, rng)
    users = len(fmt.users)
    taps = np.zeros((frames, users, 1, max(paths), antennas), complex)
    for k, (count, level) in enumerate(zip(paths, np.resize(powers_db, users), strict=True)):
        taps[:, k, 0, :count] = noise(rng, (frames, count, antennas), 10 ** (level / 10) / count)
    cfo = (
        rng.uniform(-0.35, 0.35, (frames, users))
        if cfo is None
        else np.resize(cfo, (frames, users))
    )
    responses = np.fft.fft(taps, fmt.fft_len, axis=3)
    if gaussian:  # A payload on no constellation.
        responses = responses * noise(rng, (frames, users, fmt.symbol_count, fmt.fft_len, 1))
    return _through(fmt, sent, responses, cfo, snr_db, rng), cfo, symbols


def cluster_frames(
    fmt,
    frames,
    angles,
    rng,
    antennas=4,
    snr_db=20,
    static=True,
    taps=10,
    spacing=0.5,
    powers_db=0,
    largest_cfo=0.4,
):
    """Clusters of Rayleigh taps, each from one angle. Gives the same as `multipath_frames`."""
    sent, symbols = ofdm_frames(fmt, frames, rng)
    responses = []
    for own, level in zip(angles, np.resize(powers_db, len(angles)), strict=True):
        shape = (frames, 1 if static else fmt.symbol_count, taps, len(own))
        gains = noise(rng, shape, 10 ** (level / 10) / (taps * len(own)))
        cycles = spacing * np.outer(np.cos(np.radians(own)), np.arange(antennas))
        responses.append(np.fft.fft(gains, fmt.fft_len, axis=2) @ np.exp(2j * np.pi * cycles))
    cfo = rng.uniform(-largest_cfo, largest_cfo, (frames, len(angles)))
    return _through(fmt, sent, np.stack(responses, axis=1), cfo, snr_db, rng), cfo, symbols
