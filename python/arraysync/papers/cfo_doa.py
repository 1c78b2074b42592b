"""Blind offsets and directions of users on any carriers, by rank reduction.

After Zhang, Yin and Gao, "Joint CFO and DOA estimation for multiuser OFDMA uplink".

A window of L snapshots lies in the span of b ⊗ a of (12): b turns at a carrier's frequency plus its
user's offset, and a points at one of that user's clusters. The paper needs a new channel in every
symbol. On a static one a user's clusters are coherent, and each carrier is searched by itself.
"""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
import scipy.fft
from gnuradio import arraysync
from gnuradio.arraysync import Array, FrameFormat, InputError, LinearArray, _kernels
from gnuradio.arraysync.algebra import adjoint, phasors_of_cycles
from gnuradio.arraysync.eigen import eigh
from gnuradio.arraysync.errors import check_integer
from gnuradio.arraysync.geometry import uniform_line
from gnuradio.arraysync.papers.model import blind_blocks
from gnuradio.arraysync.receivers.ofdma.assignment import Assignment
from gnuradio.arraysync.receivers.ofdma.search import RankReduction

# The paper's window is about three quarters of the symbol. The cost grows with the cube of window
# times antennas, so larger arrays, which need less, get a shorter one.
_USUAL_SHARE = 50 / 64
_USUAL_DIMENSIONS = 200
_SPARE_SNAPSHOTS = 1.5
# The paper's search is accepted at once below this cost. Otherwise the channel counts as static if
# the search by carrier reaches this share of it.
_CLEAR_COST = 0.01
_STATIC_COST_RATIO = 0.5


def rank_reduction(
    frames: np.ndarray,
    fmt: FrameFormat,
    array: Array,
    clusters: int | Sequence[int] | None = None,
    window: int | None = None,
) -> dict[str, np.ndarray]:
    """Offsets by (20) and directions by (22). `clusters` is one count, or one for each user."""
    line, assignment = uniform_line(array, "rank-reduction"), Assignment(fmt)
    # The paper takes the cluster counts as known. The receiver checks them, or else counts them.
    receiver = arraysync.CfoDoaReceiver(fmt, line, clusters, window=window)
    given = receiver.process(frames).clusters if clusters is None else clusters
    counts = np.broadcast_to(given, (len(frames), assignment.users))
    bodies, most = blind_blocks(frames, fmt), counts.max(axis=0, initial=1)
    if clusters is None:
        setup = fmt.fft_len, bodies.shape[2], assignment.sizes, line.antennas, window
        most = np.minimum(most, most_clusters(*setup, most.max()))
    subspaces = Subspaces(bodies, receiver.window)
    cfo, static = search_offsets(assignment, subspaces, counts, most)

    ranks = np.where(static[:, None], counts > 0, np.minimum(counts, most))
    polynomial = subspaces.noise_polynomial(ranks @ assignment.sizes)
    doa = np.full((*counts.shape, counts.max(initial=1)), np.nan)
    pooled = pooled_searches(assignment, polynomial, ranks).eigenvectors(cfo.ravel())
    pooled = pooled.reshape(*counts.shape, *pooled.shape[1:])
    for k, carriers in enumerate(assignment.carriers):
        each = [RankReduction(polynomial, fmt.fft_len, c[None], ranks[:, k]) for c in carriers]
        signatures = np.stack([one.eigenvectors(cfo[:, k])[..., 0] for one in each], axis=-1)
        for frame in np.flatnonzero(counts[:, k]):
            count = counts[frame, k]
            span = signatures[frame] if static[frame] else pooled[frame, k, :, :count]  # (21)
            doa[frame, k, :count] = directions(span, line, count)
    return {"cfo": np.where(counts > 0, cfo, np.nan), "doa": doa}


def directions(span: np.ndarray, line: LinearArray, count: int) -> np.ndarray:
    """The `count` minima of (22), for columns that `span` a user's steering vectors.

    They come from that polynomial's roots nearest the unit circle. The paper roots its derivative
    (24), which loses two clusters whose minima have merged.
    """
    size = line.antennas // line.subarrays  # Subarrays see the same directions.
    if count >= size or not np.isfinite(span).all():
        return np.full(count, np.nan)
    noise_space = np.linalg.svd(np.hstack(np.split(span, line.subarrays)))[0][:, count:]
    projector = noise_space @ adjoint(noise_space)
    roots = np.roots([np.trace(projector, lag) for lag in range(size - 1, -size, -1)])
    nearest = roots[np.argsort(np.abs(roots))][size - 1 - count : size - 1]
    cosines = np.angle(nearest) / (2 * np.pi * line.spacing)
    return np.sort(np.degrees(np.arccos(cosines.clip(-1, 1))))


class Found(NamedTuple):
    cfo: np.ndarray  #: (frames, users)
    cost: np.ndarray  #: (frames, users): the mean of the eigenvalues that should vanish, 0 to 1


class Subspaces:
    """The decomposition (14), (15) of `bodies` (frames, fft_len, symbols, antennas)."""

    def __init__(self, bodies: np.ndarray, window: int) -> None:
        self._antennas = bodies.shape[-1]
        self._rows = eigh(_kernels.smoothed_covariance(bodies, window))[1].swapaxes(1, 2)

    def noise_polynomial(
        self, dimensions: np.ndarray, chosen: np.ndarray | None = None
    ) -> np.ndarray:
        """That of the noise projector, for signal spaces of `dimensions` in the `chosen` frames."""
        bases = self._rows if chosen is None else compress(self._rows, chosen)
        return np.stack([self._noise_part(*pair) for pair in zip(bases, dimensions, strict=True)])

    def _noise_part(self, rows: np.ndarray, signals: int) -> np.ndarray:
        """From the noise space or the signal space, whichever is smaller."""
        if 2 * signals >= len(rows) or not signals:
            return _polynomial(rows[: len(rows) - signals], self._antennas)
        polynomial = -_polynomial(rows[-signals:], self._antennas)
        polynomial[0] += np.eye(self._antennas, dtype=np.float32)
        return polynomial


def _polynomial(rows: np.ndarray, antennas: int) -> np.ndarray:
    """`block_polynomial` of Σ row·rowᴴ, as a correlation along the window."""
    window = rows.shape[1] // antennas
    length = scipy.fft.next_fast_len(2 * window - 1)
    spectra = scipy.fft.fft(rows.T.reshape(window, antennas, -1), length, axis=0)
    products = spectra @ adjoint(spectra)
    return scipy.fft.fft(products, axis=0)[:window] * np.float32(1 / (length * window))


def pooled_searches(
    assignment: Assignment, polynomial: np.ndarray, clusters: np.ndarray
) -> RankReduction:
    """The paper's searches (20): Π of (19) sums over a user's carriers before it loses rank."""
    terms = np.arange(polynomial.shape[1])
    means = np.stack(
        [
            phasors_of_cycles(np.outer(own, terms) / assignment.fft_len).mean(axis=0)
            for own in assignment.carriers
        ]
    )
    polynomials = (polynomial[:, None] * means[..., None, None]).reshape(-1, *polynomial.shape[1:])
    return RankReduction(polynomials, assignment.fft_len, np.zeros(1), clusters.ravel())


def search_pooled(assignment: Assignment, polynomial: np.ndarray, clusters: np.ndarray) -> Found:
    cfo, cost = pooled_searches(assignment, polynomial, clusters).minimise()
    return Found(
        cfo.reshape(clusters.shape), cost.reshape(clusters.shape) / np.maximum(clusters, 1)
    )


def search_by_carrier(assignment: Assignment, polynomial: np.ndarray) -> Found:
    """The search for a static channel, whose clusters are coherent: each carrier loses one rank."""
    ranks = np.ones(len(polynomial), int)
    searches = [
        RankReduction(polynomial, assignment.fft_len, c, ranks) for c in assignment.carriers
    ]
    cfo, cost = np.stack([search.minimise() for search in searches], axis=-1)
    return Found(cfo, cost)


def search_offsets(
    assignment: Assignment, subspaces: Subspaces, clusters: np.ndarray, most: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The offsets, and whether each frame has one signature a carrier.

    On a static channel the paper's search finds no loss of rank, and the one by carrier does.
    `most` are the cluster counts that the window allows for.
    """
    ranks, heard = np.minimum(clusters, most), clusters > 0
    polynomial = subspaces.noise_polynomial(ranks @ assignment.sizes)
    cfo, cost = search_pooled(assignment, polynomial, ranks)
    single = np.all(clusters <= 1, axis=1)
    doubtful: np.ndarray = single | ((cost > _CLEAR_COST) & heard).any(axis=1)
    if doubtful.any():
        heard, cost = heard[doubtful], cost[doubtful]
        polynomial = subspaces.noise_polynomial(heard @ assignment.sizes, doubtful)
        other = search_by_carrier(assignment, polynomial)
        ratio = (np.abs(other.cost) + 1e-5) / (np.abs(cost) + 1e-5)
        static = (np.log(ratio / _STATIC_COST_RATIO) * heard).sum(axis=1) < 0
        cfo[doubtful] = np.where(static[:, None], other.cfo, cfo[doubtful])
        single[doubtful] |= static
    return cfo, single


def shortest_window(sizes: np.ndarray, antennas: int, clusters: int) -> int:
    """Lemma 2's bound (25), for users of `sizes` carriers with up to `clusters` clusters each."""
    descending = np.sort(sizes)[::-1]
    return int(descending[0] + 1 + descending[antennas // clusters :].sum())


def choose_window(
    fft_len: int,
    symbols: int,
    sizes: np.ndarray,
    antennas: int,
    clusters: np.ndarray,
    window: int | None,
) -> int:
    """`window` if it can work, or else the reason; for None, a good one."""
    most = int(clusters.max())
    if antennas < 2 * most:
        raise InputError(
            f"{most} cluster(s) need at least {2 * most} antennas, twice as many (Lemma 2), but "
            f"there are {antennas}; add antennas or lower clusters"
        )
    shortest, dimensions = shortest_window(sizes, antennas, most), int(sizes @ clusters)
    if shortest > fft_len:
        raise InputError(
            f"Lemma 2 needs a window of {shortest} samples, but a symbol has {fft_len}; "
            "leave a carrier empty"
        )
    if window is None:
        usual = min(round(_USUAL_SHARE * fft_len), _USUAL_DIMENSIONS // antennas)
        ample = fft_len + 1 - int(np.ceil(_SPARE_SNAPSHOTS * dimensions / symbols))
        window = max(shortest, min(usual, ample))
    window = check_integer("window", window, 2, fft_len)
    if window < shortest:
        raise InputError(
            f"a window of {window} is below the {shortest} samples that Lemma 2 needs for these "
            f"users, {most} cluster(s) and {antennas} antennas; raise window, or leave it out"
        )
    shifts = fft_len - window + 1
    if symbols * shifts < dimensions:
        raise InputError(
            f"{symbols} symbol(s) give {symbols * shifts} windows of {window} samples, fewer than "
            f"the {dimensions} signal dimensions; raise data_symbols to at least "
            f"{-(-dimensions // shifts)}" + (", or lower window" if window > shortest else "")
        )
    return window


def most_clusters(
    fft_len: int, symbols: int, sizes: np.ndarray, antennas: int, window: int | None, limit: int
) -> int:
    """The largest cluster count up to `limit` that there is a window for with room to spare."""
    for count in range(min(antennas // 2, limit), 1, -1):
        shortest = shortest_window(sizes, antennas, count)
        length = shortest if window is None else check_integer("window", window, 2, fft_len)
        snapshots = symbols * (fft_len - length + 1)
        if length >= shortest and snapshots >= _SPARE_SNAPSHOTS * count * sizes.sum():
            return count
    return 1
