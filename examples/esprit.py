"""ESPRIT for interleaved users, as an estimator of your own.

    arraysync simulate interleaved-snr --method examples/esprit.py:esprit

A user on bins q, q + K, q + 2K, ... repeats K times in a symbol, and turns by 2π·(q + offset)/K
each time. So the signal space of the stacked repeats, shifted by one repeat, is the
same space turned, and the eigenvalues of that turn give all the offsets without a search.
"""

import numpy as np


def esprit(frames, fmt, array, paths=2):
    """`paths` is one count, or each user's. Their sum may be up to (K − 1) times the antennas."""
    antennas, carriers = array.antennas, [user.carriers for user in fmt.users]
    period = np.gcd.reduce([fmt.fft_len, *np.diff(carriers[0])])  # K
    subchannels = np.array([own[0] % period for own in carriers])  # each user's q
    rank = np.broadcast_to(np.minimum(paths, antennas), len(carriers)).sum()

    repeats = fmt.bodies(frames).reshape(len(frames), fmt.symbol_count, period, -1, antennas)
    stacked = repeats.transpose(0, 2, 4, 1, 3).reshape(len(frames), period * antennas, -1)
    signal = np.linalg.eigh(stacked @ stacked.conj().swapaxes(1, 2))[1][..., -rank:]
    turns = np.linalg.eigvals(np.linalg.pinv(signal[:, :-antennas]) @ signal[:, antennas:])

    # Each path gives one eigenvalue. It belongs to the user whose subchannel is nearest.
    offsets = np.angle(turns[:, None] * np.exp(-2j * np.pi * subchannels / period)[:, None])
    offsets *= period / (2 * np.pi)
    own = np.ma.masked_outside(offsets, -0.5, 0.5)
    return {"cfo": np.ma.median(own, axis=2).filled(np.nan)}
