"""The kernels of the high-speed-train receiver's beams and static channel, against NumPy."""

import numpy as np
import pytest
import scipy.optimize
from gnuradio.arraysync import FrameFormat, LinearArray
from gnuradio.arraysync.receivers.hst.beams import Beams
from gnuradio.arraysync.receivers.hst.offsets import MOVING, STATIC, Estimator
from gnuradio.arraysync.receivers.hst.training import Training

from support.signals import noise
from support.train import train_link


def assert_close(actual, expected, tolerance=1e-5):
    np.testing.assert_allclose(actual, expected, atol=tolerance * np.abs(expected).max())


@pytest.mark.parametrize("antennas", [1, 3, 8, 21])
def test_frames_that_share_a_vector_are_fitted_as_if_alone(instruction_set, antennas):
    fmt = FrameFormat.preset("hst")
    training = Training(fmt)
    estimator = Estimator(training, Beams.complete(antennas, 0.45, 1), 11)
    samples = training.searched(train_link(fmt, LinearArray(antennas, 0.45), 19, 10).frames)
    alone = [estimator.fit(frame[None], (MOVING, STATIC), drifting=2)[1][0] for frame in samples]
    for layout in (samples, np.asfortranarray(samples)):
        np.testing.assert_array_equal(estimator.fit(layout, (MOVING, STATIC), drifting=2)[1], alone)


@pytest.mark.parametrize(("antennas", "groups", "training_symbols"), [(7, 1, 1), (18, 2, 2)])
def test_the_fit_is_the_peak_of_the_explained_energy(
    instruction_set, antennas, groups, training_symbols
):
    fmt = FrameFormat.preset("hst", fft_len=45, channel_taps=5, training_symbols=training_symbols)
    training, beams = Training(fmt), Beams.complete(antennas, 0.45, groups)
    link = train_link(fmt, LinearArray(antennas, 0.45), 1, 10, doppler=-0.63, cfo=0.44)
    span, size = training.spans[0], training.sizes[1]
    samples, weights = (
        training.searched(link.frames),
        1 + noise(np.random.default_rng(0), (1, antennas), 0.01),
    )

    def taps_at(doppler, cfo):
        turns = np.exp(-1j * np.outer(doppler * beams.cosines + cfo, span.radians))
        return beams(samples * weights)[0].T * turns @ span.basis[:, :size].conj()

    def cost(offsets):
        return -np.sum(np.abs(taps_at(*offsets)) ** 2)

    estimator = Estimator(training, beams, size)
    (moving, static), taps = estimator.fit(
        samples, (MOVING, STATIC), weights=weights, steps=4, drifting=3
    )
    best = scipy.optimize.minimize(cost, (-0.63, 0.44), method="Nelder-Mead")
    np.testing.assert_allclose(moving.offsets[0], best.x, atol=5e-4)
    assert moving.explained[0] == pytest.approx(-best.fun, rel=1e-4)
    assert static.received[0] == pytest.approx(np.sum(np.abs(samples * weights) ** 2), rel=1e-5)
    assert static.offsets[0, 0] == 0
    assert -static.explained[0] < 0.999 * min(cost((0, cfo)) for cfo in np.linspace(-1, 1, 41))
    doppler, cfo = moving.offsets[0]
    slope = (taps_at(doppler, cfo + 1e-3) - taps_at(doppler, cfo - 1e-3)) / 2e-3
    assert_close(taps[0, :, :size], taps_at(doppler, cfo), 1e-4)
    assert_close(estimator.taps(samples, moving.offsets, weights)[0], taps_at(doppler, cfo), 1e-4)
    each = estimator.taps_under_each(samples, moving.offsets, weights * [[1], [2j]])
    assert_close(each[0], np.multiply.outer([1, 2j], taps_at(doppler, cfo)), 1e-4)
    assert_close(taps[0, :, size:], slope[:, :3], 1e-3)


@pytest.mark.parametrize(("antennas", "length", "shapes"), [(1, 5, 1), (64, 64, 8), (21, 1100, 19)])
def test_combine(instruction_set, antennas, length, shapes):
    rng, beams = np.random.default_rng(0), Beams.visible(antennas, 0.4)
    frames, taps = noise(rng, (2, 2 * length + 9, antennas)), noise(rng, (2, antennas, shapes))
    weights, offsets = noise(rng, (2, antennas)), rng.uniform(-0.7, 0.7, (2, 2))
    rows = np.array([[0], [length + 4]]) + np.arange(length)
    turns = beams.shifts(offsets)[:, None, None] * (rows[..., None] + 10.5) / length
    aligned = beams(frames[:, 5 + rows] * weights[:, None, None]) * np.exp(-2j * np.pi * turns)
    responses = noise(rng, (shapes, length)) * (np.arange(length) != 2)
    channel = taps @ responses * beams.heard[:, None]
    matched = np.einsum("fscq,fqc->fsc", np.fft.fft(aligned, axis=2, norm="ortho"), channel.conj())
    symbols, gain = beams.kernel.combine(
        frames, 5, 10.5, 2, length, length + 4, beams.weighted(weights), offsets, taps, responses
    )
    assert_close(gain, np.sum(np.abs(channel) ** 2, axis=1))
    assert_close(symbols * gain[:, None], matched, 2e-5)
    assert not symbols[..., 2].any()


def test_nan_stays_in_its_frame(instruction_set):
    fmt = FrameFormat.preset("hst")
    training = Training(fmt)
    estimator = Estimator(training, Beams.visible(9, 0.45), 8)
    samples = training.searched(train_link(fmt, LinearArray(9, 0.45), 3, 10).frames)
    clean = estimator.fit(samples)[1]
    samples[1, 0, 0] = np.nan
    np.testing.assert_array_equal(estimator.fit(samples)[1][::2], clean[::2])


def test_symbols_outside_the_frame_are_refused():
    frames = np.ones((1, 100, 2), np.complex64)
    with pytest.raises(ValueError, match="inside the frames"):
        Beams.visible(2, 0.5).kernel.combine(
            frames,
            16,
            0,
            2,
            64,
            80,
            frames[:, 0],
            np.zeros((1, 2)),
            frames[:, :2],
            frames[0, :64].T,
        )
