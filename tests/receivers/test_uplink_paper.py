"""The paper's own setups: 16-QAM, one QPSK training symbol, ten taps, offsets within ±0.2."""

from functools import cache

import numpy as np
import pytest
from gnuradio.arraysync import FrameFormat, LinearArray, UplinkReceiver

from support.uplink import FOUR, TEN, errors, random_angles, uplink

# Antennas, users, their angles, SNR, frames.
SETUPS = {
    "four": (128, 4, FOUR, 10, 60),
    "ten": (128, 10, TEN, 10, 30),
    "random": (128, 4, random_angles, 10, 40),
    "small": (4, 2, (60, 120), 20, 200),
}


@cache
def link(setup):
    antennas, users, angles, snr_db, frames = SETUPS[setup]
    fmt = FrameFormat.preset("uplink", users=users)
    return fmt, *uplink(fmt, antennas, angles, snr_db, frames, seed=11)


@cache
def received(setup, method):
    fmt, frames, _ = link(setup)
    return UplinkReceiver(fmt, LinearArray(frames.shape[2]), method=method).process(frames)


def measured(setup, method):
    fmt, _, truth = link(setup)
    return errors(fmt, received(setup, method), truth)


@pytest.mark.parametrize(("setup", "reference"), [("four", 2.7e-6), ("ten", 5.5e-6)])
@pytest.mark.parametrize("method", ["fs-beam", "fs-beam-ug"])
def test_beams_separate_users_who_stand_apart(setup, reference, method):
    mse, ser = measured(setup, method)
    assert abs(10 * np.log10(mse / reference)) < 1.5
    assert ser < 2e-3


def test_grouping_rescues_users_who_overlap():
    assert measured("random", "fs-beam")[1] > 0.03
    mse, ser = measured("random", "fs-beam-ug")
    assert mse < 6e-6
    assert ser < 2e-3


@pytest.mark.parametrize(
    ("setup", "most_errors"), [("four", 1e-4), ("ten", 1e-4), ("random", 1e-4), ("small", 0.02)]
)
def test_auto_beats_every_estimate_from_training_alone(setup, most_errors):
    mse, ser = measured(setup, "auto")
    assert mse < 2e-7
    assert ser < most_errors


def test_auto_comes_near_the_bound_for_a_frame_of_known_symbols():
    fmt, frames, _ = link("four")
    time = 2 * np.pi * (fmt.body_starts[:, None] + np.arange(64)).ravel() / 64
    bound = 0.1 / (2 * frames.shape[2] * time.size * time.var())
    assert 0.7 * bound < measured("four", "auto")[0] < 2.2 * bound


@pytest.mark.parametrize("method", UplinkReceiver.METHODS)
def test_directions_and_snr(method):
    result, truth = received("four", method), link("four")[2]
    assert np.sqrt(np.mean((result.doa[..., 0] - truth.doa) ** 2)) < 1
    power = (np.abs(truth.taps) ** 2).sum(axis=2).mean(axis=2)
    error = result.snr_db - 10 * np.log10(power / 0.1)
    assert np.abs(error).mean() < (0.3 if method == "auto" else 1.5)


@pytest.mark.parametrize(("users", "angles"), [(4, FOUR), (10, TEN)])
def test_auto_needs_no_data_to_match_fs_beam(users, angles):
    fmt = FrameFormat.preset("uplink", users=users, data_symbols=0)
    frames, truth = uplink(fmt, 128, angles, 10, 200 // users)
    auto, paper = (
        errors(fmt, UplinkReceiver(fmt, LinearArray(128), method=method).process(frames), truth)[0]
        for method in ("auto", "fs-beam")
    )
    assert auto < 1.15 * paper


def test_auto_keeps_its_lead_at_low_snr():
    fmt = FrameFormat.preset("uplink")
    frames, truth = uplink(fmt, 128, FOUR, -5, 20)
    auto, paper = (
        errors(fmt, UplinkReceiver(fmt, LinearArray(128), method=method).process(frames), truth)
        for method in ("auto", "fs-beam")
    )
    assert auto[0] < paper[0]
    assert auto[1] < paper[1]
