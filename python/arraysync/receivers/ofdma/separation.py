"""Undoes all users' offsets at once, by least squares on each antenna."""

from functools import cached_property

import numpy as np
import scipy.fft

from .algebra import adjoint, phasors
from .assignment import Assignment

# Offsets of +1/2 and -1/2 put two neighbouring carriers on one frequency.
_RIDGE = 1e-6
_MOST_TEETH_BY_MATRIX = 32  # An FFT is slower up to here.


def _overlaps(frequencies: np.ndarray, period: int) -> np.ndarray:
    """The inner products of unit tones of `period` samples, summed as geometric series."""
    ratio, last = (np.exp(2j * np.pi * cycles) for cycles in (frequencies / period, frequencies))
    gaps = 1 - ratio.conj()[..., None] * ratio[:, None]
    sums = 1 - last.conj()[..., None] * last[:, None]
    return np.divide(sums, period * gaps, out=np.ones_like(sums), where=np.abs(gaps) > 1e-10)


class Separator:
    """The mixing of carriers that offsets `cfo` (frames, users) cause, and its inverse.

    Samples `teeth` apart differ, in each subchannel, only by a fixed phase. So one small matrix
    separates the subchannels, and a short FFT of each gives its carriers. Bodies are shaped
    (frames, fft_len, symbols, antennas), and carriers (frames, slots, symbols, antennas). Users
    whose offset is NaN count as silent and are left out, which spares the others some noise.
    """

    def __init__(self, assignment: Assignment, cfo: np.ndarray) -> None:
        self.assignment, self.cfo = assignment, cfo
        self.heard = heard = np.isfinite(cfo)
        period, teeth, owners = assignment.period, assignment.teeth, assignment.subchannel_owners
        present = heard.take(owners, axis=1)
        frequencies = assignment.subchannels + np.nan_to_num(cfo).take(owners, axis=1)
        #: (frames,): true where the subchannels span all signals, and so leave nothing over
        self.complete = heard.all(axis=1) & (len(owners) == period)
        #: (frames, period, subchannels), in columns of unit norm
        self.mixing = phasors(np.arange(period)[:, None] / period * frequencies[:, None])
        self.mixing *= (present[:, None] / np.sqrt(period)).astype(np.float32)
        self._ramps = phasors(frequencies[..., None] * np.arange(teeth) / assignment.fft_len)
        gram = _overlaps(frequencies, period) * (present[:, None] & present[..., None])
        #: (frames, subchannels, subchannels): that of the separated noise, over a sample's
        self.correlation = np.linalg.inv(gram + _RIDGE * np.eye(len(owners))).astype(np.complex64)
        self.correlation *= present[:, None]
        self.unmixing = self.correlation @ adjoint(self.mixing)
        gains = np.where(present, self.correlation.diagonal(axis1=1, axis2=2).real, 1)
        #: (frames, slots): the noise on each carrier over that on a sample
        self.noise_gains = np.repeat(gains, assignment.teeth, axis=1).astype(np.float32)

    @cached_property
    def active(self) -> np.ndarray:
        """(frames, slots): true where a carrier holds signal."""
        return self.heard.take(self.assignment.owners, axis=1) & self.assignment.used

    def separate(self, bodies: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """The carriers, and what no subchannel explains: (frames, period, rest), or None."""
        frames, assignment = len(bodies), self.assignment
        folded = bodies.reshape(frames, assignment.period, -1)
        streams = self.unmixing @ folded
        leftover = None
        if not self.complete.all():
            leftover = folded - self.mixing @ streams
            leftover[self.complete] = 0  # As in a batch of such frames alone.
        return self.carriers(streams).reshape(frames, -1, *bodies.shape[2:]), leftover

    def carriers(self, streams: np.ndarray) -> np.ndarray:
        """The inverse of `streams`, which it may overwrite: (frames, slots, rest)."""
        streams = streams.reshape(*self._ramps.shape, -1)
        if self.assignment.teeth > _MOST_TEETH_BY_MATRIX:
            streams *= self._ramps.conj()[..., None]
            streams = scipy.fft.fft(streams, axis=2, norm="ortho", overwrite_x=True)
        elif self.assignment.teeth > 1:
            streams = adjoint(self._first_samples) @ streams
        return streams.reshape(len(streams), len(self.assignment.bins), -1)

    def streams(self, carriers: np.ndarray) -> np.ndarray:
        """Each subchannel's first samples (frames, subchannels, teeth, rest), from its carriers."""
        streams = carriers.reshape(*self._ramps.shape, -1)
        if self.assignment.teeth > _MOST_TEETH_BY_MATRIX:
            return scipy.fft.ifft(streams, axis=2, norm="ortho") * self._ramps[..., None]
        return self._first_samples @ streams if self.assignment.teeth > 1 else streams

    @cached_property
    def _first_samples(self) -> np.ndarray:
        """(frames, subchannels, samples, teeth): those of each carrier, of unit norm."""
        teeth = np.arange(self.assignment.teeth)
        inverse_dft = phasors(np.outer(teeth, teeth) / len(teeth)) / np.float32(len(teeth) ** 0.5)
        return self._ramps[..., None] * inverse_dft

    def tones(self) -> np.ndarray:
        """Each slot's waveform, of unit norm: (frames, fft_len, slots)."""
        tones = self.mixing[:, :, None, :, None] * self._first_samples.swapaxes(1, 2)[:, None]
        return tones.reshape(len(tones), self.assignment.fft_len, -1)
