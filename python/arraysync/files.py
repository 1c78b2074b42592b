"""Reading JSON as people save it, and writing files whole or not at all."""

import json
import os
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from .errors import InputError
from .json_errors import explain
from .limits import MAX_JSON_BYTES

PathLike = str | os.PathLike[str]
_T = TypeVar("_T")


def _refuse_repeated_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    document: dict[str, Any] = {}
    for key, value in pairs:
        if key in document:
            raise ValueError(f"the key '{key}' appears twice")
        document[key] = value
    return document


def parse_json(raw: bytes, name: object) -> dict[str, Any]:
    """The object in UTF-8, UTF-16 or UTF-32 JSON text, with or without a byte-order mark."""
    if len(raw) > MAX_JSON_BYTES:
        raise InputError(f"{name} is over {MAX_JSON_BYTES >> 20} MiB; is it the right file?")
    try:
        document = json.loads(raw, object_pairs_hook=_refuse_repeated_keys)
    except UnicodeDecodeError:
        raise InputError(f"{name} is not Unicode text; save it as UTF-8 JSON") from None
    except json.JSONDecodeError as error:
        raise InputError(f"{name} is not valid JSON: {explain(error)}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not valid JSON; correct this: {error}") from None
    if not isinstance(document, dict):
        raise InputError(f"{name} must hold one JSON object, in braces")
    return document


def read_json(path: PathLike) -> dict[str, Any]:
    try:
        with Path(path).expanduser().open("rb") as file:
            return parse_json(file.read(MAX_JSON_BYTES + 1), path)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None


def load_json(path: PathLike, parse: Callable[[dict[str, Any]], _T]) -> _T:
    """What `parse` makes of a JSON file. Its complaints then name the file."""
    document = read_json(path)
    try:
        return parse(document)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def check_writable(path: PathLike, overwrite: bool) -> Path:
    """Refuse an output path now, before the work that would fill it."""
    path = Path(path).expanduser()
    if path.is_dir():
        raise InputError(f"{path} is a folder; give a file name")
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is a device or a pipe; give a file name")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists; choose another name, or replace it with --overwrite")
    if not path.parent.is_dir():
        raise InputError(f"the folder {path.parent} does not exist; create it first")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"the folder {path.parent} is not writable; choose another")
    return path


@contextmanager
def whole_file(path: PathLike, overwrite: bool) -> Iterator[Path]:
    """Yield a temporary path, with the same suffix, that becomes `path` if all goes well."""
    path = check_writable(path, overwrite).resolve()
    partial = path.with_name(f".{path.stem}.{secrets.token_hex(4)}.partial{path.suffix}")
    try:
        yield partial
        partial.replace(check_writable(path, overwrite))
    finally:
        partial.unlink(missing_ok=True)


def write_json(path: PathLike, document: dict[str, Any], overwrite: bool) -> None:
    """Write one top-level key a line, so that long lists do not bury the rest."""
    lines = [f" {json.dumps(k)}: {json.dumps(v, allow_nan=False)}" for k, v in document.items()]
    with whole_file(path, overwrite) as partial:
        partial.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
