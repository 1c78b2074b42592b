"""Bursts through fading channels, written without the product's emulator."""

from typing import NamedTuple

import numpy as np
import pmt
import scipy.interpolate
import scipy.signal
from gnuradio import blocks, digital, gr

from .flowgraphs import tag


class Air(NamedTuple):
    samples: np.ndarray  #: (samples, antennas)
    starts: np.ndarray
    cfo: np.ndarray  #: of each burst, in spacings
    taps: np.ndarray  #: (bursts, taps, antennas)
    noise_power: float


def noise(rng, *shape):
    return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] * 0.5**0.5


def through_air(bursts, antennas, snr_db, rng, gap=100, cfo=0.3, taps=4, fft_len=64, angle=None):
    """Each burst gets an offset within ±`cfo`, and Rayleigh taps that fall by 3 dB each.

    With `angle`, it is one plane wave on a half-wavelength line instead.
    """
    profile = 0.5 ** np.arange(taps)
    gains = noise(rng, len(bursts), taps, antennas) * np.sqrt(profile / profile.sum())[:, None]
    if angle is not None:
        wave = np.exp(1j * np.pi * np.cos(np.radians(angle)) * np.arange(antennas))
        gains = np.tile(wave, (len(bursts), 1, 1))
    offsets = rng.uniform(-cfo, cfo, len(bursts))
    edges = 200 + np.cumsum([0, *(len(burst) + gap for burst in bursts)])
    noise_power = np.nanmean(np.abs(np.concatenate(bursts[:20])) ** 2) * 10 ** (-snr_db / 10)
    samples = noise(rng, edges[-1] + 200, antennas) * np.float32(np.sqrt(noise_power))
    for burst, start, gain, offset in zip(bursts, edges, gains, offsets, strict=False):
        turned = burst * np.exp(2j * np.pi * offset / fft_len * np.arange(len(burst)))
        for delay, tap in enumerate(gain):
            samples[start + delay :][: len(burst)] += turned[:, None] * tap
    return Air(samples, edges[:-1], offsets, gains, noise_power)


def with_clock_error(burst, ppm):
    """`burst` from a sample clock that is fast by `ppm`."""
    fine = scipy.signal.resample(np.pad(burst, (0, 100)), 8 * (len(burst) + 100))
    times = 8 * (1 + ppm * 1e-6) * np.arange(len(burst) + 8)
    return scipy.interpolate.CubicSpline(np.arange(len(fine)), fine)(times)


class _RoomyTransmitter(digital.ofdm_tx):
    """Each buffer must hold a whole packet, and the default ones end near 1000 bytes."""

    def connect(self, *points):
        for block in points[:-1]:
            if block is not self:
                size = block.output_signature().sizeof_stream_item(0)
                block.set_min_output_buffer(0, (1 << 20) // size)
        super().connect(*points)


def stock_bursts(payloads, **options):
    """What `digital.ofdm_tx` makes of each payload."""
    lengths = np.array([len(payload) for payload in payloads])
    starts = np.cumsum(lengths) - lengths
    tags = [tag(at, "packet_length", int(n)) for at, n in zip(starts, lengths, strict=True)]
    top, sink = gr.top_block(), blocks.vector_sink_c()
    source = blocks.vector_source_b(list(b"".join(payloads)), False, 1, tags)
    transmitter = _RoomyTransmitter(**options)
    top.connect(source, transmitter, sink)
    top.run()
    starts = [t.offset for t in sink.tags() if pmt.symbol_to_string(t.key) == "packet_length"]
    assert len(starts) == len(payloads)
    return np.split(np.array(sink.data()), sorted(starts)[1:])


def stock_reception(samples, **options):
    """The packets that `digital.ofdm_rx` finds on one antenna."""
    top, sink = gr.top_block(), blocks.vector_sink_b()
    top.connect(
        blocks.vector_source_c(np.pad(samples, (0, 4000))), digital.ofdm_rx(**options), sink
    )
    top.run()
    data = bytes(sink.data())
    found = [t for t in sink.tags() if pmt.symbol_to_string(t.key) == "packet_length"]
    return [data[t.offset : t.offset + pmt.to_long(t.value)] for t in found]
