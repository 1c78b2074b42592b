"""Links whose format, array, channels and fault are drawn together, and what became of them."""

from typing import NamedTuple

import numpy as np
from gnuradio import arraysync
from gnuradio.arraysync import Array, FrameFormat, LinearArray

from .rays import Rays, error_rates, ideal_error_rates, ray_link
from .signals import noise, points
from .streams import interferer

RECEIVERS = ("hst", "uplink", "interleaved", "cfo-doa", "mmwave")
FAULTS = ("gain step", "lost samples", "interferer", "silent user", "fading", "dead antenna")


class Outcome(NamedTuple):
    """Each array has one entry for each user's frame."""

    story: str
    wrong: np.ndarray  #: and without a reason
    far: np.ndarray  #: those of them whose estimates are wrong, and not only their symbols
    good: np.ndarray  #: the link had no fault, and all its users' answers are right
    flagged: np.ndarray
    #: Errors over the stated deviations, by name, where the link had no fault.
    scores: dict
    noise_ratio: np.ndarray  #: the symbols' error power over the stated, likewise


def draw_format(name, rng):
    n = int(rng.choice([64, 64, 128, 256]))
    half = int(n * rng.uniform(0.34, 0.42)) // 4 * 4
    band, blind = np.r_[-half:0, 1 : half + 1], name in ("interleaved", "cfo-doa")
    users = 1 if name in ("hst", "mmwave") else int(rng.integers(1 + blind, 4 + blind))
    owned = [band] * users
    if name == "interleaved":
        owned = [band[band % 4 == k] for k in rng.permutation(4)[:users]]
    elif name == "cfo-doa":
        owned = np.array_split(band if rng.random() < 0.5 else rng.permutation(band), users)
    style = (
        "together" if blind else rng.choice(["turns", "together", "scattered"], p=[0.5, 0.3, 0.2])
    )
    each, data_symbols = int(rng.integers(1, 3)), int(rng.integers(8, 33))
    training = {"turns": each * users, "together": each * (1 if blind else users), "scattered": 0}
    first = training[style]
    reference = np.zeros((users, first + data_symbols, n), complex)
    data, has_pilots = np.zeros(reference.shape, bool), rng.random() < 0.6
    for k, own in enumerate(owned):
        rows = slice(k * each, (k + 1) * each) if style == "turns" else slice(first)
        values = rng.choice(points("qpsk"), (len(reference[k]), len(own)))
        reference[k, rows][:, own], data[k, first:][:, own] = values[rows], True
        if style == "scattered":
            for row in range(1, data_symbols, 3):
                comb = slice((k + row // 3 * users) % 4, None, 4)
                reference[k, row, own[comb]] = values[row, comb]
        elif has_pilots:
            reference[k, first:][:, own[3 + k :: 12]] = values[0, 3 + k :: 12]
    data &= ~reference.any(axis=0)
    modulation = str(rng.choice(["bpsk", "qpsk", "qpsk", "qam16", "qam16", "qam64"]))
    return FrameFormat.from_grid(reference, data, n // 4, modulation, 8)


def draw_array(name, users, rng):
    antennas = int(rng.choice([m for m in (2, 3, 4, 4, 5, 8) if m >= users or name != "uplink"]))
    if name != "hst" and antennas > 3 and rng.random() < 0.3:
        return Array.circular(antennas, 0.2 / np.sin(np.pi / antennas))
    return LinearArray(antennas, float(rng.choice([0.4, 0.45, 0.5])))


def draw_users(name, users, array, fault, rng):
    drawn = []
    for angle in rng.permutation(np.linspace(40, 140, 5))[:users] + rng.uniform(-8, 8, users):
        rich = rng.random() < 0.6
        user = Rays(angle, rng.uniform(1, 10) * rich, 8 if rich else 1, rng.uniform(0, 2))
        user.length, user.power_db = rng.uniform(0, 4), rng.uniform(-3, 3) * (users > 1)
        user.cfo_range = 0.49
        if name == "hst" and rng.random() < 0.6:
            user.angle, user.spread, user.count = 90, 90, 24
            user.array_doppler = rng.uniform(-1, 1) * min(0.03 * array.antennas, 0.2)
        if fault == "fading":
            user.count, user.doppler = 12, rng.uniform(0.002, 0.02)
        drawn.append(user)
    if fault == "silent user" and users > 1:
        drawn[-1].power_db = -200
    return drawn


def spoil(frames, fault, fmt, rng):
    at = int(rng.integers(fmt.frame_len // 3, fmt.frame_len - 2 * fmt.symbol_len))
    if fault == "gain step":
        frames[:, at:] *= 10 ** (rng.choice([-6, -3, 3, 6]) / 20)
    elif fault == "lost samples":
        frames[:, at:] = np.roll(frames[:, at:], -int(rng.integers(20, 2 * fmt.fft_len)), axis=1)
    elif fault == "interferer":
        width, power = rng.choice([0, 0.05, 1]), rng.uniform(-10, 15)
        frames += [interferer(rng, frame.shape, power, width) for frame in frames]
    elif fault == "dead antenna":
        frames[..., -1] = noise(rng, frames.shape[:2], 1e-3)


def make_receiver(name, fmt, array):
    kind = getattr(arraysync, name.title().replace("-", "") + "Receiver")
    return kind(fmt, array.antennas if name in ("interleaved", "mmwave") else array)


def draw(name, seed, frames=8):
    """The link of this seed, its format, array, users and fault, and a line that describes it."""
    rng = np.random.default_rng([RECEIVERS.index(name), seed])
    fmt, snr_db = draw_format(name, rng), rng.uniform(5, 25)
    array = draw_array(name, len(fmt.users), rng)
    fault = str(rng.choice(FAULTS)) if rng.random() < 0.4 else ""
    users = draw_users(name, len(fmt.users), array, fault, rng)
    link = ray_link(fmt, array.positions, users, snr_db, frames, rng)
    spoil(link.frames, fault, fmt, rng)
    story = (
        f"{name} {seed}: {len(users)} user(s), {fmt.fft_len} carriers, {fmt.training_symbols}+"
        f"{fmt.data_symbols} {fmt.modulation}, {array.antennas} antennas, {snr_db:.0f} dB {fault}"
    )
    return link, fmt, array, users, fault, story


def try_link(name, seed, frames=8):
    """An answer is wrong if its offset or Doppler is off by over 0.02 and five deviations, or its
    user was silent. It is also wrong if its symbol error rate is 5 % above twice what the stated
    noise explains."""
    link, fmt, array, users, fault, story = draw(name, seed, frames)
    result = make_receiver(name, fmt, array).process(link.frames)
    sending = np.array([user.power_db > -100 for user in users])
    answered, flagged = np.isfinite(result.cfo), (result.reason != "")[:, None]
    errors = result.cfo - link.cfo
    # Without a Doppler, the offset includes some mean of the rays' shifts.
    known = np.zeros((frames, 1), bool) if result.doppler is None else np.isfinite(result.doppler)
    slack = [user.doppler + abs(user.array_doppler) * ~known.ravel() for user in users]
    far = np.abs(errors) > np.maximum(0.02, 5 * result.cfo_std) + np.transpose(slack)
    if result.doppler is not None and not users[0].doppler:
        doppler_errors = result.doppler - users[0].array_doppler
        far |= (np.abs(doppler_errors) > np.maximum(0.02, 5 * result.doppler_std))[:, None]
    rates = error_rates(fmt, result.symbols, link.sent)
    stated = link._replace(sinr=1 / np.nan_to_num(result.noise_variance + 1e-12, nan=1))
    garbled = rates > 0.05 + 2 * ideal_error_rates(fmt, stated)
    wrong = answered & (far | garbled | ~sending)
    # A reason belongs to the frame, so one user's errors justify it for all.
    good = (answered & ~wrong & (rates < 0.01)).all(axis=1, keepdims=True) & (not fault)
    sound = answered & ~flagged & (not fault)
    scores = {"cfo": (errors / result.cfo_std)[sound & (np.transpose(slack) == 0)]}
    if result.doppler is not None:
        scores["doppler"] = ((result.doppler - users[0].array_doppler) / result.doppler_std)[
            sound[:, 0]
        ]
    if result.doa is not None and result.doa.shape[2]:
        misses = (result.doa[..., 0] - [user.angle for user in users] + 180) % 360 - 180
        # The blind receiver counts plane waves, and has no notion of a cluster's centre.
        alone = np.isnan(result.doa[..., 1:]).all(axis=2) & [
            name == "uplink" or not user.spread for user in users
        ]
        scores["doa"] = (misses / result.doa_std[..., 0])[sound & alone]
    ratios = np.abs(result.symbols - link.sent) ** 2 / np.where(
        link.sent, result.noise_variance, np.inf
    )
    ratios = ratios.sum(axis=(2, 3)) / (link.sent != 0).sum(axis=(2, 3))
    return Outcome(
        story,
        (wrong & ~flagged).ravel(),
        (wrong & ~flagged & (far | ~sending)).ravel(),
        np.broadcast_to(good, wrong.shape).ravel(),
        np.broadcast_to(flagged, wrong.shape).ravel(),
        {key: values[np.isfinite(values)] for key, values in scores.items()},
        ratios[sound],
    )
