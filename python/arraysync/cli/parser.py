"""An argument parser with one-line errors, whose subcommands are built only when chosen."""

import argparse
import difflib
import re
from collections.abc import Callable, Iterable
from itertools import takewhile
from typing import Any, NoReturn

from ..errors import InputError
from .examples import example

_FLAG = re.compile(r"(--?[a-zA-Z][\w-]*)(=.*)?")


class _Formatter(argparse.HelpFormatter):
    def _fill_text(self, text: str, width: int, indent: str) -> str:
        """An example stays on one line, so that it can be pasted."""
        prose, mark, command = text.partition("Example:")
        lines = [super()._fill_text(prose, width, indent), mark + command]
        return "\n\n".join(filter(None, lines))


class Parser(argparse.ArgumentParser):
    def __init__(self, *, build: Callable[[Any], None] | None = None, **options: Any) -> None:
        # An abbreviation would stop working as soon as a similar flag was added.
        super().__init__(allow_abbrev=False, formatter_class=_Formatter, **options)
        self.epilog = f"{self.epilog or ''} {example(self.prog)}"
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
        if self._subparsers is None and not {"-h", "--help"} & set(args):
            self._refuse_unknown_flags(args)
        return super().parse_known_args(args, namespace)

    def _refuse_unknown_flags(self, args: Iterable[str]) -> None:
        """Before argparse does, which would first miss the flag that was meant."""
        known = self._option_string_actions
        for match in filter(None, map(_FLAG.fullmatch, takewhile("--".__ne__, args))):
            if match[1] not in known:
                self._refuse(f"unrecognized flag {match[1]}", "--" + match[1].lstrip("-"), known)

    def _check_value(self, action: argparse.Action, value: Any) -> None:
        try:
            super()._check_value(action, value)
        except argparse.ArgumentError as error:
            self._refuse(str(error), str(value), map(str, action.choices or ()))

    def _refuse(self, problem: str, typed: str, known: Iterable[str]) -> NoReturn:
        typed, known = typed.lower().replace("_", "-"), list(known)
        meant = [word for word in known if word.startswith(typed)][:3]
        if meant := meant or difflib.get_close_matches(typed, known, n=1, cutoff=0.7):
            raise InputError(f"{problem}; did you mean {' or '.join(meant)}?")
        self.error(problem)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see '{self.prog} --help'")


def add_overwrite(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--overwrite", action="store_true", help="replace files that exist")
