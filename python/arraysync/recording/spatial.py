"""SigMF's `spatial` extension: each channel's place in the array, its phase and its position."""

from bisect import bisect_right
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, check_integer, check_number, warn
from ..geometry import Array, as_array
from ..limits import MAX_ANTENNAS
from .dataset import Dataset

_SPEED_OF_LIGHT = 299_792_458.0
GEOMETRY = "spatial:element_geometry"


class Spatial(NamedTuple):
    first_channel: int | None
    #: (sample, degrees by which the samples from there on are turned)
    phase_offsets: list[tuple[int, float]]
    geometry: Any


def read_spatial(name: str, section: dict[str, Any], captures: list[tuple[int, Any]]) -> Spatial:
    """From the `global` section, and each capture with its first sample."""
    first = section.get("spatial:channel_index")
    if first is not None:
        first = check_integer(f"spatial:channel_index in {name}", first, 0, MAX_ANTENNAS - 1)
    where = f"spatial:phase_offset in {name}"
    offsets = [(at, check_number(where, c.get("spatial:phase_offset") or 0)) for at, c in captures]
    return Spatial(first, offsets, captures[0][1].get(GEOMETRY) if captures else None)


def apply_spatial(dataset: Dataset, spatial: Spatial, shared_geometry: Any) -> Dataset:
    """`dataset` with its phases aligned. Its own geometry comes before its collection's."""
    dataset.first_channel, geometry = spatial.first_channel, spatial.geometry or shared_geometry
    if geometry is not None:
        dataset.positions = _own_positions(geometry, dataset)
    if any(degrees for _, degrees in spatial.phase_offsets):
        return _Aligned(dataset, spatial.phase_offsets)
    return dataset


def _own_positions(geometry: Any, dataset: Dataset) -> np.ndarray | None:
    """The geometry lists either this file's antennas or the whole array's."""
    where, first = f"{GEOMETRY} for {dataset.name}", dataset.first_channel or 0
    if isinstance(geometry, dict):
        geometry = [geometry]  # MATLAB's jsonencode drops the brackets around a single one.
    if isinstance(geometry, list) and len(geometry) != dataset.antennas:
        geometry = geometry[first : first + dataset.antennas]
    if not isinstance(geometry, list) or len(geometry) != dataset.antennas:
        raise InputError(f"{where} must be a list with a point for each of its antennas")
    if any(isinstance(entry, dict) and entry.get("unknown") for entry in geometry):
        return None
    points: list[Any] = [
        entry.get("point") if isinstance(entry, dict) else None for entry in geometry
    ]
    if not all(isinstance(point, list) and len(point) == 3 for point in points):
        raise InputError(f'each entry of {where} must be like {{"point": [x, y, z]}}, in metres')
    return np.array([[check_number(where, x, -1e9, 1e9) for x in point] for point in points])


class _Aligned(Dataset):
    def __init__(self, stored: Dataset, offsets: Sequence[tuple[int, float]]) -> None:
        vars(self).update({k: v for k, v in vars(stored).items() if not k.startswith("_")})
        self.plain_file, self._stored = None, stored
        self._starts = [start for start, _ in offsets]
        self._turns = [np.complex64(np.exp(-1j * np.radians(d % 360))) for _, d in offsets]

    @np.errstate(invalid="ignore", over="ignore")
    def read(self, start: int, count: int) -> np.ndarray:
        samples = self._stored.read(start, count)
        first, end = (bisect_right(self._starts, at) for at in (start, start + count))
        for run in range(max(first - 1, 0), end):
            stop = self._starts[run + 1] - start if run + 1 < end else count
            samples[max(self._starts[run] - start, 0) : stop] *= self._turns[run]
        return samples


def in_channel_order(parts: Sequence[Dataset]) -> Sequence[Dataset]:
    """By `spatial:channel_index`, if every part has one."""
    if any(part.first_channel is None for part in parts):
        return parts
    ordered, end = sorted(parts, key=lambda part: part.first_channel or 0), 0
    for number, part in enumerate(ordered):
        if (part.first_channel or 0) < end:
            raise InputError(
                f"{ordered[number - 1].name} and {part.name} both hold channel "
                f"{part.first_channel}; correct spatial:channel_index"
            )
        end = (part.first_channel or 0) + part.antennas
    return ordered


def array_of(dataset: Dataset) -> Array | None:
    """The antennas as seen from above, in wavelengths at the first frequency.

    A line is laid along x, so that directions count from its axis as they do for any line.
    """
    frequency = dataset.captures[0].frequency
    if dataset.positions is None or dataset.antennas == 1:
        return None
    try:
        if not frequency:
            raise InputError("they are in metres, and core:frequency is missing")
        array = Array(dataset.positions[:, :2] * abs(frequency) / _SPEED_OF_LIGHT)
        if array.is_line:
            steps = array.positions - array.positions[0]
            along = steps @ steps[-1] / np.linalg.norm(steps[-1])
            array = Array(np.outer(along, [1, 0]))
    except InputError as error:
        warn(f"the antenna positions of {dataset.name} are not used: {error}")
        return None
    return as_array(array)
