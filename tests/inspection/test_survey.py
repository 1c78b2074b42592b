import numpy as np
import pytest
from gnuradio.arraysync import FrameFormat, Recording
from gnuradio.arraysync.inspection.specimen import Specimen
from gnuradio.arraysync.inspection.survey import survey

from support.captures import capture, oversampled
from support.signals import noise

WIFI = FrameFormat.preset("wifi")


def test_each_channel_is_measured():
    samples = capture(WIFI, 7)
    rng, level = np.random.default_rng(1), np.mean(abs(samples) ** 2)
    delays = np.exp(
        -2j * np.pi * np.outer(np.fft.fftfreq(len(samples)), [0, 0, 2.3, -1020, 0, 0, 0])
    )
    samples = np.fft.ifft(np.fft.fft(samples, axis=0) * delays, axis=0)
    samples[:, 0] = noise(rng, (len(samples),), level)
    samples[:, 2] = samples[:, 2] / 2 + 0.1
    samples[:, 4] = samples[:, 4].conj()
    beyond = np.maximum(abs(samples[:, 5].real), abs(samples[:, 5].imag)) > 1.2
    samples[:, 5] = samples[:, 5].real.clip(-1.2, 1.2) + 1j * samples[:, 5].imag.clip(-1.2, 1.2)
    samples[:, 6] *= 1e-3
    samples[5:8, 1] = np.nan
    channels = survey(samples.astype(np.complex64)).channels
    assert [channel.delay for channel in channels] == [
        None,
        0,
        *(pytest.approx(d, abs=0.02) for d in (2.3, -1020, 0, 0)),
        None,
    ]
    assert [m for m, channel in enumerate(channels) if channel.mirrored] == [4]
    assert [m for m, channel in enumerate(channels) if channel.dead] == [6]
    assert [channel.clipped for channel in channels] == pytest.approx([0] * 5 + [beyond.mean(), 0])
    assert (channels[2].power, channels[2].dc_power) == pytest.approx((level / 4, 0.01), rel=0.05)
    assert channels[1].not_finite == 3


@pytest.mark.parametrize(
    ("fft_len", "cp_len", "symbols", "ratio", "snr_db"),
    [(64, 16, 3, 1, 20), (128, 9, 13, 1.5, 10), (1024, 72, 13, 1, 5), (32, 8, 40, 8, 15)],
)
def test_the_symbol_is_measured_under_a_tone(fft_len, cp_len, symbols, ratio, snr_db):
    fmt = FrameFormat.preset("hst", fft_len=fft_len, cp_len=cp_len, data_symbols=symbols)
    samples = capture(fmt, 2, frames=round(40000 / ratio / fmt.frame_len), gap=333, snr_db=snr_db)
    samples = oversampled(samples, ratio)
    samples += np.exp(2j * np.pi * 0.0312 * np.arange(len(samples)))[:, None]
    seen = survey(samples)
    assert seen.symbol.fft_len == pytest.approx(fft_len * ratio, abs=0.1 * ratio)
    assert seen.symbol.cp_len == pytest.approx(cp_len * ratio, rel=0.05)
    assert [tone.frequency for tone in seen.tones] == [pytest.approx(0.0312, abs=2e-4)]
    assert seen.tones[0].power == pytest.approx(1 / np.mean(abs(samples) ** 2), rel=0.1)


def test_bursts_are_timed_and_pilots_are_no_tones():
    seen = survey(capture(WIFI, snr_db=15))
    np.testing.assert_allclose(seen.bursts.starts, 700 + 4060 * np.arange(6), atol=10)
    np.testing.assert_allclose(seen.bursts.ends - seen.bursts.starts, 3360, atol=20)
    assert seen.tones == ()


@pytest.mark.parametrize("seed", range(6))
def test_noise_shows_nothing(seed):
    seen = survey(noise(np.random.default_rng(seed), (3000 << seed, 1 + seed % 3), 1))
    assert (seen.band, seen.tones, seen.bursts, seen.symbol, seen.interleaved) == (
        None,
        (),
        None,
        None,
        None,
    )
    assert not any(c.dead or c.mirrored or c.clipped or c.delay is not None for c in seen.channels)


@pytest.mark.parametrize(("antennas", "ratio"), [(1, 1), (1, 4), (2, 1), (5, 1), (8, 1), (64, 1)])
def test_interleaved_antennas_are_counted_and_oversampling_is_not(antennas, ratio):
    flat = oversampled(capture(WIFI, antennas, frames=2), ratio).reshape(-1, 1)
    assert (survey(flat).interleaved or 1) == antennas


def test_a_rare_burst_is_found_in_a_long_recording(tmp_path):
    samples = np.tile(noise(np.random.default_rng(0), (100_000, 1), 0.01), (20, 1))
    samples[1_500_000:][:4760] += capture(WIFI, 1, frames=1, snr_db=99)
    samples.tofile(path := str(tmp_path / "a.cf32"))
    _, first, seen = Specimen(Recording(path), [path]).read_as("cf32_le", 1)
    assert list(first + seen.bursts.starts) == [pytest.approx(1_500_700, abs=15)]
