import numpy as np
import pytest
from gnuradio.arraysync import _kernels
from scipy import stats

from support.signals import noise


def turns(cycles):
    return np.exp(2j * np.pi * cycles)


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize(
    "shape", [(1, 1, 1), (50, 3, 9), (97, 64, 57), (17, 8, 70), (22, 37, 5), (0, 2, 2)]
)
def test_beam_bank(instruction_set, shape, mirrored):
    (count, antennas, beams), rng = shape, np.random.default_rng(0)
    samples = noise(rng, (count, antennas))
    wavenumbers = np.linspace(-0.4, 0.4, beams) if mirrored else rng.uniform(-1, 1, beams)
    out, shifted = np.empty((2, count, beams), np.complex64)
    bank = _kernels.BeamBank(wavenumbers, antennas)
    bank.apply(samples, out)
    weights = turns(-np.outer(np.arange(antennas), wavenumbers)) / antennas
    np.testing.assert_allclose(out, samples @ weights, atol=5e-7)
    bank.apply(samples[5:], shifted[5:])
    np.testing.assert_array_equal(shifted[5:], out[5:])


@pytest.mark.parametrize("in_place", [False, True])
@pytest.mark.parametrize("shape", [(1, 1), (1001, 1), (33, 3), (40, 16), (19, 57)])
def test_mix_branches(instruction_set, shape, in_place):
    rng = np.random.default_rng(0)
    samples, (phases, rates) = noise(rng, shape), rng.random((2, shape[1]))
    wanted = samples * turns(phases + rates * np.arange(shape[0])[:, None])
    phasors, out = turns(phases), samples if in_place else np.empty_like(samples)
    _kernels.mix_branches(samples, phasors, turns(rates), out)
    np.testing.assert_allclose(out, wanted, atol=1e-6)
    np.testing.assert_allclose(phasors, turns(phases + rates * shape[0]), atol=1e-11)


@pytest.mark.parametrize("fastest", [0, 0.0079, 0.5])
@pytest.mark.parametrize("shape", [(1, 1, 1, 1), (1001, 3, 5, 7), (50, 8, 32, 19)])
def test_sum_rays(instruction_set, shape, fastest):
    (count, taps, rays, antennas), rng = shape, np.random.default_rng(0)
    sent, gains = noise(rng, count + taps - 1), noise(rng, (taps, rays), 1 / (taps * rays))
    (frequencies, wavenumbers), mismatch = rng.random((2, taps, rays)), noise(rng, antennas)
    frequencies = fastest * np.cos(np.pi * frequencies)
    n, wanted = np.arange(count), np.zeros((count, antennas), complex)
    for (tap, ray), gain in np.ndenumerate(gains):
        wave = gain * sent[n + taps - 1 - tap] * turns(frequencies[tap, ray] * n)
        wanted += np.outer(wave, mismatch * turns(wavenumbers[tap, ray] * np.arange(antennas)))
    out = _kernels.sum_rays(sent, gains, frequencies, wavenumbers, mismatch)
    np.testing.assert_allclose(out, wanted, atol=5e-6 * np.abs(wanted).max())


def test_noise_is_white_circular_and_gaussian(instruction_set):
    count = 500_001
    samples = np.full(count, 3j, np.complex64)
    _kernels.add_noise(samples, 4, 0x1234_5678_9ABC_DEF0, 0)
    samples = (samples - 3j) / 2
    power = np.abs(samples) ** 2
    assert stats.kstest(power, "expon").pvalue > 1e-3
    assert stats.kstest(np.angle(samples), "uniform", (-np.pi, 2 * np.pi)).pvalue > 1e-3
    assert stats.kstest(samples.real * np.sqrt(2), "norm").pvalue > 1e-3
    for series in (samples, power - 1):
        lags = np.fft.ifft(np.abs(np.fft.fft(series, 1 << 19)) ** 2)[1:5000] / count
        assert np.abs(lags).max() < 5 / np.sqrt(count)


def test_noise_depends_on_key_and_index_alone(instruction_set):
    whole, cut, other, generic = np.zeros((4, 301), np.complex64)
    _kernels.add_noise(whole, 1, 7, 1 << 40)
    for begin, end in [(0, 1), (1, 78), (78, 301)]:
        _kernels.add_noise(cut[begin:end], 1, 7, (1 << 40) + begin)
    _kernels.add_noise(other, 1, 8, 1 << 40)
    _kernels.use_instruction_set("generic")
    _kernels.add_noise(generic, 1, 7, 1 << 40)
    np.testing.assert_array_equal(cut, whole)
    np.testing.assert_allclose(generic, whole, atol=3e-6)
    assert abs(np.vdot(whole, other)) < 60


def test_resampling_of_tones():
    frequencies = np.linspace(-0.42, 0.42, 15)
    delays = np.r_[np.linspace(-3, 3, 10), [0.37] * 5]
    times = np.linspace(25, 70, 333)
    out = _kernels.resample(turns(np.arange(100)[:, None] * frequencies), times, delays)
    wanted = turns((times[:, None] - delays) * frequencies)
    np.testing.assert_allclose(out, wanted, atol=10 ** (-70 / 20), rtol=0)


def test_resampling_is_exact_at_whole_samples_and_zero_outside():
    samples = noise(np.random.default_rng(0), (5, 1))
    out = _kernels.resample(samples, [-1e30, np.nan, -1, 0, 1, 2, 3, 4, 5, np.inf], [0])
    np.testing.assert_array_equal(out, np.pad(samples, ((3, 2), (0, 0))))


def test_wrong_shapes_are_refused():
    ones = np.ones((4, 3), np.complex64)
    with pytest.raises(ValueError, match="out must have shape"):
        _kernels.BeamBank(np.zeros(4), 3).apply(ones, ones)
    with pytest.raises(ValueError, match="steps must have shape"):
        _kernels.mix_branches(ones, np.ones(3, complex), np.ones(2), ones)
    with pytest.raises(ValueError, match="sent must begin"):
        _kernels.sum_rays(np.ones(2), ones, ones.real, ones.real, np.ones(2))
