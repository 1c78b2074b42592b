"""Runs an experiment in seeded batches, so that workers and interruptions change no number."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import t as student

from ..blas import single_threaded_blas
from ..workers import Cluster, on_processes
from .experiment import Experiment


class Batch(NamedTuple):
    point: int  #: index into the experiment's values
    number: int


#: For each curve of a batch: metric, curve, values, missing values, sum, sum of squares.
Sums = list[tuple[str, str, int, int, float, float]]


@dataclass(frozen=True)
class Point:
    """The mean of one curve at one value of the sweep, with its 95 % confidence interval."""

    value: Any
    metric: str
    curve: str
    mean: float
    low: float
    high: float
    count: int
    missing: int


def batches(experiment: Experiment) -> list[Batch]:
    count = -(-experiment.frames // experiment.batch)
    return [Batch(point, n) for n in range(count) for point in range(len(experiment.values))]


def run_batch(experiment: Experiment, seed: int, batch: Batch) -> tuple[Batch, Sums]:
    # Every point of the sweep meets the same draws, which makes differences along a curve real.
    rng = np.random.default_rng([seed, batch.number])
    scenario = replace(
        experiment.scenario, **{experiment.parameter: experiment.values[batch.point]}
    )
    frames = min(experiment.batch, experiment.frames - batch.number * experiment.batch)
    with single_threaded_blas():
        measurements = experiment.trial(scenario, rng, frames)
    sums = []
    for (metric, curve), values in measurements.items():
        every = np.ravel(np.asarray(values, float))
        kept = every[np.isfinite(every)]
        totals = float(kept.sum()), float(np.square(kept).sum())
        sums.append((metric, curve, len(kept), len(every) - len(kept), *totals))
    return batch, sums


def run_locally(
    experiment: Experiment, seed: int, todo: list[Batch], workers: int
) -> Iterator[tuple[Batch, Sums]]:
    run = partial(run_batch, experiment, seed)
    yield from map(run, todo) if workers == 1 else on_processes(run, todo, workers)


def run_on_dask(
    experiment: Experiment, seed: int, todo: list[Batch], scheduler: str
) -> Iterator[tuple[Batch, Sums]]:
    with closing(Cluster(scheduler)) as cluster:
        yield from cluster.run(partial(run_batch, experiment, seed), todo)


def summarise(experiment: Experiment, done: Mapping[Batch, Sums]) -> list[Point]:
    totals: dict[tuple[int, str, str], np.ndarray] = defaultdict(lambda: np.zeros(4))
    for batch in sorted(done):  # A fixed order keeps the rounding the same.
        for metric, curve, *sums in done[batch]:
            totals[batch.point, metric, curve] += sums
    points = []
    for (point, metric, curve), (count, missing, total, squares) in totals.items():
        mean = total / count if count else np.nan
        margin = np.nan
        if count > 1:
            variance = max(squares - total * mean, 0.0) / (count - 1)
            margin = student.ppf(0.975, count - 1) * np.sqrt(variance / count)
        interval = float(mean), float(mean - margin), float(mean + margin)
        value = experiment.values[point]
        points.append(Point(value, metric, curve, *interval, int(count), int(missing)))
    return points
