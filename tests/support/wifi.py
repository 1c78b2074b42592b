"""An 802.11a transmitter, bit by bit as the standard words it, sharing nothing with the product."""

import zlib

import numpy as np

#: Mb/s: the RATE bits, coded bits a carrier, and the puncturing pattern.
RATES = {
    6: ("1101", 1, "11"),
    9: ("1111", 1, "111001"),
    12: ("0101", 2, "11"),
    18: ("0111", 2, "111001"),
    24: ("1001", 4, "11"),
    36: ("1011", 4, "111001"),
    48: ("0001", 6, "1110"),
    54: ("0011", 6, "111001"),
}
CARRIERS = np.array([k for k in range(-26, 27) if k not in (-21, -7, 0, 7, 21)])
LONG = [1, 1, -1, -1, 1, 1, -1, 1, -1, 1, 1, 1, 1, 1, 1, -1, -1, 1, 1, -1, 1, -1, 1, 1, 1, 1, 0]
LONG += [1, -1, -1, 1, 1, -1, 1, -1, 1, -1, -1, -1, -1, -1, 1, 1, -1, -1, 1, -1, 1, -1, 1, 1, 1, 1]
SHORT = [1, -1, 1, -1, -1, 1, 0, -1, -1, 1, 1, 1, 1]  # on carriers -24, -20 and so on
_LEVELS = {1: [-1, 1], 2: [-3, -1, 3, 1], 3: [-7, -5, -1, -3, 7, 5, 1, 3]}


def _scrambler(state, count):
    bits = []
    for _ in range(127):
        bits.append((state >> 6 ^ state >> 3) & 1)
        state = (state << 1 | bits[-1]) & 127
    return np.resize(bits, count)


def encode(bits, pattern="11"):
    outputs = [np.convolve(bits, [int(t) for t in f"{g:07b}"])[: len(bits)] for g in (0o133, 0o171)]
    coded = np.stack(outputs, axis=1).ravel() % 2
    return coded[np.resize([kept == "1" for kept in pattern], len(coded))]


def interleaving(bits):
    """Where each coded bit of a symbol goes."""
    count, s = 48 * bits, max(bits // 2, 1)
    i = count // 16 * (np.arange(count) % 16) + np.arange(count) // 16
    return s * (i // s) + (i + count - 16 * i // count) % s


def points(groups):
    """The constellation points of `groups` (..., bits)."""
    bits = groups.shape[-1]
    if bits == 1:
        return 2.0 * groups[..., 0] - 1 + 0j
    levels, weights = np.array(_LEVELS[bits // 2]), 1 << np.arange(bits // 2)[::-1]
    axes = (
        levels[groups[..., : bits // 2] @ weights] + 1j * levels[groups[..., bits // 2 :] @ weights]
    )
    return axes / np.sqrt(2 * np.mean(levels**2))


def _cells(coded, bits):
    spread = np.empty((len(coded) // (48 * bits), 48 * bits), int)
    spread[:, interleaving(bits)] = coded.reshape(spread.shape)
    return points(spread.reshape(-1, 48, bits))


def signal_cells(rate, length, flip=()):
    """The SIGNAL symbol (1, 48), with the bits `flip` inverted before they are encoded."""
    bits = [*map(int, RATES[rate][0]), 0, *(length >> n & 1 for n in range(12))]
    bits = np.array([*bits, sum(bits) % 2, 0, 0, 0, 0, 0, 0])
    bits[list(flip)] ^= 1
    return _cells(encode(bits), 1)


def data_cells(data, rate, seed=93):
    _, bits, pattern = RATES[rate]
    psdu = data + zlib.crc32(data).to_bytes(4, "little")
    field = np.unpackbits(np.frombuffer(b"\0\0" + psdu, np.uint8), bitorder="little")
    padded = np.pad(field, (0, 6 + -(len(field) + 6) % (4 * rate)))
    scrambled = padded ^ _scrambler(seed, len(padded))
    scrambled[len(field) : len(field) + 6] = 0
    return _cells(encode(scrambled, pattern), bits)


def samples(cells):
    """The preamble and the symbols `cells` (symbols, 48), at unit power."""
    short, long = np.zeros((2, 64), complex)
    short[np.arange(-24, 25, 4)] = np.sqrt(13 / 6) * (1 + 1j) * np.array(SHORT)
    long[np.arange(-26, 27)] = LONG
    grid = np.zeros((len(cells), 64), complex)
    grid[:, CARRIERS] = cells
    grid[:, [-21, -7, 7, 21]] = np.outer(1 - 2 * _scrambler(127, len(cells)), [1, 1, 1, -1])
    parts = [
        np.fft.ifft(short)[np.arange(160) % 64],
        np.fft.ifft(long)[np.arange(-32, 128) % 64],
        np.fft.ifft(grid)[:, np.arange(-16, 64)].ravel(),
    ]
    return np.concatenate(parts) * 64 / np.sqrt(52)


def packet(data, rate, seed=93, length=None, flip=()):
    """`length` overrides the one in SIGNAL."""
    signal = signal_cells(rate, len(data) + 4 if length is None else length, flip)
    return samples(np.concatenate([signal, data_cells(data, rate, seed)]))


def later_packet(standard, rng, symbols=12):
    """The start of an 802.11n, ac, ax or be packet, and then symbols that 802.11a cannot read."""
    signal = signal_cells(6, 3 * symbols - (5 if standard == "802.11ax" else 3))
    first, second = rng.choice([-1.0, 1.0], (2, 1, 48))
    fields = {
        "802.11n": [1j * first, 1j * second],
        "802.11ac": [first, 1j * second],
        "802.11ax": [signal, second],
        "802.11be": [signal, second],
    }[standard]
    known = samples(np.concatenate([signal, *fields]))
    rest = samples(points(rng.integers(2, size=(symbols - 4, 48, 6))))
    # A short and a long training symbol come next, which look like those of a new packet.
    return np.concatenate([known, rest[:80], rest[240:]])
