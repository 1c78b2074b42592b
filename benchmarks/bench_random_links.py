"""How often the receivers are wrong without saying so, on links that are drawn at random."""

import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from harness import Figure

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.random_links import RECEIVERS, Outcome, try_link

#: Apart from the tests' seeds. Study failures on others, so that these stay a fair sample.
SEEDS = range(10_000, 10_200)


def summarise(name: str, outcomes: Sequence[Outcome]) -> Iterator[Figure]:
    wrong, far, good, flagged, noise_ratio = (
        np.concatenate([getattr(outcome, field) for outcome in outcomes])
        for field in ("wrong", "far", "good", "flagged", "noise_ratio")
    )
    yield Figure(f"`{name}`: users' frames", len(wrong), "")
    yield Figure(f"`{name}`: good", 100 * good.mean(), "%")
    yield Figure(f"`{name}`: flagged", 100 * flagged.mean(), "%")
    yield Figure(f"`{name}`: wrong without a reason", 100 * wrong.mean(), "%", at_most=0.5)
    yield Figure(f"`{name}`: so in its estimates", 100 * far.mean(), "%")
    yield Figure(f"`{name}`: good ones flagged", 100 * flagged[good].mean(), "%", at_most=1)
    for key in sorted({key for outcome in outcomes for key in outcome.scores}):
        scores = np.abs(np.concatenate([outcome.scores.get(key, []) for outcome in outcomes]))
        within, beyond = 100 * np.mean(scores < 2), 100 * np.mean(scores > 0.5)
        yield Figure(f"`{name}`: `{key}` within two deviations", within, "%", at_least=85)
        yield Figure(f"`{name}`: `{key}` beyond half of one", beyond, "%", at_least=25)
    ratio_db = 10 * np.log10(noise_ratio)
    yield Figure(f"`{name}`: median error over `noise_variance`", np.median(ratio_db), "dB", 1, -1)
    yield Figure(f"`{name}`: frames with that within 1 dB", 100 * np.mean(abs(ratio_db) < 1), "%")


def measure() -> Iterator[Figure]:
    for name in RECEIVERS:
        yield from summarise(name, [try_link(name, seed) for seed in SEEDS])
