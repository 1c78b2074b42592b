"""Streams of frames with known starts, for the frame detector."""

import numpy as np

from .resource_grids import grid_frames
from .signals import noise, ofdm_frames


def _through_paths(sent, antennas, rng, taps, doppler, coherent):
    """Equal Rayleigh taps; with `doppler`, in cycles a sample, each is 8 rays."""
    delayed = np.stack([np.pad(sent, (tap, taps - 1 - tap)) for tap in range(taps)], axis=1)
    if doppler:
        cosines = np.cos(rng.uniform(0, np.pi, (taps, 8)))
        turns = np.exp(2j * np.pi * doppler * cosines * np.arange(len(delayed))[:, None, None])
        rays = (delayed[..., None] * turns).reshape(len(delayed), -1).astype(np.complex64)
        steering = np.exp(0.9j * np.pi * cosines.reshape(-1, 1) * np.arange(antennas))
        gains = noise(rng, (8 * taps, 1)) * steering
    elif coherent:
        rays, gains = delayed, noise(rng, (taps, 1)) * np.exp(2j * np.pi * rng.random(antennas))
    else:
        rays, gains = delayed, noise(rng, (taps, antennas))
    return rays @ (gains * np.sqrt(antennas) / np.linalg.norm(gains)).astype(np.complex64)


def stream(
    fmt,
    antennas,
    frames,
    seed=0,
    *,
    snr_db=20,
    gaps=(0, 200),
    cfo=(-0.5, 0.5),
    taps=None,
    doppler=0,
    coherent=False,
    levels=1,
):
    """Samples (any, antennas), each frame's start, and the offsets (frames, users).

    A gap drawn from `gaps` comes before each frame, and the stream ends with the last frame.
    Channel and offsets are new in each frame. `levels` are amplitudes that broadcast to (frames,
    users). `coherent` paths all come from one direction. An `snr_db` of None leaves out the noise.
    """
    rng, users = np.random.default_rng(seed), len(fmt.users)
    taps = taps or fmt.channel_taps
    modulate = ofdm_frames if fmt.version == 1 else grid_frames
    sent = modulate(fmt, frames, rng)[0] * np.broadcast_to(levels, (frames, users))[:, None]
    starts = np.cumsum(rng.integers(*gaps, frames, endpoint=True) + fmt.frame_len) - fmt.frame_len
    offsets = rng.uniform(*cfo, (frames, users))
    samples = np.zeros((starts[-1] + fmt.frame_len + taps, antennas), np.complex64)
    time = np.arange(fmt.frame_len)
    for (frame, user), offset in np.ndenumerate(offsets):
        turned = sent[frame, :, user] * np.exp(2j * np.pi * offset * time / fmt.fft_len)
        heard = _through_paths(
            turned.astype(np.complex64), antennas, rng, taps, doppler / fmt.fft_len, coherent
        )
        samples[starts[frame] :][: len(heard)] += heard
    samples = samples[:-taps]
    if snr_db is not None:
        samples += noise(rng, samples.shape, 10 ** (-snr_db / 10))
    return samples, starts, offsets


def timing_errors(found, starts, reach=32):
    """How late each frame was found, NaN if not within `reach`; and how many others were found."""
    if not len(found):
        return np.full(len(starts), np.nan), 0
    late = np.subtract.outer(found, starts)
    nearest = late[np.abs(late).argmin(axis=0), np.arange(len(starts))]
    near = np.abs(nearest) <= reach
    return np.where(near, nearest, np.nan), len(found) - near.sum()


def interferer(rng, shape, power_db, width, taps=1):
    """Noise that fills `width` of the band, or a tone for 0, through `taps` Rayleigh taps."""
    count, antennas = shape
    source = np.exp(2j * np.pi * rng.uniform(-0.3, 0.3) * np.arange(count))
    if width:
        source *= np.fft.ifft(noise(rng, count) * (np.abs(np.fft.fftfreq(count)) <= width / 2))
    source /= np.sqrt(np.mean(np.abs(source) ** 2))
    received = _through_paths(source.astype(np.complex64), antennas, rng, taps, 0, False)
    return received[:count] * np.float32(10 ** (power_db / 20))


def in_pieces(detector, samples, edges, breaks=()):
    """Each field of the detections. Every piece is spoilt after its call, as a scheduler would."""
    parts, edges = [], sorted({*edges, *breaks})
    for first, piece in zip([0, *edges], np.split(samples.copy(), edges), strict=True):
        if first in breaks:
            detector.interrupt()
        parts.append(detector.feed(piece))
        piece[:] = np.nan
    parts.append(detector.finish())
    return {name: np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])}
