"""What the detector must not take for a frame, and what must not hide one."""

import numpy as np
import pytest
import scipy.signal
from gnuradio.arraysync import FrameDetector, FrameFormat

from support.signals import noise, ofdm_frames
from support.streams import stream

preset = FrameFormat.preset
FORMATS = {
    "trained": preset("hst"),
    "turns": preset("wifi", users=2, data_symbols=4),
    "blind": preset("interleaved"),
    "sparse": preset("interleaved", training_symbols=1),
}
each_format = pytest.mark.parametrize("fmt", FORMATS.values(), ids=FORMATS)


def tone(rng, shape, cycles, power):
    wave = np.exp(2j * np.pi * cycles * np.arange(shape[0])).astype(np.complex64)
    return wave[:, None] * noise(rng, shape[1], power)


def coloured(rng, shape, pole):
    return scipy.signal.lfilter([1], [1, -pole], noise(rng, shape), axis=0).astype(np.complex64)


def tones(rng, shape):
    """One after another, from below the noise to far above it, on and between the carriers."""
    cycles, powers = [0.001, 5 / 64, 0.2, -0.4, 0.5], [0.1, 10, 1e3, 1e8]
    part = (shape[0] // 20, shape[1])
    waves = np.concatenate([tone(rng, part, f, power) for power in powers for f in cycles])
    return waves + noise(rng, shape) + noise(rng, shape[1], 30)


def bursts(rng, shape):
    levels = np.repeat(rng.choice([0, 0.01, 1], shape[0] // 250), 250).astype(np.float32)
    return noise(rng, shape) * levels[:, None]


NUISANCES = {
    "tones and DC": tones,
    "a tone alone": lambda rng, shape: tone(rng, shape, 0.11, 1),
    "coloured": lambda rng, shape: coloured(rng, shape, 0.9j),
    "narrow": lambda rng, shape: coloured(rng, (shape[0], 1), -0.99) + noise(rng, shape),
    "correlated": lambda rng, shape: noise(rng, (shape[0], 1)) + noise(rng, shape, 0.1),
    "clicks": lambda rng, shape: noise(rng, shape) + 100 * (rng.random((shape[0], 1)) < 1e-3),
    "bursts": bursts,
    "constant": lambda rng, shape: np.full(shape, 0.3 + 0.1j),
    "NaN": lambda rng, shape: np.full(shape, np.nan),
}


@pytest.mark.parametrize("antennas", [1, 4])
@pytest.mark.parametrize("nuisance", NUISANCES)
@each_format
def test_no_frame_in(fmt, nuisance, antennas):
    samples = NUISANCES[nuisance](np.random.default_rng(0), (100_000, antennas))
    assert len(FrameDetector(fmt, antennas).detect(samples)) == 0


@pytest.mark.parametrize("nuisance", NUISANCES)
def test_short_training_fits_no_nuisance(nuisance):
    fmt = preset("hst", fft_len=16, cp_len=4, channel_taps=3)
    samples = NUISANCES[nuisance](np.random.default_rng(0), (40_000, 2))
    assert len(FrameDetector(fmt, 2).detect(samples)) == 0


@pytest.mark.parametrize("antennas", [1, 16])
@pytest.mark.parametrize("modulation", ["bpsk", "qam16"])
def test_no_frame_in_payload(modulation, antennas):
    rng = np.random.default_rng(1)
    payload = preset("wifi", training_symbols=0, data_symbols=2000, modulation=modulation)
    samples = ofdm_frames(payload, 1, rng)[0][0] * noise(rng, antennas)
    for fmt in (FORMATS["trained"], preset("wifi", modulation=modulation)):
        assert len(FrameDetector(fmt, antennas).detect(samples)) == 0


@pytest.mark.parametrize("rate", [1e-4, 2e-5])
@pytest.mark.parametrize(
    ("name", "antennas", "shared"),
    [("trained", 1, 0), ("trained", 8, 0), ("trained", 4, 3), ("turns", 2, 0), ("blind", 2, 0)],
)
def test_the_false_alarm_rate_is_the_one_asked_for(name, antennas, shared, rate):
    rng, count = np.random.default_rng(2), round(40 / rate)
    samples = noise(rng, (count, antennas))
    if shared:
        samples += noise(rng, (count, 1), shared)
    alarms = len(FrameDetector(FORMATS[name], antennas, false_alarm_rate=rate).detect(samples))
    assert 40 / 10 <= alarms <= 40 * 1.5


def clipped(samples, rng):
    return np.clip(samples.view(np.float32), -0.5, 0.5).view(np.complex64)


FAULTS = {
    "DC": lambda x, rng: x + noise(rng, 8, 0.1),
    "strong DC": lambda x, rng: x + noise(rng, 8, 1000),
    "tone": lambda x, rng: x + tone(rng, x.shape, 0.137, 1),
    "clipping": clipped,
    "dead antenna": lambda x, rng: x * (np.arange(8) != 2),
    "NaN antenna": lambda x, rng: np.where(np.arange(8) == 2, np.nan, x),
    "loud antenna": lambda x, rng: x + noise(rng, x.shape, 1000) * (np.arange(8) == 2),
    "uneven gains": lambda x, rng: x * np.geomspace(1, 3.2, 8),
    "tiny": lambda x, rng: x * 1e-30,
    "huge": lambda x, rng: x * 1e30,
}


@pytest.mark.parametrize("fault", FAULTS)
@each_format
def test_frames_are_found_despite(fmt, fault):
    samples, starts, _ = stream(fmt, 8, 12, taps=3, cfo=(-0.35, 0.35))
    found = FrameDetector(fmt, 8).detect(FAULTS[fault](samples, np.random.default_rng(3)))
    np.testing.assert_allclose(found.start, starts, atol=2)


def error_of_cut(fmt, clean, offset):
    found = FrameDetector(fmt, clean.shape[1]).detect(clean + offset)
    assert len(found) == 40
    wanted = [clean[cut : cut + fmt.frame_len] for cut in found.cut[1:]]
    return (np.abs(found.frames[1:] - wanted) ** 2).mean(axis=(1, 2))


@pytest.mark.parametrize(("gaps", "left"), [((50, 200), 1e-4), ((0, 0), 3e-4)])
def test_dc_is_taken_out(gaps, left):
    clean = stream(FORMATS["trained"], 4, 40, gaps=gaps)[0]
    errors = error_of_cut(FORMATS["trained"], clean, np.complex64(0.3j) * np.ones(4, "f4"))
    assert errors[20:].max() < left  # A frame's own mean would leave 1/320.


def test_a_faint_dc_is_taken_out_though_signal_fills_part_of_the_gap():
    fmt = FORMATS["trained"]
    clean, starts, _ = stream(fmt, 4, 40, gaps=(400, 400), snr_db=40)
    for start in starts:  # As Wi-Fi's short training does.
        clean[start - 160 : start] += np.tile([1, 1j, -1, -1j], 40)[:, None]
    assert error_of_cut(fmt, clean, np.complex64(0.02)).max() < 4e-6


def test_a_steady_carrier_0_is_not_taken_for_dc():
    fmt = FORMATS["trained"]
    frames = ofdm_frames(fmt, 1, np.random.default_rng(4))[0]
    assert error_of_cut(fmt, np.tile(frames[0], (40, 2)), 0).max() == 0
