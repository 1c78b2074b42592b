"""Prepares raw frames for any receiver: screens them, removes DC offset and sets unit power."""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from .. import _kernels
from ..backend.records import Frames
from ..waveform.format import FrameFormat
from .given import Given

# An antenna this far below the median one counts as dead. Fading seldom gets there.
_DEAD_POWER_RATIO = 10 ** (-20 / 10)
# Payload alone gives a frame a mean of power 1/frame_len, and removing that would damage carrier
# 0. These are the multiples of it beyond which the mean is taken for DC offset.
_DC_FACTOR_CARRIER_0_USED = 16
_DC_FACTOR_CARRIER_0_EMPTY = 4
# Below this amplitude the gain overflows; below this share of its DC, a frame is a constant.
_SMALLEST_AMPLITUDE = 1e-36
_SMALLEST_AC_SHARE = 1e-10
# Between these amplitudes, fourth powers and their sums stay well inside single precision.
_ORDINARY = (1e-4, 1e5)


@dataclass
class Normalised:
    usable: np.ndarray  #: (frames,): finite, and not constant
    dead_antennas: np.ndarray  #: (frames, antennas)
    frames: np.ndarray  #: the usable frames; they may lie in `scratch`
    amplitude: np.ndarray  #: what each usable frame was divided by
    level: np.ndarray  #: the root mean power that this leaves it: one, except with `any_power`
    scratch: np.ndarray | None = None
    given: Given = field(default_factory=Given)  #: of the usable frames

    def for_back_end(self) -> Frames:
        gain = (1 / self.level).astype(np.float32)
        return Frames(self.frames, gain, self.given.reference, self.given.occupied)


class Normaliser:
    """With `any_power`, frames of ordinary size keep their scale, which usually spares the copy.

    Users may be so `far` off that a neighbour of carrier 0 lies on DC.
    """

    def __init__(
        self,
        fmt: FrameFormat,
        any_power: bool = False,
        remove_dc: bool = True,
        far: bool = False,
    ) -> None:
        self._any_power = any_power
        # Reused memory stays in cache, where a fresh array would fault in page by page. It is not
        # thread-local: on Python 3.13, an array left so in a scheduler's thread crashes GNU Radio.
        self._spare: list[np.ndarray] = []
        carriers = np.unique(np.concatenate([user.carriers for user in fmt.users]))
        used = 0 in carriers or far
        factor: float = _DC_FACTOR_CARRIER_0_USED if used else _DC_FACTOR_CARRIER_0_EMPTY
        factor *= fmt.fft_len / len(carriers)  # A narrow band has more power on each.
        self._dc_threshold = factor / fmt.frame_len if remove_dc else np.inf

    def __call__(self, frames: np.ndarray) -> Normalised:
        mean, power = _kernels.antenna_moments(frames)
        dc_power = mean.real**2 + mean.imag**2
        ac_power = power - dc_power
        dc_level, ac_level = dc_power.mean(axis=1), ac_power.mean(axis=1)
        usable = ac_level > _SMALLEST_AC_SHARE * dc_level + _SMALLEST_AMPLITUDE**2
        median = np.sort(ac_power, axis=1)[:, frames.shape[2] // 2, None]
        dead = usable[:, None] & (ac_power < _DEAD_POWER_RATIO * median)
        offset = mean * (dc_level > self._dc_threshold * ac_level)[:, None]
        if not usable.all():
            frames, offset, ac_level = frames[usable], offset[usable], ac_level[usable]
        amplitude, level = np.sqrt(ac_level), np.ones_like(ac_level)
        if self._any_power:
            ordinary = (amplitude > _ORDINARY[0]) & (amplitude < _ORDINARY[1])
            level[ordinary], amplitude[ordinary] = amplitude[ordinary], 1
            if (amplitude == 1).all() and not offset.any():
                return Normalised(usable, dead, frames, amplitude, level)
        scratch = self._borrow(frames.size)
        conditioned = scratch[: frames.size].reshape(frames.shape)
        _kernels.shift_and_scale(frames, offset, 1 / amplitude, conditioned)
        return Normalised(usable, dead, conditioned, amplitude, level, scratch)

    def release(self, batch: Normalised) -> None:
        """Let a later batch use the memory of this one's frames."""
        if batch.scratch is not None:
            self._spare.append(batch.scratch)

    def _borrow(self, size: int) -> np.ndarray:
        with suppress(IndexError):
            if len(scratch := self._spare.pop()) >= size:
                return scratch
        return np.empty(size, np.complex64)
