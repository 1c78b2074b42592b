"""An argument parser with one-line errors, whose subcommands are built only when chosen."""

import argparse
import re
from collections.abc import Callable
from typing import Any, NoReturn

from ..errors import InputError


class Parser(argparse.ArgumentParser):
    def __init__(self, *, build: Callable[[Any], None] | None = None, **options: Any) -> None:
        # An abbreviation would stop working as soon as a similar flag was added.
        super().__init__(allow_abbrev=False, **options)
        self._build = build
        #: Assumed where the arguments do not begin with a subcommand.
        self.default_command: str | None = None
        # Lets values such as -1e3 and -10,0,10 follow a flag.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        build, self._build = self._build, None
        if build:
            build(self)
        if self.default_command and (not args or re.match("--(?!help)", args[0])):
            args = [self.default_command, *args]
        return super().parse_known_args(args, namespace)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see '{self.prog} --help'")


def add_overwrite(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--overwrite", action="store_true", help="replace files that exist")
