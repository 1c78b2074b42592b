from dataclasses import replace

import numpy as np
import pytest
from gnuradio.arraysync import FrameFormat, InputError, LinearArray, UplinkReceiver
from gnuradio.arraysync.analysis.bounds.uplink import asymptotic_mse, fs_beam_mse
from gnuradio.arraysync.analysis.experiments.uplink import EXPERIMENTS, trial
from gnuradio.arraysync.scenarios.uplink import UplinkScenario

from support.uplink import uplink


@pytest.mark.parametrize(
    ("antennas", "angle", "spread", "snr_db"), [(64, 60, 5, 10), (32, 100, 20, 20)]
)
def test_analysis_30_predicts_fs_beam(antennas, angle, spread, snr_db):
    fmt, array = FrameFormat.preset("uplink", users=1, data_symbols=0), LinearArray(antennas)
    frames, truth = uplink(fmt, antennas, (angle,), snr_db, 600, spread=spread)
    result = UplinkReceiver(fmt, array, spread, "fs-beam").process(frames)
    (predicted,) = fs_beam_mse(fmt, array, [angle], spread, snr_db)
    assert np.mean((result.cfo - truth.cfo) ** 2) == pytest.approx(predicted, rel=0.2)


def test_analysis_30_tends_to_the_asymptote_31():
    fmt = FrameFormat.preset("uplink", users=1, fft_len=1024)
    (exact,) = fs_beam_mse(fmt, LinearArray(512), [80], 10, 10)
    assert asymptotic_mse(1024, 512, 10) == pytest.approx(exact, rel=0.05)


def test_one_angle_is_needed_for_each_user():
    with pytest.raises(InputError, match="4 angle"):
        fs_beam_mse("uplink", LinearArray(8), [30], 5, 10)


def test_the_benchmark_has_the_error_rate_of_qam16_in_rayleigh_fading():
    scenario = UplinkScenario(users=1, antennas=1, snr_db=20.0)
    rates = trial(scenario, np.random.default_rng(0), 150)[
        "symbol error rate", "offsets and channel known"
    ]
    mu = np.sqrt(10 / 11)
    assert np.mean(rates) == pytest.approx(
        1.5 * (1 - mu) - 9 / 16 * (1 - 4 / np.pi * mu * np.arctan(1 / mu)), rel=0.15
    )


@pytest.mark.parametrize("experiment", EXPERIMENTS, ids=lambda experiment: experiment.name)
def test_experiments_run_at_both_ends(experiment):
    for value in (experiment.values[0], experiment.values[-1]):
        scenario = replace(experiment.scenario, **{experiment.parameter: value})
        measured = experiment.trial(scenario, np.random.default_rng(0), 2)
        assert len(measured) == 9
        assert np.max(measured["offset MSE", "auto"]) < 0.01
