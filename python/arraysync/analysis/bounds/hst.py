"""The bound and error analysis of Ge, Zhang, Gao and Minn's paper on the high-speed train.

All are for the training alone, Jakes' channel with equal taps, and errors in squared subcarrier
spacings. `snr_db` is that of one antenna.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError, check_integer, check_number
from ...geometry import LinearArray
from ...limits import MAX_ANTENNAS, MAX_FFT_LEN
from ...waveform.format import FormatLike, as_format

_MOST_RAYS = 4096


class Errors(NamedTuple):
    doppler: float
    cfo: float


def cramer_rao_bound(
    fmt: FormatLike,
    array: LinearArray,
    doppler: float,
    snr_db: float,
    mismatch: ArrayLike | None = None,
) -> Errors:
    """The bound (45), with the noise and any subarrays' gains `mismatch` unknown as well.

    The covariance (44) is A·Aᴴ + σ²·I, where A's columns are each tap's waves from enough angles to
    sum to J₀. So all traces are taken over those columns rather than over samples times antennas.
    """
    fmt, noise, gains = as_format(fmt), _noise(snr_db), _antenna_gains(array, mismatch)
    doppler = check_number("doppler", doppler, -100, 100)
    if len(fmt.users) != 1 or not fmt.training_symbols:
        raise InputError("the bound needs a format with one user and training")
    taps, length = fmt.channel_taps, fmt.fft_len
    times = (fmt.body_starts[: fmt.training_symbols, None] + np.arange(length)).ravel() / length
    times, places = times - times.mean(), array.spacing * np.arange(array.antennas)
    count = int(np.pi * (places[-1] + abs(doppler) * np.ptp(times))) + 12
    if count * taps > _MOST_RAYS:
        raise InputError("the bound is too large to compute; use fewer antennas or channel taps")
    cosines = np.cos(np.pi * (np.arange(count) + 0.5) / count)
    bodies = np.fft.ifft(fmt.users[0].training.astype(complex), norm="ortho")
    delayed = np.stack([np.roll(bodies, tap, axis=1).ravel() for tap in range(taps)], axis=1)
    turns = np.exp(2j * np.pi * doppler * np.outer(times, cosines))
    in_time = (turns[..., None] * delayed[:, None]).reshape(len(times), -1) / np.sqrt(count * taps)
    in_space = gains[:, None] * np.exp(2j * np.pi * np.outer(places, cosines))

    # Each parameter's derivative of A scales its antennas, its samples and its columns.
    over_time = [in_time.conj().T * (2 * np.pi * times) ** order @ in_time for order in range(3)]
    everywhere, subarray = (
        np.ones(array.antennas),
        np.arange(array.antennas) // (array.antennas // array.subarrays),
    )
    plain = (everywhere, 0, np.ones(count))
    slopes = [(1j * everywhere, 1, cosines), (1j * everywhere, 1, plain[2])]
    if array.subarrays > 1:  # The phase that all subarrays share is not identifiable.
        slopes += [(1.0 * (subarray == k), 0, plain[2]) for k in range(array.subarrays)]
        slopes += [(1j * (subarray == k), 0, plain[2]) for k in range(1, array.subarrays)]

    def gram(left: tuple, right: tuple) -> np.ndarray:
        over_space = (in_space * np.outer(left[0], left[2])).conj().T @ (
            in_space * np.outer(right[0], right[2])
        )
        blocks = over_time[left[1] + right[1]].reshape(count, taps, count, taps)
        return (blocks * over_space[:, None, :, None]).reshape(count * taps, -1)

    identity = np.eye(count * taps)
    inverse = np.linalg.inv(gram(plain, plain) + noise * identity)
    kept = identity - noise * inverse  # Aᴴ·R⁻¹·A
    solved = [inverse @ gram(plain, slope) for slope in slopes]  # Aᴴ·R⁻¹·∂A
    fisher = np.zeros((len(slopes) + 1, len(slopes) + 1))
    for i, slope in enumerate(slopes):
        weighted = gram(plain, slope) @ kept
        for k in range(i + 1):
            outside = np.vdot(kept, gram(slope, slopes[k])) - np.vdot(weighted, solved[k])
            fisher[i, k] = fisher[k, i] = (
                2 * (np.sum(solved[i].T * solved[k]) + outside / noise).real
            )
        fisher[i, -1] = fisher[-1, i] = 2 * np.vdot(inverse, solved[i]).real
    samples = len(times) * array.antennas
    fisher[-1, -1] = (samples - len(identity)) / noise**2 + np.vdot(inverse, inverse).real
    if not fisher[0, 0] > 1e-12 * fisher[1, 1]:  # One antenna at rest.
        return Errors(np.inf, float(np.linalg.inv(fisher[1:, 1:])[0, 0]))
    return Errors(*map(float, np.linalg.inv(fisher).diagonal()[:2]))


def no_cobp_mse(
    fft_len: int,
    array: LinearArray,
    doppler: float,
    snr_db: float | None,
    mismatch: ArrayLike | None = None,
) -> Errors:
    """The analysis (18) to (27) of `no-cobp` on one training symbol. No `snr_db` gives its floor.

    The floor is the squared bias alone, so it understates the real one.
    """
    fft_len = check_integer("fft_len", fft_len, 1, MAX_FFT_LEN)
    doppler, noise = check_number("doppler", doppler), 0 if snr_db is None else _noise(snr_db)
    count = 64 + int(8 * array.antennas * min(array.spacing, 1))
    midpoints = (np.arange(count) + 0.5) / count
    beams, rays = 2 * midpoints - 1, np.cos(np.pi * midpoints)
    beam_weights, waves = (
        np.exp(2j * np.pi * array.spacing * np.outer(cosines, np.arange(array.antennas)))
        for cosines in (-beams, rays)
    )
    # αᵀ·A_b·α*, times the area of one cell of the integrals and their common factor 2π·N/3.
    pattern = np.abs(beam_weights * _antenna_gains(array, mismatch) @ waves.T) ** 2
    pattern *= (2 * np.pi / count**2) * (2 * np.pi * fft_len / 3)
    angles = np.pi * doppler * (beams[:, None] - rays)
    pull = (pattern * (1 - angles**2 / 10) * np.sin(angles)).sum(axis=1) / np.pi
    levers = np.array([beams, np.ones(count)])
    bias, curvature = levers @ pull, levers**2 @ pattern.sum(axis=1)  # (20), (21); (24), (26)
    return Errors(*((bias**2 + noise / array.spacing * curvature) / curvature**2).tolist())


def asymptotic_mse(fft_len: int, antennas: int, snr_db: float) -> Errors:
    """(28): `no-cobp` on a large calibrated array."""
    fft_len = check_integer("fft_len", fft_len, 1, MAX_FFT_LEN)
    antennas = check_integer("antennas", antennas, 1, MAX_ANTENNAS)
    doppler = 3 * _noise(snr_db) / (np.pi**2 * antennas * fft_len)
    return Errors(doppler, doppler / 2)


def _noise(snr_db: float) -> float:
    return 10 ** (-check_number("snr_db", snr_db, -100, 100) / 10)


def _antenna_gains(array: LinearArray, mismatch: ArrayLike | None) -> np.ndarray:
    gains = np.ones(array.subarrays) if mismatch is None else np.asarray(mismatch)
    fits = gains.shape == (array.subarrays,) and gains.dtype.kind in "cfi"
    if not fits or not (np.isfinite(gains) & (gains != 0)).all():
        raise InputError(f"mismatch must be {array.subarrays} non-zero gain(s), one a subarray")
    return gains.repeat(array.antennas // array.subarrays)
