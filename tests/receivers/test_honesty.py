"""Changes that noise hides from the decisions, and error bars where a model is only approximate."""

import numpy as np
import pytest
from gnuradio import arraysync
from gnuradio.arraysync import FrameFormat, LinearArray, Transmitter

from support.ofdma import multipath_frames
from support.random_links import make_receiver
from support.rays import Rays, error_rates, line, ray_link
from support.resource_grids import staggered
from support.signals import noise, points
from support.train import train_link
from support.uplink import uplink

ARRAY = LinearArray(4)
single = pytest.mark.parametrize("name", ["hst", "uplink", "mmwave"])


def dense_format(blocks=(np.r_[-100:0, 1:101],), modulation="qam64"):
    reference, data = (
        np.zeros((len(blocks), 24, 256), complex),
        np.zeros((len(blocks), 24, 256), bool),
    )
    for k, own in enumerate(blocks):
        reference[k, :2][:, own] = np.random.default_rng(k).choice(points("qpsk"), (2, len(own)))
        data[k, 2:][:, own] = True
    return FrameFormat.from_grid(reference, data, 32, modulation, 8)


def assert_honest(errors, deviations):
    scores = np.abs(errors / deviations)[np.isfinite(errors)]
    assert len(scores) > errors.size / 2
    assert np.mean(scores < 2) >= 0.85
    assert np.mean(scores > 0.5) >= 0.25


@single
@pytest.mark.parametrize("fault", ["none", "gain step", "lost samples"])
def test_a_change_is_flagged_in_a_weak_frame_and_weakness_is_not(name, fault):
    fmt = dense_format()
    link = ray_link(fmt, line(4), [Rays(delay=1, cfo_range=0.3)], 9, 6, np.random.default_rng(0))
    late = link.frames[:, 4000:]
    if fault == "gain step":
        late *= 0.7
    elif fault == "lost samples":
        late[:] = np.roll(late, -41, axis=1)
    result = make_receiver(name, fmt, ARRAY).process(link.frames)
    assert error_rates(fmt, result.symbols, link.sent).min() > 0.1
    assert [bool(reason) for reason in result.reason] == [fault != "none"] * 6


@single
def test_padding_in_a_weak_frame_is_no_change(name):
    fmt, rng = FrameFormat.preset("wifi", modulation="qam16"), np.random.default_rng(1)
    grid = rng.choice(points("qam16"), (6, 1, 40 * 48))
    grid[..., 1111:] = fmt.constellation.points[0]
    cells = np.tile(fmt.reference[:, fmt.payload_symbols], (6, 1, 1, 1))
    cells[..., fmt.users[0].data_carriers] = grid.reshape(6, 1, 40, 48)
    frames = Transmitter(fmt).modulate(cells) * np.exp(1j * np.arange(4))
    result = make_receiver(name, fmt, ARRAY).process(frames + noise(rng, frames.shape, 0.2))
    assert list(result.reason) == [""] * 6


def test_the_offsets_of_blocks_far_from_the_centre():
    fmt = dense_format(np.split(np.r_[-100:0, 1:101], 4), "qam16")
    users = [Rays(45 + 30 * k, 5, 6, 1, 3, cfo_range=0.3) for k in range(4)]
    link = ray_link(fmt, line(4), users, 12, 25, np.random.default_rng(2))
    result = arraysync.UplinkReceiver(fmt, ARRAY).process(link.frames)
    assert_honest(result.cfo - link.cfo, result.cfo_std)


def test_the_doppler_of_a_small_array_that_barely_moves():
    fmt, array = FrameFormat.preset("wifi", data_symbols=24), LinearArray(4, 0.45)
    link = train_link(fmt, array, 40, 22, doppler=0.008, delays=[1, 2, 4], rays=8)
    result = arraysync.HstReceiver(fmt, array).process(link.frames)
    assert_honest(result.doppler - link.doppler, result.doppler_std)


def test_one_wave_of_a_moving_array_does_not_pass_for_a_still_channel():
    fmt, user = (
        staggered(4, 64, 30, range(1, 30, 3)),
        Rays(90, 90, 24, length=1, array_doppler=0.09),
    )
    link = ray_link(fmt, line(4), [user], 18, 30, np.random.default_rng(3))
    result = arraysync.HstReceiver(fmt, ARRAY).process(link.frames)
    assert result.valid.any()
    assert not (np.abs(result.doppler - 0.09) > 0.03).any()


def test_garbled_decisions_do_not_spoil_a_blind_estimate():
    fmt = FrameFormat.preset("interleaved", training_symbols=1)
    frames, cfo, _ = multipath_frames(fmt, 60, (2, 2, 12, 12), np.random.default_rng(0), snr_db=0)
    result = arraysync.InterleavedReceiver(fmt, 8).process(frames)
    assert np.mean(np.abs(result.cfo - cfo) > 0.05) < 0.03


def test_no_cobp_on_the_subarrays_that_it_ignores():
    fmt, array = FrameFormat.preset("hst"), LinearArray(64, 0.45, 4)
    link = train_link(fmt, array, 150, 10)
    result = arraysync.HstReceiver(fmt, array, "no-cobp").process(link.frames)
    assert_honest(result.doppler - link.doppler, result.doppler_std)


def test_fs_beam_where_each_beam_holds_both_users():
    fmt = FrameFormat.preset("uplink", users=2)
    frames, truth = uplink(fmt, 4, (60, 120), 20, 50)
    result = arraysync.UplinkReceiver(fmt, ARRAY, method="fs-beam").process(frames)
    assert_honest(result.cfo - truth.cfo, result.cfo_std)
