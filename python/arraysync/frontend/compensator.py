"""Removes a frequency offset from each branch of a stream."""

import numpy as np
from numpy.typing import ArrayLike

from .. import _kernels
from ..errors import InputError, check_integer, check_number
from ..limits import MAX_FFT_LEN
from .branches import branch_values, checked_snapshots

#: The oscillators are set from their exact phase this often, so that rounding never adds up. A
#: power of two makes the phase gained in between exact as well.
_RENEWAL = 1 << 14


class OffsetCompensator:
    """Branch q loses `cfo` + `doppler`·cos(`angles`[q]), in subcarrier spacings.

    This is equation (14) of Ge, Zhang, Gao and Minn on an endless stream: the phase runs on from
    call to call, and through changes. `cfo` is one number, or one for each branch. Without
    `angles`, in degrees from the array axis, `cfo` sets the number of branches.
    """

    def __init__(
        self,
        fft_len: int,
        cfo: ArrayLike = 0.0,
        doppler: float = 0.0,
        angles: ArrayLike | None = None,
    ) -> None:
        self.fft_len = check_integer("fft_len", fft_len, 1, MAX_FFT_LEN)
        self.cfo = branch_values("cfo", cfo, -self.fft_len, self.fft_len)
        self.angles = None if angles is None else branch_values("angles", angles, 0, 180)
        self.branches = len(self.cfo if self.angles is None else self.angles)
        self.doppler = 0.0
        self._phases: np.ndarray = np.zeros(self.branches)  # In cycles.
        self._frequencies: np.ndarray = np.zeros(self.branches)  # In cycles a sample.
        self._elapsed = 0  # Samples since `_phases` held.
        self.tune(cfo, doppler)

    def tune(
        self,
        cfo: ArrayLike | None = None,
        doppler: float | None = None,
        angles: ArrayLike | None = None,
    ) -> None:
        """Change what is given, from the next sample on and without a jump in phase."""
        limit, count = self.fft_len, self.branches
        offsets = self.cfo if cfo is None else branch_values("cfo", cfo, -limit, limit)
        shift = self.doppler if doppler is None else check_number("doppler", doppler, -limit, limit)
        directions = self.angles if angles is None else branch_values("angles", angles, 0, 180)
        if len(offsets) not in (1, count):
            raise InputError(
                f"give one cfo, or one for each of {count} branches, not {len(offsets)}"
            )
        if directions is None and shift:
            raise InputError("a Doppler shift depends on direction; give each branch's angles")
        if directions is not None and len(directions) != count:
            raise InputError(f"give {count} angle(s), one for each branch, not {len(directions)}")
        self.cfo, self.doppler, self.angles = offsets * np.ones(count), shift, directions
        cosines = 0 if directions is None else np.cos(np.radians(directions))
        self._renew()
        self._frequencies = (self.cfo + shift * cosines) / self.fft_len
        self._steps = np.exp(-2j * np.pi * self._frequencies)

    def process(self, samples: ArrayLike) -> np.ndarray:
        """Compensate the next (..., samples, branches) of the stream."""
        samples = checked_snapshots(samples, self.branches)
        out = np.empty(samples.shape, np.complex64)
        self._process_into(samples.reshape(-1, self.branches), out.reshape(-1, self.branches))
        return out

    def _process_into(self, samples: np.ndarray, out: np.ndarray) -> None:
        while count := min(len(samples), _RENEWAL - self._elapsed):
            _kernels.mix_branches(samples[:count], self._phasors, self._steps, out[:count])
            samples, out = samples[count:], out[count:]
            self._elapsed += count
            if self._elapsed == _RENEWAL:
                self._renew()

    def _renew(self) -> None:
        self._phases = np.mod(self._phases + np.mod(self._frequencies * self._elapsed, 1), 1)
        self._phasors, self._elapsed = np.exp(-2j * np.pi * self._phases), 0
