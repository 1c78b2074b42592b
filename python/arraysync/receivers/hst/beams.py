"""The beamforming network of section III-A."""

import numpy as np
import scipy.fft
import scipy.special

from ... import _kernels
from ...algebra import phasors_of_cycles


class Beams:
    """The same orthonormal DFT beams on each of some equal groups of antennas.

    Beam q of a group has `cycles[q]` from antenna to antenna, and its shift is the Doppler times
    `cosines[q]`, plus the offset. Only the beams that are `heard` count.
    """

    def __init__(
        self, cycles: np.ndarray, cosines: np.ndarray, heard: np.ndarray, groups: int = 1
    ) -> None:
        self.group = len(cycles)
        self.cosines, self.heard = np.tile(cosines, groups), np.tile(heard, groups)
        self._cycles = cycles
        #: Turns the first beam to zero cycles, so that a plain DFT forms them all.
        self._turns = phasors_of_cycles(-cycles[0] * np.arange(self.group))
        self._weights = np.tile(self._turns * np.float32(self.group**-0.5), (1, groups))
        self.kernel = _kernels.Beams(self.cosines, self.heard, self.group)

    @classmethod
    def visible(cls, antennas: int, spacing: float) -> "Beams":
        """The paper's beams: those of the whole array that hear a real angle best.

        Waves crowd towards the array's axis, so a beam that points just past it counts too, unless
        it hears both ends alike.
        """
        cycles = scipy.fft.fftfreq(antennas)
        reach = spacing + (np.abs(cycles) < 0.5) * 0.5 / antennas
        edge = max(0, 1 - 0.75 / (antennas * spacing))  # the mean cosine of what such a beam hears
        cosines = np.where(np.abs(cycles) <= spacing, cycles / spacing, np.sign(cycles) * edge)
        return cls(cycles, cosines, np.abs(cycles) <= reach)

    @classmethod
    def complete(cls, antennas: int, spacing: float, groups: int) -> "Beams":
        """Every beam of each group, with the mean cosine of what it hears from all around.

        A wide or aliased beam hears much besides the direction that it points at, and its nominal
        cosine would bias the Doppler.
        """
        size = antennas // groups
        cycles = (np.arange(size) + 0.5) / size - 0.5  # No beam hears both ends alike.
        # Over all angles, antennas correlate as J₀ of their distance, and with the cosine as j·J₁.
        lags = np.arange(size)
        window = np.where(lags, 2, 1) * (size - lags) * np.exp(-2j * np.pi * cycles[0] * lags)
        radians = 2 * np.pi * spacing * lags
        correlations = scipy.special.j0(radians), 1j * scipy.special.j1(radians)
        heard, moment = scipy.fft.fft(window * correlations).real
        cosines = np.clip(moment / np.maximum(heard, 1e-12 * size), -1, 1)
        return cls(cycles, cosines, np.ones(size, bool), groups)

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        """(frames, ..., beams) from (frames, ..., antennas)."""
        groups = samples.reshape(*samples.shape[:-1], -1, self.group) * self._turns
        return scipy.fft.fft(groups, norm="ortho", overwrite_x=True).reshape(samples.shape)

    def steering(self, chosen: np.ndarray) -> np.ndarray:
        """The matrix (antennas in a group, beams) that forms the `chosen` of a group's beams."""
        cycles = np.outer(np.arange(self.group), self._cycles[chosen])
        return phasors_of_cycles(-cycles) * np.float32(self.group**-0.5)

    def weighted(self, weights: np.ndarray | None) -> np.ndarray:
        """What the kernels multiply by before their plain DFT, for `weights` (frames, antennas)."""
        return self._weights if weights is None else self._weights * weights

    def to_antennas(self, taps: np.ndarray) -> np.ndarray:
        """(frames, antennas, shapes) from (frames, beams, shapes)."""
        groups = scipy.fft.ifft(taps.reshape(-1, self.group, taps.shape[2]), axis=1, norm="ortho")
        if self._cycles[0]:
            groups *= self._turns.conj()[:, None]
        return groups.reshape(taps.shape)

    def shifts(self, offsets: np.ndarray) -> np.ndarray:
        """Each beam's shift (frames, beams) from the Doppler and oscillator offset (frames, 2)."""
        return offsets[:, :1] * self.cosines + offsets[:, 1:]
