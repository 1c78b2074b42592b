"""Undoes all users' offsets at once, by least squares on each antenna."""

from functools import cached_property

import numpy as np
import scipy.fft

from ... import _kernels
from ..algebra import adjoint, phasors_of_cycles
from .assignment import Assignment

# Offsets of +1/2 and -1/2 put two neighbouring carriers on one frequency.
_RIDGE = 1e-6
_WELL_CONDITIONED = 30
_MOST_TEETH_BY_MATRIX = 32  # An FFT is slower up to here.


def _overlaps(frequencies: np.ndarray, period: int) -> np.ndarray:
    """The inner products of unit tones of `period` samples, summed as geometric series."""
    ratio, last = (np.exp(2j * np.pi * cycles) for cycles in (frequencies / period, frequencies))
    gaps = 1 - ratio.conj()[..., None] * ratio[:, None]
    sums = 1 - last.conj()[..., None] * last[:, None]
    distances = period * (gaps.real**2 + gaps.imag**2)
    return np.where(distances > 1e-18, sums * gaps.conj() * (1 / np.maximum(distances, 1e-18)), 1)


def _inverse(gram: np.ndarray) -> np.ndarray:
    """In single precision, and again in double where carriers have come close."""
    slots = np.arange(gram.shape[-1])
    gram[:, slots, slots] += _RIDGE
    inverse = _kernels.positive_inverse(gram)
    gains = inverse[:, slots, slots].real
    if (close := ~((gains > 0) & (gains < _WELL_CONDITIONED)).all(axis=1)).any():
        inverse[close] = np.linalg.inv(gram[close])
    return inverse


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
        self.mixing = phasors_of_cycles(np.arange(period)[:, None] / period * frequencies[:, None])
        self.mixing *= (present[:, None] / np.sqrt(period)).astype(np.float32)
        self._ramps = phasors_of_cycles(
            frequencies[..., None] * np.arange(teeth) / assignment.fft_len
        )
        gram = _overlaps(frequencies, period)
        if not heard.all():
            gram = np.where(present[:, None] & present[..., None], gram, np.eye(len(owners)))
        self._gram = gram.astype(np.complex64)
        #: (frames, subchannels, subchannels): that of the separated noise, over a sample's
        self.correlation = _inverse(gram)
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
        inverse_dft = phasors_of_cycles(np.outer(teeth, teeth) / len(teeth)) / np.float32(
            len(teeth) ** 0.5
        )
        return self._ramps[..., None] * inverse_dft

    def matched(self, bodies: np.ndarray) -> np.ndarray:
        """Like the carriers of `separate`, but with all their leaks: a matched filter for each."""
        streams = adjoint(self.mixing) @ bodies.reshape(len(bodies), self.assignment.period, -1)
        return self.carriers(streams).reshape(len(bodies), -1, *bodies.shape[2:])

    def overlaps(self) -> np.ndarray:
        """(frames, slots, slots): the inner products of the slots' waveforms."""
        (frames, size), teeth = self._gram.shape[:2], self.assignment.teeth
        if teeth == 1:
            return self._gram
        first = self._first_samples.swapaxes(1, 2).reshape(frames, teeth, -1)
        products = (adjoint(first) @ first).reshape(frames, size, teeth, -1)
        products *= np.repeat(self._gram, teeth, axis=2)[:, :, None]
        return products.reshape(frames, size * teeth, -1)
