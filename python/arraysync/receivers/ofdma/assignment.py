"""Who owns which carrier, seen as a comb."""

import math

import numpy as np

from ... import _kernels
from ...errors import InputError
from ...waveform.format import FrameFormat


class Assignment:
    """The carriers as `period` subchannels, each of the bins with one remainder modulo `period`.

    Interleaved users have one subchannel each. In any other assignment the period is the FFT
    length and every carrier is a subchannel. A *slot* is a bin of a subchannel that is in use.
    Slots are ordered by user, and include the guard carriers of those subchannels.
    """

    def __init__(self, fmt: FrameFormat) -> None:
        self.fft_len, self.users = fmt.fft_len, len(fmt.users)
        self.carriers = [user.carriers for user in fmt.users]
        claims = np.bincount(np.concatenate(self.carriers))
        if claims.max() > 1:
            raise InputError(
                f"{claims.max()} users share bin {claims.argmax()}; a blind receiver needs OFDMA, "
                "so give each user data_carriers of its own"
            )
        spacing = math.gcd(fmt.fft_len, *(int(d) for c in self.carriers for d in np.diff(c)))
        remainders = {int(carriers[0]) % spacing for carriers in self.carriers}
        self.interleaved = spacing > 1 and len(remainders) == self.users
        self.period = spacing if self.interleaved else fmt.fft_len
        #: Carriers in a subchannel.
        self.per_subchannel = fmt.fft_len // self.period
        owned = [np.unique(carriers % self.period) for carriers in self.carriers]
        self.subchannels = np.concatenate(owned)
        firsts = np.cumsum([0, *map(len, owned)])
        #: Each slot's bin and user, and whether it carries anything.
        self.bins = (
            self.subchannels[:, None] + self.period * np.arange(self.per_subchannel)
        ).ravel()
        self.owners = np.repeat(np.arange(self.users), np.diff(firsts) * self.per_subchannel)
        self.used = np.isin(self.bins, np.concatenate(self.carriers))
        #: Each user's slots that carry something.
        self.slots = [np.flatnonzero(self.used & (self.owners == k)) for k in range(self.users)]
        self.sizes = np.array([len(carriers) for carriers in self.carriers])
        self._firsts = firsts[:-1] * self.per_subchannel
        #: (users, fft_len): true on the user's carriers
        self.masks = np.array([np.isin(np.arange(fmt.fft_len), own) for own in self.carriers])
        self._slot_of_bin = np.zeros(fmt.fft_len, int)
        self._slot_of_bin[self.bins] = np.arange(len(self.bins))
        self.kernel = _kernels.CarrierComb(
            fmt.fft_len, self.period, self.subchannels.tolist(), firsts.tolist(), self.used.tolist()
        )

    def by_bin(self, values: np.ndarray) -> np.ndarray:
        """`values` (..., slots) in FFT order. Bins outside the subchannels repeat a slot."""
        return values.take(self._slot_of_bin, axis=-1)

    def user_sums(self, values: np.ndarray) -> np.ndarray:
        """`values` (frames, slots, ...) summed over each user's slots."""
        return np.add.reduceat(values, self._firsts, axis=1)
