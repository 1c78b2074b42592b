"""Each user's time of arrival, against the truth."""

import numpy as np
import pytest
from gnuradio.arraysync import FrameDetector, FrameFormat
from gnuradio.arraysync.links.arrival import ArrivalEstimator
from gnuradio.arraysync.links.beacon import beacon_burst, beacon_format

from support.signals import noise, ofdm_frames

FORMAT = FrameFormat.preset("wifi", users=2, data_symbols=2)
CFO = np.array([0.03, -0.05])


def delayed(samples, delays):
    """Column by column, after 300 zeros."""
    spectra = np.fft.fft(np.pad(samples, ((300, 300), (0, 0))), axis=0)
    turns = np.outer(np.fft.fftfreq(len(spectra)), delays)
    return np.fft.ifft(spectra * np.exp(-2j * np.pi * turns), axis=0)


@pytest.mark.parametrize("delays", [(0.3, 5.6), (9.1, 0), (0, 24.4), (2.5, np.nan)])
def test_users_are_timed_to_a_fraction_of_a_sample_also_beyond_the_prefix(delays):
    rng = np.random.default_rng(0)
    sent = delayed(ofdm_frames(FORMAT, 1, rng)[0][0], np.nan_to_num(delays)) * np.isfinite(delays)
    sent *= np.exp(2j * np.pi * np.outer(np.arange(len(sent)), CFO) / FORMAT.fft_len)
    air = sent @ noise(rng, (2, 4)) + noise(rng, (len(sent), 4), 0.01)
    delay, cfo = ArrivalEstimator(FORMAT)(air[None, 298 : 298 + FORMAT.frame_len])
    np.testing.assert_allclose(delay[0] - 2, delays, atol=0.15)
    np.testing.assert_allclose(cfo[0], CFO + 0 * np.array(delays), atol=0.02)


def test_a_weak_beacon_is_timed_and_the_users_frames_are_not_taken_for_one():
    rng = np.random.default_rng(1)
    beacon = beacon_burst() / np.std(beacon_burst())
    traffic = 10 * ofdm_frames(FORMAT, 1, rng)[0][0].sum(axis=1)
    period = delayed(np.r_[beacon, np.zeros(160), traffic][:, None], [0.4])[:, 0]
    air = np.tile(period, 30) * np.exp(2j * np.pi * 1.7 / 64 * np.arange(30 * len(period)))
    found = FrameDetector(beacon_format(), 1, max_cfo=3).detect(air + noise(rng, len(air), 0.3))
    delay, cfo = ArrivalEstimator(beacon_format())(found.frames)
    np.testing.assert_allclose(
        found.cut + delay[:, 0], 300.4 + len(period) * np.arange(30), atol=0.2
    )
    np.testing.assert_allclose(found.removed_cfo + cfo[:, 0], 1.7, atol=0.03)


@pytest.mark.parametrize(
    "fmt", [FORMAT, FrameFormat.preset("uplink", users=2)], ids=["turns", "shared"]
)
def test_in_multipath_the_user_who_sends_is_found_and_the_silent_one_is_not(fmt):
    rng, frames = np.random.default_rng(2), []
    for sent in ofdm_frames(fmt, 50, rng)[0]:
        paths = delayed(np.tile(sent[:, :1], 6), np.arange(6))[297 : 297 + fmt.frame_len]
        frames.append(paths @ noise(rng, (6, 2), 1 / 6) + noise(rng, (fmt.frame_len, 2), 0.1))
    delay, cfo = ArrivalEstimator(fmt)(np.array(frames))
    assert np.all((delay[:, 0] > 2) & (delay[:, 0] < 9))
    assert np.abs(cfo[:, 0]).max() < 0.15
    assert np.isnan(delay[:, 1]).all()
