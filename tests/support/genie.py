"""Receivers that are told the timing, offsets and channels, and how far the links fall short."""

import numpy as np
from gnuradio.arraysync.backend.demap import llrs
from gnuradio.arraysync.links import PacketLink, PacketTransmitter, WifiLink, convolutional
from gnuradio.arraysync.links.packet.code import FrameCode

from . import wifi
from .air import noise, through_air

_CODE_RATES = {"11": "1/2", "1110": "2/3", "111001": "3/4"}


def _spectra(air, bodies):
    """(bursts, symbols, 64, antennas) of the symbols that begin `bodies` samples into a burst."""
    times = bodies[:, None] + np.arange(64)
    turns = np.exp(-2j * np.pi / 64 * air.cfo[:, None, None] * times).astype(np.complex64)
    windows = air.samples[air.starts[:, None, None] + times] * turns[..., None]
    return np.fft.fft(windows, axis=2, norm="ortho")


def _combined(air, bodies, gain=1.0):
    """Maximum-ratio combining: the symbols (bursts, symbols, 64), and their noise."""
    response = gain * np.fft.fft(air.taps, 64, axis=1)[:, None]
    strength = (np.abs(response) ** 2).sum(axis=3)
    symbols = (_spectra(air, bodies) * response.conj()).sum(axis=3) / strength
    return symbols, np.broadcast_to(air.noise_power / strength, symbols.shape)


class WifiTrial:
    """The same packets, channels and noise at any SNR. Its methods give the share that is lost."""

    def __init__(self, mbps, packets, size=200, antennas=4, taps=4, seed=0):
        rng = np.random.default_rng(seed)
        self._mbps, self._sent = mbps, [rng.bytes(size) for _ in range(packets)]
        bursts = [wifi.packet(data, mbps, rng.integers(1, 128)) for data in self._sent]
        self._air = lambda snr_db: through_air(
            bursts, antennas, snr_db, np.random.default_rng(seed + 1), taps=taps
        )
        self._bodies = np.arange(416, len(bursts[0]), 80)
        self._link = WifiLink(antennas)

    def link(self, snr_db):
        good = [p.data for p in self._link.decode(self._air(snr_db).samples) if p.crc_ok]
        assert set(good) <= set(self._sent)
        return 1 - len(good) / len(self._sent)

    def genie(self, snr_db):
        _, bits, pattern = wifi.RATES[self._mbps]
        points = wifi.points(np.arange(1 << bits)[:, None] >> np.arange(bits)[::-1] & 1)
        order, count = wifi.interleaving(bits), len(self._bodies)
        places = np.add.outer(len(order) * np.arange(count), order).ravel()
        steps = 8 * (len(self._sent[0]) + 6) + 6
        sources = convolutional.depuncturing(_CODE_RATES[pattern], steps, places)

        def decoded(snr_db):
            cells = _combined(self._air(snr_db), self._bodies, np.sqrt(64 / 52))
            soft = llrs(*(values[..., wifi.CARRIERS] for values in cells), points)
            return convolutional.Viterbi()(soft.reshape(len(soft), -1), sources)

        if not hasattr(self, "_right"):
            self._right = decoded(100)
        return (decoded(snr_db) != self._right).any(axis=1).mean()


class PacketTrial:
    """As `WifiTrial`, for all users of our own link. Each has the SNR."""

    def __init__(self, fmt, rate, packets, antennas=4, taps=4, seed=0):
        rng, transmitter = np.random.default_rng(seed), PacketTransmitter(fmt, rate)
        self._format = fmt = transmitter.format
        own = [[rng.bytes(room) for _ in range(packets)] for room in transmitter.room]
        frames, self._sent = transmitter.send(own), [data for each in own for data in each]
        self._users = [
            through_air(list(bursts), antennas, 200, rng, taps=taps, fft_len=fmt.fft_len)
            for bursts in np.moveaxis(frames, 2, 0)
        ]
        self._power = np.mean(np.abs(frames[:, -fmt.symbol_len :]) ** 2)
        self._noise = noise(rng, *self._users[0].samples.shape)
        self._link = PacketLink(fmt, antennas)

    def _air(self, snr_db):
        power = float(self._power * 10 ** (-snr_db / 10))
        samples = sum(user.samples for user in self._users) + self._noise * power**0.5
        return self._users[0]._replace(samples=samples, noise_power=power)

    link = WifiTrial.link

    def genie(self, snr_db):
        """The LMMSE estimate of all users' carriers at once, which allows for their leakage."""
        fmt, air = self._format, self._air(snr_db)
        length, bodies = fmt.fft_len, fmt.body_starts[fmt.payload_symbols]
        times, users = np.arange(length), range(len(self._users))
        bins = [np.flatnonzero((fmt.data | (fmt.reference != 0))[k, -1]) for k in users]
        columns, turns = [], []
        for user, own in zip(self._users, bins, strict=True):
            waves = np.exp(2j * np.pi / length * times[:, None] * (own + user.cfo[:, None, None]))
            response = np.fft.fft(user.taps, length, axis=1)[:, own].swapaxes(1, 2)
            columns.append(
                (waves[:, :, None] * response[:, None]).reshape(len(waves), -1, len(own))
            )
            turns.append(np.exp(-2j * np.pi / length * np.outer(user.cfo, bodies)))
        matched = np.concatenate(columns, axis=2).conj().swapaxes(1, 2).astype("c8") / length**0.5
        gram = matched @ matched.conj().swapaxes(1, 2)
        errors = np.linalg.inv(gram / air.noise_power + np.eye(gram.shape[1], dtype="f4"))
        windows = air.samples[air.starts[:, None, None] + bodies[:, None] + times]
        heard = windows.reshape(len(gram), len(bodies), -1).swapaxes(1, 2)
        error = np.einsum("fii->fi", errors).real[..., None]
        estimates = errors @ (matched @ heard) / (air.noise_power * (1 - error))
        lost, first = [], 0
        for user in users:
            rows, carriers = fmt.payload_cells(user)
            places = first + np.searchsorted(bins[user], carriers)
            symbols, first = (
                estimates[:, places, rows] * turns[user][:, rows],
                first + len(bins[user]),
            )
            soft = llrs(symbols, (error / (1 - error))[:, places, 0], fmt.modulation)
            soft = soft.reshape(len(soft), -1)
            lost += [piece is None for piece in FrameCode(user, soft.shape[1]).decode(soft)]
        return np.mean(lost)


def tenth_lost_at(lost, low, high, steps=6):
    """The SNR in dB at which `lost` passes 10 %, by bisection."""
    for _ in range(steps):
        middle = (low + high) / 2
        low, high = (middle, high) if lost(middle) > 0.1 else (low, middle)
    return (low + high) / 2
