"""The usual estimate of offsets, for comparison: the phase from one DMRS symbol to the next."""

from itertools import pairwise

import numpy as np
import scipy.fft

from .slots import SlotLayout


def dmrs_only_offsets(layout: SlotLayout, frames: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Each user's offset in spacings, (frames, users), from frames without the carrier phase.

    It aliases once the phase turns by half a cycle between two DMRS symbols, and is zero where
    there is only one.
    """
    offsets = np.zeros((len(frames), len(layout.cell.users)))
    for k, grant in enumerate(layout.cell.users):
        bodies = layout.body_starts[list(grant.dmrs_symbols)]
        spectra = scipy.fft.fft(frames[:, bodies[:, None] + np.arange(layout.fft_len)], axis=2)
        gains = spectra[:, :, layout.dmrs_bins(grant)] * layout.dmrs[k][numbers, ..., None].conj()
        own = gains[:, :, ::2] + gains[:, :, 1::2]  # The other cover code cancels.
        for earlier, later in pairwise(own.swapaxes(0, 1)):
            turn = np.angle(np.sum(later * earlier.conj(), axis=(1, 2))) / (2 * np.pi)
            offsets[:, k] += turn * layout.fft_len / (bodies[-1] - bodies[0])
    return offsets
