"""The mmWave receiver away from the paper's setup."""

import tracemalloc

import numpy as np
import pytest
from gnuradio.arraysync import FrameFormat, InputError, MmwaveReceiver, PhaseNoise

from support.mmwave import link
from support.signals import error_rate, noise, ofdm_frames

PRESET = FrameFormat.preset("mmwave")
METHODS = MmwaveReceiver.METHODS


def evm_db(result, sent):
    return 10 * np.log10(np.mean(np.abs(result.symbols - sent)[sent != 0] ** 2))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("modulation", "snr_db"), [("bpsk", 8), ("qam16", 20), ("qam64", 28)])
def test_symbols_come_through_strong_phase_noise(method, modulation, snr_db):
    fmt = FrameFormat.preset("mmwave", modulation=modulation, data_symbols=6)
    drawn = link(fmt, 12, snr_db=snr_db)
    result = MmwaveReceiver(fmt, 4, method).process(drawn.received)
    assert error_rate(result.symbols, drawn.sent, modulation) < 1e-3
    assert evm_db(result, drawn.sent) < -snr_db - 4  # Combining four Rayleigh chains gives 4.8.


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("chains", "delays"), [(1, None), (4, [0])])
def test_noiseless_input(method, chains, delays):
    drawn = link(PRESET, 3, chains, snr_db=400, level_dbc=-400, delays=delays)
    result = MmwaveReceiver(PRESET, chains, method).process(drawn.received)
    assert np.abs(result.cfo[:, 0] - drawn.cfo).max() < 1e-4
    assert evm_db(result, drawn.sent) < -60


@pytest.mark.parametrize(
    "changes",
    [
        {"training_symbols": 1},
        {"fft_len": 75, "cp_len": 9, "channel_taps": 5},
        {"cp_len": 0, "channel_taps": 1, "preamble": None},
        {"fft_len": 64, "cp_len": 32, "training_symbols": 9},
    ],
)
def test_other_formats(changes):
    fmt = FrameFormat.preset("mmwave", **changes)
    drawn = link(fmt, 10)
    result = MmwaveReceiver(fmt, 4).process(drawn.received)
    assert np.abs(result.cfo[:, 0] - drawn.cfo).max() < 0.03
    assert evm_db(result, drawn.sent) < -22


@pytest.mark.parametrize("delays", [[0.5, 3.3, 9.7], [0, 10, 30, 50], [-4, 2, 20]])
def test_paths_outside_the_formats_taps(delays):
    drawn = link(PRESET, 10, snr_db=25, delays=delays)
    drawn.sent[..., 120:137] = 0  # A fractional delay's response jumps at the band's edge.
    assert evm_db(MmwaveReceiver(PRESET, 4).process(drawn.received), drawn.sent) < -26


def test_noise_that_the_combiner_has_coloured_is_whitened():
    drawn, rng = link(PRESET, 20), np.random.default_rng(1)
    direction = np.array([1, 1j, -1, 0.5])
    received = drawn.received + noise(rng, (20, PRESET.frame_len, 1), 3) * direction
    result = MmwaveReceiver(PRESET, 4).process(received)
    assert evm_db(result, drawn.sent) < -21.5  # What three clean chains give.
    expected = 3 * np.outer(direction, direction.conj())
    assert np.allclose(result.noise_covariance.mean(axis=0), expected, atol=0.15)


@pytest.mark.parametrize("hiss", [0, 0.01])
def test_unequal_and_dead_chains_and_dc(hiss):
    drawn = link(PRESET, 8, chains=8)
    received = drawn.received * np.array([1, 0.3, 1, 0, 1, 3, 1, 1]) + 0.3
    received[..., 3] += noise(np.random.default_rng(2), received.shape[:2], hiss)
    drawn.sent[..., 0] = 0  # Removing DC disturbs that carrier.
    assert evm_db(MmwaveReceiver(PRESET, 8).process(received), drawn.sent) < -26.5


@pytest.mark.parametrize(
    "fmt",
    [
        FrameFormat.preset("wifi", data_symbols=200, modulation="qam16"),
        FrameFormat.preset("mmwave", fft_len=4096, cp_len=256, training_symbols=6),
    ],
    ids=["long", "wide"],
)
def test_a_sample_clock_that_is_20_ppm_off(fmt):
    rng = np.random.default_rng(3)
    sent = ofdm_frames(fmt, 1, rng)[1]
    grid = np.vstack([fmt.training[0], sent[0, 0]])
    late = np.outer(20e-6 * fmt.body_starts, np.fft.fftfreq(fmt.fft_len))
    bodies = np.fft.ifft(grid * np.exp(-2j * np.pi * late), norm="ortho")
    samples = np.r_[fmt.preamble_samples, np.hstack([bodies[:, -fmt.cp_len :], bodies]).ravel()]
    received = samples[:, None] * [1, 1j] + noise(rng, (len(samples), 2), 0.01)
    assert evm_db(MmwaveReceiver(fmt, 2).process(received), sent) < -21.5


@pytest.mark.parametrize("method", METHODS)
def test_4096_carriers_and_8_symbols_take_little_memory(method):
    fmt = FrameFormat.preset(
        "mmwave", fft_len=4096, cp_len=512, channel_taps=256, training_symbols=8, data_symbols=0
    )
    drawn = link(fmt, 1, snr_db=10)
    tracemalloc.start()
    result = MmwaveReceiver(fmt, 4, method, PhaseNoise()).process(drawn.received)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 15 * drawn.received.nbytes
    assert abs(result.cfo[0, 0] - drawn.cfo[0]) < 0.01


@pytest.mark.parametrize("preset", ["mmwave", "hst"])
@pytest.mark.parametrize("chains", [1, 4])
def test_what_is_not_a_frame_is_invalid(preset, chains):
    fmt, rng = FrameFormat.preset(preset), np.random.default_rng(4)
    hiss, gains = noise(rng, (30, fmt.frame_len, chains)), noise(rng, (30, 1, chains))
    tone = np.exp(2j * np.pi * rng.random((30, 1, 1)) * np.arange(fmt.frame_len)[:, None]) * gains
    repeated = np.tile(noise(rng, (30, fmt.symbol_len, 1)), (1, 6, 1))[:, : fmt.frame_len] * gains
    frames = np.concatenate([hiss, tone, tone + hiss, repeated + 0.03 * hiss, 0 * hiss[:1]])
    result = MmwaveReceiver(fmt, chains).process(frames)
    assert not result.valid.any()
    assert np.isnan(result.phase_noise).all()


@pytest.mark.parametrize("cfo", [0.6, 0.7, 0.8, -1.0, 1.3, -2.4])
def test_an_offset_beyond_the_search_is_right_or_invalid(cfo):
    result = MmwaveReceiver(PRESET, 4).process(link(PRESET, 8, cfo=cfo).received)
    assert (np.abs(result.cfo[result.valid] - cfo) < 0.03).all()
    assert result.valid.all() or abs(cfo) > 0.65


def test_results_depend_on_neither_scale_nor_batch_nor_threads():
    received = np.concatenate([link(PRESET, 30, snr_db=snr).received for snr in (0, 40)])
    whole = MmwaveReceiver(PRESET, 4).process(received)
    threaded = MmwaveReceiver(PRESET, 4, threads=2).process(received)
    assert np.array_equal(whole.symbols, threaded.symbols)
    for frame in (3, 40):
        alone = MmwaveReceiver(PRESET, 4).process(received[frame] * np.float32(2**-30))
        assert np.allclose(alone.symbols[0], whole.symbols[frame], atol=1e-4)
        assert np.allclose(alone.channel[0] * 2**30, whole.channel[frame], atol=1e-4)


def test_tracking_averages_the_offset_and_follows_a_jump():
    offsets = np.repeat([0.2, -0.1], 50)
    received = np.concatenate([link(PRESET, 50, cfo=cfo).received for cfo in (0.2, -0.1)])
    errors = [
        MmwaveReceiver(PRESET, 4, track=track).process(received).cfo[:, 0] - offsets
        for track in (False, True)
    ]
    assert np.mean(errors[1] ** 2) < np.mean(errors[0] ** 2) / 4


@pytest.mark.parametrize(
    ("fmt", "options", "message"),
    [
        ("uplink", {}, "one user"),
        (FrameFormat.preset("mmwave", training_symbols=0), {}, "needs training"),
        (FrameFormat.preset("hst", channel_taps=40), {}, "supports 32 channel taps"),
        ("mmwave", {"phase_noise": -85}, "must be a PhaseNoise"),
        ("mmwave", {"method": "em"}, "lmmse-em"),
    ],
)
def test_refusals(fmt, options, message):
    with pytest.raises(InputError, match=message):
        MmwaveReceiver(fmt, 4, **options)
