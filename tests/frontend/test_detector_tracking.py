"""With `track`, a steady link gives the same frames for less work, and any change is noticed."""

import numpy as np
import pytest
from gnuradio.arraysync import FrameDetector, FrameFormat, _kernels

from support.resource_grids import grid_frames, staggered
from support.signals import noise
from support.streams import in_pieces, stream

preset = FrameFormat.preset
FORMATS = {
    "one user": preset("hst"),
    "turns": preset("wifi", users=2, data_symbols=6),
    "at once": preset("uplink", users=2),
    "blind": preset("interleaved", users=2),
    "scattered pilots": staggered(fft_len=128, symbols=4, at=range(4)),
}
each_format = pytest.mark.parametrize("fmt", FORMATS.values(), ids=FORMATS)


def steady_link(fmt, starts, seed=0, levels=1, cfo=(0.3, -0.1)):
    """One channel for all frames. `levels` and `cfo` broadcast to (frames, users)."""
    rng, users = np.random.default_rng(seed), len(fmt.users)
    shape, time = (len(starts), 1, users), np.arange(fmt.frame_len)[:, None] / fmt.fft_len
    levels, cfo = (
        np.atleast_2d(values)[:, None, :users] * np.ones(shape) for values in (levels, cfo)
    )
    frames = grid_frames(fmt, len(starts), rng)[0] * levels * np.exp(2j * np.pi * cfo * time)
    sent = np.zeros((starts[-1] + fmt.frame_len + 50, users), np.complex64)
    sent[np.add.outer(starts, np.arange(fmt.frame_len))] = frames
    heard = sum(np.roll(sent, tap, axis=0) @ noise(rng, (users, 6), 0.3**tap) for tap in range(3))
    return heard + noise(rng, heard.shape, 0.01)


def tracked(fmt, samples, **options):
    return FrameDetector(fmt, 6, track=True, **options).detect(samples)


@pytest.fixture
def searches(monkeypatch):
    """How many samples each call of a kernel that searches has taken."""
    sizes = []

    def counted(kernel):
        def call(samples, *arguments, **options):
            sizes.append(len(samples))
            return kernel(samples, *arguments, **options)

        return call

    for name in ("score_training", "judge_run"):
        monkeypatch.setattr(_kernels, name, counted(getattr(_kernels, name)))
    return sizes


@each_format
@pytest.mark.parametrize("gap", [1000, 1000.03])
def test_a_steady_link_is_hardly_searched(fmt, gap, searches):
    starts = (100 + np.arange(100) * (fmt.frame_len + gap)).astype(int)
    samples = steady_link(fmt, starts)
    plain, usual = FrameDetector(fmt, 6).detect(samples), sum(searches)
    found = tracked(fmt, samples)
    assert sum(searches) - usual < usual / 3
    if fmt.reference.any():
        np.testing.assert_allclose(found.cut, plain.cut, atol=1)
    np.testing.assert_allclose(found.start, starts, atol=np.abs(plain.start - starts).max() + 1)


def test_a_silent_user_is_not_searched_for_and_may_return(searches):
    fmt, levels = FORMATS["turns"], np.repeat([[0, 1], [1, 1], [1, 0], [0, 1]], 25, axis=0)
    starts = 100 + np.arange(100) * (fmt.frame_len + 100)
    found = tracked(fmt, steady_link(fmt, starts, levels=levels))
    np.testing.assert_allclose(found.start, starts, atol=1)
    assert len(searches) < 40


CHANGES = {
    "later": lambda starts: starts + 9 * (np.arange(60) >= 41),
    "a symbol earlier": lambda starts: starts - 80 * (np.arange(60) >= 41),
    "a turn later": lambda starts: starts + 160 * (np.arange(60) >= 41),
    "one is missing": lambda starts: np.delete(starts, 41),
    "one more in a gap": lambda starts: np.insert(starts, 41, starts[41] - 900),
}


@each_format
@pytest.mark.parametrize("change", CHANGES)
def test_a_change_of_rhythm_costs_no_frame(fmt, change):
    starts = CHANGES[change](100 + np.arange(60) * (fmt.frame_len + 1200))
    levels = np.where(np.arange(len(starts)) == 41, 0.3, 1)[:, None]
    samples = steady_link(fmt, starts, levels=levels)
    found = tracked(fmt, samples)
    np.testing.assert_allclose(found.start, starts, atol=1 if fmt.reference.any() else 4)


def test_offsets_may_jump():
    fmt, starts = FORMATS["turns"], 100 + np.arange(30) * 2000
    cfo = np.repeat([[1.3, 1.1], [1.9, 1.7], [-2.2, -1.9]], 10, axis=0)
    found = tracked(fmt, steady_link(fmt, starts, cfo=cfo), max_cfo=3)
    np.testing.assert_allclose(found.start, starts, atol=1)
    assert np.abs(cfo - found.removed_cfo[:, None]).max() < 0.5


@each_format
@pytest.mark.parametrize("gaps", [(0, 0), (900, 900), (0, 2000)])
def test_a_link_that_is_not_steady_loses_nothing(fmt, gaps):
    samples, starts, _ = stream(fmt, 6, 20, gaps=gaps, taps=3, cfo=(-0.35, 0.35))
    plain = FrameDetector(fmt, 6).detect(samples)
    assert len(plain) == len(starts)
    np.testing.assert_allclose(tracked(fmt, samples).start, plain.start, atol=2)


@each_format
@pytest.mark.parametrize("gap", [0, 900])
def test_pieces_make_no_difference_and_a_break_drops_its_frame(fmt, gap):
    starts = 100 + np.arange(50) * (fmt.frame_len + gap)
    cfo = np.linspace([-0.4, 0.1], [0.4, 0.2], 50)
    samples, breaks = steady_link(fmt, starts, cfo=cfo), [starts[30] + fmt.frame_len - 70]
    detector = FrameDetector(fmt, 6, track=True)
    whole = in_pieces(detector, samples, [], breaks)
    np.testing.assert_allclose(whole["start"], np.delete(starts, 30), atol=4)
    assert whole["dropped"][-1] == 1
    for size in (173, 5000):
        edges = range(1, len(samples), size)
        np.testing.assert_equal(in_pieces(detector, samples, edges, breaks), whole)
