"""The uniform linear array."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError, check_integer, check_number
from .limits import MAX_ANTENNAS


@dataclass(frozen=True)
class LinearArray:
    """Evenly spaced antennas on a line.

    `spacing` is in wavelengths. Each of the equal `subarrays` is calibrated in itself, but its gain
    and phase against the others are unknown.
    """

    antennas: int
    spacing: float = 0.5
    subarrays: int = 1

    def __post_init__(self) -> None:
        antennas = check_integer("antennas", self.antennas, 1, MAX_ANTENNAS)
        subarrays = check_integer("subarrays", self.subarrays, 1, antennas)
        if antennas % subarrays:
            raise InputError(
                f"{antennas} antennas do not split into {subarrays} equal subarrays; "
                f"choose a divisor of {antennas}"
            )
        spacing = check_number("spacing (in wavelengths)", self.spacing, 0.01, 100)
        object.__setattr__(self, "antennas", antennas)
        object.__setattr__(self, "subarrays", subarrays)
        object.__setattr__(self, "spacing", spacing)

    def steering(self, angles: ArrayLike) -> np.ndarray:
        """Responses (..., antennas) to waves from `angles`, in degrees from the array axis."""
        cycles = self.spacing * np.cos(np.radians(angles))[..., None] * np.arange(self.antennas)
        return np.exp(2j * np.pi * cycles).astype(np.complex64)
