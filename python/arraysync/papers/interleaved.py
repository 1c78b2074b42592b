"""Blind offsets of users on interleaved carriers: GSSE and GMLE.

After Zhang and Yin, "Blind carrier frequency offset estimation for interleaved orthogonal frequency
division multiple access uplink with multi-antenna receiver: algorithms and performance analysis".

User k has the bins q, q + K, q + 2K, ... Its signal repeats K times in a symbol, turning each time
by the effective offset (q + ξ)/K, so stacked snapshots lie in the span of v(ξ) ⊗ H of (9). `ranks`
(frames, users) are the dimensions of those spans: the path counts, but at most the antennas.
"""

from collections.abc import Callable, Sequence

import numpy as np
from gnuradio import arraysync
from gnuradio.arraysync import Array, FrameFormat, _kernels
from gnuradio.arraysync.algebra import adjoint, phasors_of_cycles
from gnuradio.arraysync.eigen import eigh
from gnuradio.arraysync.papers.model import blind_blocks
from gnuradio.arraysync.receivers.ofdma.assignment import Assignment
from gnuradio.arraysync.receivers.ofdma.search import RankReduction, block_polynomial

# The first cycles search the whole range: staying near GSSE's answer would keep its outliers.
_GLOBAL_CYCLES = 2
_MOST_CYCLES = 12
_LOCAL_REACH = 0.06
_CONVERGED = 2e-3  # The next cycle would move the offsets several times less.
_RIDGE = 1e-5
_ABOVE_NOISE = 2


def gsse(
    frames: np.ndarray, fmt: FrameFormat, array: Array, paths: int | Sequence[int] | None = None
) -> dict[str, np.ndarray]:
    """Section 3. `paths` is one count, or one for each user."""
    return _estimate(gsse_offsets, frames, fmt, array, paths)


def gmle(
    frames: np.ndarray, fmt: FrameFormat, array: Array, paths: int | Sequence[int] | None = None
) -> dict[str, np.ndarray]:
    """Section 4."""
    return _estimate(gmle_offsets, frames, fmt, array, paths)


def stacked_covariance(bodies: np.ndarray, period: int) -> np.ndarray:
    """The sample form of (11): the covariance of snapshots one subchannel's length apart."""
    frames, antennas = len(bodies), bodies.shape[-1]
    stacked = bodies.reshape(frames, period, -1, antennas).swapaxes(2, 3)
    stacked = stacked.reshape(frames, period * antennas, -1)
    return stacked @ adjoint(stacked) * np.float32(1 / stacked.shape[-1])


def user_searches(assignment: Assignment, weights: np.ndarray, ranks: np.ndarray) -> RankReduction:
    """The searches (22) of all frames and users, with `weights` as the noise projectors."""
    polynomials = block_polynomial(weights, weights.shape[-1] // assignment.period)
    return RankReduction(
        np.repeat(polynomials, assignment.users, axis=0),
        assignment.period,
        np.tile(assignment.subchannels, len(ranks))[:, None],
        ranks.ravel(),
    )


def gsse_searches(
    assignment: Assignment, covariance: np.ndarray, ranks: np.ndarray
) -> RankReduction:
    """The searches (22), without the paths that have sunk into the noise.

    The weakest direction of about as many paths as antennas often has. Its eigenvector is then
    noise, which loses no rank at the true offset and causes most of the printed method's outliers.
    """
    (values, vectors), size = eigh(covariance), covariance.shape[-1]
    spare = np.arange(size) < size - ranks.sum(axis=1, keepdims=True)
    noise = (values * spare).sum(axis=1, keepdims=True) / spare.sum(axis=1, keepdims=True)
    sunk = ~spare & (values < _ABOVE_NOISE * noise)
    richest = ranks == ranks.max(axis=1, keepdims=True)
    share = -(-sunk.sum(axis=1, keepdims=True) // richest.sum(axis=1, keepdims=True))
    ranks = ranks - richest * np.minimum(share, ranks // 4)
    noise_space = vectors * (spare | sunk)[:, None]
    return user_searches(assignment, noise_space @ adjoint(noise_space), ranks)


def gsse_offsets(assignment: Assignment, covariance: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """The subspace estimate (21)."""
    return gsse_searches(assignment, covariance, ranks).minimise()[0].reshape(ranks.shape)


def gmle_offsets(assignment: Assignment, covariance: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """The maximum-likelihood estimate (26), by alternating projection from GSSE's."""
    searches = gsse_searches(assignment, covariance, ranks)
    cfo = searches.minimise()[0]
    channels = searches.eigenvectors(cfo)
    cfo, channels = cfo.reshape(ranks.shape), channels.reshape(*ranks.shape, *channels.shape[1:])
    bases = _bases(assignment.period, assignment.subchannels + cfo, channels, ranks)
    moving = np.arange(len(cfo))
    for cycle in range(_MOST_CYCLES):
        before, own_bases, own_covariance = cfo[moving], bases[moving], covariance[moving]
        for k, subchannel in enumerate(assignment.subchannels):
            own_ranks, own_bases[:, k] = ranks[moving, k], 0
            search = _step(assignment, own_covariance, own_bases, k, own_ranks)
            if cycle < _GLOBAL_CYCLES:
                offsets = search.minimise()[0]
            else:
                offsets = search.minimise_near(before[:, k], _LOCAL_REACH)[0]
            cfo[moving, k] = offsets = offsets.clip(-0.52, 0.52)
            channel = search.eigenvectors(offsets)  # (34)
            own_bases[:, k] = _bases(assignment.period, subchannel + offsets, channel, own_ranks)
        bases[moving] = own_bases
        moving = moving[np.abs(cfo[moving] - before).max(axis=1) > _CONVERGED]
        if not len(moving):
            break
    return cfo


def _bases(
    period: int, frequencies: np.ndarray, channels: np.ndarray, ranks: np.ndarray
) -> np.ndarray:
    """The columns of V in (9), as rows (..., antennas, period·antennas); zero beyond the rank."""
    antennas = channels.shape[-1]
    rows = channels.swapaxes(-1, -2).copy()
    rows[ranks == antennas] = np.eye(antennas)
    rows[np.arange(antennas) >= ranks[..., None]] = 0
    steering = phasors_of_cycles(frequencies[..., None] * np.arange(period) / period)
    return (steering[..., None, :, None] * rows[..., None, :]).reshape(*rows.shape[:-1], -1)


def _step(
    assignment: Assignment, covariance: np.ndarray, others: np.ndarray, user: int, ranks: np.ndarray
) -> RankReduction:
    """The search (36) for one user, with the `others`' bases projected out.

    The eigenvalues of Ξ are those of the pencil (ΓᴴP·R·PΓ, ΓᴴPΓ), which spares the SVD (32) at
    every trial. Negating the first makes the largest the smallest.
    """
    frames, _, antennas, size = others.shape
    metrics, captured = _kernels.project_out(
        others.reshape(frames, -1, size), covariance, assignment.period
    )
    metrics[:, 0] += _RIDGE * np.eye(antennas, dtype=np.float32)
    subchannel = assignment.subchannels[user : user + 1]
    return RankReduction(-captured, assignment.period, subchannel, ranks, metrics)


def _estimate(
    offsets: Callable[[Assignment, np.ndarray, np.ndarray], np.ndarray],
    frames: np.ndarray,
    fmt: FrameFormat,
    array: Array,
    paths: int | Sequence[int] | None,
) -> dict[str, np.ndarray]:
    # The paper takes the path counts as known. The receiver checks them, or else counts them.
    receiver = arraysync.InterleavedReceiver(fmt, array.antennas, paths)
    counts = receiver.process(frames).paths if paths is None else paths
    ranks = np.broadcast_to(np.minimum(counts, array.antennas), (len(frames), len(fmt.users)))
    assignment = Assignment(fmt)
    covariance = stacked_covariance(blind_blocks(frames, fmt), assignment.period)
    return {"cfo": np.where(ranks > 0, offsets(assignment, covariance, ranks), np.nan)}
