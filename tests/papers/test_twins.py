"""Each paper's file against truth, and against the receiver's method of the same name."""

import numpy as np
import pytest
from gnuradio import arraysync
from gnuradio.arraysync import Array, FrameFormat, InputError, LinearArray, papers

from support.mmwave import link
from support.ofdma import ANGLES, cluster_frames, multipath_frames
from support.train import train_link
from support.uplink import FOUR, random_angles, uplink


def mse(found, truth):
    return np.mean((np.squeeze(found) - truth) ** 2)


def assert_twins(plain, named, truth, reference):
    """The same MSE within 1 dB, and errors that are mostly the same errors."""
    assert abs(10 * np.log10(mse(plain, truth) / mse(named, truth))) < 1
    assert mse(plain, np.squeeze(named)) < 0.3 * mse(named, truth)
    assert mse(plain, truth) < 1.5 * reference


@pytest.mark.parametrize(
    ("method", "subarrays", "doppler", "cfo"),
    [
        ("no-cobp", 1, 1.5e-5, 6.5e-6),
        ("no-cobp", 4, 4.3e-5, 2.8e-5),
        ("cobp", 4, 1.9e-5, 1e-5),
    ],
)
def test_train(method, subarrays, doppler, cfo):
    fmt, array = FrameFormat.preset("hst", data_symbols=0), LinearArray(64, 0.45, subarrays)
    sent = train_link(fmt, array, 60, 10, seed=3)
    plain = getattr(papers.hst, method.replace("-", "_"))(sent.frames, fmt, array)
    named = arraysync.HstReceiver(fmt, array, method).process(sent.frames)
    assert_twins(plain["doppler"], named.doppler, sent.doppler, doppler)
    assert_twins(plain["cfo"], named.cfo, sent.cfo, cfo)


@pytest.mark.parametrize(
    ("method", "angles", "symbols", "reference"),
    [
        ("fs-beam", FOUR, 1, 2.7e-6),
        ("fs-beam-ug", random_angles, 1, 3e-6),
        ("fs-beam", FOUR, 2, 3e-7),
    ],
)
def test_uplink(method, angles, symbols, reference):
    fmt = FrameFormat.preset("uplink", users=4, data_symbols=0, training_symbols=symbols)
    frames, truth = uplink(fmt, 128, angles, 10, 24 // symbols, seed=5)
    plain = getattr(papers.uplink, method.replace("-", "_"))(frames, fmt, LinearArray(128))
    named = arraysync.UplinkReceiver(fmt, LinearArray(128), method=method).process(frames)
    assert_twins(plain["cfo"], named.cfo, truth.cfo, reference)
    assert np.median(np.abs(plain["doa"] - named.doa)) < 1


@pytest.mark.parametrize("paths", [[2, 2, 12, 12], None])
@pytest.mark.parametrize(("method", "median"), [("gsse", 2.3e-3), ("gmle", 1.5e-3)])
def test_interleaved(method, median, paths):
    fmt = FrameFormat.preset("interleaved")
    frames, cfo, _ = multipath_frames(fmt, 30, [2, 2, 12, 12], np.random.default_rng(1))
    found = getattr(papers.interleaved, method)(frames, fmt, LinearArray(8), paths)
    assert np.median(np.abs(found["cfo"] - cfo)) < 1.4 * median


@pytest.mark.parametrize(("static", "clusters"), [(False, 2), (True, 2), (True, None)])
def test_rank_reduction(static, clusters):
    fmt = FrameFormat.preset("cfo-doa")
    frames, cfo, _ = cluster_frames(fmt, 4, ANGLES[2], np.random.default_rng(2), 4, 23, static)
    found = papers.cfo_doa.rank_reduction(frames, fmt, LinearArray(4), clusters)
    assert mse(found["cfo"], cfo) ** 0.5 < 2.2e-3
    assert mse(found["doa"], ANGLES[2]) ** 0.5 < 0.25


@pytest.mark.parametrize("method", ["lmmse-em", "ekf-rts-em"])
def test_mmwave(method):
    fmt, noise = FrameFormat.preset("mmwave"), arraysync.PhaseNoise()
    sent = link(fmt, 100, snr_db=0)
    plain = getattr(papers.mmwave, method.replace("-", "_"))(sent.received, fmt, None, noise)
    named = arraysync.MmwaveReceiver(fmt, 4, method, noise).process(sent.received)
    assert_twins(plain["cfo"], named.cfo, sent.cfo, 1.1e-4)


@pytest.mark.parametrize(
    ("preset", "estimator"),
    [
        ("hst", papers.hst.cobp),
        ("uplink", papers.uplink.fs_beam),
        ("cfo-doa", papers.cfo_doa.rank_reduction),
    ],
)
def test_beams_and_roots_need_a_uniform_line(preset, estimator):
    fmt = FrameFormat.preset(preset)
    with pytest.raises(InputError, match="needs a uniform line"):
        estimator(np.ones((1, fmt.frame_len, 5), complex), fmt, Array.circular(5, 0.3))
