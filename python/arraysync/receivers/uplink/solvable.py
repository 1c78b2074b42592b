"""Refuses formats from which the users' offsets, channels or data cannot be told apart."""

from itertools import combinations

import numpy as np

from ...algebra import adjoint
from ...backend.chain import CROWDED_LOAD
from ...backend.channel import FEWEST_FOR_BEAMS
from ...errors import InputError
from ...waveform.format import FrameFormat
from .training import TrainingModel

#: With more taps than this for each training value, a joint fit fails.
FULL_LOAD = 0.95


def training_load(model: TrainingModel) -> float:
    """The most unknown taps for each training value, among users who train together."""
    cells = model.format.training.reshape(model.users, -1) != 0
    together = cells @ cells.T
    for _ in range(model.users.bit_length()):
        together = together @ together
    taps = np.minimum(model.format.channel_taps, cells.sum(axis=1))
    return float(max(taps[group].sum() / cells[group].any(axis=0).sum() for group in together))


def check_antennas(fmt: FrameFormat, antennas: int) -> None:
    cells = fmt.data | (fmt.reference != 0)
    sharing = cells[:, fmt.data.any(axis=0)].sum(axis=0).max(initial=0)
    if sharing > antennas:
        raise InputError(
            f"{sharing} users share a carrier, but {antennas} antenna(s) separate at most "
            f"{antennas}; add antennas, or give the users different data_carriers"
        )


def check_separable(model: TrainingModel, antennas: int) -> None:
    fmt, bases = model.format, model.bases
    for k, q in combinations(range(model.users), 2):
        cosines = np.linalg.svd(bases[k] @ adjoint(bases[q]), compute_uv=False)
        cells = np.count_nonzero(np.abs(fmt.users[k].training) + np.abs(fmt.users[q].training))
        # Subspaces that fill the training between them must meet, however well it was chosen.
        shared = cosines[-1] if 2 * fmt.channel_taps >= cells else cosines[0]
        if shared > 0.9999:
            raise InputError(
                f"users[{k}] and users[{q}] have the same training, up to a gain and a delay "
                "within channel_taps; give each its own sequence, or let them take turns"
            )
    needed = max(FEWEST_FOR_BEAMS, 2 * model.users)
    if model.users > 1 and training_load(model) > CROWDED_LOAD and antennas < needed:
        raise InputError(
            f"{model.users} users of {fmt.channel_taps} taps are more than the training supports "
            f"on {antennas} antennas; lower channel_taps, add training symbols, or use at least "
            f"{needed} calibrated antennas"
        )
