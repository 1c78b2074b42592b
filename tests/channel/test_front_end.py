import numpy as np
import pytest
from gnuradio.arraysync import FrontEnd, InputError
from hypothesis import given
from hypothesis import strategies as st

from support.signals import noise

SIGNAL = noise(np.random.default_rng(0), (2000, 3))


def tone(times, frequency=0.125):
    return np.exp(2j * np.pi * frequency * times)


TONE = tone(np.arange(4000.0))[:, None].repeat(3, axis=1)


def test_no_faults_change_nothing():
    np.testing.assert_array_equal(FrontEnd().apply(SIGNAL), SIGNAL)


@pytest.mark.parametrize("ppm", [0, 1000, -20])
def test_gain_phase_delay_and_clock(ppm):
    gains, phases, delays = np.array([[0, -6, 10], [0, 90, -135], [0, 2.25, -0.5]])
    out = FrontEnd(gain_db=gains, phase_deg=phases, delay=delays, clock_ppm=ppm).apply(TONE)
    times = np.arange(len(out))[:, None] / (1 + ppm * 1e-6) - delays
    wanted = tone(times) * 10 ** (gains / 20) * np.exp(1j * np.radians(phases))
    assert len(out) == pytest.approx(4000 * (1 + ppm * 1e-6), abs=1)
    np.testing.assert_allclose(out[20:-20], wanted[20:-20], rtol=3e-4)


def test_iq_imbalance_gives_the_textbook_image_and_dc_its_level():
    out = FrontEnd(iq_gain_db=1, iq_phase_deg=5, dc_dbc=-10).apply(TONE)
    spectrum = np.abs(np.fft.fft(out, axis=0) / 4000) ** 2
    gain, cosine = 10 ** (1 / 20), np.cos(np.radians(5))
    image = (1 + gain**2 - 2 * gain * cosine) / (1 + gain**2 + 2 * gain * cosine)
    np.testing.assert_allclose(spectrum[-500] / spectrum[500], image, rtol=1e-4)
    np.testing.assert_allclose(spectrum[0], 0.1, rtol=1e-4)


def test_clipping_and_dead_antennas():
    out = FrontEnd(clip=0.5, dead_antennas=[1]).apply(SIGNAL)
    wanted = SIGNAL.real.clip(-0.5, 0.5) + 1j * SIGNAL.imag.clip(-0.5, 0.5)
    np.testing.assert_array_equal(out, wanted * [1, 0, 1])


def test_drops_repeat_and_are_reported():
    stream = FrontEnd(drops=[(100, 50), (140, 20)], drop_period=1000).stream(3)
    assert [stream.output_index(i) for i in (99, 100, 160, 1200)] == [99, None, 100, 1080]
    out = stream.process(SIGNAL)
    np.testing.assert_array_equal(out, np.delete(SIGNAL, np.r_[100:160, 1100:1160], axis=0))
    assert stream.breaks == [(100, 160), (1040, 1160)]


@given(
    st.lists(st.integers(0, 2000), max_size=9),
    st.sampled_from([0, 0.3, 40, -40.5, (1, 2.5, -3)]),
    st.sampled_from([0, 20, -9000]),
)
def test_the_same_bits_however_the_stream_is_cut(cuts, delay, ppm):
    faults = FrontEnd(
        delay=delay, clock_ppm=ppm, phase_deg=(1, 2, 3), dc_dbc=-9, drops=[(7, 90)], drop_period=500
    )
    stream = faults.stream(3)
    parts = [stream.process(part) for part in np.split(SIGNAL, sorted(cuts))]
    parts.append(stream.process(SIGNAL[:0], last=True))
    np.testing.assert_array_equal(np.concatenate(parts), faults.apply(SIGNAL))


def test_changing_the_faults_loses_no_sample():
    stream, parts = FrontEnd().stream(3), []
    for part, delay in zip(np.split(SIGNAL, 4), [0, 0.5, 0, 0], strict=True):
        stream.configure(FrontEnd(delay=delay))
        parts.append(stream.process(part))
    out = np.concatenate(parts)
    assert len(out) == 2000
    np.testing.assert_array_equal(out[1000:], SIGNAL[1000:])


@pytest.mark.parametrize(
    "options",
    [
        {"delay": np.inf},
        {"gain_db": [1, 2]},
        {"clip": 0},
        {"dead_antennas": [3]},
        {"dead_antennas": 1},
        {"drops": (5, 2)},
        {"drop_period": 0},
    ],
)
def test_bad_faults_are_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        FrontEnd(**options).apply(SIGNAL)
