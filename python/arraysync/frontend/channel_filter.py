"""Weights each channel of a stream and moves it in time, keeping every sample's index.

The same pass joins a radio's separate streams into snapshots, and converts 16-bit samples.
"""

from collections.abc import Sequence

import numpy as np
import scipy.special

from .. import _kernels

#: In samples, either way.
MAX_DELAY = 4096
#: The item type of each channel's own stream, by UHD's name.
STREAM_TYPES = {"fc32": np.dtype(np.complex64), "sc16": np.dtype((np.int16, (2,)))}
#: What UHD multiplies each type by to give `fc32`.
SCALES = {"fc32": 1.0, "sc16": 1 / 32767}

# This windowed sinc errs by under -70 dB up to 0.42 of the sample rate.
_REACH, _KAISER_BETA = 16, 7.8
# Samples that are always kept, so that a new calibration with usual delays leaves no gap.
_LEAST_HISTORY = 64 + _REACH


class Streams:
    """Equally long arrays of a `STREAM_TYPES` type, one a channel. They slice like snapshots."""

    def __init__(self, channels: Sequence[np.ndarray]) -> None:
        self.channels = channels

    def __len__(self) -> int:
        return len(self.channels[0])

    def __getitem__(self, rows: slice) -> "Streams":
        return Streams([channel[rows] for channel in self.channels])


Samples = np.ndarray | Streams


def _filter(held: np.ndarray, samples: Samples, *taps_and_out: np.ndarray) -> bool:
    if not isinstance(samples, Streams):
        return _kernels.filter_snapshots(held, samples, *taps_and_out)
    kernel = _kernels.filter_sc16 if samples.channels[0].ndim == 2 else _kernels.filter_fc32
    return kernel(held, samples.channels, *taps_and_out)


def joined(held: np.ndarray, samples: Samples, first: int = 0) -> np.ndarray:
    """The snapshots of `held` and then `samples`, from row `first` on. Integers are not scaled."""
    antennas = held.shape[1]
    out = np.empty((len(held) + len(samples) - first, antennas), np.complex64)
    ones = np.ones((antennas, 1), np.float32)
    _filter(held, samples, np.full(antennas, first), ones, ones[:, 0], out)
    return out


class ChannelFilter:
    """out[n, m] = scale · weight[m] · in[n + advance[m], m], the same however it is cut.

    An output waits for the later samples that it needs, so output trails input until the last call.
    """

    def __init__(self, antennas: int, scale: float = 1.0) -> None:
        self._antennas, self._scale = antennas, scale
        self._history = _LEAST_HISTORY
        self.reset()
        self.set(np.ones(antennas), np.zeros(antennas))

    def reset(self) -> None:
        #: How many samples have come out.
        self.produced = 0
        # Enough samples before the next output for any advance, then those that wait.
        self._held: np.ndarray = np.zeros((self._history, self._antennas), np.complex64)

    def set(self, weights: np.ndarray, advances: np.ndarray) -> None:
        whole = np.floor(advances).astype(np.intp)
        if (more := _REACH - int(whole.min()) - self._history) > 0:
            self._held = np.pad(self._held, ((more, 0), (0, 0)))
            self._history += more
        fraction = (advances - whole)[:, None]
        time = np.arange(1 - _REACH, _REACH + 1) - fraction
        window = scipy.special.i0(_KAISER_BETA * np.sqrt(1 - (time / _REACH) ** 2))
        taps = np.sinc(time) * window / scipy.special.i0(_KAISER_BETA)
        self._taps = np.where(fraction == 0, time == 0, taps).astype(np.float32)
        self._first = self._history + whole + 1 - _REACH
        self._nearest = self._history + np.round(advances).astype(np.intp)
        self._weights = (self._scale * weights).astype(np.complex64)
        self._lookahead = max(int(np.max(whole + _REACH * (fraction[:, 0] > 0))), 0)

    def process(
        self, samples: Samples, last: bool = False, room: np.ndarray | None = None
    ) -> np.ndarray:
        """The outputs that `samples` complete, in `room` if they fit. With `last`, all the rest."""
        held, waiting = self._held, self._history + (0 if last else self._lookahead)
        count = max(len(held) + len(samples) - waiting, 0)
        if room is None or len(room) < count:
            room = np.empty((count, self._antennas), np.complex64)
        out = room[:count]
        if not _filter(held, samples, self._first, self._taps, self._weights, out):
            self._skip_bad_samples(joined(held, samples), out)
        self._held = joined(held, samples, count)
        self.produced += count
        return out

    def _skip_bad_samples(self, known: np.ndarray, out: np.ndarray) -> None:
        """A bad sample stays one bad sample, so that it costs no neighbouring frame."""
        bad = ~np.isfinite(known)
        known[bad] = 0
        _filter(known, known[:0], self._first, self._taps, self._weights, out)
        rows, channels = np.nonzero(bad)
        rows = rows - self._nearest[channels]
        inside = (rows >= 0) & (rows < len(out))
        out[rows[inside], channels[inside]] = np.nan
