"""What every receiver does around its estimator: checks, batching, threads and bad frames."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import ClassVar, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..backend import check
from ..backend.memory import SteadyLink
from ..backend.records import selection
from ..blas import single_threaded_blas
from ..errors import InputError, check_choice, check_integer
from ..geometry import Array, LinearArray
from ..limits import MAX_ANTENNAS, MAX_FRAME_SAMPLES
from ..waveform.format import FormatLike, as_format
from .given import Estimator, Given, adopt, run_estimator
from .normalise import Normalised, Normaliser
from .result import Result, blank_invalid, concatenate, rescale, spread

ResultT = TypeVar("ResultT", bound=Result)


class Receiver(ABC, Generic[ResultT]):
    """Turns frames into estimates and symbols.

    With `track`, estimates carry over from frame to frame, so frames are taken in order on one
    thread. Otherwise `threads` share each batch, with the same results as one thread. A function
    as `method` gives the estimates, and the receiver does the rest.
    """

    METHODS: ClassVar[Sequence[str]]
    #: Samples times antennas handed to `_estimate` at once: few enough to stay in cache.
    _batch_samples = 1 << 17
    #: Threads take this many times more, since they queue for the GIL at every NumPy call.
    _threaded_batch_factor = 2

    def __init__(
        self, fmt: FormatLike, antennas: int, method: str | Estimator, track: bool, threads: int
    ) -> None:
        self.format = as_format(fmt)
        self.antennas = check_integer("antennas", antennas, 1, MAX_ANTENNAS)
        self.method = method if callable(method) else check_choice("method", method, self.METHODS)
        self._is_paper = isinstance(method, str) and method != "auto"
        self.track = bool(track)
        self.threads = check_integer("threads", threads, 1, 256)
        if self.format.frame_len * self.antennas > MAX_FRAME_SAMPLES:
            raise InputError(
                f"a frame of {self.format.frame_len} samples on {self.antennas} antennas exceeds "
                f"{MAX_FRAME_SAMPLES} samples in all; use shorter frames"
            )
        self._normalise, self._steady = Normaliser(self.format), SteadyLink()

    def process(self, frames: ArrayLike) -> ResultT:
        """Receive `frames`, shaped (frames, samples, antennas), or one frame without that axis.

        Each frame begins at its first sample; samples beyond the format's length are ignored.
        """
        checked = self._check(frames)
        if not callable(self.method):
            return self._process(checked, Given())
        given = self._run_estimator(self.method, checked)
        return adopt(self._process(checked, given), given)

    def _run_estimator(self, estimator: Estimator, frames: np.ndarray) -> Given:
        """It sees all usable frames at once, and may overwrite them."""
        with np.errstate(all="ignore"):
            batch = Normaliser(self.format)(np.ascontiguousarray(frames, np.complex64))
        return run_estimator(estimator, batch.frames, batch.usable, self.format, self._geometry())

    def _geometry(self) -> Array:
        """What a function is told of the antennas."""
        return getattr(self, "array", None) or LinearArray(self.antennas)

    def _process(self, checked: np.ndarray, given: Given) -> ResultT:
        shares = 1 if self.track else self.threads
        batch_samples = self._batch_samples * min(shares, self._threaded_batch_factor)
        most = max(1, batch_samples // (self.format.frame_len * self.antennas))
        with single_threaded_blas():
            if self.track and len(checked):
                return concatenate(list(self._process_in_order(checked, given, most)))
            # Equal batches, and as many for each thread.
            count = shares * max(1, math.ceil(len(checked) / (most * shares)))
            size = max(1, math.ceil(len(checked) / count))
            batches = [slice(i, i + size) for i in range(0, max(len(checked), 1), size)]
            each = map if shares == 1 or len(batches) == 1 else self._pool.map
            results = each(lambda part: self._process_batch(checked[part], given[part]), batches)
            return concatenate(list(results), each)

    def _process_in_order(self, frames: np.ndarray, given: Given, most: int) -> Iterator[ResultT]:
        first = 0
        while first < len(frames):
            count = min(len(frames) - first, self._steady.until_renewal())
            part = slice(first, first := first + math.ceil(count / math.ceil(count / most)))
            yield self._process_batch(frames[part], given[part])
            self._steady.advance(part.stop - part.start)

    @cached_property
    def _pool(self) -> ThreadPoolExecutor:
        """Its threads keep their kernels' scratch memory between calls, and end with us."""
        return ThreadPoolExecutor(self.threads)

    @property
    def gives_symbols(self) -> bool:
        """False for a blind receiver whose format has no training."""
        return self._empty().symbols is not None

    def reset(self) -> None:
        """Forget what `track` has learnt, as after a retune."""
        self._steady.reset()

    def _estimate_batch(self, batch: Normalised) -> ResultT:
        """Receive one or more finite frames that are free of DC offset.

        Frames of unit power may be overwritten, but no view of them kept. A frame's result must not
        depend on the rest of the batch, and without `track` several threads may call this at once.
        """
        return self._estimate(batch.frames)

    def _estimate(self, frames: np.ndarray) -> ResultT:
        """Override this instead, where the samples are all that is needed."""
        raise NotImplementedError

    @abstractmethod
    def _empty(self) -> ResultT:
        """A result of no frames, with the fields, shapes and types that `_estimate` gives."""

    def _check(self, frames: ArrayLike) -> np.ndarray:
        array, length = np.asarray(frames), self.format.frame_len
        if array.dtype.kind not in "cfiu":
            raise InputError(f"frames must be complex samples, not {array.dtype}")
        if array.ndim not in (2, 3):
            raise InputError(f"frames must be (frames, samples, antennas), not {array.shape}")
        if array.shape[-1] != self.antennas:
            raise InputError(
                f"the receiver has {self.antennas} antennas but the frames have "
                f"{array.shape[-1]}; shape them (frames, samples, antennas)"
            )
        if array.shape[-2] < length:
            raise InputError(
                f"the format's frames have {length} samples but these have {array.shape[-2]}; "
                "pass whole frames"
            )
        return (array if array.ndim == 3 else array[None])[:, :length]

    def _process_batch(self, frames: np.ndarray, given: Given) -> ResultT:
        # Degenerate frames may divide by zero. They end as invalid frames, not as warnings.
        with np.errstate(all="ignore"):
            batch = self._normalise(np.ascontiguousarray(frames, np.complex64))
            batch.given = given[selection(batch.usable)]
            try:
                result = self._estimate_batch(batch) if len(batch.frames) else self._empty()
            except np.linalg.LinAlgError:
                if len(frames) > 1:  # One singular frame must not cost its neighbours.
                    each = (slice(f, f + 1) for f in range(len(frames)))
                    return concatenate([self._process_batch(frames[f], given[f]) for f in each])
                result = spread(self._empty(), np.zeros(1, bool))
            self._normalise.release(batch)
            result.valid = result.valid & np.isfinite(result.cfo).any(axis=1)
            if result.reason is None:
                result.reason = check.no_reasons(len(result))
            result.reason[~result.valid & (result.reason == "")] = check.NO_FIT
            blank_invalid(result)
            rescale(result, batch.amplitude)
        if not batch.usable.all():
            result = spread(result, batch.usable)
            assert result.reason is not None
            result.reason[~batch.usable] = check.BAD_SAMPLES
        result.dead_antennas = batch.dead_antennas
        return result
