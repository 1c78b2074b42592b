"""Writes docs/reference.md from the public names' docstrings: ./run python scripts/reference.py"""

import dataclasses
import inspect
import re
import textwrap
from collections.abc import Collection, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

from gnuradio import arraysync, gr

PAGE = Path(__file__).parents[1] / "docs" / "reference.md"
_SECTIONS = {
    "Classes": arraysync,
    "Links": arraysync.links,
    "Blocks": arraysync.blocks,
}
_OPENING = """\
# Reference

The public classes and blocks, as their docstrings describe them. [Python](python.md) and
[Blocks](blocks.md) explain the conventions. `./run python scripts/reference.py` writes this page.
A block that fails ends its flowgraph, and keeps the exception as its `error`.
"""
# What GNU Radio calls, and `error`, which the opening describes once.
_OF_EVERY_BLOCK = {*vars(gr.basic_block), *vars(gr.gateway.gateway_block), "error"}
# A field or an attribute, with a comment of the form "#: text" before or after it.
_COMMENTED = re.compile(
    r"((?:^ *#: .*\n)*)^(?: {4}| {8}self\.)([a-z]\w*(?:, self\.\w+)*)(?::| =).*?(?:  #: (.*))?$",
    re.MULTILINE,
)


def _is_ours(owner: Any) -> bool:
    return owner.__module__.startswith(arraysync.__name__)


def _default(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:g}"
    plain = value is None or isinstance(value, int | str | tuple)
    return repr(value).replace("'", '"') if plain else "..."


def _call(name: str, function: Any) -> str:
    """Without annotations."""
    words, starred = [], False
    for word, parameter in inspect.signature(function).parameters.items():
        if parameter.kind == parameter.KEYWORD_ONLY and not starred:
            words.append("*")
        starred |= parameter.kind in (parameter.KEYWORD_ONLY, parameter.VAR_POSITIONAL)
        stars = {parameter.VAR_POSITIONAL: "*", parameter.VAR_KEYWORD: "**"}.get(parameter.kind, "")
        default = "" if parameter.default is parameter.empty else f"={_default(parameter.default)}"
        words += [stars + word + default] * (word != "self")
    return f"{name}({', '.join(words)})"


def _own_text(kind: Any) -> str:
    """A dataclass without a docstring makes one up from its signature."""
    text = inspect.cleandoc(kind.__doc__ or "")
    return "" if text.startswith(f"{kind.__name__}(") else text


def _members(kind: type, bases: list[type]) -> dict[str, str]:
    """What has a description, by how it is used. The public `bases` have their own entries."""
    members, is_block = {}, kind.__module__.startswith(arraysync.blocks.__name__)
    for owner in filter(_is_ours, reversed(kind.__mro__)):
        if any(issubclass(base, owner) for base in bases):
            continue
        for before, names, after in _COMMENTED.findall(inspect.getsource(owner)):
            if not (is_block and names in _OF_EVERY_BLOCK):
                members[names.replace("self.", "")] = before.replace("#: ", "") + after
        for name, member in vars(owner).items():
            if name.startswith("_") or (is_block and name in _OF_EVERY_BLOCK):
                continue
            if isinstance(member, property | cached_property):
                members[name] = member.__doc__ or ""
            elif inspect.isroutine(member):
                method = getattr(kind, name)
                members[_call(name, method)] = (
                    method.__doc__ if bases else inspect.getdoc(method)
                ) or ""
    return {use: " ".join(text.split()) for use, text in members.items() if text}


def _entry(name: str, thing: Any, public: Collection[Any]) -> Iterator[str]:
    yield f"### {name}"
    is_class = inspect.isclass(thing)
    if not is_class or dataclasses.is_dataclass(thing) or inspect.isfunction(thing.__init__):
        call = _call(name, thing.__init__ if is_class else thing)
        yield "\n".join(["```text", *textwrap.wrap(call, 100, subsequent_indent="    "), "```"])
    yield _own_text(thing)
    if not is_class:
        return
    if inspect.isfunction(thing.__init__):
        yield inspect.cleandoc(thing.__init__.__doc__ or "")
    bases = [base for base in thing.__mro__[1:] if base in public]
    for base in bases[:1]:
        yield f"It has the members of [{base.__name__}](#{base.__name__.lower()})."
    if members := _members(thing, bases):
        rows = [f"| `{use}` | {text.replace('|', '&#124;')} |" for use, text in members.items()]
        yield "\n".join(["| member | |", "|---|---|", *rows])


def public_names() -> Iterator[tuple[str, Any, dict[str, Any]]]:
    for title, package in _SECTIONS.items():
        things = {name: getattr(package, name) for name in package.__all__}
        yield title, package, {name: thing for name, thing in things.items() if callable(thing)}


def page() -> str:
    parts = [_OPENING.strip()]
    for title, package, things in public_names():
        index = ", ".join(f"[{name}](#{name.lower()})" for name in things)
        parts += [f"## {title}", textwrap.fill(f"In `{package.__name__}`: {index}.", 100)]
        for name, thing in things.items():
            parts += _entry(name, thing, things.values())
    text = "\n\n".join(filter(None, parts)) + "\n"
    return re.sub(r"\bdocs/([\w/-]+\.md)", r"[\1](\1)", text)


if __name__ == "__main__":
    PAGE.write_text(page())
