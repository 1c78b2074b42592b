"""Applying and measuring a calibration."""

from collections.abc import Iterator

import numpy as np
from gnuradio.arraysync import Calibration
from gnuradio.arraysync.frontend.channel_filter import ChannelFilter
from harness import Figure, fft_units

_ANTENNAS, _SAMPLES = 4, 16384


def measure() -> Iterator[Figure]:
    rng = np.random.default_rng(0)
    reference = rng.standard_normal(2 * _SAMPLES, np.float32).view(np.complex64)
    samples = np.tile(reference[:, None], _ANTENNAS)
    for name, delay in (("gain and phase", None), ("with delays", (0, 0.3, -1.2, 2.5))):
        stream = ChannelFilter(_ANTENNAS)
        Calibration(gain_db=(1,) * 4, phase_deg=(20,) * 4, delay=delay).configure(stream)
        cost = fft_units(lambda stream=stream: stream.process(samples), samples.size)
        yield Figure(f"calibration, 4 antennas: applying, {name}", cost, "FFT units")
    cost = fft_units(lambda: Calibration.measure(samples), samples.size)
    yield Figure("calibration, 4 antennas: measuring", cost, "FFT units")
