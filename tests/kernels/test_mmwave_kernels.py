import numpy as np
import pytest
import scipy.special
from gnuradio.arraysync import _kernels
from gnuradio.arraysync.waveform.constellation import constellation

from support.signals import noise


@pytest.mark.parametrize("length", [16, 48, 64, 80, 256, 768, 4096, 1, 75, 112])
def test_transforms_to_and_from_some_delays(instruction_set, length):
    spectra, scale = noise(np.random.default_rng(0), (2, 19, length)), length**-0.5
    delays = np.arange(length)[::-3]
    taps = np.fft.ifft(spectra, norm="ortho")
    assert np.allclose(_kernels.to_delays(spectra, delays, scale), taps[..., delays], atol=1e-5)
    found = _kernels.from_delays(taps[..., delays], delays, length, scale)
    kept = taps * np.isin(np.arange(length), delays)
    assert np.allclose(found, np.fft.fft(kept, norm="ortho"), atol=1e-5)


@pytest.mark.parametrize(("chains", "samples"), [(1, 5), (3, 37), (4, 600)])
def test_common_phase_kernels(instruction_set, chains, samples):
    rng = np.random.default_rng(1)
    received, model = noise(rng, (2, 2, chains, samples))
    phase = 1e6 + rng.uniform(-9, 9, (2, samples))
    mix = noise(rng, (2, chains, chains))
    expected = np.tril(mix) @ received * np.exp(-1j * phase)[:, None]
    assert np.allclose(_kernels.unwind_and_mix(received, phase, mix), expected, atol=2e-5)

    correlation, information = _kernels.correlate_chains(received, model)
    power = (np.abs(model) ** 2).sum(axis=1)
    assert np.allclose(information, 2 * power, atol=1e-5)
    assert np.allclose(correlation, 2 * (model.conj() * received).sum(axis=1), atol=1e-5)


@pytest.mark.parametrize(("chains", "samples"), [(1, 33), (3, 301), (8, 700)])
def test_the_noise_is_measured_across_the_phase_error(instruction_set, chains, samples):
    rng, freedom, eye = np.random.default_rng(5), samples - 9, np.eye(chains)
    model = noise(rng, (chains, samples), 9)
    error = (eye + noise(rng, (chains, chains), 0.3)) @ noise(rng, model.shape)
    received = model * (1 + 0.3j * rng.standard_normal(samples)) + error
    windows = _kernels.ChainWindows(received[None, :, None], np.zeros((1, samples)), eye[None])
    channel = np.fft.fft(model, norm="ortho")
    found = windows.measure_phase_and_noise(channel[None], np.ones((1, 1, samples)), [freedom])

    power = (np.abs(model) ** 2).sum(axis=0)
    unit = model / np.sqrt(power)
    error -= 1j * unit * (unit.conj() * error).sum(axis=0).imag
    level = (np.abs(error) ** 2).sum() / (freedom * (chains - 0.5))
    covariance = error @ error.conj().T / freedom + level * unit @ unit.conj().T / (2 * samples)
    levels = covariance.diagonal().real
    seen = (np.abs(covariance) ** 2 / np.outer(levels, levels) * (1 - eye)).sum() + 1e-12
    covariance *= eye + (1 - eye) * max(1 - chains * (chains - 1) / freedom / seen, 0)
    correlation = 2 * (model.conj() * received).sum(axis=0)
    expected = correlation / level, 2 * power / level, np.linalg.inv(np.linalg.cholesky(covariance))
    for values, wanted in zip(found, expected, strict=True):
        assert np.allclose(values[0], wanted, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("chains", [1, 2, 3, 4, 8, 16, 19])
def test_windows_are_cut_for_any_number_of_chains(instruction_set, chains):
    frames = noise(np.random.default_rng(0), (2, 90, chains))
    expected = np.stack([frames[:, 1:38], frames[:, 53:]], axis=1).transpose(0, 3, 1, 2)
    assert np.array_equal(_kernels.cut_windows(frames, [1, 53], 37), expected)


@pytest.mark.parametrize("length", [1, 37, 64])
def test_unwind_carriers(instruction_set, length):
    rng = np.random.default_rng(0)
    symbols, (phase, advance) = noise(rng, (2, 3, length)), rng.uniform(-3, 3, (2, 2, 3, 1))
    expected = symbols * np.exp(-1j * (1e5 + phase + 2 * np.pi * advance * np.fft.fftfreq(length)))
    found = _kernels.unwind_carriers(symbols, 1e5 + phase[..., 0], advance[..., 0])
    assert np.allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "qam16", "qam64"])
def test_soft_decisions(instruction_set, modulation):
    rng, grid = np.random.default_rng(0), constellation(modulation)
    symbols, precision = noise(rng, (2, 3, 37), 2), 10 ** rng.uniform(-2, 3, (2, 37))
    costs = precision[:, None, :, None] * np.abs(symbols[..., None] - grid.points) ** 2
    weights = scipy.special.softmax(-costs, axis=3)
    mean = weights @ grid.points
    across = (symbols[..., None].conj() * (grid.points - mean[..., None])).imag
    symbols[0, 0, 0], precision[1, 5] = np.nan, 0
    expected, doubt = _kernels.decide_softly(
        symbols, precision, grid.step, grid.top, grid.bits == 1
    )
    assert not expected[1, :, 5].any() and not doubt[1, :, 5].any()
    plain = np.isfinite(symbols) & (precision[:, None] > 0)
    assert np.allclose(expected[plain], mean[plain], atol=1e-4)
    assert np.allclose(doubt[plain], (weights * across**2).sum(axis=3)[plain], atol=1e-4)


def test_wiener_gains_pool_the_levels_below_the_threshold():
    levels = np.array([[2, 10, 1.5, 0.5, 1, 3, np.nan]])
    gains = _kernels.wiener_gains(levels, 3, 2, threshold=4, looks=8)
    first, third = 7.5 / 3 - 24**-0.5, np.nan
    expected = 1 - 1 / np.array([[first, 10, first, 1, 1, third, third]])
    assert np.allclose(gains, expected, equal_nan=True)


@pytest.mark.parametrize(("fft_len", "sent_rows"), [(21, 1), (64, 2)])
def test_the_work_on_a_frames_windows(instruction_set, fft_len, sent_rows):
    rng = np.random.default_rng(2)
    shapes = (2, 3, 5, fft_len), (sent_rows, 5, fft_len), (2, 3, fft_len), (2, 3, 3), (4, 5)
    signal, sent, channel, mix, steering = (noise(rng, shape) for shape in shapes)
    phase, delays = rng.uniform(-9, 9, (sent_rows, 5 * fft_len)), np.arange(2, fft_len - 3)
    windows = _kernels.ChainWindows(signal, phase, mix)
    unwound = np.tril(mix) @ signal.reshape(2, 3, -1) * np.exp(-1j * phase)[:, None]
    spectra = np.fft.fft(unwound.reshape(signal.shape), norm="ortho")
    model = np.fft.ifft(channel[:, :, None] * sent[:, None], norm="ortho").reshape(2, 3, -1)
    steered = steering @ np.fft.ifft(spectra * sent[0], norm="ortho")[..., delays]
    for found, expected in (
        (windows.match_symbols(sent), (spectra * sent[:, None].conj()).sum(2)),
        (windows.combine_chains(channel), (spectra * channel[:, :, None].conj()).sum(1)),
        (windows.measure_phase(channel, sent)[0], 2 * (model.conj() * unwound).sum(1)),
        (windows.steered_levels(sent[0], delays, steering), (np.abs(steered) ** 2).sum(1)),
    ):
        assert np.allclose(found, expected, rtol=1e-4, atol=1e-4)


TIMES = np.r_[3:20, 26:43, 49:66].astype(float)
MODELS = [(0.97, 0.02, 1e-3), (0.9999, 5.0, 0.0), (0.0, 0.1, 0.0), (0.5, 0.0, 0.0)]


def _measurements(model):
    """Phase, score, information, and the covariances of the phase and of its measurement."""
    rng = np.random.default_rng(3)
    phase, score = 0.01 * TIMES, rng.standard_normal(len(TIMES)).astype(np.float32)
    information = rng.uniform(5, 300, len(TIMES)).astype(np.float32)
    prior = model[1] * model[0] ** np.abs(TIMES[:, None] - TIMES) + model[2] * np.eye(len(TIMES))
    return phase, score, information, prior, prior + np.diag(1 / information.astype(float))


def _smooth(phase, score, information, model, trend):
    found, line = _kernels.smooth_phase(TIMES, [phase], [score], [information], [model], trend)
    return found[0], line[:, 0]


@pytest.mark.parametrize("model", MODELS)
def test_the_banded_lmmse_step_equals_the_dense_one(instruction_set, model):
    phase, score, information, prior, total = _measurements(model)
    measured = phase + score / information
    dense = prior @ np.linalg.solve(total, measured)
    assert np.allclose(_smooth(phase, score, information, model, False)[0], dense, atol=1e-7)

    line = np.column_stack([np.ones_like(TIMES), TIMES])
    covariance = np.linalg.inv(line.T @ np.linalg.solve(total, line))
    trend = covariance @ line.T @ np.linalg.solve(total, measured)
    dense = line @ trend + prior @ np.linalg.solve(total, measured - line @ trend)
    found, (intercept, slope, variance, _) = _smooth(phase, score, information, model, True)
    assert np.allclose(found, dense, atol=1e-7)
    assert np.allclose([intercept, slope, variance], [*trend, covariance[1, 1]], rtol=1e-4)


def test_frames_that_share_a_vector_are_smoothed_apart(instruction_set):
    models = [*MODELS, (0.9, np.nan, 0), *MODELS[:2]]
    phase, score, information, *_ = _measurements(MODELS[0])
    rows = [[values * (1 + f) for f in range(7)] for values in (phase, score, information)]
    together, lines = _kernels.smooth_phase(TIMES, *rows, models, True)
    for f, frame in enumerate(zip(*rows, models, strict=True)):
        np.testing.assert_equal(_smooth(*frame, True), (together[f], lines[:, f]))


def test_the_white_floor_and_the_block_means(instruction_set):
    rng, count = np.random.default_rng(6), 20003
    phase, information = 0.01 * np.arange(count), rng.uniform(50, 300, count)
    error = rng.standard_normal(count) * np.sqrt(1 / information + 0.02)
    (floor,), (means,), (weights,) = _kernels.summarise_phase(
        [phase], [error * information], [information], 32
    )
    assert floor == pytest.approx(0.02, rel=0.06)
    each, edges = 1 / (1 / information + floor), np.arange(0, count, 32)
    assert np.allclose(weights, np.add.reduceat(each, edges))
    assert np.allclose(means, np.add.reduceat(each * (phase + error), edges) / weights, atol=1e-4)


def test_windows_are_cut_chain_by_chain():
    frames = noise(np.random.default_rng(7), (2, 30, 3)).astype(np.complex64)
    expected = np.stack([frames[:, 2:9], frames[:, 23:]], axis=1).transpose(0, 3, 1, 2)
    assert np.array_equal(_kernels.cut_windows(frames, [2, 23], 7), expected)
    with pytest.raises(ValueError, match="firsts must lie"):
        _kernels.cut_windows(frames, [24], 7)


def test_the_evidence_ranks_models_as_the_restricted_likelihood_does():
    differences = []
    for model in [(0.97, 0.02, 0.0), *MODELS[1:]]:
        phase, score, information, _, total = _measurements(model)
        contrasts = np.linalg.svd(np.vstack([np.ones_like(TIMES), TIMES]))[2][2:]
        seen, spread = contrasts @ (phase + score / information), contrasts @ total @ contrasts.T
        dense = -(seen @ np.linalg.solve(spread, seen) + np.linalg.slogdet(spread)[1]) / 2
        differences.append(_smooth(phase, score, information, model, True)[1][3] - dense)
    assert np.ptp(differences) < 1e-4


@pytest.mark.parametrize("model", MODELS)
def test_ekf_and_rts_equal_the_lmmse_step_for_small_phases(instruction_set, model):
    _, score, information, prior, total = _measurements(model)
    measured = score / information * 0.1
    correlation = information * np.exp(1j * (measured - 0.3))
    around = np.full((1, len(TIMES)), 0.3)
    found = _kernels.ekf_rts_phase(TIMES, around, [correlation], [information], [model])
    assert np.allclose(found[0], prior @ np.linalg.solve(total, measured), atol=2e-6)


def test_the_smoother_bridges_missing_measurements_and_survives_nan():
    phase, score, information, *_ = _measurements(MODELS[0])
    information[10:30] = 0
    assert np.isfinite(_smooth(phase, score, information, MODELS[0], True)[0]).all()
    assert np.isnan(_smooth(phase * np.nan, score, information, MODELS[0], True)[0]).all()


def test_wrong_shapes_are_refused():
    signal = np.zeros((1, 2, 8), np.complex64)
    with pytest.raises(ValueError, match="phase must have shape"):
        _kernels.unwind_and_mix(signal, np.zeros((1, 7)), np.zeros((1, 2, 2)))
    with pytest.raises(ValueError, match="times must have shape"):
        _kernels.smooth_phase(np.zeros(3), *np.zeros((3, 1, 4)), np.zeros((1, 3)), True)
    with pytest.raises(ValueError, match="delays must lie from 0 to below 8"):
        _kernels.to_delays(signal, [3, -1], 1)
    with pytest.raises(ValueError, match="sent must have shape"):
        _kernels.ChainWindows(signal[None], np.zeros((1, 16)), [[[1]]]).match_symbols(signal[0])
