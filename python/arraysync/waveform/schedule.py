"""The beams that a hybrid link trains with, one pair in each frame."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError, check_integer
from ..geometry import Array, LinearArray, uniform_line
from .presets import fixed_bytes

_MAX_FRAMES = 4096


@dataclass(frozen=True)
class TrainingSchedule:
    """A sweep of `frames` precoders and combiners, the same for a `seed` on any machine.

    Each chain drives one subarray of neighbouring antennas through phase shifters of `bits` bits.
    In each frame a subarray gets a Zadoff-Chu sequence, whose beam covers all directions, with a
    random root, tilt and phase. All transmit chains carry the same signal. With `switching`, the
    receive chains take the subarrays in a random order. An array may be given as its size.
    """

    transmit_array: LinearArray | int = 64
    receive_array: LinearArray | int = 32
    transmit_chains: int = 8
    receive_chains: int = 4
    frames: int = 64
    bits: int = 6
    seed: int = 0
    switching: bool = True

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            "frames": check_integer("frames", self.frames, 1, _MAX_FRAMES),
            "bits": check_integer("bits", self.bits, 1, 16),
            "seed": check_integer("seed", self.seed, 0, 1 << 128),
        }
        for side in ("transmit", "receive"):
            array = getattr(self, f"{side}_array")
            if isinstance(array, Array):
                array = uniform_line(array, "a training schedule", "the mmWave receiver alone")
            else:
                array = LinearArray(array)
            chains = check_integer(f"{side}_chains", getattr(self, f"{side}_chains"), 1, 1024)
            if array.antennas % chains:
                raise InputError(
                    f"{array.antennas} {side} antennas do not split among {chains} chains; "
                    "make the antennas a multiple of the chains"
                )
            checked |= {f"{side}_array": array, f"{side}_chains": chains}
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @property
    def arrays(self) -> tuple[LinearArray, LinearArray]:
        """The receiver's and the transmitter's, in the order of a channel matrix's axes."""
        assert isinstance(self.receive_array, LinearArray)
        assert isinstance(self.transmit_array, LinearArray)
        return self.receive_array, self.transmit_array

    @cached_property
    def transmit_codes(self) -> np.ndarray:
        """(frames, antennas): each shifter multiplies its signal by exp(j2π·code / 2^bits)."""
        return self._codes("transmit", self.arrays[1].antennas, self.transmit_chains)

    @cached_property
    def receive_codes(self) -> np.ndarray:
        """(frames, antennas), as `transmit_codes`."""
        return self._codes("receive", self.arrays[0].antennas, self.receive_chains)

    @cached_property
    def subarrays(self) -> np.ndarray:
        """(frames, receive_chains): the subarray that each receive chain is switched to."""
        keys = self._uniform("switches", self.receive_chains) * self.switching
        return np.argsort(keys, axis=1, kind="stable")

    @cached_property
    def precoders(self) -> np.ndarray:
        """(frames, antennas), of unit norm: f in y = Wᴴ·H·f."""
        return self._weights(self.transmit_codes) * self.transmit_codes.shape[1] ** -0.5

    @cached_property
    def combiners(self) -> np.ndarray:
        """(frames, antennas, receive_chains), with orthonormal columns: W in y = Wᴴ·H·f."""
        antennas = self.receive_codes.shape[1]
        size = antennas // self.receive_chains
        connected = np.arange(antennas)[:, None] // size == self.subarrays[:, None]
        return self._weights(-self.receive_codes)[..., None] * connected * size**-0.5

    def _weights(self, codes: np.ndarray) -> np.ndarray:
        return np.exp(2j * np.pi * codes / 2**self.bits).astype(np.complex64)

    def _uniform(self, label: str, count: int) -> np.ndarray:
        """(frames, count) numbers in [0, 1). More frames extend a sweep without changing it."""
        words = fixed_bytes(f"{label} {self.seed}", 4 * self.frames * count).view("<u4")
        return words.reshape(self.frames, count) / 2**32

    def _codes(self, side: str, antennas: int, chains: int) -> np.ndarray:
        size = antennas // chains
        draws = self._uniform(side, 3 * chains).reshape(self.frames, chains, 3)
        pick, tilt, phase = np.split(draws, 3, axis=2)
        roots = np.array([root for root in range(1, 2 * size) if math.gcd(root, size) == 1])
        n = np.arange(size)
        cycles = roots[(pick * len(roots)).astype(int)] * n * (n + size % 2) / (2 * size)
        codes = np.rint((cycles + tilt * n + phase) * 2**self.bits).astype(int) % 2**self.bits
        return codes.reshape(self.frames, antennas)
