"""A few of the links that benchmarks/bench_random_links.py draws by the hundred."""

import numpy as np
import pytest
from scipy.stats import poisson

from support.random_links import RECEIVERS, try_link


@pytest.mark.parametrize("name", RECEIVERS)
def test_answers_are_right_or_flagged_and_their_deviations_honest(name):
    outcomes = [try_link(name, seed) for seed in range(500, 516)]
    wrong, far, good, flagged = (
        np.concatenate([getattr(outcome, field) for outcome in outcomes])
        for field in ("wrong", "far", "good", "flagged")
    )
    assert not far.any()
    # A rate of 1 % goes beyond this count in about one run of a thousand.
    assert wrong.sum() <= poisson.isf(1e-3, 0.01 * len(wrong))
    assert good.mean() > 0.15
    assert not flagged[good].any()
    scores = np.abs(np.concatenate([outcome.scores["cfo"] for outcome in outcomes]))
    assert np.mean(scores < 2) >= 0.85
    assert np.mean(scores > 0.5) >= 0.2  # of so few links; the benchmark asks for 25 %
