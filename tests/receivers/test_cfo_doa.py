"""The receiver of offsets and directions against truth, on the paper's channel and a static one."""

from functools import cache

import numpy as np
import pytest
from gnuradio.arraysync import CfoDoaReceiver, FrameFormat, InputError, LinearArray
from gnuradio.arraysync.analysis.bounds.cfo_doa import rank_reduction_variances

from support.ofdma import ANGLES, cluster_frames, only_users
from support.signals import noise

PAPER = FrameFormat.preset("cfo-doa")
FOUR = LinearArray(4)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@cache
def named(clusters, static):
    """The paper gives each cluster unit power, so two make the signal 3 dB stronger."""
    array, snr_db = LinearArray(2 * clusters), 20 + 10 * np.log10(clusters)
    rng = np.random.default_rng(1)
    frames, cfo, _ = cluster_frames(
        PAPER, 40, ANGLES[clusters], rng, array.antennas, snr_db, static
    )
    return CfoDoaReceiver(PAPER, array, clusters, "rank-reduction").process(frames), cfo, snr_db


# The errors that a plain NumPy version of the paper gives.
@pytest.mark.parametrize(
    ("clusters", "static", "offset", "angle"),
    [(1, False, 1.9e-3, 0.11), (2, False, 1.4e-3, 0.09), (2, True, 1.2e-3, 0.14)],
)
def test_the_papers_method(clusters, static, offset, angle):
    result, cfo, _ = named(clusters, static)
    assert rms(result.cfo - cfo) <= 1.25 * offset
    assert rms(result.doa - ANGLES[clusters]) <= 1.25 * angle
    assert (result.static == static).all()


@pytest.mark.parametrize("clusters", [1, 2])
def test_the_analysis_predicts_the_errors(clusters):
    (result, cfo, snr_db), angles = named(clusters, False), ANGLES[clusters]
    array = LinearArray(2 * clusters)
    variances = [rank_reduction_variances(PAPER, array, angles, own, snr_db) for own in cfo[:30]]
    offsets, directions = map(np.array, zip(*variances, strict=True))
    assert 0.7 < np.mean((result.cfo - cfo)[:30] ** 2 / offsets) < 1.4
    assert 0.65 < np.mean((result.doa[:30] - angles) ** 2 / directions) < 1.4


@pytest.mark.parametrize(("static", "offset"), [(False, 1.3e-3), (True, 3e-5)])
def test_auto_finds_counts_and_whether_the_channel_is_static(static, offset):
    frames, cfo, _ = cluster_frames(PAPER, 30, ANGLES[2], np.random.default_rng(2), static=static)
    result = CfoDoaReceiver(PAPER, FOUR).process(frames)
    assert (result.clusters == 2).all()
    assert (result.static == static).all()
    assert rms(result.cfo - cfo) < offset
    assert rms(result.doa - ANGLES[2]) < 0.2
    assert np.median(result.snr_db) == pytest.approx(20, abs=0.7)


@pytest.mark.parametrize("static", [False, True])
@pytest.mark.parametrize(
    ("method", "clusters"),
    [("auto", None), ("rank-reduction", None), ("rank-reduction", [1, 3, 2, 1])],
)
def test_users_with_different_counts(method, clusters, static):
    angles, array = [[35], [20, 60, 100], [80, 140], [120]], LinearArray(6, spacing=0.4)
    rng = np.random.default_rng(3)
    frames, cfo, _ = cluster_frames(PAPER, 2, angles, rng, 6, 25, static, spacing=0.4)
    result = CfoDoaReceiver(PAPER, array, clusters, method).process(frames)
    padded = [own + [np.nan] * (3 - len(own)) for own in angles]
    np.testing.assert_allclose(result.doa, [padded] * 2, atol=0.5)
    np.testing.assert_allclose(result.cfo, cfo, atol=0.005)
    assert (result.clusters == [1, 3, 2, 1]).all()


def subbands(data_symbols=64, width=14):
    document = PAPER.to_dict() | {"data_symbols": data_symbols}
    for k, user in enumerate(document["users"]):
        user["data_carriers"] = list(range(16 * k, 16 * k + width))
    return FrameFormat.from_dict(document)


@pytest.mark.parametrize(
    ("fmt", "antennas"),
    [
        (subbands(), 4),
        (only_users(PAPER, [0, 2]), 4),
        (FrameFormat.preset("interleaved", data_symbols=32), 4),
        (FrameFormat.preset("cfo-doa", data_symbols=8), 4),
        (FrameFormat.preset("cfo-doa", fft_len=90, users=3), 5),
        (PAPER, 24),
    ],
)
def test_any_assignment_and_array(fmt, antennas):
    angles = ANGLES[2][: len(fmt.users)]
    frames, cfo, _ = cluster_frames(fmt, 2, angles, np.random.default_rng(4), antennas, 30)
    result = CfoDoaReceiver(fmt, LinearArray(antennas)).process(frames)
    np.testing.assert_allclose(result.cfo, cfo, atol=0.001)
    np.testing.assert_allclose(result.doa[..., :2], [angles] * 2, atol=0.7)


@pytest.mark.parametrize("static", [False, True])
@pytest.mark.parametrize("clusters", [1, 2])
def test_auto_on_a_long_fft_with_a_silent_user(clusters, static):
    fmt, rng = FrameFormat.preset("cfo-doa", fft_len=160, data_symbols=12), np.random.default_rng(9)
    angles, powers = ANGLES[clusters], [0, -300, 0, -8]
    frames, cfo, _ = cluster_frames(fmt, 2, angles, rng, 4, 25, static, powers_db=powers)
    result = CfoDoaReceiver(fmt, FOUR).process(frames)
    np.testing.assert_allclose(result.cfo, cfo * [1, np.nan, 1, 1], atol=0.005)
    assert (result.clusters == [clusters, 0, clusters, clusters]).all()
    assert (result.static == static).all()


@pytest.mark.parametrize("method", ["auto", "rank-reduction"])
def test_two_symbols_give_no_wrong_offsets(method):
    fmt = FrameFormat.preset("cfo-doa", data_symbols=2)
    frames, cfo, _ = cluster_frames(fmt, 40, ANGLES[1], np.random.default_rng(10))
    result = CfoDoaReceiver(fmt, FOUR, None if method == "auto" else 1, method).process(frames)
    assert result.valid.mean() > 0.9
    assert np.nanmax(np.abs(result.cfo - cfo)) < 0.08


@pytest.mark.parametrize("static", [False, True])
def test_one_user_is_not_taken_for_four(static):
    fmt, rng = FrameFormat.preset("interleaved", data_symbols=12), np.random.default_rng(11)
    powers = [-300, -300, 0, -300]
    frames, cfo, _ = cluster_frames(fmt, 60, ANGLES[1], rng, static=static, powers_db=powers)
    found = CfoDoaReceiver(fmt, FOUR).process(frames).cfo
    np.testing.assert_allclose(found, cfo * [np.nan, np.nan, 1, np.nan], atol=0.01)


def test_offsets_near_half_a_spacing_end_at_the_right_side():
    fmt, rng = subbands(data_symbols=16, width=16), np.random.default_rng(12)
    frames, cfo, _ = cluster_frames(fmt, 30, ANGLES[2], rng, largest_cfo=0.49)
    np.testing.assert_allclose(CfoDoaReceiver(fmt, FOUR).process(frames).cfo, cfo, atol=0.01)


@pytest.mark.parametrize("fault", ["subarrays", "zero antenna", "noisy antenna"])
def test_directions_on_a_faulty_array(fault):
    rng = np.random.default_rng(5)
    frames, _, _ = cluster_frames(PAPER, 2, ANGLES[2], rng, 8)
    if fault == "subarrays":
        frames[..., 4:] *= 0.8j
    else:
        frames[..., 2] = noise(rng, frames.shape[:2], 0.01 * (fault == "noisy antenna"))
    array = LinearArray(8, subarrays=2 if fault == "subarrays" else 1)
    result = CfoDoaReceiver(PAPER, array, 2, "rank-reduction").process(frames)
    np.testing.assert_allclose(result.doa, [ANGLES[2]] * 2, atol=0.5)


def test_coherent_clusters_of_one_tap_each():
    angles = [[40, 90], [60, 120], [75, 135], [50, 105]]
    frames, _, _ = cluster_frames(PAPER, 6, angles, np.random.default_rng(6), snr_db=30, taps=1)
    errors = np.abs(CfoDoaReceiver(PAPER, FOUR).process(frames).doa - angles)
    assert np.mean(errors < 1) > 0.9


def test_an_uncalibrated_array_gives_offsets_but_withholds_directions():
    frames, cfo, _ = cluster_frames(PAPER, 4, ANGLES[2], np.random.default_rng(7))
    result = CfoDoaReceiver(PAPER, FOUR).process(frames * np.exp([0, 2j, 1j, 5j]))
    np.testing.assert_allclose(result.cfo, cfo, atol=1e-4)
    assert np.isnan(result.doa).all()


@pytest.mark.parametrize("method", ["auto", "rank-reduction"])
@pytest.mark.parametrize("angles", [[[60]] * 4, ANGLES[3]], ids=["one direction", "three clusters"])
def test_what_the_data_cannot_identify_is_invalid(method, angles):
    frames, _, _ = cluster_frames(PAPER, 4, angles, np.random.default_rng(8), static=False)
    assert not CfoDoaReceiver(PAPER, FOUR, method=method).process(frames).valid.any()


@pytest.mark.parametrize(("antennas", "clusters", "shortest"), [(2, 1, 49), (4, 1, 17), (6, 2, 33)])
def test_the_window_follows_lemma_2(antennas, clusters, shortest):
    array = LinearArray(antennas)
    assert shortest <= CfoDoaReceiver(PAPER, array, clusters).window <= 50
    assert CfoDoaReceiver(PAPER, array, clusters, window=shortest).window == shortest
    with pytest.raises(InputError, match=f"below the {shortest} samples that Lemma 2 needs"):
        CfoDoaReceiver(PAPER, array, clusters, window=shortest - 1)


@pytest.mark.parametrize(
    ("fmt", "array", "options", "complaint"),
    [
        (PAPER, FOUR, {"clusters": 3}, "at least 6 antennas"),
        (PAPER, LinearArray(1), {}, "at least 2 antennas"),
        (PAPER, 4, {}, "must be a LinearArray"),
        (PAPER, FOUR, {"window": 65}, "window must be a whole number from 2 to 64"),
        (PAPER, FOUR, {"clusters": 2, "window": 64}, "fewer than the 128 signal dimensions"),
        (FrameFormat.preset("cfo-doa", data_symbols=4), FOUR, {"clusters": 2}, "at least 8"),
        (FrameFormat.preset("cfo-doa", users=1), FOUR, {}, "window of 65 samples"),
        (PAPER, LinearArray(128), {"method": "rank-reduction"}, "exceeds 4096"),
    ],
)
def test_impossible_setups_are_refused_with_the_condition(fmt, array, options, complaint):
    with pytest.raises(InputError, match=complaint):
        CfoDoaReceiver(fmt, array, **options)
