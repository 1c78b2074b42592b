"""Run a Monte Carlo experiment, and write a CSV table and a plot.

After an interruption, the same command resumes. A seed gives the same numbers on any workers.
"""

import argparse
import os
from dataclasses import replace
from functools import partial
from typing import Any, get_type_hints

from tqdm import tqdm

from ..analysis import curves, monte_carlo
from ..analysis.experiment import Experiment
from ..analysis.experiments import named_experiments
from ..analysis.journal import Journal
from ..errors import InputError, check_choice, check_integer
from ..files import check_writable
from ..scenarios.base import Scenario, show_value
from .options import add_fields, add_own_method, given_fields, parse_value, with_given_fields
from .parser import add_overwrite

# Each experiment compares the methods itself, on independent frames.
_FIXED_FIELDS = ("method", "track", "threads")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    choices = parser.add_subparsers(metavar="EXPERIMENT", required=True)
    for name, experiment in named_experiments().items():
        build = partial(_add_experiment_arguments, experiment)
        choices.add_parser(name, help=experiment.title, description=experiment.title, build=build)


def _add_experiment_arguments(experiment: Experiment, parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(experiment=experiment)
    values = " ".join(map(show_value, experiment.values))
    parser.add_argument(
        "--sweep", metavar="NAME", help=f"the parameter to vary (default: {experiment.parameter})"
    )
    parser.add_argument("--values", nargs="+", metavar="V", help=f"its values (default: {values})")
    parser.add_argument(
        "--frames", type=int, default=experiment.frames, help="at each value (default: %(default)s)"
    )
    parser.add_argument("--seed", type=int, default=0, help="(default: 0)")
    parser.add_argument("--workers", type=int, help="local processes (default: one per core)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask cluster instead")
    parser.add_argument(
        "--output", default=experiment.name, metavar="NAME", help="writes NAME.csv and NAME.png"
    )
    add_overwrite(parser)
    if isinstance(experiment.scenario, Scenario):
        add_own_method(parser)
    add_fields(parser, experiment.scenario, skip=lambda field: field.name in _FIXED_FIELDS)


def _sweep(arguments: argparse.Namespace) -> tuple[str, list[Any]]:
    experiment = arguments.experiment
    annotations = get_type_hints(type(experiment.scenario))
    fixed = (*_FIXED_FIELDS, "format", "geometry")
    names = [name for name in vars(experiment.scenario) if name not in fixed]
    parameter = (arguments.sweep or experiment.parameter).replace("-", "_")
    check_choice("--sweep", parameter, names)
    if parameter in given_fields(arguments):
        raise InputError(f"{parameter} is the parameter that varies; set it with --values")
    if arguments.values is None:
        if parameter != experiment.parameter:
            raise InputError(f"--sweep {arguments.sweep} needs its --values")
        return parameter, list(experiment.values)
    try:
        values = [parse_value(annotations[parameter], text) for text in arguments.values]
    except argparse.ArgumentTypeError as error:
        raise InputError(f"--values: {error}; separate the values with spaces") from None
    return parameter, list(dict.fromkeys(values))


def _chosen_experiment(arguments: argparse.Namespace) -> Experiment:
    scenario = with_given_fields(arguments.experiment.scenario, arguments)
    if "method" in given_fields(arguments) and isinstance(scenario.method, str):
        raise InputError("the built-in methods all run anyway; --method adds a FILE.py:FUNCTION")
    parameter, values = _sweep(arguments)
    if "geometry" in given_fields(arguments) and parameter in ("antennas", "spacing"):
        raise InputError(f"--array fixes {parameter}, which varies; choose another --sweep")
    points = [replace(scenario, **{parameter: value}) for value in values]
    if "format" in given_fields(arguments):
        if any(point.preset_changes() != points[0].preset_changes() for point in points):
            raise InputError(f"--format fixes {parameter}, which varies; choose another --sweep")
        # Workers may not see the file, and a resumed run must notice if it has changed.
        loaded: Any = scenario.frame_format()
        scenario = replace(scenario, format=loaded)
    for point in points:  # Refuse a bad setting now, not minutes into the run.
        point.channel_model(point.frame_format())
    frames = check_integer("--frames", arguments.frames, 1, 10**7)
    return replace(
        arguments.experiment, scenario=scenario, parameter=parameter, values=values, frames=frames
    )


def run(arguments: argparse.Namespace) -> int:
    experiment, overwrite = _chosen_experiment(arguments), arguments.overwrite
    seed = check_integer("--seed", arguments.seed, 0, 2**63)
    cores = len(os.sched_getaffinity(0))
    workers = cores if arguments.workers is None else arguments.workers
    check_integer("--workers", workers, 1, 1024)
    stem = arguments.output.removesuffix(".csv").removesuffix(".png")
    table, plot = (check_writable(stem + suffix, overwrite) for suffix in (".csv", ".png"))
    journal = Journal(table.with_suffix(".progress"), experiment, seed, overwrite)
    every = monte_carlo.batches(experiment)
    todo = [batch for batch in every if batch not in journal.done]
    if arguments.scheduler:
        finished = monte_carlo.run_on_dask(experiment, seed, todo, arguments.scheduler)
    else:
        finished = monte_carlo.run_locally(experiment, seed, todo, min(workers, len(todo) or 1))
    done = len(every) - len(todo)
    for batch, sums in tqdm(finished, experiment.name, len(every), initial=done, unit="batch"):
        journal.add(batch, sums)
    points = monte_carlo.summarise(experiment, journal.done)
    curves.write_plot(plot, experiment, points, overwrite)
    curves.write_table(table, experiment, points, overwrite)
    journal.path.unlink()
    print(f"Wrote {table} and {plot}")
    return 0
