"""Where the antennas stand: any planar array, and the uniform line."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError, check_integer, check_keys, check_number
from .files import PathLike, load_json, write_json
from .limits import MAX_ANTENNAS

_VERSION = 1
_FARTHEST = 1e6
# Positions that differ by less than this many wavelengths, a third of a degree, count as the same.
_TOLERANCE = 1e-3


class Array:
    """Antennas anywhere in a plane, at `positions` (antennas, 2): x and y in wavelengths.

    The antenna at p sees a wave from θ as exp(+j2π·p·(cos θ, sin θ)). The `subarrays` are equal
    runs of antennas. Each is calibrated in itself, but its gain and phase against the others are
    unknown.
    """

    antennas: int
    subarrays: int
    _positions: np.ndarray

    def __init__(self, positions: ArrayLike, subarrays: int = 1) -> None:
        points = _check_positions(positions)
        subarrays = _check_subarrays(subarrays, len(points))
        vars(self).update(antennas=len(points), subarrays=subarrays, _positions=points)

    @staticmethod
    def circular(antennas: int, radius: float, subarrays: int = 1) -> "Array":
        """A ring of `radius` wavelengths, numbered anticlockwise from the x axis."""
        antennas = check_integer("antennas", antennas, 1, MAX_ANTENNAS)
        radius = check_number("radius (in wavelengths)", radius, 0.01, 100)
        return Array(radius * unit_vectors(360 * np.arange(antennas) / antennas), subarrays)

    @staticmethod
    def rectangular(rows: int, columns: int, spacing: float = 0.5, subarrays: int = 1) -> "Array":
        """A grid `spacing` wavelengths apart, numbered row by row. Each row runs along x."""
        rows = check_integer("rows", rows, 1, MAX_ANTENNAS)
        columns = check_integer("columns", columns, 1, MAX_ANTENNAS // rows)
        spacing = check_number("spacing (in wavelengths)", spacing, 0.01, 100)
        y, x = np.divmod(np.arange(rows * columns), columns)
        return Array(spacing * np.stack([x, y], axis=1), subarrays)

    @staticmethod
    def load(path: PathLike) -> "Array":
        """Read what `save` writes. Even steps along the x axis give a `LinearArray`."""
        return load_json(path, _from_document)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        document = {"version": _VERSION, "positions": self.positions.tolist()}
        write_json(path, document | {"subarrays": self.subarrays}, overwrite)

    @property
    def positions(self) -> np.ndarray:
        """(antennas, 2), in wavelengths."""
        return self._positions

    @property
    def is_line(self) -> bool:
        """Whether the antennas lie on one line, which cannot tell its two sides apart."""
        return self.field_of_view != (0, 360)

    @property
    def field_of_view(self) -> tuple[float, float]:
        """The least and greatest direction reported: all round, or one side of a line."""
        centred = self.positions - self.positions.mean(axis=0)
        along, across = np.linalg.svd(centred.T @ centred)[2]
        if np.abs(centred @ across).max() > _TOLERANCE:
            return 0.0, 360.0
        axis = round(float(np.degrees(np.arctan2(along[1], along[0]))), 6)
        axis = 0.0 if np.abs(centred[:, 1]).max() <= _TOLERANCE else axis % 180
        return axis, axis + 180

    def steering(self, angles: ArrayLike) -> np.ndarray:
        """Responses (..., antennas) to waves from `angles`, in degrees anticlockwise from x."""
        return np.exp(2j * np.pi * (unit_vectors(angles) @ self.positions.T)).astype(np.complex64)

    def __int__(self) -> int:
        """The number of antennas, so that one field of a block takes a number or an array."""
        return self.antennas

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("an Array cannot be changed; make a new one")

    def __eq__(self, other: object) -> bool:
        return type(other) is Array and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        return f"Array({self.positions.tolist()}, subarrays={self.subarrays})"

    def _key(self) -> tuple[bytes, int]:
        return self.positions.tobytes(), self.subarrays


@dataclass(frozen=True)
class LinearArray(Array):
    """Evenly spaced antennas on the x axis.

    `spacing` is in wavelengths. Each of the equal `subarrays` is calibrated in itself, but its gain
    and phase against the others are unknown.
    """

    antennas: int
    spacing: float = 0.5
    subarrays: int = 1

    def __post_init__(self) -> None:
        antennas = check_integer("antennas", self.antennas, 1, MAX_ANTENNAS)
        subarrays = _check_subarrays(self.subarrays, antennas)
        spacing = check_number("spacing (in wavelengths)", self.spacing, 0.01, 100)
        object.__setattr__(self, "antennas", antennas)
        object.__setattr__(self, "subarrays", subarrays)
        object.__setattr__(self, "spacing", spacing)

    @property
    def positions(self) -> np.ndarray:
        return _read_only(np.outer(np.arange(self.antennas), [self.spacing, 0]))

    @property
    def is_line(self) -> bool:
        return True

    @property
    def field_of_view(self) -> tuple[float, float]:
        return 0.0, 180.0

    def steering(self, angles: ArrayLike) -> np.ndarray:
        """Responses (..., antennas) to waves from `angles`, in degrees from the array axis."""
        cycles = self.spacing * np.cos(np.radians(angles))[..., None] * np.arange(self.antennas)
        return np.exp(2j * np.pi * cycles).astype(np.complex64)


def unit_vectors(angles: ArrayLike) -> np.ndarray:
    """(..., 2): the cosine and sine of `angles`, in degrees."""
    radians = np.radians(angles)
    return np.stack([np.cos(radians), np.sin(radians)], axis=-1)


def across_view(angles: ArrayLike, array: Array) -> list[float]:
    """`angles` from 0 to 180 degrees, stretched over the array's field of view."""
    low, high = array.field_of_view
    return (low + np.multiply(angles, (high - low) / 180)).tolist()


def as_array(array: Array | PathLike) -> Array:
    """`array`, or the one in that file. Even steps along the x axis give a `LinearArray`."""
    if isinstance(array, str | os.PathLike):
        return Array.load(array)
    if not isinstance(array, Array):
        raise InputError(
            "array must be a LinearArray, such as LinearArray(8, spacing=0.5), or an Array, such "
            f"as Array.circular(5, radius=0.3), not {type(array).__name__}"
        )
    if isinstance(array, LinearArray):
        return array
    steps = array.positions - array.positions[0]
    spacing = round(float(steps[-1, 0]) / (array.antennas - 1), 12) if array.antennas > 1 else 0.5
    if not 0.01 <= spacing <= 100:
        return array
    line = LinearArray(array.antennas, spacing, array.subarrays)
    return line if np.abs(steps - line.positions).max() <= _TOLERANCE else array


def may_alias(array: Array) -> bool:
    """False for a line whose steps are so short that only its two ends can look alike."""
    return not (isinstance(array, LinearArray) and array.spacing <= 0.5)


def uniform_line(array: Array | PathLike, method: str, instead: str = "method auto") -> LinearArray:
    """`array` as the `LinearArray` that `method` needs, or an error that suggests `instead`."""
    line = as_array(array)
    if not isinstance(line, LinearArray):
        raise InputError(
            f"{method} needs a uniform line: antennas in even steps along the x axis, as in "
            f"LinearArray({line.antennas}, spacing=0.5); for this array use {instead}"
        )
    return line


def _from_document(document: dict[str, Any]) -> Array:
    if check_integer("version", document.get("version", _VERSION), 1, 1000) > _VERSION:
        raise InputError(f"version {document['version']} needs a newer gr-arraysync")
    check_keys("the array", document, ["version", "positions"], ["subarrays"])
    return as_array(Array(document["positions"], document.get("subarrays", 1)))


def _check_positions(positions: Any) -> np.ndarray:
    rows = positions.tolist() if isinstance(positions, np.ndarray) else positions
    if not isinstance(rows, list | tuple):
        raise InputError("positions must be a list with one [x, y] for each antenna")
    check_integer("the number of positions", len(rows), 1, MAX_ANTENNAS)
    points = np.empty((len(rows), 2))
    for m, row in enumerate(rows):
        pair = row.tolist() if isinstance(row, np.ndarray) else row
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise InputError(f"positions[{m}] must be a pair [x, y], in wavelengths")
        points[m] = [check_number(f"positions[{m}]", v, -_FARTHEST, _FARTHEST) for v in pair]
    places = points[:, 0] + 1j * points[:, 1]
    together = np.argwhere(np.triu(np.abs(places[:, None] - places) < _TOLERANCE, 1))
    if len(together):
        raise InputError(
            f"antennas {together[0, 0]} and {together[0, 1]} stand in the same place; "
            "give each its own position, in wavelengths"
        )
    return _read_only(points + 0.0)  # Adding zero turns -0.0 into 0.0.


def _check_subarrays(subarrays: Any, antennas: int) -> int:
    count = check_integer("subarrays", subarrays, 1, antennas)
    if antennas % count:
        raise InputError(
            f"{antennas} antennas do not split into {count} equal subarrays; "
            f"choose a divisor of {antennas}"
        )
    return count


def _read_only(values: np.ndarray) -> np.ndarray:
    values.flags.writeable = False
    return values
