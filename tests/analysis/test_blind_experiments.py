from dataclasses import replace

import numpy as np
import pytest
from gnuradio.arraysync.analysis.experiments import cfo_doa, interleaved


@pytest.mark.parametrize(
    "experiment", [*interleaved.EXPERIMENTS, *cfo_doa.EXPERIMENTS], ids=lambda e: e.name
)
@pytest.mark.parametrize("end", [0, -1])
def test_both_ends_of_each_sweep_give_offsets(experiment, end):
    scenario = replace(experiment.scenario, **{experiment.parameter: experiment.values[end]})
    measured = experiment.trial(scenario, np.random.default_rng(0), 2)
    assert np.nanmin(measured["offset MSE", "auto"]) < 1e-3
    assert experiment.linear_metrics <= {metric for metric, _ in measured}
