"""OFDM frames from a format's JSON form alone, so that no convention is shared with the module."""

import numpy as np

_LEVELS = {"qpsk": 2, "qam16": 4, "qam64": 8, "qam256": 16}


def noise(rng, shape, power=1.0):
    real, imaginary = rng.standard_normal((2, *np.atleast_1d(shape)), dtype=np.float32)
    return (real + 1j * imaginary) * np.float32(np.sqrt(power / 2))


def points(modulation):
    if modulation == "bpsk":
        return np.array([-1.0 + 0j, 1.0])
    if modulation == "psk8":
        return np.exp(1j * np.pi / 8 * np.arange(1, 16, 2))
    axis = 2.0 * np.arange(_LEVELS[modulation]) - (_LEVELS[modulation] - 1)
    grid = (axis[:, None] + 1j * axis).ravel()
    return grid / np.sqrt(np.mean(np.abs(grid) ** 2))


def _golay():
    a, b = np.array([1.0]), np.array([1.0])
    for delay, weight in zip((2, 1, 4, 8, 16, 32), (1, 1, -1, -1, 1, -1), strict=True):
        a, b = weight * np.pad(a, (0, delay)), np.pad(b, (delay, 0))
        a, b = a + b, a - b
    return a[::-1]


def ofdm_frames(fmt, frames, rng):
    """Samples (frames, frame_len, users) and the symbols (frames, users, data_symbols, fft_len)."""
    spec = fmt.to_dict()
    n, cp, count = spec["fft_len"], spec["cp_len"], spec["data_symbols"]
    sent = np.zeros((frames, len(spec["users"]), count, n), complex)
    streams = []
    for k, user in enumerate(spec["users"]):
        data = user.get("data_carriers", list(range(n)))
        sent[:, k][..., data] = rng.choice(points(spec["modulation"]), (frames, count, len(data)))
        pilots = np.reshape(user.get("pilot_symbols", []), (-1, 2)) @ [1, 1j]
        sent[:, k][..., user.get("pilot_carriers", [])] = pilots
        training = np.reshape(user["training"], (-1, n, 2)) @ [1, 1j]
        grid = np.concatenate([np.tile(training, (frames, 1, 1)), sent[:, k]], axis=1)
        body = np.fft.ifft(grid) * np.sqrt(n)
        stream = np.concatenate([body[..., n - cp :], body], axis=-1).reshape(frames, -1)
        if spec.get("preamble"):
            stream = np.hstack([np.tile(_golay(), (frames, 1)), stream])
        streams.append(stream)
    return np.stack(streams, axis=-1).astype(np.complex64), sent.astype(np.complex64)


def error_rate(symbols, sent, modulation):
    """The share of the symbols sent that are decided wrongly. NaN counts as wrong."""
    grid, used = points(modulation), sent != 0
    soft = symbols[used]
    decided = grid[np.abs(soft[:, None] - grid).argmin(axis=1)]
    return np.mean((np.abs(decided - sent[used]) > 1e-3) | np.isnan(soft))
