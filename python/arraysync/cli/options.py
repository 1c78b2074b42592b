"""Turns a scenario's fields into flags, so that each option is defined once."""

import argparse
from collections.abc import Callable
from dataclasses import Field, fields, replace
from functools import partial
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

from ..errors import InputError, check_choice, warn
from ..geometry import Array
from ..scenarios import NAMES, scenario_type
from ..scenarios.base import Scenario, show_value
from ..scenarios.estimators import NamedEstimator
from ..waveform.format import as_format, format_for_users, is_preset

# Keeps fields apart from a command's own flags in the namespace.
_PREFIX = "field:"
_OWN_METHOD = "FILE.py:FUNCTION"


def parse_value(annotation: Any, text: str) -> Any:
    """`text` as the annotated type. Tuples are comma-separated, and "none" is None."""
    origin, members = get_origin(annotation), get_args(annotation)
    if origin in (Union, UnionType):
        if NoneType in members and text.lower() == "none":
            return None
        *others, last = (member for member in members if member is not NoneType)
        for member in others:
            try:
                return parse_value(member, text)
            except argparse.ArgumentTypeError:
                continue
        return parse_value(last, text)
    if origin is tuple:
        return tuple(parse_value(members[0], part) for part in text.split(",") if part)
    try:
        if annotation is bool:
            return {"true": True, "false": False}[text.lower()]
        return annotation(text)
    except (KeyError, ValueError):
        wanted = {bool: "true or false", int: "a whole number"}.get(annotation, "a number")
        raise argparse.ArgumentTypeError(f"'{text}' is not {wanted}") from None


def add_fields(
    parser: argparse.ArgumentParser,
    defaults: Any,
    skip: Callable[[Field], bool] = lambda field: False,
) -> None:
    """Add a flag for each field of a scenario or a like dataclass, unless `skip` picks it out."""
    annotations = get_type_hints(type(defaults))
    groups = {True: parser.add_argument_group("receiver"), False: parser.add_argument_group("link")}
    for field in fields(defaults):
        if skip(field):
            continue
        annotation, default = annotations[field.name], getattr(defaults, field.name)
        text, options = field.metadata["help"], dict[str, Any]()
        flag = "--" + field.name.replace("_", "-")
        if annotation is bool:
            options["action"] = argparse.BooleanOptionalAction
        elif field.name == "method":
            options["metavar"] = "|".join([*defaults.receiver_type.METHODS, _OWN_METHOD])
        elif field.name == "geometry":
            flag, options["metavar"] = "--array", "FILE"
        else:
            options["type"] = partial(parse_value, annotation)
            options["metavar"] = "FILE|PRESET" if field.name == "format" else field.name.upper()
        if default not in (None, ()):
            text += f" (default: {show_value(default)})"
        groups[field.metadata["receiver"]].add_argument(
            flag,
            dest=_PREFIX + field.name,
            default=argparse.SUPPRESS,
            help=text.replace("%", "%%"),
            **options,
        )


def add_own_method(parser: argparse.ArgumentParser) -> None:
    """`--method` where the built-in ones all run anyway."""
    parser.add_argument(
        "--method",
        dest=_PREFIX + "method",
        default=argparse.SUPPRESS,
        metavar=_OWN_METHOD,
        help="an estimator of your own, to compare with the built-in ones",
    )


def given_fields(arguments: argparse.Namespace) -> dict[str, Any]:
    given = vars(arguments).items()
    return {key.removeprefix(_PREFIX): value for key, value in given if key.startswith(_PREFIX)}


def with_given_fields(scenario: Scenario, arguments: argparse.Namespace) -> Scenario:
    """`scenario` as the flags change it, with the files that they name read."""
    given = given_fields(arguments)
    if ":" in given.get("method", ""):
        given["method"] = NamedEstimator.parse(given["method"])
    elif "method" in given:
        check_choice("--method", given["method"], [*scenario.receiver_type.METHODS, _OWN_METHOD])
    if "format" in given and "users" in given:
        fmt = as_format(given["format"])
        if is_preset(given["format"]):
            given["format"] = format_for_users(given["format"], given["users"])
        elif len(fmt.users) != given["users"]:
            warn(f"--users is ignored, since the format has {len(fmt.users)} user(s) of its own")
    if "geometry" in given:
        if "spacing" in given:
            raise InputError("--array gives the positions; leave out --spacing")
        given["geometry"] = Array.load(given["geometry"])
        given.setdefault("antennas", given["geometry"].antennas)
    return replace(scenario, **given)


def add_receivers(
    parser: argparse.ArgumentParser, build: Callable[[argparse.ArgumentParser, Scenario], None]
) -> Any:
    """Add the RECEIVER argument, and give its choices. `build` adds the chosen receiver's flags."""
    receivers = parser.add_subparsers(metavar="RECEIVER", required=True)
    for name, summary in NAMES.items():

        def build_one(command: argparse.ArgumentParser, name: str = name) -> None:
            scenario = scenario_type(name)()
            command.description = f"{parser.description} {name}: {NAMES[name]}."
            command.set_defaults(scenario=scenario)
            build(command, scenario)

        receivers.add_parser(name, help=summary, build=build_one)
    return receivers


def chosen_scenario(arguments: argparse.Namespace) -> Scenario:
    return with_given_fields(arguments.scenario, arguments)
