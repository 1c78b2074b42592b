"""Users of version 2 formats: blocks of cells, each some symbols by some carriers."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..errors import InputError, check_integer, check_keys
from .json_values import read_pairs, write_pairs

_RANGE = re.compile(r"\s*(-?\d{1,9})\s*\.\.\s*(-?\d{1,9})(?:\s+step\s+([1-9]\d{0,8}))?\s*")


def read_user(name: str, entry: Any, reference: np.ndarray, data: np.ndarray) -> None:
    """Fill one user's empty `reference` and `data`, both (symbols, fft_len), from its entry."""
    if not isinstance(entry, Mapping):
        raise InputError(f"{name} must be an object with the keys 'reference' and 'data'")
    check_keys(name, entry, (), ("reference", "data"))
    for where, block, cells in _blocks(f"{name}.reference", entry.get("reference", []), reference):
        count = cells[1].size
        complaint = (
            f"{where}.values must hold a non-zero pair [re, im] for each of {count} carriers"
        )
        values = read_pairs(block["values"], (), complaint)
        if len(values) != count or not values.all():
            raise InputError(complaint)
        reference[cells] = values
    for _, _, cells in _blocks(f"{name}.data", entry.get("data", []), data):
        data[cells] = True
    data &= reference == 0


def _blocks(
    name: str, blocks: Any, grid: np.ndarray
) -> Iterator[tuple[str, Mapping[str, Any], tuple[np.ndarray, ...]]]:
    """Each block's name, keys and index into `grid`, where its cells must still be empty."""
    keys = ("symbols", "carriers") if grid.dtype == bool else ("symbols", "carriers", "values")
    if not isinstance(blocks, list | tuple) or not all(isinstance(b, Mapping) for b in blocks):
        raise InputError(f"{name} must be a list of objects with the keys {', '.join(keys)}")
    symbol_count, fft_len = grid.shape
    for number, block in enumerate(blocks):
        where = f"{name}[{number}]"
        check_keys(where, block, keys)
        symbols = _read_indices(f"{where}.symbols", block["symbols"], 0, symbol_count)
        carriers = _read_indices(f"{where}.carriers", block["carriers"], -fft_len, fft_len)
        cells = np.ix_(symbols, carriers)
        if grid[cells].any():
            row, column = np.argwhere(grid[cells])[0]
            raise InputError(
                f"{where} covers carrier {carriers[column]} of symbol {symbols[row]}, "
                "as an earlier block does; take it out of one"
            )
        yield where, block, cells


def _read_indices(name: str, value: Any, low: int, size: int) -> np.ndarray:
    """Different indices into an axis of `size`, from numbers and ranges such as "0..9 step 3"."""
    value = value.tolist() if isinstance(value, np.ndarray) else value
    indices: list[int] = []
    for item in value if isinstance(value, list | tuple | range) else [value]:
        first, last, step = item, item, 1
        if isinstance(item, str):
            match = _RANGE.fullmatch(item)
            if not match or int(match[1]) > int(match[2]):
                raise InputError(
                    f'{name} has the range {item[:40]!r}; write it upwards, as "2..9" or '
                    '"2..8 step 3"'
                )
            first, last, step = map(int, match.groups("1"))
        first, last = (
            check_integer(f"each of {name}", end, low, size - 1) for end in (first, last)
        )
        indices += range(first, last + 1, step)
        if len(indices) > size:
            break  # one is repeated
    if not indices:
        raise InputError(f"{name} is empty; fill it in, or remove the block")
    counts = np.bincount(np.array(indices) % size)
    if counts.max() > 1:
        raise InputError(f"{name} lists {counts.argmax()} twice; remove one")
    return np.array(indices)


def write_user(reference: np.ndarray, data: np.ndarray) -> dict[str, Any]:
    fft_len = data.shape[1]
    carriers = np.arange(fft_len) - fft_len // 2
    entry: dict[str, Any] = {"reference": [], "data": []}
    for key, grid in (("reference", reference[:, carriers]), ("data", data[:, carriers])):
        alike: dict[bytes, list[int]] = {}
        for symbol in np.flatnonzero(grid.any(axis=1)).tolist():
            alike.setdefault(grid[symbol].tobytes(), []).append(symbol)
        for symbols in alike.values():
            row = grid[symbols[0]]
            used = carriers[row != 0].tolist()
            block = {"symbols": _write_indices(symbols), "carriers": _write_indices(used)}
            values = {"values": write_pairs(row[row != 0])} if key == "reference" else {}
            entry[key].append(block | values)
    return entry


def _write_indices(indices: list[int]) -> list[int | str]:
    """Ascending indices, with each evenly spaced run of three or more as a range."""
    items: list[int | str] = []
    first = 0
    while first < len(indices):
        last = min(first + 1, len(indices) - 1)
        step = indices[last] - indices[first]
        while last + 1 < len(indices) and indices[last + 1] - indices[last] == step:
            last += 1
        if last - first < 2:
            items.append(indices[first])
            first += 1
        else:
            items.append(f"{indices[first]}..{indices[last]}" + (f" step {step}" * (step > 1)))
            first = last + 1
    return items


def as_text(document: Mapping[str, Any]) -> str:
    """JSON with one setting, or one block of cells, on each line."""

    def blocks(key: str, items: list[Any]) -> str:
        return f'   "{key}": [' + ",".join(f"\n    {json.dumps(b)}" for b in items) + "\n   ]"

    settings = [f' "{k}": {json.dumps(v)},\n' for k, v in document.items() if k != "users"]
    users = [",\n".join(blocks(*item) for item in user.items()) for user in document["users"]]
    return (
        "{\n"
        + "".join(settings)
        + ' "users": [\n  {\n'
        + "\n  },\n  {\n".join(users)
        + "\n  }\n ]\n}\n"
    )
