"""The whole back end in one call: a first try, a second where needed, and the verdict."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..algebra import column_energy
from . import check
from .chain import BackEnd, Reception
from .channel import Channels
from .measure import HARMFUL
from .prefixes import check_prefixes
from .records import Frames, PerFrame
from .recover import Recovery

#: A user who fits no format is missed if it has more than this share of the training's power.
_MISSED_SHARE = 0.1
#: Where more than this share of the training fits no user, garbled symbols suggest a jammer.
_STRONG_SHARE = 0.3


@dataclass
class Verdict(PerFrame):
    valid: np.ndarray  #: (frames,)
    reason: np.ndarray  #: (frames,)
    strange: np.ndarray  #: (frames, antennas): those that hear something else than the rest

    @classmethod
    def unchecked(cls, frames: Frames) -> "Verdict":
        strange = np.zeros((len(frames), frames.antennas), bool)
        return cls(np.ones(len(frames), bool), check.no_reasons(len(frames)), strange)


def is_jammed(reception: Reception) -> np.ndarray:
    """(frames,): whether some user is garbled, in a frame of which much fits no user."""
    garbled = reception.channels.active & (reception.delivery.distance > HARMFUL)
    return garbled.any(axis=1) & (reception.unexplained > _STRONG_SHARE)


class CheckedBackEnd(BackEnd):
    def receive(
        self, frames: Frames, trained: Channels, *, search: bool = True, recover: bool = True
    ) -> tuple[Reception, Verdict]:
        """Without `search`, the users and offsets of `trained` are final."""
        reception = self(frames, trained)
        disturbed = np.zeros(len(frames), bool)
        if recover:
            disturbed = self.recover(frames, trained, reception, search).disturbed
        return reception, self.judge(frames, reception, disturbed)

    @cached_property
    def recover(self) -> Recovery:
        return Recovery(self)

    def judge(
        self, frames: Frames, reception: Reception, disturbed: np.ndarray | bool = False
    ) -> Verdict:
        """`disturbed` frames hold more in their training than the users and white noise."""
        channels, delivery = reception.channels, reception.delivery
        active, noise = channels.active, reception.unexplained
        valid, reasons = active.any(axis=1), check.no_reasons(len(frames))
        reasons[~valid] = check.NO_TRAINING
        strange = np.zeros((len(frames), frames.antennas), bool)
        if frames.antennas > 1 and (uneven := valid & channels.noise.uneven).any():
            some = channels[uneven]
            signal = column_energy(self.basis.in_band @ some.taps).sum(axis=1)
            strange[uneven] = check.strange_antennas(some, signal)
            check.antenna_reasons(reasons, strange)
        vouched = ~valid | check.is_decoded(delivery, active) | strange.any(axis=1)
        prefixes = check_prefixes(self.format, frames, noise, ~vouched)
        void = prefixes.void
        check.add_reason(reasons, prefixes.doubted, check.TRAINING_MISFIT)
        missing = valid & ~prefixes.doubted & disturbed & ~active.all(axis=1)
        check.add_reason(reasons, missing & (noise > _MISSED_SHARE), check.MISSING_USER)
        check.add_reason(
            reasons, is_jammed(reception) & disturbed & (reasons == ""), check.INTERFERENCE
        )
        check.payload_reasons(reasons, delivery, active & ~void[:, None], self.cells)
        return Verdict(valid & ~void, reasons, strange)
