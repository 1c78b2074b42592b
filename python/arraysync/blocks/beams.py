"""The stand-alone beamformer and offset compensator."""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
from gnuradio import gr
from numpy.typing import ArrayLike

from ..errors import InputError
from ..frontend.beamformer import Beamformer
from ..frontend.compensator import OffsetCompensator
from ..geometry import LinearArray
from .base import enlarge_buffers, snapshots
from .commands import accept_commands


class _SteerableBlock(gr.sync_block):
    """One item out for each item in, with its tags, through an algorithm that commands change."""

    def __init__(
        self, algorithm: Beamformer | OffsetCompensator, inputs: int, outputs: int
    ) -> None:
        gr.sync_block.__init__(self, type(self).__name__, [snapshots(inputs)], [snapshots(outputs)])
        enlarge_buffers(self, snapshots(outputs).itemsize)
        self._process_into = algorithm._process_into
        self._lock = threading.Lock()
        accept_commands(self, self._obey_if_valid)

    def work(self, inputs: Sequence[np.ndarray], outputs: Sequence[np.ndarray]) -> int:
        with self._lock:
            self._process_into(inputs[0], outputs[0])
        return len(outputs[0])

    def _obey_if_valid(self, entries: dict[str, Any]) -> None:
        if entries.get("valid", True):
            self._obey(entries)

    def _obey(self, entries: dict[str, Any]) -> None:
        raise NotImplementedError


class beamformer(_SteerableBlock):
    """Snapshots in, vectors of beams out. It takes `Beamformer`'s arguments.

    The `command` port takes `angles`, or a receiver's estimates with one `doa` for each beam.
    """

    def __init__(self, array: LinearArray, angles: ArrayLike | None = None) -> None:
        self._beamformer = bank = Beamformer(array, angles)
        super().__init__(bank, array.antennas, bank.beams)

    @property
    def angles(self) -> np.ndarray:
        return self._beamformer.angles

    def set_angles(self, angles: ArrayLike) -> None:
        with self._lock:
            self._beamformer.steer(angles)

    def _obey(self, entries: dict[str, Any]) -> None:
        angles = entries.get("angles", entries.get("doa"))
        if angles is None:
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
            if np.size(entries.get("doa", ())) == bank.branches:  # A beam for each user's cluster.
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
