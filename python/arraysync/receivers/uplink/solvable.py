"""Refuses formats from which the users' offsets, channels or data cannot be told apart."""

from itertools import combinations

import numpy as np

from ...errors import InputError
from ...waveform.format import FrameFormat
from ..algebra import adjoint
from .layout import Layout

#: Fewer antennas form beams too wide to take the place of training.
FEWEST_FOR_BEAMS = 16
#: With more taps than this for each training value, a joint fit needs many antennas,
CROWDED_LOAD = 0.85
#: and beyond this one it fails.
FULL_LOAD = 0.95


def training_load(layout: Layout) -> float:
    """The most unknown taps for each training value, among users who train together."""
    cells = layout.format.training.reshape(layout.users, -1) != 0
    together = cells @ cells.T
    for _ in range(layout.users.bit_length()):
        together = together @ together
    taps = np.minimum(layout.format.channel_taps, cells.sum(axis=1))
    return float(max(taps[group].sum() / cells[group].any(axis=0).sum() for group in together))


def check_training(fmt: FrameFormat) -> None:
    if fmt.training_symbols == 0:
        raise InputError(
            "the uplink receiver needs training; add a training symbol for each user, or use a "
            "blind receiver (interleaved or cfo-doa)"
        )
    for k, user in enumerate(fmt.users):
        trained = np.any(user.training, axis=0)
        too_few = trained.sum() < fmt.channel_taps and not trained[user.carriers].all()
        if too_few or np.count_nonzero(user.training) < fmt.channel_taps + 2:
            raise InputError(
                f"users[{k}] trains on {trained.sum()} carriers, too few for an offset and "
                f"{fmt.channel_taps} taps; lower channel_taps or add training"
            )


def check_separable(layout: Layout, antennas: int) -> None:
    fmt, bases = layout.format, layout.bases
    sharing = np.bincount(np.concatenate([user.carriers for user in fmt.users])).max()
    if fmt.data_symbols and sharing > antennas:
        raise InputError(
            f"{sharing} users share a carrier, but {antennas} antenna(s) separate at most "
            f"{antennas}; add antennas, or give the users different data_carriers"
        )
    for k, q in combinations(range(layout.users), 2):
        cosines = np.linalg.svd(bases[k] @ adjoint(bases[q]), compute_uv=False)
        cells = np.count_nonzero(np.abs(fmt.users[k].training) + np.abs(fmt.users[q].training))
        # Subspaces that fill the training between them must meet, however well it was chosen.
        shared = cosines[-1] if 2 * fmt.channel_taps >= cells else cosines[0]
        if shared > 0.9999:
            raise InputError(
                f"users[{k}] and users[{q}] have the same training, up to a gain and a delay "
                "within channel_taps; give each its own sequence, or let them take turns"
            )
    needed = max(FEWEST_FOR_BEAMS, 2 * layout.users)
    if layout.users > 1 and training_load(layout) > CROWDED_LOAD and antennas < needed:
        raise InputError(
            f"{layout.users} users of {fmt.channel_taps} taps are more than the training supports "
            f"on {antennas} antennas; lower channel_taps, add training symbols, or use at least "
            f"{needed} calibrated antennas"
        )
