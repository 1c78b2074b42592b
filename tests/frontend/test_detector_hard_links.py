"""The detector under interference, and where the training alone leaves the answer open."""

import numpy as np
import pytest
from gnuradio.arraysync import FrameDetector, FrameFormat

from support.resource_grids import grid_frames, staggered, zadoff_chu_turns
from support.signals import noise
from support.streams import in_pieces, interferer, stream, timing_errors

preset = FrameFormat.preset
WIFI, TURNS = preset("wifi", data_symbols=20), preset("wifi", users=2, data_symbols=20)


def line_of_sight(fmt, cfo, delay=0, level=1, antennas=4, snr_db=25, frames=6, seed=0):
    """Each user on one path, with its own offset, fractional delay and level. Also the starts."""
    rng, users = np.random.default_rng(seed), len(fmt.users)
    sent = np.pad(grid_frames(fmt, frames, rng)[0], ((0, 0), (500, 100), (0, 0))).reshape(-1, users)
    late = np.exp(-2j * np.pi * np.outer(np.fft.fftfreq(len(sent)), np.ones(users) * delay))
    sent = np.fft.ifft(np.fft.fft(sent, axis=0) * late, axis=0) * level
    sent *= np.exp(2j * np.pi * np.outer(np.arange(len(sent)), cfo) / fmt.fft_len)
    heard = sent @ np.exp(1j * np.pi * np.outer(np.linspace(0.5, -0.5, users), range(antennas)))
    heard += noise(rng, heard.shape, 10 ** (-snr_db / 10))
    return heard.astype(np.complex64), 500 + (fmt.frame_len + 600) * np.arange(frames)


def found_at(fmt, samples, starts, **options):
    found = FrameDetector(fmt, samples.shape[1], **options).detect(samples)
    assert len(found) == len(starts)
    np.testing.assert_allclose(found.start, starts, atol=1)
    return found


@pytest.mark.parametrize(("width", "taps"), [(0, 1), (0.02, 1), (0.3, 4), (1, 1), (1, 4)])
@pytest.mark.parametrize("fmt", [WIFI, TURNS, preset("hst"), staggered()])
def test_frames_are_found_15_db_under_an_interferer(fmt, width, taps):
    late = []
    for seed, gaps in enumerate([(0, 0), (100, 1500)]):
        samples, starts, _ = stream(fmt, 4, 10, seed, gaps=gaps, taps=4)
        samples += interferer(np.random.default_rng(seed + 9), samples.shape, 15, width, taps)
        late += list(timing_errors(FrameDetector(fmt, 4).detect(samples).cut, starts)[0])
    assert np.mean(np.abs(np.add(late, 3)) <= 5) >= 0.95


@pytest.mark.parametrize(("fmt", "coherent"), [(TURNS, True), (staggered(), False)])
def test_a_narrow_interferer_does_not_move_a_frame_to_its_alias(fmt, coherent):
    """The search finds these frames without a filter, but then cannot place them."""
    for seed in range(4):
        samples, starts, _ = stream(fmt, 4, 8, seed, gaps=(100, 1500), taps=2, coherent=coherent)
        samples += interferer(np.random.default_rng(seed + 9), samples.shape, 15, 0.005)
        np.testing.assert_allclose(FrameDetector(fmt, 4).detect(samples).start, starts, atol=4)


def test_frames_leave_unwhitened_and_do_not_depend_on_the_pieces():
    samples, starts, _ = stream(WIFI, 4, 12, gaps=(0, 900), taps=4)
    samples[9000:] += interferer(np.random.default_rng(0), (len(samples) - 9000, 4), 15, 0.5)
    detector = FrameDetector(WIFI, 4)
    whole = in_pieces(detector, samples, [])
    assert abs(whole["start"][-1] - starts[-1]) <= 2
    last = samples[whole["cut"][-1] :][: WIFI.frame_len]
    np.testing.assert_allclose(whole["frames"][-1], last, atol=0.3)  # but for what passes for DC
    np.testing.assert_equal(in_pieces(detector, samples, range(1, len(samples), 211)), whole)


def test_64_antennas_at_minus_12_db():
    found_at(WIFI, *line_of_sight(WIFI, [0.12], antennas=64, snr_db=-12))


@pytest.mark.parametrize("delay", [5.4, 10.4, 14.6])
@pytest.mark.parametrize("level", [0.5, 3])
@pytest.mark.parametrize("late_user", [0, 1])
def test_users_may_lie_anywhere_in_the_prefix(delay, level, late_user):
    late = np.arange(2) == late_user
    samples, starts = line_of_sight(TURNS, [0.1, -0.15], 0.4 + delay * late, level**late)
    lead = starts - found_at(TURNS, samples, starts).cut
    assert ((lead >= 0) & (lead + delay <= TURNS.cp_len)).all()


@pytest.mark.parametrize("cfo", [[2.12], [13.12], [-7.5], [0.1, 1.3], [-3.9, -2.1]])
def test_whole_carriers_of_offset_are_taken_out_midway_between_the_users(cfo):
    fmt = WIFI if len(cfo) == 1 else TURNS
    found = found_at(fmt, *line_of_sight(fmt, cfo), max_cfo=np.ceil(np.abs(cfo).max()))
    np.testing.assert_allclose(found.removed_cfo, np.mean(cfo), atol=0.25)


@pytest.mark.parametrize("max_cfo", [0.5, 1, 8])
@pytest.mark.parametrize("roots", [(25, 34), (1,), (7,), (101, 60)])
def test_zadoff_chu_does_not_trade_offset_for_delay(roots, max_cfo):
    fmt, cfo = zadoff_chu_turns(roots), [0.7, 0.6][: len(roots)]
    found = found_at(fmt, *line_of_sight(fmt, cfo, 0.3, frames=3), max_cfo=max_cfo)
    np.testing.assert_allclose(found.removed_cfo, 0.65 * (max_cfo > 0.5), atol=0.25)


@pytest.mark.parametrize(("cfo", "max_cfo"), [([-0.32, 0.27], 0.5), ([-0.9, 1.05], 2), ([3.3], 6)])
def test_the_zadoff_chu_training_of_build_with_a_late_user(cfo, max_cfo):
    options = {"data_symbols": 8, "guard": 25, "training": "zadoff-chu", "users": len(cfo)}
    fmt, delay = FrameFormat.build(256, 64, **options), [46, 0][-len(cfo) :]
    found = found_at(fmt, *line_of_sight(fmt, cfo, delay, frames=3), max_cfo=max_cfo)
    np.testing.assert_allclose(found.removed_cfo, np.mean(cfo) * (max_cfo > 0.5), atol=0.25)


def test_what_an_offset_leaves_of_a_zadoff_chu_alias_is_no_early_path():
    fmt = FrameFormat.build(512, 128, data_symbols=4, guard=51, training="zadoff-chu", users=2)
    found_at(fmt, *line_of_sight(fmt, [-0.49, 0.2], [78, 0], [1.6, 0.9], frames=3))


def test_a_weaker_user_far_off_in_offset_and_time_is_not_overlooked():
    fmt = preset("uplink", users=3, fft_len=512, cp_len=64, channel_taps=32)
    link = line_of_sight(fmt, [0.1, 0.7, -1.55], [44, 41, 0], [1.4, 0.7, 0.7], antennas=2)
    np.testing.assert_allclose(found_at(fmt, *link, max_cfo=2).removed_cfo, -0.42, atol=0.25)


@pytest.mark.parametrize("lag", [300, 1020])
def test_channels_that_lag_give_no_second_frame_and_are_named(lag):
    samples, starts = line_of_sight(WIFI, [0.12])
    samples = np.pad(samples, ((0, lag), (0, 0)))
    samples[:, 2:] = np.roll(samples[:, 2:], lag, axis=0)
    detector = FrameDetector(WIFI, 4)
    np.testing.assert_allclose(detector.detect(samples).start, starts, atol=1)
    assert detector.late_channels == {2: lag, 3: lag}
