"""`auto` beyond the paper's setup: small, static and uncalibrated arrays, and other formats."""

import numpy as np
import pytest
from gnuradio.arraysync import FrameFormat, FrontEnd, HstReceiver, LinearArray

from support.signals import noise
from support.train import data_error_rate, subarray_gains, train_link

PAPER = FrameFormat.preset("hst")
WIFI = FrameFormat.preset("wifi")
SHORT_WIFI = FrameFormat.preset("wifi", data_symbols=10)


def receive(fmt, array, count, snr_db, **channel):
    link = train_link(fmt, array, count, snr_db, **channel)
    result = HstReceiver(fmt, array).process(link.frames)
    assert result.valid.all()
    return link, result, data_error_rate(fmt, result, link)


def assert_offsets(result, link, tolerance):
    np.testing.assert_allclose(result.doppler, link.doppler, atol=tolerance)
    np.testing.assert_allclose(result.cfo[:, 0], link.cfo, atol=tolerance)


@pytest.mark.parametrize(
    ("antennas", "subarrays", "doppler"),
    [(8, 1, 0.4), (4, 1, 0.1), (8, 1, -0.8), (8, 4, 0.4), (13, 1, -0.2), (256, 1, 0.4)],
)
def test_any_array(antennas, subarrays, doppler):
    array = LinearArray(antennas, 0.45, subarrays)
    link, result, rate = receive(PAPER, array, 30 if antennas < 64 else 3, 20, doppler=doppler)
    assert rate < 2e-3
    assert_offsets(result, link, 5e-3)
    assert np.median(result.snr_db) == pytest.approx(20, abs=1)


@pytest.mark.parametrize("spacing", [0.1, 0.5, 0.8])
def test_any_spacing(spacing):
    link, result, rate = receive(PAPER, LinearArray(16, spacing), 10, 20)
    assert rate == 0
    assert_offsets(result, link, 3e-3)


@pytest.mark.parametrize(
    "changes",
    [
        {"fft_len": 75},
        {"fft_len": 16, "cp_len": 4, "channel_taps": 3},
        {"cp_len": 0, "channel_taps": 1},
        {"fft_len": 1024, "cp_len": 72, "channel_taps": 24},
        {"training_symbols": 9},
        {"preamble": "ga64", "modulation": "bpsk"},
        {"modulation": "qam64", "data_symbols": 200},
    ],
    ids=str,
)
@pytest.mark.parametrize("doppler", [0, 0.2])
def test_any_format(changes, doppler):
    fmt = FrameFormat.preset("hst", **changes)
    link, result, rate = receive(fmt, LinearArray(8, 0.45), 2, 25, doppler=doppler, rays=8)
    assert rate < 2e-3
    assert_offsets(result, link, 5e-3)


def test_training_that_skips_carriers_and_symbols():
    document = FrameFormat.preset("hst", training_symbols=3).to_dict()
    training = np.array(document["users"][0]["training"])
    training[0], training[1:, 1::2] = 0, 0
    document["users"][0]["training"] = 2 * training
    link, result, rate = receive(FrameFormat(document), LinearArray(8, 0.45), 10, 20, doppler=0.2)
    assert rate < 2e-3
    assert_offsets(result, link, 3e-3)


@pytest.mark.parametrize("antennas", [2, 4, 8])
@pytest.mark.parametrize("doppler", [0, 0.004, -0.02, 0.07])
def test_long_frames_in_slow_motion(antennas, doppler):
    link, result, rate = receive(WIFI, LinearArray(antennas, 0.45), 6, 22, doppler=doppler)
    assert rate < 2e-3
    assert_offsets(result, link, 2e-3)


@pytest.mark.parametrize("doppler", [0, 0.02])
def test_an_uncalibrated_array_that_is_not_declared_so(doppler):
    array = LinearArray(8, 0.45)
    link = train_link(WIFI, array, 6, None, doppler=doppler, delays=range(5), cfo=0.47)
    spread = np.random.default_rng(1).random((3, 8))
    faults = FrontEnd(
        phase_deg=tuple(360 * spread[0]),
        gain_db=tuple(-10 * spread[1]),
        delay=tuple(2 * spread[2]),
        clock_ppm=20,
        dc_dbc=-10,
    )
    frames = np.array([faults.apply(np.pad(frame, ((0, 40), (0, 0)))) for frame in link.frames])
    result = HstReceiver(WIFI, array).process(
        frames + noise(np.random.default_rng(2), frames.shape, 3e-3)
    )
    assert data_error_rate(WIFI, result, link) < 1e-3
    np.testing.assert_allclose(result.cfo, 0.47, atol=1e-4 + doppler / 2)
    assert np.isnan(result.doppler).all() if doppler else (np.abs(result.doppler) < 1e-3).all()


def test_motion_on_an_uncalibrated_array_gives_no_doppler():
    gains = subarray_gains(np.random.default_rng(0), (6, 16))
    _, result, rate = receive(PAPER, LinearArray(16, 0.45), 6, 20, gains=gains, doppler=0.12)
    assert np.isnan(result.doppler).all()
    assert rate < 1e-3


@pytest.mark.parametrize("fmt", [PAPER, SHORT_WIFI], ids=["hst", "wifi"])
def test_fast_motion_below_the_noise(fmt):
    link, result, _ = receive(fmt, LinearArray(32, 0.45), 6, -5, doppler=0.6)
    np.testing.assert_allclose(result.doppler, link.doppler, atol=0.02)


def test_wrong_decisions_do_not_hide_slow_motion():
    link, result, _ = receive(SHORT_WIFI, LinearArray(8, 0.45), 16, 0, doppler=0.05)
    assert_offsets(result, link, 0.01)


@pytest.mark.parametrize("doppler", [0, 0.01])
def test_one_antenna_gives_offset_and_symbols_but_no_doppler(doppler):
    link, result, rate = receive(WIFI, LinearArray(1), 10, 25, doppler=doppler)
    assert np.isnan(result.doppler).all()
    np.testing.assert_allclose(result.cfo[:, 0], link.cfo, atol=2e-4 + doppler)
    assert rate < 0.015


@pytest.mark.parametrize("dead", [0, 3, 7])
@pytest.mark.parametrize("left", [0, 0.01])
def test_a_dead_antenna(dead, left):
    array = LinearArray(8, 0.45)
    link = train_link(PAPER, array, 10, 20)
    link.frames[..., dead] = noise(np.random.default_rng(1), link.frames.shape[:2], left)
    result = HstReceiver(PAPER, array).process(link.frames)
    assert data_error_rate(PAPER, result, link) < 2e-3
    assert_offsets(result, link, 3e-3)


@pytest.mark.parametrize("doppler", [0, 0.2])
def test_early_late_and_fractional_paths(doppler):
    delays = (-1.3, 0.5, 4.2, 7.7, 10.6)
    fmt = FrameFormat.preset("wifi", data_symbols=6, modulation="qam16")
    link, result, rate = receive(fmt, LinearArray(8, 0.45), 10, 20, doppler=doppler, delays=delays)
    assert rate < 1e-3
    assert_offsets(result, link, 3e-3)


@pytest.mark.parametrize(("fmt", "antennas", "doppler"), [(PAPER, 32, 0.4), (WIFI, 4, 0.05)])
def test_scatterers_in_one_sector(fmt, antennas, doppler):
    link, result, rate = receive(
        fmt, LinearArray(antennas, 0.45), 6, 20, doppler=doppler, angles=(40, 60)
    )
    assert rate < 1e-3
    assert_offsets(result, link, 0.03 * doppler)


def line_of_sight(fmt, antennas, doppler, echo_db, snr_db):
    array = LinearArray(antennas, 0.45)
    link = train_link(fmt, array, 8, None, doppler=doppler)
    direct = train_link(
        fmt, array, 8, None, doppler=doppler, rays=1, delays=[0], angles=(35, 35)
    ).frames
    frames = direct / direct.std(axis=(1, 2), keepdims=True) + 10 ** (echo_db / 20) * link.frames
    frames += noise(np.random.default_rng(1), frames.shape, 10 ** (-snr_db / 10))
    result = HstReceiver(fmt, array).process(frames)
    assert data_error_rate(fmt, result, link) == 0
    return link, result


def test_a_strong_line_of_sight():
    link, result = line_of_sight(PAPER, 64, 0.4, -14, 10)
    assert_offsets(result, link, 6e-3)


@pytest.mark.parametrize("antennas", [4, 13, 32])
@pytest.mark.parametrize(("fmt", "doppler"), [(PAPER, 0.4), (PAPER, 0.1), (SHORT_WIFI, -0.05)])
def test_weak_echoes_beside_a_line_of_sight_give_the_doppler(fmt, doppler, antennas):
    link, result = line_of_sight(fmt, antennas, doppler, -20, 20)
    assert_offsets(result, link, 0.1 * abs(doppler))


def test_echoes_that_leave_the_doppler_open_give_the_whole_shift():
    link, result = line_of_sight(PAPER, 2, 0.4, -20, 22)
    assert np.isnan(result.doppler).all()
    shift = link.cfo + 0.4 * np.cos(np.radians(35))
    np.testing.assert_allclose(result.cfo[:, 0], shift, atol=5e-3)
