"""FS-BEAM-UG: users whom the beams do not separate are fitted together (section IV)."""

import numpy as np
import scipy.fft
from scipy.sparse.csgraph import connected_components

from ...backend.channel import ChannelFit
from ...backend.noise import Noise
from .fs_beam import Alignment
from .search import OffsetSearch
from .training import TrainingModel

_CRITICAL_SHARE = 2 / 3  # ρ_th
_STEPS = 4
#: The most taps in a group, for each training sample.
_MOST_LOAD = 0.85


class Grouping:
    def __init__(self, model: TrainingModel, angles: np.ndarray, spread: float) -> None:
        self._model, self._angles, self._spread = model, angles, spread
        self._search, self._design = OffsetSearch(model), model.design()
        cells = model.format.training.any(axis=0).sum()
        self._largest = max(1, int(_MOST_LOAD * cells / model.format.channel_taps))

    def __call__(self, found: Alignment) -> np.ndarray:
        """Refit the channels of each group in place. Returns who (frames, users) is in one."""
        grouped = np.zeros_like(found.channels.active)
        for frame, critical in enumerate(self._critical(found)):
            for group in self._groups(found.doa[frame], found.channels.active[frame], critical):
                self._fit(found, frame, group)
                grouped[frame, group] = True
        found.channels.noise = Noise.white(found.noise, found.channels.taps.shape[3])
        return grouped

    def _critical(self, found: Alignment) -> np.ndarray:
        """Who falls short of the SNR expected of every user, and so meets interference."""
        rows, taps = self._model.rows, self._model.format.channel_taps
        received = found.received
        expected = received.mean(axis=1) / found.channels.active.sum(axis=1) / received.min(axis=1)
        # The paper's ρ_k sums over the beams, where its ρ_ex is for one antenna.
        achieved = found.ratios.mean(axis=2) * (rows - taps) / rows
        return found.channels.active & (achieved < _CRITICAL_SHARE * expected[:, None])

    def _groups(
        self, doa: np.ndarray, active: np.ndarray, critical: np.ndarray
    ) -> list[np.ndarray]:
        """Each critical user with its neighbours. Too large a group splits at its widest gap."""
        distance = np.abs(doa - doa[:, None])
        near = (distance < 4 * self._spread + 5) & critical[:, None] & active
        count, labels = connected_components(near, directed=False)
        pending = [np.flatnonzero(labels == label) for label in range(count)]
        groups = []
        while pending:
            group = pending.pop()
            if len(group) > self._largest:
                group = group[np.argsort(doa[group])]
                pending += np.split(group, [1 + np.diff(doa[group]).argmax()])
            elif len(group) > 1:
                groups.append(group)
        return groups

    def _fit(self, found: Alignment, frame: int, group: np.ndarray) -> None:
        """(32) to (34), on orthogonal beams so that the noise stays white."""
        channels, design = found.channels, self._design.only(group)
        qualified = found.ratios[frame, group].any(axis=0)
        doa = found.doa[frame, group]
        inside = (self._angles > doa.min() - self._spread) & (
            self._angles < doa.max() + self._spread
        )
        wanted = inside | qualified
        wanted = (wanted | np.roll(wanted, 1) | np.roll(wanted, -1))[::2]
        beams = found.beams(frame)[..., ::2][..., wanted]
        cfo = channels.cfo[frame, None]
        for _ in range(_STEPS):
            fit = ChannelFit(design, cfo[:, group], beams, step=True)
            step, channels.cfo_variance[frame, group] = fit.offset_step()
            cfo[:, group] = self._search.stepped(cfo[:, group], step)
        taps = np.zeros((len(group), *channels.taps.shape[2:]), np.complex64)
        taps[..., wanted] = fit.taps[0]
        channels.taps[frame, group] = scipy.fft.ifft(taps, norm="ortho") * 2**0.5
        found.noise[frame] = min(found.noise[frame], 2 * fit.noise[0])
