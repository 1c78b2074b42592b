"""Undoes all users' offsets at once, by least squares on each antenna."""

from functools import cached_property

import numpy as np
import scipy.fft

from .assignment import Assignment
from .search import adjoint

# Offsets of +1/2 and -1/2 put two neighbouring carriers on one frequency.
_RIDGE = 1e-6


def phasors(cycles: np.ndarray) -> np.ndarray:
    """exp(j2π·cycles) in single precision, and as accurate for many cycles as for few."""
    radians = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    values = np.empty(radians.shape, np.complex64)
    values.real, values.imag = np.cos(radians), np.sin(radians)
    return values


def real_products(first: np.ndarray, second: np.ndarray, keep: int) -> np.ndarray:
    """The real part of the inner product over all but the first `keep` axes."""
    shape = (*first.shape[:keep], -1)
    left, right = (np.ascontiguousarray(x).reshape(shape).view(np.float32) for x in (first, second))
    # Unlike einsum's, this sum is rounded alike in any batch.
    return (left[..., None, :] @ right[..., None])[..., 0, 0]


def energy(values: np.ndarray, keep: int) -> np.ndarray:
    """The sum of squares over all but the first `keep` axes."""
    values = np.ascontiguousarray(values)
    return real_products(values, values, keep)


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
        period, owners = assignment.period, assignment.subchannel_owners
        present = heard.take(owners, axis=1)
        frequencies = assignment.subchannels + np.nan_to_num(cfo).take(owners, axis=1)
        #: (frames, period, subchannels), in columns of unit norm
        self.mixing = phasors(np.arange(period)[:, None] / period * frequencies[:, None])
        self.mixing *= (present[:, None] / np.sqrt(period)).astype(np.float32)
        self._ramps = phasors(
            frequencies[..., None] * np.arange(assignment.teeth) / assignment.fft_len
        )
        exact = self.mixing.astype(complex)
        inverse = np.linalg.inv(adjoint(exact) @ exact + _RIDGE * np.eye(len(owners)))
        self.unmixing = (inverse @ adjoint(exact)).astype(np.complex64)
        gains = np.where(present, inverse.diagonal(axis1=1, axis2=2).real, 1)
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
        full = len(assignment.subchannels) == assignment.period and self.heard.all()
        leftover = None if full else folded - self.mixing @ streams
        if leftover is not None and len(assignment.subchannels) == assignment.period:
            leftover[self.heard.all(axis=1)] = 0  # As in a batch of such frames alone.
        return self.carriers(streams).reshape(frames, -1, *bodies.shape[2:]), leftover

    def carriers(self, streams: np.ndarray) -> np.ndarray:
        """The inverse of `streams`, which it overwrites: (frames, slots, rest)."""
        streams = streams.reshape(*self._ramps.shape, -1)
        if self.assignment.teeth > 1:
            streams *= self._ramps.conj()[..., None]
            streams = scipy.fft.fft(streams, axis=2, norm="ortho", overwrite_x=True)
        return streams.reshape(len(streams), len(self.assignment.bins), -1)

    def streams(self, carriers: np.ndarray) -> np.ndarray:
        """Each subchannel's first samples (frames, subchannels, teeth, rest), from its carriers."""
        streams = carriers.reshape(*self._ramps.shape, -1)
        if self.assignment.teeth > 1:
            streams = scipy.fft.ifft(streams, axis=2, norm="ortho")
            streams *= self._ramps[..., None]
        return streams

    def tones(self) -> np.ndarray:
        """Each slot's waveform, of unit norm: (frames, fft_len, slots)."""
        assignment = self.assignment
        if assignment.teeth == 1:
            return self.mixing
        teeth = np.arange(assignment.teeth)
        inverse_dft = phasors(np.outer(teeth, teeth) / len(teeth)) / np.float32(len(teeth) ** 0.5)
        first = self._ramps.swapaxes(1, 2)[..., None] * inverse_dft[:, None]
        tones = self.mixing[:, :, None, :, None] * first[:, None]
        return tones.reshape(len(tones), assignment.fft_len, -1)
