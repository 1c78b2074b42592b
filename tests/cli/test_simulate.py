import csv
from dataclasses import replace

import numpy as np
import pytest
from gnuradio.arraysync import FrameFormat
from gnuradio.arraysync.analysis import monte_carlo
from gnuradio.arraysync.analysis.experiments import named_experiments
from gnuradio.arraysync.scenarios import NAMES

from support.command import arraysync_command

SMALL = ["hst-antennas", "--values", 16, 32, "--frames", 30, "--seed", 5]


def simulate(stem, *options):
    return arraysync_command("simulate", *SMALL, "--output", stem, *options)


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    stem = tmp_path_factory.mktemp("simulate") / "one"
    assert simulate(stem, "--workers", 1).status == 0
    assert sorted(path.name for path in stem.parent.iterdir()) == ["one.csv", "one.png"]
    return stem.with_suffix(".csv").read_text()


def test_the_table_has_means_inside_their_intervals(reference):
    rows = [row for row in csv.DictReader(reference.splitlines()) if row["curve"] == "auto"]
    assert {row["antennas"] for row in rows} == {"16", "32"}
    assert all(float(r["low"]) <= float(r["mean"]) <= float(r["high"]) for r in rows)


def test_intervals_are_students():
    values = np.random.default_rng(0).exponential(size=21)
    experiment = replace(
        named_experiments()["hst-antennas"],
        values=[8],
        frames=1,
        trial=lambda *_: {("error", "curve"): [*values, np.nan]},
    )
    done = dict(monte_carlo.run_locally(experiment, 0, monte_carlo.batches(experiment), 1))
    (point,) = monte_carlo.summarise(experiment, done)
    assert (point.count, point.missing) == (21, 1)
    assert point.mean == pytest.approx(values.mean())
    assert point.high - point.mean == pytest.approx(2.086 * values.std(ddof=1) / 21**0.5, 1e-3)


def test_two_processes_give_the_same_numbers(reference, tmp_path):
    assert simulate(tmp_path / "two", "--workers", 2).status == 0
    assert (tmp_path / "two.csv").read_text() == reference


def test_an_interrupted_run_resumes(reference, tmp_path, monkeypatch):
    run_batch, ran = monte_carlo.run_batch, []

    def interrupted_once(experiment, seed, batch):
        ran.append(batch)
        if len(ran) == 2:
            raise KeyboardInterrupt
        return run_batch(experiment, seed, batch)

    monkeypatch.setattr(monte_carlo, "run_batch", interrupted_once)
    assert simulate(tmp_path / "cut", "--workers", 1).status == 130
    with (tmp_path / "cut.progress").open("a") as journal:
        journal.write('\n[[1, 0], [["half a li')
    assert "other settings" in simulate(tmp_path / "cut", "--snr-db", 3).err
    assert simulate(tmp_path / "cut", "--workers", 1).status == 0
    assert ran.count(ran[0]) == 1
    assert (tmp_path / "cut.csv").read_text() == reference


def test_a_dask_cluster_gives_the_same_numbers(reference, tmp_path):
    import distributed

    loopback = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, local_directory=tmp_path, **loopback
    ) as cluster:
        assert simulate(tmp_path / "dask", "--scheduler", cluster.scheduler_address).status == 0
        assert cluster.scheduler.n_tasks >= 2
    assert (tmp_path / "dask.csv").read_text() == reference


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--antennas", 4], "--values"),
        (["--values", "many"], "whole number"),
        (["--sweep", "colour"], "snr_db"),
        (["--values", 0], "antennas must be"),
    ],
)
def test_bad_settings_are_refused_at_once(options, message, tmp_path):
    outcome = simulate(tmp_path / "bad", *options)
    assert (outcome.status, list(tmp_path.iterdir())) == (2, [])
    assert message in outcome.err


@pytest.mark.parametrize("name", NAMES)
def test_a_format_of_ones_own(name, tmp_path):
    scenario = named_experiments()[f"{name}-snr"].scenario
    document = scenario.frame_format().to_dict() | {"cp_len": 20}
    FrameFormat.from_dict(document).save(tmp_path / "mine.json")
    options = ["--values", 20, "--frames", 2, "--workers", 1, "--output", tmp_path / "mine"]
    command = ["simulate", f"{name}-snr", "--format", tmp_path / "mine.json", *options]
    assert arraysync_command(*command).status == 0
    assert "auto" in (tmp_path / "mine.csv").read_text()


@pytest.mark.parametrize("name", named_experiments())
def test_every_experiment_measures_something(name):
    experiment = named_experiments()[name]
    experiment = replace(experiment, values=experiment.values[:1], frames=2)
    _, sums = monte_carlo.run_batch(experiment, 0, monte_carlo.Batch(0, 0))
    assert any(count and total > 0 for _, _, count, _, total, _ in sums)
