"""The stand-alone beamformer and offset compensator."""

import threading
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..frontend.beamformer import Beamformer
from ..frontend.compensator import OffsetCompensator
from ..geometry import Array
from .base import enlarge_buffers, snapshots
from .commands import accept_commands
from .lifetime import BasicBlock
from .thread_state import ThreadState

# A call into Python costs as much as a thousand large snapshots, so calls must be few and large.
_BATCH_BYTES = 2 << 20
_GATHERING_SECONDS = 1e-3


class _SteerableBlock(BasicBlock):
    """One item out for each item in, with its tags, through an algorithm that commands change."""

    def __init__(
        self, algorithm: Beamformer | OffsetCompensator, inputs: int, outputs: int
    ) -> None:
        super().__init__(type(self).__name__, [snapshots(inputs)], [snapshots(outputs)])
        enlarge_buffers(self, snapshots(outputs).itemsize)
        self._process_into = algorithm._process_into
        self._batch = _BATCH_BYTES // snapshots(inputs).itemsize
        self._lock = threading.Lock()
        self._thread_state = ThreadState()
        accept_commands(self, self._obey_if_valid)
        self.stop()

    def stop(self) -> bool:
        # GNU Radio gives a decimator a large input buffer, whatever block fills it. Buffers are
        # made before `start`, which restores the true rate for the tags.
        self.set_relative_rate(1, self._batch)
        self._thread_state.release()
        return True

    def start(self) -> bool:
        self.set_relative_rate(1, 1)
        self._thread_state.hold()
        return True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1]

    def general_work(self, inputs: Sequence[np.ndarray], outputs: Sequence[np.ndarray]) -> int:
        count = min(len(inputs[0]), len(outputs[0]))
        with self._lock:
            self._process_into(inputs[0][:count], outputs[0][:count])
        self.consume(0, count)
        if count == len(inputs[0]) < self._batch // 4:
            time.sleep(_GATHERING_SECONDS)
        return count

    def _obey_if_valid(self, entries: dict[str, Any]) -> None:
        if entries.get("valid", True):
            self._obey(entries)

    def _obey(self, entries: dict[str, Any]) -> None:
        raise NotImplementedError


class beamformer(_SteerableBlock):
    """Snapshots in, vectors of beams out. It takes `Beamformer`'s arguments.

    The `command` port takes `angles`, or a receiver's estimates: each user then gets an equal
    share of the beams, which follow its first directions in `doa`.
    """

    def __init__(self, array: Array, angles: ArrayLike | None = None) -> None:
        self._beamformer = bank = Beamformer(array, angles)
        super().__init__(bank, bank.array.antennas, bank.beams)

    @property
    def angles(self) -> np.ndarray:
        return self._beamformer.angles

    def set_angles(self, angles: ArrayLike) -> None:
        with self._lock:
            self._beamformer.steer(angles)

    def _obey(self, entries: dict[str, Any]) -> None:
        if "angles" in entries:
            angles = entries["angles"]
        elif "doa" in entries:  # Each user gets an equal share of the beams.
            doa = np.atleast_2d(entries["doa"])
            angles = doa[:, : -(-len(self.angles) // len(doa))]
        else:
            raise InputError("the beamformer needs the key 'angles' or 'doa'")
        self.set_angles(_known(angles, self.angles))


class offset_compensator(_SteerableBlock):
    """Vectors of branches in and out. It takes `OffsetCompensator`'s arguments.

    The `command` port takes any of `cfo`, `doppler` and `angles`, or a receiver's estimates.
    """

    def __init__(
        self,
        fft_len: int,
        cfo: ArrayLike = 0.0,
        doppler: float = 0.0,
        angles: ArrayLike | None = None,
    ) -> None:
        self._compensator = bank = OffsetCompensator(fft_len, cfo, doppler, angles)
        super().__init__(bank, bank.branches, bank.branches)

    def tune(
        self,
        cfo: ArrayLike | None = None,
        doppler: float | None = None,
        angles: ArrayLike | None = None,
    ) -> None:
        with self._lock:
            self._compensator.tune(cfo, doppler, angles)

    def _obey(self, entries: dict[str, Any]) -> None:
        bank = self._compensator
        cfo, doppler, angles = (entries.get(key) for key in ("cfo", "doppler", "angles"))
        if cfo is None and doppler is None and angles is None:
            raise InputError("the compensator needs the key 'cfo', 'doppler' or 'angles'")
        if cfo is not None:
            if "doa" in entries and bank.branches % np.size(cfo) == 0:  # Shares as for beams.
                cfo = np.repeat(cfo, bank.branches // np.size(cfo))
            cfo = _known(np.resize(cfo, bank.branches) if np.size(cfo) == 1 else cfo, bank.cfo)
        # Branches without directions can still follow an estimate's oscillator offset.
        unusable = bank.angles is None and "valid" in entries
        if unusable or (isinstance(doppler, float) and np.isnan(doppler)):
            doppler = None
        self.tune(cfo, doppler, angles)


def _known(values: Any, present: np.ndarray) -> np.ndarray:
    """`values`, but `present` ones in place of the NaN that a silent user gets."""
    values = np.ravel(values)
    if values.dtype.kind != "f" or values.shape != present.shape:
        return values
    return np.where(np.isnan(values), present, values)
