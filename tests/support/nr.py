"""The NR uplink written out as the specifications have it, a bit at a time, and full BP."""

import numpy as np
import scipy.fft
from gnuradio.arraysync.links.nr_pusch.ldpc import LIFTINGS, LdpcCode


def belief_propagation(edges, llrs, iterations):
    """Layered sum-product with the exact rule. `llrs` and the result are (blocks, columns, Z)."""
    beliefs = np.array(llrs, float)
    size = beliefs.shape[-1]
    rows = [edges[edges[:, 0] == row, 1:] for row in range(edges[-1, 0] + 1)]
    places = [(r[:, :1], (np.arange(size) + r[:, 1:]) % size) for r in rows]
    messages = [np.zeros((len(llrs), len(row), size)) for row in rows]
    active = np.arange(len(llrs))
    for _ in range(iterations):
        own = beliefs[active]
        for (columns, bits), message in zip(places, messages, strict=True):
            inputs = own[:, columns, bits] - message[active]
            factors = np.tanh(inputs / 2)
            factors[factors == 0] = 1e-20
            others = factors.prod(axis=1, keepdims=True) / factors
            message[active] = new = 2 * np.arctanh(np.clip(others, -1 + 1e-15, 1 - 1e-15))
            own[:, columns, bits] = inputs + new
        beliefs[active] = own
        failing = [np.any(np.sum(own[:, c, b] < 0, axis=1) % 2, axis=1) for c, b in places]
        active = active[np.any(failing, axis=0)]
        if not len(active):
            break
    return beliefs


def grant(**changes):
    usual = {"rnti": 4660, "first_prb": 0, "prbs": 8, "mcs": 5}
    return usual | {"dmrs_symbols": [2, 11], "dmrs_port": 0} | changes


def cell(*users, **changes):
    carrier = {"version": 1, "spacing_khz": 30, "carrier_prbs": 11, "frequency_hz": 3.55398e9}
    return carrier | {"cell_id": 77, "users": list(users) or [grant()]} | changes


def gold(c_init, length):
    x1, x2 = [1] + [0] * 30, [c_init >> n & 1 for n in range(31)]
    for n in range(1600 + length):
        x1.append(x1[n + 3] ^ x1[n])
        x2.append(x2[n + 3] ^ x2[n + 2] ^ x2[n + 1] ^ x2[n])
    return np.array([x1[n + 1600] ^ x2[n + 1600] for n in range(length)])


def _with_crc(bits, *powers):
    width, polynomial, remainder = powers[0], sum(1 << power for power in powers), 0
    for bit in bits + [0] * width:
        remainder = remainder << 1 | bit
        remainder ^= polynomial * (remainder >> width)
    return bits + [remainder >> n & 1 for n in reversed(range(width))]


def code_bits(user, data):
    """TS 38.212 §6.2 and the scrambling, for a `Grant`. Only the parity is the project's."""
    a, order, rate = (
        np.unpackbits(np.frombuffer(data, np.uint8)).tolist(),
        user.symbol_bits,
        user.code_rate,
    )
    crc_24a = (24, 23, 18, 17, 14, 11, 10, 7, 6, 5, 4, 3, 1, 0)
    b = _with_crc(a, *(crc_24a if len(a) > 3824 else (16, 12, 5, 0)))
    graph = 2 if len(a) <= 292 or (len(a) <= 3824 and rate <= 0.67) or rate <= 0.25 else 1
    most = 8448 if graph == 1 else 3840
    count = 1 if len(b) <= most else -(-len(b) // (most - 24))
    k_b = (
        22
        if graph == 1
        else 10
        if len(b) > 640
        else 9
        if len(b) > 560
        else 8
        if len(b) > 192
        else 6
    )
    symbols, g = user.data_elements, []
    for r, segment in enumerate(np.reshape(b, (count, -1)).tolist()):
        c = _with_crc(segment, 24, 23, 6, 5, 1, 0) if count > 1 else segment
        code = LdpcCode(graph, min(z for z in LIFTINGS if k_b * z >= len(c)))
        size = code.message_columns * code.lifting
        message = np.array(c + [0] * (size - len(c)), np.uint8).reshape(1, -1, code.lifting)
        word = code.encode(message, code.columns).ravel().tolist()
        d = [bit for k, bit in enumerate(word) if k >= 2 * code.lifting and not len(c) <= k < size]
        length = symbols // count if r <= count - symbols % count - 1 else -(-symbols // count)
        g += [d[(i * length + j) % len(d)] for j in range(length) for i in range(order)]
    return np.array(g) ^ gold(user.rnti * 2**15 + user.data_id, len(g))


def _modulate(bits, order):
    s = 1 - 2 * bits.reshape(-1, order).T
    axis = {
        2: lambda s: s[0] / 2**0.5,
        4: lambda s: s[0] * (2 - s[1]) / 10**0.5,
        6: lambda s: s[0] * (4 - s[1] * (2 - s[2])) / 42**0.5,
        8: lambda s: s[0] * (8 - s[1] * (4 - s[2] * (2 - s[3]))) / 170**0.5,
    }[order]
    return axis(s[0::2]) + 1j * axis(s[1::2])


def slot_samples(cell, user, sample_rate, number, data):
    """One user's slot by the formulas of TS 38.211 §5.3.1, §5.4 and §6.4.1.1, for a `Cell`."""
    user, spacing = cell.users[user], cell.spacing_khz * 1e3
    carriers = 12 * user.first_prb + np.arange(12 * user.prbs)
    payload = iter(_modulate(code_bits(user, data), user.symbol_bits).reshape(-1, len(carriers)))
    scale, t_s = cell.spacing_khz // 15, 1 / (15e3 * 2048)
    prefixes = [(144 / scale + 16 * (n in (0, 7 * scale))) * t_s for n in range(14 * scale)]
    size, pieces = round(sample_rate / spacing), []
    for symbol in range(14):
        if symbol in user.dmrs_symbols:
            identity = user.dmrs_id
            c_init = (
                2**17 * (14 * number + symbol + 1) * (2 * identity + 1) + 2 * identity
            ) % 2**31
            r = _modulate(gold(c_init, carriers[-1] + 1), 2)[carriers // 2]
            cover = np.where(carriers // 2 % 2 * (user.dmrs_port % 2), -1, 1)
            values = 2**0.5 * r * cover * (carriers % 2 == user.dmrs_port // 2)
        else:
            values = next(payload)
        index = number % scale * 14 + symbol
        spectrum = np.zeros(size, complex)
        spectrum[carriers - 6 * cell.carrier_prbs] = values
        body = np.fft.ifft(spectrum, norm="ortho")
        body *= np.exp(
            -2j * np.pi * cell.frequency_hz * (sum(prefixes[: index + 1]) + index / spacing)
        )
        pieces += [body[-round(prefixes[index] * sample_rate) :], body]
    return np.concatenate(pieces)


def _delayed(samples, delay):
    if delay == int(delay):
        return np.roll(samples, int(delay))
    size = scipy.fft.next_fast_len(len(samples))
    turns = np.exp(-2j * np.pi * delay * np.fft.fftfreq(size))
    return np.fft.ifft(np.fft.fft(samples, size) * turns)[: len(samples)]


def uplink(
    cell,
    sample_rate,
    sends,
    *,
    first_slot=0,
    antennas=2,
    snr_db=15,
    cfo=0.0,
    paths=((0, 0),),
    delay=0,
    lead=300,
    seed=0,
):
    """Slots through fixed paths of (delay, dB), and each block's (start, slot, user, data).

    `sends[slot][user]` is the user's power in dB, or None. `cfo` and `delay` may differ by user.
    """
    rng, count = np.random.default_rng(seed), 10 * cell.spacing_khz // 15
    users, streams, blocks = len(cell.users), [], []
    for k, own in enumerate(zip(*sends, strict=True)):
        pieces = [np.zeros(lead)]
        for n, level in enumerate(own):
            number, data = (first_slot + n) % count, rng.bytes(cell.users[k].block_bits // 8)
            if level is not None:
                blocks.append((sum(map(len, pieces)), number, k, data))
            gain = 0 if level is None else 10 ** (level / 20)
            pieces.append(gain * slot_samples(cell, k, sample_rate, number, data))
        streams.append(np.concatenate([*pieces, np.zeros(lead)]))
    time, size = np.arange(len(streams[0])), sample_rate / (cell.spacing_khz * 1e3)
    received = (
        rng.standard_normal((len(time), antennas, 2)) @ [1, 1j] * (10 ** (-snr_db / 10) / 2) ** 0.5
    )
    for sent, offset, late in zip(
        streams, np.resize(cfo, users), np.resize(delay, users), strict=True
    ):
        for lag, level in paths:
            gains = 10 ** (level / 20) * np.exp(2j * np.pi * rng.random(antennas))
            path = _delayed(sent, late + lag) * np.exp(2j * np.pi * offset / size * time)
            received += np.outer(path, gains)
    return received.astype(np.complex64), sorted(blocks)
