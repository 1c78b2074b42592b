import tracemalloc
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from gnuradio.arraysync import (
    CompressiveEstimator,
    FrameFormat,
    HybridModel,
    InputError,
    MmwaveReceiver,
    TrainingSchedule,
)
from gnuradio.arraysync.channel.emulator import random_link
from gnuradio.arraysync.receivers.compressive import SweepReceiver, spectral_efficiency
from gnuradio.arraysync.receivers.result import select

from support.mmwave import rate_share, ray, scattered_channel, sweep
from support.signals import noise

FORMAT, SCHEDULE = FrameFormat.preset("mmwave", data_symbols=0), TrainingSchedule()
PERIOD = FORMAT.frame_len + 64
STARTS = PERIOD * np.arange(64)
SETTINGS = "frames", "bits", "receive_chains", "receive_codes", "subarrays"


def receive(stream, starts=STARTS, fmt=FORMAT):
    frames = stream[starts[:, None] + np.arange(fmt.frame_len)]
    return MmwaveReceiver(fmt, stream.shape[1]).process(frames)


@cache
def paper_link(seed=0, **options):
    rng = np.random.default_rng(seed)
    taps = scattered_channel(rng, 32, 64)
    return sweep(FORMAT, SCHEDULE, taps, rng, **options), np.fft.fft(taps, 256, axis=0)


def estimate(result, *timing, method="auto", schedule=SCHEDULE, period=PERIOD):
    return CompressiveEstimator(FORMAT, schedule, method, period=period).process(result, *timing)


@pytest.mark.parametrize("method", CompressiveEstimator.METHODS)
def test_the_papers_link_at_0_db(method):
    stream, channel = paper_link()
    tracemalloc.start()
    found = estimate(receive(stream), method=method)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6
    assert rate_share(channel, found) > 0.95
    assert found.spectral_efficiency == pytest.approx(
        spectral_efficiency(channel[::8], 0), rel=0.05
    )
    overlap = np.vdot(found.channel, channel)
    error = found.channel * overlap / abs(overlap) - channel
    assert np.mean(np.abs(error) ** 2) < 0.2


@pytest.mark.parametrize("cfo", [-0.47, 0.002, 0.31])
def test_frames_stay_coherent_though_the_carrier_runs_on(cfo):
    stream, channel = paper_link(1, cfo=cfo)
    result = receive(stream)
    result.cfo += 0.004  # Even the frames' mean offset leaves more than a turn over the sweep.
    result.raw_channel *= np.exp(-2j * np.pi * 0.004 * 416 / 256)
    found = estimate(result)
    assert found.cfo == pytest.approx(cfo, abs=1e-4)
    assert rate_share(channel, found) > 0.97


def test_a_wandering_carrier_and_long_gaps():
    stream, channel = paper_link(2, gap=9000, wander=0.15)
    period = FORMAT.frame_len + 9000
    assert (
        rate_share(channel, estimate(receive(stream, period * np.arange(64)), period=period)) > 0.95
    )


def test_missed_invalid_and_unevenly_cut_frames_shift_nothing():
    stream, channel = paper_link()
    stream = np.pad(stream, ((5000, 0), (0, 0)))
    stream[5000 + STARTS[20] + 300] = np.nan
    kept = np.delete(STARTS, [0, 1, 7, 30, 31, 32, 63])
    starts = 5000 + kept + np.random.default_rng(0).integers(-6, 3, len(kept))
    found = estimate(receive(stream, starts), starts, 5000 + 200)
    assert found.frames == 56
    assert abs(found.origin - 5000) <= 6
    assert rate_share(channel, found) > 0.97


def test_frames_cut_for_a_far_later_echo_are_left_out():
    stream, channel = paper_link()
    stream = stream + np.roll(stream[:, ::-1], 400, axis=0)
    starts = STARTS + 400 * (np.arange(64) % 3 == 1)
    found = estimate(receive(stream, starts), starts)
    assert found.frames == 43
    assert rate_share(channel, found) > 0.9


def test_sample_clocks_that_drift_by_3_samples_over_the_sweep():
    stream, channel = paper_link()
    result = receive(stream)
    late = np.outer(np.linspace(0, 3, 64), np.fft.fftfreq(256))
    result.raw_channel *= np.exp(-2j * np.pi * late)[:, None]
    assert rate_share(channel, estimate(result)) > 0.97


def test_frames_are_weighted_by_their_noise():
    stream, channel = paper_link()
    result, spoilt = receive(stream), np.arange(64) % 4 == 0
    result.raw_channel[spoilt] += noise(np.random.default_rng(1), (16, 4, 256), 500)
    result.noise_covariance[spoilt] += 1000 * np.eye(4)
    assert rate_share(channel, estimate(result)) > 0.95


@pytest.mark.parametrize(("sizes", "snr_db"), [((16, 8, 2, 2, 24), 300), ((12, 6, 3, 1, 40), 10)])
def test_angles_on_small_arrays_with_guard_bands(sizes, snr_db):
    fmt, schedule = FrameFormat.preset("wifi", data_symbols=0), TrainingSchedule(*sizes, bits=2)
    taps = np.zeros((5, sizes[1], sizes[0]), complex)
    taps[1] = 0.9 * ray(sizes[1], sizes[0], *np.radians([60, 115]))
    taps[4] = 0.45j * ray(sizes[1], sizes[0], *np.radians([130, 70]))
    stream = sweep(fmt, schedule, taps, np.random.default_rng(0), snr_db, gap=0)
    result = receive(stream, fmt.frame_len * np.arange(schedule.frames), fmt)
    found = CompressiveEstimator(fmt, schedule).process(result)
    assert np.allclose([found.doa[:2], found.dod[:2]], [[60, 130], [115, 70]], atol=2)
    assert np.allclose(found.power_db[:2], [-1, -7], atol=1)


@pytest.mark.parametrize("method", CompressiveEstimator.METHODS)
def test_the_wrong_schedule_or_too_few_frames_give_no_estimate(method):
    result = receive(paper_link()[0])
    assert not estimate(result, method=method, schedule=TrainingSchedule(seed=1)).valid
    assert not estimate(select(result, slice(3)), method=method).valid


def test_a_schedule_that_is_one_frame_off_gives_no_estimate():
    assert not estimate(receive(paper_link()[0]), STARTS, -PERIOD).valid


@pytest.mark.parametrize("frames", [5, 10])
def test_a_sweep_too_short_for_its_channel_gives_no_estimate(frames):
    rng, schedule = np.random.default_rng(frames), TrainingSchedule(frames=frames)
    taps = sum(scattered_channel(rng, 32, 64, taps=3) for _ in range(4)) / 2
    found = estimate(
        receive(sweep(FORMAT, schedule, taps, rng, 10), STARTS[:frames]), schedule=schedule
    )
    assert (found.valid, found.frames) == (False, frames)


def test_one_timing_serves_all_frames_where_the_detector_wavers():
    rng, taps = np.random.default_rng(4), np.zeros((301, 32, 64), complex)
    taps[:3] = 0.6 * scattered_channel(rng, 32, 64, rays=3, taps=3)
    taps[-3:] = 0.8 * scattered_channel(rng, 32, 64, rays=6, taps=3)
    stream = sweep(FORMAT, SCHEDULE, taps, rng, 5, gap=1000)
    found = SweepReceiver(FORMAT, SCHEDULE, period=FORMAT.frame_len + 1000).process(stream)
    assert found.frames >= 62
    assert 280 < found.origin <= 300
    assert rate_share(np.fft.fft(taps[-3:], 256, axis=0), found, 5) > 0.95


@pytest.mark.parametrize(("late_gain", "lag"), [(0.6, 0), (1.7, 2)])
def test_an_echo_from_two_frames_before_is_told_apart_by_its_precoder(late_gain, lag):
    rng = np.random.default_rng(5)
    direct, echo = (scattered_channel(rng, 32, 64, rays=6, taps=3) for _ in range(2))
    # The echo meets the combiner of the frame in which it arrives.
    earlier = SimpleNamespace(**{name: getattr(SCHEDULE, name) for name in SETTINGS})
    earlier.transmit_codes = np.roll(SCHEDULE.transmit_codes, 2, axis=0)
    stream = sweep(FORMAT, SCHEDULE, direct, np.random.default_rng(6), 10)
    stream[20:] += late_gain * sweep(FORMAT, earlier, echo, np.random.default_rng(6), 60)[:-20]
    found = estimate(receive(stream))
    assert found.lag == lag
    assert rate_share(np.fft.fft(echo if lag else direct, 256, axis=0), found, 10) > 0.95


def test_a_sweep_whose_clock_drifts_by_more_than_the_prefix():
    stream, channel = paper_link()
    period, frames = 20_000, stream[: 64 * PERIOD].reshape(64, PERIOD, 4)
    late = np.zeros((64 * period, 4), np.complex64)
    for index, frame in enumerate(frames):
        start = index * (period + 1)  # 50 ppm
        turn = np.exp(2j * np.pi * 0.31 * (start - index * PERIOD) / 256)
        late[start:][:PERIOD] = frame * turn
    found = SweepReceiver(FORMAT, SCHEDULE, period=period).process(late)
    assert found.frames == 64
    assert rate_share(channel, found) > 0.95


def test_noise_or_nothing_gives_no_estimate():
    receiver = SweepReceiver(FORMAT, SCHEDULE)
    samples = noise(np.random.default_rng(0), (50_000, 4))
    assert not any(receiver.process(samples[:length]).valid for length in (0, 300, 50_000))


def _share_of_the_best_timings_rate(model, seed):
    fmt = FrameFormat.preset("mmwave")
    received, _, truth = random_link(fmt, model, 0, seed, 65)
    found = SweepReceiver(fmt, SCHEDULE).process(received.reshape(-1, 4))
    paths, some = model.propagation(fmt, truth["link"][0]), np.arange(0, 256, 32)
    best = max(
        spectral_efficiency(paths.response(fmt, cut, some), 0) for cut in paths.good_cuts(fmt)
    )
    channel = paths.response(fmt, found.origin + found.lag * fmt.frame_len, some)
    return spectral_efficiency(channel, 0, estimate=found.channel[some]) / best


def test_the_clustered_model_from_its_samples():
    assert _share_of_the_best_timings_rate(HybridModel(delay=(0, 200)), 0) > 0.9


@pytest.mark.parametrize("drop", range(4))
def test_urban_micro_channels(recordings, drop):
    model = HybridModel(paths=recordings / "umi-60ghz.npz", drop=drop)
    assert _share_of_the_best_timings_rate(model, drop) > 0.8


def test_refusals():
    result = receive(paper_link()[0], STARTS[:5])
    with pytest.raises(InputError, match="5 sample numbers"):
        estimate(result, [0, 1])
    with pytest.raises(InputError, match="2 chains"):
        estimate(result, schedule=TrainingSchedule(receive_chains=2))
    with pytest.raises(InputError, match="period"):
        estimate(result, period=100)
    with pytest.raises(InputError, match="memory"):
        CompressiveEstimator(FORMAT, TrainingSchedule(1024, 1024))
