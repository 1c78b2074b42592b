"""What all three methods promise: fields, bad input, batching and tracking."""

import numpy as np
import pytest
from gnuradio.arraysync import FrameFormat, HstReceiver, InputError, LinearArray
from gnuradio.arraysync.analysis import beam_shifts

from support.signals import noise
from support.train import data_error_rate, subarray_gains, train_link

PAPER = FrameFormat.preset("hst")
WIFI = FrameFormat.preset("wifi", data_symbols=4)
each_method = pytest.mark.parametrize("method", HstReceiver.METHODS)


@each_method
@pytest.mark.parametrize("antennas", [1, 4, 64])
@pytest.mark.parametrize("fmt", [PAPER, WIFI], ids=["hst", "wifi"])
def test_anything_but_the_waveform_is_invalid(method, antennas, fmt):
    rng, array, shape = (
        np.random.default_rng(0),
        LinearArray(antennas, 0.45),
        (fmt.frame_len, antennas),
    )
    frequencies = np.append(np.arange(24, 41) / 64, rng.random(15))[:, None, None]
    tones = np.exp(2j * np.pi * frequencies * np.arange(fmt.frame_len)[:, None]) * noise(
        rng, (32, 1, antennas)
    )
    other = train_link(FrameFormat.preset("uplink", users=1, data_symbols=6), array, 8, 30).frames
    frames = [
        *noise(rng, (16, *shape)),
        *tones,
        *tones + noise(rng, tones.shape),
        *other[:, : fmt.frame_len],
        np.zeros(shape),
        np.full(shape, np.nan),
        np.pad(noise(rng, (80, antennas)), ((fmt.frame_len - 80, 0), (0, 0))),
    ]
    result = HstReceiver(fmt, array, method).process(frames)
    assert not result.valid.any()
    assert np.isnan(result.cfo).all() and np.isnan(result.symbols).all()


@pytest.mark.parametrize("method", ["auto", "no-cobp"])
@pytest.mark.parametrize("antennas", [1, 4])
def test_pairs_of_tones_at_the_edges_of_the_band_are_invalid(method, antennas):
    rng, time = np.random.default_rng(0), np.arange(WIFI.frame_len)[:, None]
    carriers = rng.uniform(24, 28, (2, 400, 1, 1)) * rng.choice([-1, 1], (2, 400, 1, 1))
    tones = np.exp(2j * np.pi * carriers * time / 64) * noise(rng, (2, 400, 1, antennas))
    frames = tones.sum(axis=0) + noise(rng, tones.shape[1:], 0.01)
    assert not HstReceiver(WIFI, LinearArray(antennas, 0.45), method).process(frames).valid.any()


@pytest.mark.parametrize("method", ["auto", "no-cobp"])
@pytest.mark.parametrize("antennas", [1, 8])
@pytest.mark.parametrize("fmt", [PAPER, WIFI], ids=["hst", "wifi"])
def test_motion_that_cannot_be_followed_is_invalid_but_noise_is_not(method, antennas, fmt):
    array = LinearArray(antennas, 0.45)
    gains = subarray_gains(np.random.default_rng(0), (20, antennas))
    receiver = HstReceiver(fmt, array, method)
    fast = train_link(fmt, array, 20, 20, doppler=0.6, gains=gains)
    assert receiver.process(fast.frames).valid.mean() <= 0.25
    weak = train_link(fmt, array, 20, 8 - antennas, doppler=0.01, gains=gains)
    assert receiver.process(weak.frames).valid.all()


@each_method
def test_results_depend_on_neither_batch_nor_threads_nor_scale(method):
    array = LinearArray(16, 0.45, 2)
    frames = train_link(PAPER, array, 9, 15, doppler=[0, 0.02, -0.5] * 3).frames
    frames[4, 100] = np.nan
    frames[7] += 1
    before = frames.copy()
    whole = HstReceiver(PAPER, array, method).process(frames)
    np.testing.assert_array_equal(frames, before)
    assert whole.valid.tolist() == [f != 4 for f in range(9)]
    split = HstReceiver(PAPER, array, method, threads=2)
    split._batch_samples = 1
    np.testing.assert_equal(dict(split.process(frames).arrays()), dict(whole.arrays()))
    for scale in (1e-15, 2e-4, 5e4, 1e15):
        scaled = HstReceiver(PAPER, array, method).process(frames * np.float32(scale))
        np.testing.assert_allclose(scaled.cfo, whole.cfo, atol=1e-5)
        np.testing.assert_allclose(scaled.symbols, whole.symbols, atol=2e-3)
        np.testing.assert_allclose(scaled.channel / scale, whole.channel, atol=2e-3)


def test_threads_give_the_same_channels_for_many_frames():
    array = LinearArray(64, 0.45)
    frames = np.tile(train_link(PAPER, array, 7, 10).frames, (21, 1, 1))
    one, two = (HstReceiver(PAPER, array, "no-cobp", threads=n).process(frames) for n in (1, 2))
    np.testing.assert_array_equal(two.channel, one.channel)


@each_method
@pytest.mark.parametrize("fmt", [PAPER, WIFI], ids=["hst", "wifi"])
def test_one_noiseless_path_gives_its_channel_and_its_whole_shift(method, fmt):
    array = LinearArray(16, 0.45, 2)
    link = train_link(fmt, array, 3, None, rays=1, delays=[2], angles=(60, 60), cfo=0.3, gains=[1])
    result = HstReceiver(fmt, array, method).process(link.frames)
    assert np.isnan(result.doppler).all()
    np.testing.assert_allclose(result.cfo, 0.3 + 0.4 / 2, atol=1e-3)
    assert data_error_rate(fmt, result, link) == 0
    used = fmt.users[0].carriers
    expected = array.steering(60.0)[:, None] * np.exp(-2j * np.pi * 2 * used / 64)
    ratios = result.channel[..., used] / expected
    np.testing.assert_allclose(ratios / ratios[:, :1, :1], 1, atol=0.02)
    level = link.frames[:, 16:80].std(axis=(1, 2)) / np.sqrt(
        np.mean(np.abs(fmt.training[0, 0]) ** 2)
    )
    np.testing.assert_allclose(np.abs(ratios[:, 0, 0]), level, rtol=0.03)


@each_method
def test_frames_without_data_and_no_frames(method):
    fmt, array = FrameFormat.preset("hst", data_symbols=0), LinearArray(32, 0.45, 2)
    link, receiver = (
        train_link(fmt, array, 4, 20, doppler=[0, 0, 0.3, -0.3]),
        HstReceiver(fmt, array, method),
    )
    result, empty = receiver.process(link.frames), receiver.process(link.frames[:0])
    np.testing.assert_allclose(result.doppler, link.doppler, atol=0.04)
    for name, values in result.arrays():
        assert (getattr(empty, name).shape, getattr(empty, name).dtype) == (
            (0, *values.shape[1:]),
            values.dtype,
        )


@pytest.mark.parametrize("method", ["no-cobp", "cobp"])
def test_named_methods_follow_the_pilots_through_a_long_frame(method):
    fmt, array = FrameFormat.preset("wifi", data_symbols=300, modulation="qam16"), LinearArray(1)
    link = train_link(fmt, array, 2, 30, doppler=0, delays=[0])
    wander = np.cumsum(np.random.default_rng(1).normal(0, 2e-3, link.frames.shape), axis=1)
    result = HstReceiver(fmt, array, method).process(link.frames * np.exp(1j * wander))
    assert data_error_rate(fmt, result, link) < 1e-3


@pytest.mark.parametrize("method", ["cobp", "auto"])
def test_tracking_averages_offsets_and_calibration_but_follows_a_jump(method):
    array, gains = LinearArray(64, 0.45, 4), subarray_gains(np.random.default_rng(3), 4)
    link = train_link(PAPER, array, 40, 8, gains=gains, cfo=[0.05] * 36 + [-0.2] * 4)
    link.frames[20] = noise(np.random.default_rng(0), link.frames[20].shape)
    receiver = HstReceiver(PAPER, array, method, track=True)
    tracked, alone = (
        receiver.process(link.frames),
        HstReceiver(PAPER, array, method).process(link.frames),
    )

    def errors(result):
        phases = np.angle(result.calibration * gains[0] / gains)
        return np.array([np.nanmean(e[12:36] ** 2) for e in (result.cfo[:, 0] - link.cfo, phases)])

    assert (errors(tracked) < errors(alone) / 3).all()
    assert errors(tracked)[1] < 0.1**2
    np.testing.assert_allclose(tracked.cfo[36:], -0.2, atol=0.01)
    receiver.reset()
    again = [receiver.process(frame).cfo for frame in link.frames[:5]]
    np.testing.assert_array_equal(np.concatenate(again), tracked.cfo[:5])


def test_one_tap_on_subarrays_of_two():
    fmt, array = FrameFormat.preset("hst", channel_taps=1), LinearArray(8, 0.45, 4)
    link = train_link(fmt, array, 3, 30, doppler=0, rays=1, gains=[1])
    assert HstReceiver(fmt, array, "cobp").process(link.frames).valid.all()


def test_each_beam_has_the_shift_of_its_angle():
    array = LinearArray(64, 0.45)
    angles, shifts, _ = beam_shifts(
        PAPER, array, train_link(PAPER, array, 1, 20, cfo=0.1).frames[0]
    )
    assert np.median(np.abs(shifts - 0.4 * np.cos(np.radians(angles)) - 0.1)) < 0.02


@pytest.mark.parametrize(
    ("fmt", "array", "complaint"),
    [
        ("uplink", LinearArray(8), "one user but the format has 4"),
        (FrameFormat.preset("hst", training_symbols=0), LinearArray(8), "needs training"),
        (FrameFormat.preset("hst", channel_taps=63), LinearArray(8), "lower channel_taps"),
        ("hst", 8, "must be a LinearArray"),
    ],
)
def test_unusable_setups_are_refused(fmt, array, complaint):
    with pytest.raises(InputError, match=complaint):
        HstReceiver(fmt, array)
