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


class Table:
    """The heading comes before the first row, and again whenever the columns must change."""

    def __init__(self, omit: Sequence[str] = ()) -> None:
        self._omit = omit
        self._widths: dict[Column, int] = {}

    def lines(self, estimate: Mapping[str, Any]) -> list[str]:
        """The lines for one estimate, as a receiver block gives it or as read from its JSON."""
        users = len(estimate["cfo"])
        values = {**estimate, "user": range(users)} if users > 1 else estimate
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
        lines[0] = f"{lines[0]}  {_remarks(estimate)}".rstrip()
        if widths != self._widths:
            self._widths = widths
            lines.insert(0, "  ".join(c.heading.rjust(width) for c, width in widths.items()))
        return lines

    def print(self, estimate: Mapping[str, Any]) -> None:
        print(*self.lines(estimate), sep="\n")
