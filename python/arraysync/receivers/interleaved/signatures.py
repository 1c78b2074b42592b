"""Offsets that leave one spatial signature on every carrier.

The paper's static channel gives each carrier one signature however many paths there are. That
needs no path counts, and holds where every user has more paths than there are antennas.
"""

import numpy as np

from ...algebra import gram
from ...eigen import eigvalsh
from ...papers import interleaved as paper
from ..ofdma.assignment import Assignment
from ..ofdma.fit import Fit
from ..ofdma.refinement import better_of, descend


def fit_signatures(assignment: Assignment, bodies: np.ndarray, live: np.ndarray) -> Fit:
    """The best fit to `bodies`."""
    fit = descend(Fit.at_zero(assignment, bodies, live))
    # What one user leaks into a silent one's subchannel has one signature too, and can pass for
    # that user. Then the subchannels span fewer dimensions than there seem to be users.
    products = gram(bodies.reshape(len(bodies), assignment.period, -1))
    powers = eigvalsh(products) / (assignment.per_subchannel * fit.symbols * fit.antennas[:, None])
    present = (powers > 1.5 * fit.noise[:, None] + 1e-5).sum(axis=1)
    doubtful = np.flatnonzero((present < fit.present.sum(axis=1)) | ~fit.identified)
    if not len(doubtful):
        return fit
    covariance = paper.stacked_covariance(bodies[doubtful], assignment.period)
    start = fit.part(doubtful, _capon_offsets(assignment, covariance))
    return better_of(fit, descend(start.without_silent_users()), doubtful)


def _capon_offsets(assignment: Assignment, covariance: np.ndarray) -> np.ndarray:
    """GSSE with the inverse covariance in place of a noise space of known size."""
    loading = np.float32(1e-3) * np.eye(covariance.shape[-1], dtype=np.float32)
    ranks = np.ones((len(covariance), assignment.users), int)
    searches = paper.user_searches(assignment, np.linalg.inv(covariance + loading), ranks)
    return searches.minimise()[0].reshape(ranks.shape)
