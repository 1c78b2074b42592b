"""Grids of many layouts, and a modulator for them that shares nothing with the module's."""

import numpy as np
from gnuradio.arraysync import FrameFormat

from .signals import points


def grid_frames(fmt, frames, rng):
    """Samples (frames, frame_len, users) and all cells (frames, users, symbols, fft_len)."""
    cells = np.tile(fmt.reference.astype(complex), (frames, 1, 1, 1))
    parts = [np.broadcast_to(fmt.preamble_samples, (frames, len(fmt.users), fmt.preamble_len))]
    for symbol, (prefix, modulation) in enumerate(zip(fmt.cp_lens, fmt.modulations, strict=True)):
        row = cells[:, :, symbol]
        row += rng.choice(points(modulation), row.shape) * fmt.data[:, symbol]
        body = np.fft.ifft(row) * np.sqrt(fmt.fft_len)
        parts += [body[..., fmt.fft_len - prefix :], body]
    return np.concatenate(parts, axis=2).swapaxes(1, 2).astype(np.complex64), cells


def _band(width):
    return np.r_[-width // 2 : 0, 1 : width // 2 + 1]


def _qpsk(rng, shape):
    return rng.choice(points("qpsk"), shape)


def staggered(step=4, fft_len=256, symbols=12, at=(0, 3, 6, 9), users=1, repeated=False):
    """Pilots on every `step`-th carrier among data, half a step higher in every other symbol.

    The first prefix is longer. Each user has a block of the band.
    """
    rng, band = np.random.default_rng(step), _band(fft_len * 25 // 32)
    reference = np.zeros((users, symbols, fft_len), complex)
    data = np.zeros(reference.shape, bool)
    for user, own in enumerate(np.array_split(band, users)):
        data[user][:, own], values = True, _qpsk(rng, len(own))
        for n, symbol in enumerate(at):
            carriers = own[n % 2 * (step // 2) :: step]
            values = values if repeated else _qpsk(rng, len(own))
            reference[user, symbol, carriers] = values[: len(carriers)]
    prefixes = [fft_len * 5 // 64] + [fft_len * 9 // 128] * (symbols - 1)
    return FrameFormat.from_grid(
        reference, data & (reference == 0), prefixes, "qpsk", fft_len // 32
    )


def nr_slot(at=(2, 11), users=1, blocks=24):
    """DMRS on the even carriers, with no data beside it. A second user's alternates in sign."""
    rng, band = np.random.default_rng(0), np.arange(-6 * blocks, 6 * blocks)
    reference = np.zeros((users, 14, 512), complex)
    data = np.zeros(reference.shape, bool)
    data[..., band] = ~np.isin(np.arange(14), at)[:, None]
    for symbol in at:
        cover = (-1) ** np.outer(range(users), range(6 * blocks))
        reference[:, symbol, band[::2]] = np.sqrt(2) * _qpsk(rng, 6 * blocks) * cover
    return FrameFormat.from_grid(reference, data, [44] + [36] * 13, "qam16", 18)


def changing_pilots(training=2, before=0, symbols=30, users=1):
    """802.11's carriers, with pilots that change sign, and `before` data symbols ahead of training.

    Users train in turn with one sequence, and each has two pilots or four.
    """
    rng, band = np.random.default_rng(1), _band(52)
    reference = np.zeros((users, symbols, 64), complex)
    data = np.zeros(reference.shape, bool)
    data[..., np.setdiff1d(band, [-21, -7, 7, 21])] = True
    turns, field = slice(before, before + users * training), rng.choice([-1, 1], 52)
    for user in range(users):
        reference[user][:, [-21, -7, 7, 21][user::users]] = rng.choice([-1, 1], (symbols, 1))
        reference[user, turns], data[user, turns] = 0, False
        reference[user, turns][user * training : (user + 1) * training, band] = field
    modulations = ["bpsk"] * (symbols // 4) + ["qam64"] * (symbols - symbols // 4)
    return FrameFormat.from_grid(reference, data, 16, modulations, 8)


def wifi_packet(modulation, symbols):
    """802.11a from its long training on: SIGNAL and `symbols` of data, with the pilots' signs."""
    fmt, state, signs = FrameFormat.preset("wifi", data_symbols=1 + symbols), [1] * 7, [1, 1]
    for _ in range(1 + symbols):
        state = [state[3] ^ state[6], *state[:6]]
        signs.append(1 - 2 * state[0])
    modulations = ["bpsk"] * 3 + [modulation] * symbols
    return FrameFormat.from_grid(fmt.reference * np.c_[signs], fmt.data, 16, modulations, 8)


def zadoff_chu_turns(roots=(25, 34), fft_len=256, width=200, length=211):
    """Each user trains one symbol with a root of its own, and then all send data."""
    n, band, users = np.arange(width), _band(width), len(roots)
    reference = np.zeros((users, users + 10, fft_len), complex)
    data = np.zeros(reference.shape, bool)
    data[:, users:, band] = True
    for user, root in enumerate(roots):
        reference[user, user, band] = np.exp(-1j * np.pi * root * n * (n + 1) / length)
    return FrameFormat.from_grid(reference, data, fft_len // 8, "qpsk", fft_len // 20)


def _changed(fmt, reference=None, data=None, cp_len=None, preamble=None):
    return FrameFormat.from_grid(
        fmt.reference if reference is None else reference,
        fmt.data if data is None else data,
        fmt.cp_lens if cp_len is None else cp_len,
        fmt.modulations,
        fmt.channel_taps,
        preamble,
    )


def _odd_ones():
    plain, pair = changing_pilots(), changing_pilots(users=2)
    sounding = (np.arange(30) % 10 != 0)[:, None]
    first_alone = np.array([True, False])[:, None, None]
    midamble = plain.reference.copy()
    midamble[:, 15:17] = midamble[:, :2]
    return {
        "unequal prefixes": _changed(plain, cp_len=[32, 8, *[16, 21] * 14]),
        "empty symbols": _changed(plain, plain.reference * sounding, plain.data & sounding),
        "a user without data": _changed(pair, data=pair.data & first_alone),
        "a user without reference": _changed(pair, pair.reference * first_alone),
        "training that comes again": _changed(plain, midamble, plain.data & (midamble == 0)),
        "a preamble and few pilots": _changed(changing_pilots(0), preamble="ga64"),
        "no reference": _changed(staggered(), np.zeros((1, 12, 256))),
    }


GRIDS = {
    "staggered": staggered(),
    "staggered, every 6th": staggered(6),
    "staggered, every 8th": staggered(8),
    "staggered, every 11th": staggered(11),
    "staggered, the same values": staggered(repeated=True),
    "staggered, two users": staggered(users=2, at=(1, 4, 7, 10)),
    "staggered in every symbol": staggered(6, 64, 20, range(20), repeated=True),
    "one DMRS": nr_slot((2,)),
    "four DMRS": nr_slot((2, 5, 8, 11), blocks=6),
    "two users on one DMRS comb": nr_slot(users=2),
    "changing pilots": changing_pilots(),
    "data before training": changing_pilots(before=5),
    "training last": changing_pilots(before=28),
    "turns amid data": changing_pilots(before=5, users=2),
    "four pilots alone": changing_pilots(0),
    "two users with two pilots each": changing_pilots(0, users=2),
    **_odd_ones(),
}
