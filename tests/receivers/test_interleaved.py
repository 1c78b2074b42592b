"""The interleaved receiver against truth, on the paper's channel."""

from functools import cache

import numpy as np
import pytest
from gnuradio.arraysync import FrameFormat, InputError, InterleavedReceiver
from gnuradio.arraysync.analysis.bounds.interleaved import gmle_bound
from gnuradio.arraysync.receivers.ofdma.receiver import keep_outliers

from support.ofdma import multipath_frames, only_users, through_taps
from support.signals import noise

PAPER = FrameFormat.preset("interleaved")
MIXED = (2, 2, 12, 12)


@cache
def link(paths, snr_db):
    return multipath_frames(PAPER, 200, paths, np.random.default_rng(1), snr_db=snr_db)[:2]


@cache
def errors(method, paths, snr_db):
    """A lost user counts as a large error."""
    frames, cfo = link(paths, snr_db)
    receiver = InterleavedReceiver(PAPER, 8, None if method == "auto" else paths, method)
    return np.nan_to_num(np.abs(receiver.process(frames).cfo - cfo), nan=1)


# The medians and shares of errors above 0.05 that a plain NumPy version of the paper gives.
@pytest.mark.parametrize(
    ("method", "paths", "snr_db", "median", "outliers"),
    [
        ("gsse", (2, 2, 2, 2), 20, 1.1e-3, 0),
        ("gsse", MIXED, 20, 2.3e-3, 0.011),
        ("gsse", (4, 4, 8, 8), 20, 4.7e-3, 0.08),
        ("gsse", MIXED, 10, 9.0e-3, 0.13),
        ("gmle", (2, 2, 2, 2), 20, 1.0e-3, 0),
        ("gmle", MIXED, 20, 1.5e-3, 0),
        ("gmle", (4, 4, 8, 8), 20, 1.8e-3, 0.004),
        ("gmle", MIXED, 10, 4.9e-3, 0.011),
    ],
)
def test_the_papers_methods(method, paths, snr_db, median, outliers):
    found = errors(method, paths, snr_db)
    assert np.median(found) <= 1.25 * median
    assert np.mean(found > 0.05) <= 1.25 * outliers


@pytest.mark.parametrize("paths", [(2, 2, 2, 2), MIXED, (4, 4, 8, 8)])
def test_auto_without_paths_beats_gmle_with_them(paths):
    assert np.median(errors("auto", paths, 20)) < 0.2 * np.median(errors("gmle", paths, 20))
    assert errors("auto", paths, 20).max() < 0.002


def test_auto_needs_no_constellation():
    rng = np.random.default_rng(2)
    frames, cfo, _ = multipath_frames(PAPER, 60, MIXED, rng, gaussian=True)
    auto = InterleavedReceiver(PAPER, 8).process(frames)
    named = InterleavedReceiver(PAPER, 8, MIXED, "gmle").process(frames)
    assert np.median(np.abs(auto.cfo - cfo)) < np.median(np.abs(named.cfo - cfo))


@pytest.mark.parametrize("method", ["auto", "gmle"])
def test_path_counts_are_found(method):
    frames, cfo, _ = multipath_frames(PAPER, 30, (1, 3, 2, 16), np.random.default_rng(3))
    result = InterleavedReceiver(PAPER, 8, method=method).process(frames)
    assert np.mean(result.paths == [1, 3, 2, 8]) > 0.95
    np.testing.assert_allclose(result.cfo, cfo, atol=0.02)
    assert np.median(result.snr_db) == pytest.approx(20, abs=0.5)


@pytest.mark.parametrize("paths", [(2, 2, 2, 2), MIXED])
def test_gmle_meets_its_bound(paths):
    rng = np.random.default_rng(4)
    taps = np.stack([noise(rng, (12, 8), 1 / n) * (np.arange(12) < n)[:, None] for n in paths])
    cfo = np.array([0.2, -0.1, 0.3, -0.25])
    frames = through_taps(PAPER, 150, taps, cfo, 20, rng)
    found = InterleavedReceiver(PAPER, 8, paths, "gmle").process(frames).cfo
    ratios = np.mean((found - cfo) ** 2, axis=0) / gmle_bound(PAPER, taps, cfo, 20)
    assert ((ratios > 0.7) & (ratios < 1.6)).all()


@pytest.mark.parametrize("method", ["auto", "gsse", "gmle"])
@pytest.mark.parametrize(("users", "antennas"), [([0, 1, 3], 8), ([1, 2], 1), ([2], 2)])
def test_partly_loaded_with_more_paths_than_antennas(method, users, antennas):
    fmt, rng = only_users(PAPER, users), np.random.default_rng(5)
    frames, cfo, _ = multipath_frames(fmt, 10, [12] * len(users), rng, antennas, 30)
    result = InterleavedReceiver(fmt, antennas, 12, method).process(frames)
    np.testing.assert_allclose(result.cfo, cfo, atol=0.015)


@pytest.mark.parametrize(
    ("changes", "paths", "antennas"),
    [
        ({"fft_len": 1024}, MIXED, 4),
        ({"fft_len": 96, "users": 6, "data_symbols": 4}, (1, 2, 3, 9, 9, 9), 5),
        ({"data_symbols": 1}, (2, 2, 2, 2), 8),
        ({"data_symbols": 2, "modulation": "qam64"}, MIXED, 24),
    ],
)
@pytest.mark.parametrize("method", ["auto", "gmle"])
def test_other_formats_and_arrays(method, changes, paths, antennas):
    fmt = FrameFormat.preset("interleaved", **changes)
    frames, cfo, _ = multipath_frames(fmt, 3, paths, np.random.default_rng(6), antennas, 30)
    result = InterleavedReceiver(fmt, antennas, paths, method).process(frames)
    np.testing.assert_allclose(result.cfo, cfo, atol=0.015)


def test_where_all_users_have_many_paths_only_auto_answers():
    frames, cfo, _ = multipath_frames(PAPER, 20, [12] * 4, np.random.default_rng(7))
    np.testing.assert_allclose(InterleavedReceiver(PAPER, 8).process(frames).cfo, cfo, atol=0.002)
    for paths in (None, 2, MIXED):
        assert not InterleavedReceiver(PAPER, 8, paths, "gmle").process(frames).valid.any()


@pytest.mark.parametrize("method", ["gsse", "gmle"])
@pytest.mark.parametrize("told", [4, (3, 3, 8, 8)])
def test_too_few_paths_give_no_wrong_offsets(method, told):
    frames, cfo = (values[:40] for values in link((4, 4, 8, 8), 20))
    receiver = InterleavedReceiver(PAPER, 8, told, method)
    result = receiver.process(frames)
    assert np.abs(result.cfo - cfo)[result.valid].max() < 0.07
    keep_outliers(receiver)
    assert np.nanmax(np.abs(receiver.process(frames).cfo - cfo)) > 0.07


def test_one_user_on_a_cable_is_not_taken_for_four():
    rng = np.random.default_rng(8)
    frames, cfo, _ = multipath_frames(PAPER, 20, [1] * 4, rng, powers_db=[-300, -300, 0, -300])
    found = InterleavedReceiver(PAPER, 8).process(frames).cfo
    np.testing.assert_allclose(found, cfo * [np.nan, np.nan, 1, np.nan], atol=0.002)


@pytest.mark.parametrize(
    ("fmt", "antennas", "paths", "complaint"),
    [
        (PAPER, 8, (2, 8, 8, 8), "two users with fewer paths than its 8 antennas"),
        (PAPER, 1, None, "fully loaded"),
        (PAPER, 32, (2, 2, 20, 2), "20 paths but only 16 carriers"),
        (PAPER, 8, (2, 2), "one for each of the 4 users"),
        (PAPER, 8, 0, "paths must be a whole number"),
        (FrameFormat.preset("interleaved", data_symbols=1), 8, MIXED, "data_symbols to at least 2"),
        (FrameFormat.preset("interleaved", data_symbols=1), 8, None, "give paths"),
        ("cfo-doa", 8, None, "not interleaved"),
        ("uplink", 8, None, "4 users share bin 0"),
    ],
)
def test_impossible_setups_are_refused_with_the_condition(fmt, antennas, paths, complaint):
    with pytest.raises(InputError, match=complaint):
        InterleavedReceiver(fmt, antennas, paths)
