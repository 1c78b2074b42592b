"""Prints estimates as a table, one row for each user of each frame."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..backend.check import split_reasons


class Column(NamedTuple):
    key: str
    heading: str
    width: int
    style: str
    per_user: bool = True


_COLUMNS = (
    Column("frame", "frame", 5, ".0f", per_user=False),
    Column("start", "start", 9, ".0f", per_user=False),
    Column("user", "user", 4, ".0f"),
    Column("cfo", "offset", 8, "+.4f"),
    Column("cfo_std", "±", 5, ".0e"),
    Column("true_cfo", "(true)", 8, "+.4f"),
    Column("cfo_hz", "offset Hz", 11, "+.1f"),
    Column("doppler", "Doppler", 8, "+.4f", per_user=False),
    Column("doppler_std", "±", 5, ".0e", per_user=False),
    Column("true_doppler", "(true)", 8, "+.4f", per_user=False),
    Column("doa", "degrees", 7, ".1f"),
    Column("doa_std", "±", 4, ".2f"),
    Column("true_doa", "(true)", 7, ".1f"),
    Column("snr_db", "SNR dB", 6, ".1f"),
    Column("evm_db", "EVM dB", 6, ".1f"),
    Column("ser", "SER", 6, ".4f"),
)


def cell(value: Any, style: str) -> str:
    """A number or a list of them. None and NaN are left out."""
    if isinstance(value, float | int):  # Nearly all are, and NumPy would take ten times as long.
        return format(value, style) if math.isfinite(value) else "-"
    numbers = np.array(value, float).ravel().tolist()
    return " ".join(format(number, style) for number in filter(math.isfinite, numbers)) or "-"


def _remarks(estimate: Mapping[str, Any]) -> str:
    remarks = []
    if not estimate["valid"]:
        remarks.append("invalid")
    remarks += dict(split_reasons(estimate.get("reason") or ""))
    if dead := estimate.get("dead_antennas"):
        remarks.append("dead antenna " + " ".join(map(str, dead)))
    if estimate.get("calibration_stale"):
        remarks.append("calibration stale")
    return ", ".join(remarks)


def _pattern(widths: dict[Column, int], later_user: bool) -> str:
    fields = (
        " " * width
        if later_user and not column.per_user
        else f"{{{place}:{column.style.replace('.', f'{width}.')}}}"
        for place, (column, width) in enumerate(widths.items())
    )
    return "  ".join(fields)


class Table:
    """The heading comes before the first row, and again whenever the columns must change."""

    def __init__(self, omit: Sequence[str] = ()) -> None:
        self._omit = omit
        self._widths: dict[Column, int] = {}
        self._keys: set[str] = set()
        self._patterns: list[str] = []

    def lines(self, estimate: Mapping[str, Any]) -> list[str]:
        """The lines for one estimate, as a receiver block gives it or as read from its JSON."""
        users = len(estimate["cfo"])
        values = {**estimate, "user": range(users)} if users > 1 else estimate
        lines = self._as_before(values, users) or self._measured(values, users)
        lines[-users] = f"{lines[-users]}  {_remarks(estimate)}".rstrip()
        return lines

    def _as_before(self, values: Mapping[str, Any], users: int) -> list[str] | None:
        """A quicker way, for numbers that fit the last frame's columns and are not infinite."""
        if values.keys() != self._keys:
            return None
        cells = [values[c.key] if c.per_user else [values[c.key]] * users for c in self._widths]
        try:
            lines = [
                self._patterns[user > 0].format(*row).replace("+nan", "   -").replace("nan", "  -")
                for user, row in enumerate(zip(*cells, strict=True))
            ]
        except TypeError:  # None, or a list
            return None
        text = "".join(lines)
        fits = len(text) == users * (sum(self._widths.values()) + 2 * len(self._widths) - 2)
        return lines if fits and "inf" not in text else None

    def _measured(self, values: Mapping[str, Any], users: int) -> list[str]:
        cells = {
            column: [cell(value, column.style) for value in values[column.key]]
            if column.per_user
            else [cell(values[column.key], column.style)] + [""] * (users - 1)
            for column in _COLUMNS
            if column.key in values and column.key not in self._omit
        }
        widths = {
            column: max(self._widths.get(column, column.width), *map(len, texts))
            for column, texts in cells.items()
        }
        rows = zip(*cells.values(), strict=True)
        lines = ["  ".join(map(str.rjust, row, widths.values())) for row in rows]
        self._keys = set(values)
        if widths != self._widths:
            self._widths = widths
            self._patterns = [_pattern(widths, later) for later in (False, True)]
            lines.insert(0, "  ".join(c.heading.rjust(width) for c, width in widths.items()))
        return lines

    def print(self, estimate: Mapping[str, Any]) -> None:
        print("\n".join(self.lines(estimate)))
