"""A receiver that only reports what it was given, for testing what surrounds the estimators."""

from dataclasses import dataclass

import numpy as np
from gnuradio.arraysync.receivers.base import Receiver
from gnuradio.arraysync.receivers.result import Result, scaled_field


@dataclass(kw_only=True, eq=False)
class ProbeResult(Result):
    seen: np.ndarray = scaled_field()


class Probe(Receiver):
    """`cfo` is the phase of the first sample, and `symbols` the spectrum on antenna 0."""

    METHODS = ("auto",)

    def __init__(self, fmt, antennas, threads=1):
        super().__init__(fmt, antennas, "auto", False, threads)
        self.resets = 0

    def reset(self):
        self.resets += 1

    def _estimate(self, frames):
        fmt, users = self.format, len(self.format.users)
        spectra = np.fft.fft(fmt.bodies(frames)[:, fmt.training_symbols :, :, 0], norm="ortho")
        return ProbeResult(
            valid=np.ones(len(frames), bool),
            cfo=np.repeat(np.angle(frames[:, 0, :1]).astype(float), users, axis=1),
            snr_db=np.zeros((len(frames), users)),
            symbols=np.repeat(spectra[:, None], users, axis=1).astype(np.complex64),
            seen=frames.copy(),
        )

    def _empty(self):
        return self._estimate(np.zeros((0, self.format.frame_len, self.antennas), np.complex64))
