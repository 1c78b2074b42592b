"""What the training says besides the offsets: the noise, and whether to believe any of it."""

from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.special

from ...algebra import (
    adjoint,
    column_energy,
    frame_energy,
    gram,
    neighbour_product,
    phasors,
    product,
)
from .training import Training

#: Single precision resolves nothing weaker than this, in a frame of unit power.
NOISE_FLOOR = 1e-7
#: Nor does the estimator's short series resolve less than this share of the training.
_SERIES_FLOOR = 1e-5
_FALSE_ALARM = 1e-7
_SNAPSHOTS = 16
#: Echoes of a wrong signal look independent, but meet the training at mostly the same lags.
_ECHO_OVERLAP = 4
#: The strongest tone's share of the power beyond which a frame may be just a few tones.
_TONAL = 0.1
#: A channel shape is worth fitting once it holds this many times the noise.
_SHAPE_COST = 1.5


class Evidence(NamedTuple):
    valid: np.ndarray  #: (frames,)
    noise: np.ndarray  #: (frames,): power on one antenna
    power: np.ndarray  #: (frames,): of signal and noise together
    drift: np.ndarray  #: (frames,): the power that the derivatives add to the fit, beyond noise
    #: (frames,): the noise as the offsets' estimates meet it, which includes that drift
    along_drift: np.ndarray
    further: np.ndarray  #: (frames, shapes): what each beyond the first size adds to a beam


class TrainingCheck:
    """Examines the first span of the training, once `size` shapes are fitted to it."""

    def __init__(self, training: Training, size: int) -> None:
        self._training, self._size, span = training, size, training.spans[0]
        basis, core = span.basis[:, :size].astype(complex), training.sizes[0]
        #: What a beam's own Doppler spread does to these first shapes is not taken for noise.
        self.drifting = max(0, min(core, 3 * len(basis) // 4 - size))
        vectors = np.hstack([basis, 1j * span.radians[:, None] * basis[:, : self.drifting]])
        # Made orthonormal in this order, no drift is mistaken for a further shape.
        order = np.r_[:core, size : size + self.drifting, core:size]
        overlaps = (adjoint(vectors) @ vectors + np.diag(1e-5 * (order >= core)))[
            np.ix_(order, order)
        ]
        self._whiten = (
            np.linalg.inv(np.linalg.cholesky(overlaps)).T[order.argsort()].astype(np.complex64)
        )
        count = min(_SNAPSHOTS, training.format.fft_len)
        stride = training.format.fft_len // count
        self._snapshots = slice(0, count * stride, stride)
        lags = np.subtract.outer(np.arange(count), np.arange(count)).reshape(-1, 1)
        self._lag_sums = (lags == np.arange(1, max(count, 2))).astype(np.complex64)
        frequencies = np.linspace(0, 2 * np.pi, 4 * count, endpoint=False)
        self._tones = 2 * phasors(np.outer(np.arange(1, max(count, 2)), frequencies))
        symbols = span.basis[:, :size].reshape(-1, training.format.fft_len, size)
        self._spectra = scipy.fft.fft(symbols, axis=1).reshape(-1, size).T.copy()
        # Even paths that all add up at one frequency fill about this many carriers.
        trained = np.count_nonzero(training.known[span.symbols].any(axis=0))
        self._fewest_carriers = trained / max(training.format.channel_taps, 8)

    def __call__(
        self,
        samples: np.ndarray,
        taps: np.ndarray,
        total: np.ndarray,
        weights: np.ndarray | None = None,
    ) -> Evidence:
        """`taps` of all beams, with `drifting` derivatives, were fitted to `samples`.

        `weights` (frames, antennas) multiplied those, and `total` is their energy then.
        """
        held = column_energy(product(taps, self._whiten))
        freedom = (samples.shape[1] - held.shape[1]) * samples.shape[2]
        level = total / samples[0].size
        noise = np.maximum((total - held.sum(axis=1, dtype=float)) / freedom, _SERIES_FLOOR * level)
        core, (rank, tone) = self._training.sizes[0], self._coherence(samples, weights)
        shares = column_energy(taps) / total[:, None]
        valid = self._is_training(taps[..., :core], shares, rank, tone)
        if self._size > core and not valid.all():
            valid |= self._is_training(taps[..., : self._size], shares, rank, tone)
        drifts = held[:, core : core + self.drifting].sum(axis=1) / samples[0].size
        drift = drifts - noise * self.drifting / samples.shape[1]
        along = np.maximum(drifts * samples.shape[1] / max(self.drifting, 1), noise)
        further = held[:, core + self.drifting :] / taps.shape[1]
        return Evidence(valid, noise, level, drift, along, further)

    def left_over(self, samples: np.ndarray, explained: np.ndarray) -> np.ndarray:
        """The noise that it would take to account for all but the `explained` energy of taps."""
        return (frame_energy(samples) - explained) / self.freedom(samples)

    def freedom(self, samples: np.ndarray) -> int:
        return (samples.shape[1] - self._size) * samples.shape[2]

    def shapes_needed(self, evidence: Evidence, beams: int) -> np.ndarray:
        """For each frame, which of the training's `sizes` to fit: more would add mostly noise."""
        sizes = np.array(self._training.sizes)
        levels = evidence.further / evidence.noise[:, None]
        added = sizes - sizes[0]
        benefits = (levels - _SHAPE_COST)[:, None] @ (np.arange(added[-1])[:, None] < added)
        return sizes[np.argmax(benefits[:, 0] - 2 * np.sqrt(added / beams), axis=1)]

    def _coherence(
        self, samples: np.ndarray, weights: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """How many independent antennas there are, and the strongest tone's share of the power.

        Antennas that hear the same signal count as one.
        """
        snapshots = samples[:, self._snapshots]
        if weights is not None:
            snapshots = snapshots * weights[:, None]
        products = gram(snapshots).reshape(len(samples), 1, -1)
        own = products[:, 0, :: snapshots.shape[1] + 1].real
        total, diagonal = own.sum(axis=1), np.square(own).sum(axis=1)
        rank = (total**2 - diagonal) / (frame_energy(products) - diagonal)
        lagged = product(products, self._lag_sums)
        tone = product(lagged, self._tones).real.max(axis=(1, 2)) / (total * (own.shape[1] - 1))
        return np.clip(rank / _ECHO_OVERLAP, 1, samples.shape[2]).astype(float), tone

    def _is_training(
        self, taps: np.ndarray, shares: np.ndarray, rank: np.ndarray, tone: np.ndarray
    ) -> np.ndarray:
        """Whether `taps` hold larger `shares` of the energy than another signal would leave."""
        size, cells = taps.shape[2], self._training.spans[0].cells
        rest = np.minimum(np.maximum(1 - shares[:, :size].sum(axis=1), 0), 1)
        chance = scipy.special.betainc((cells - size) * rank, size * rank, rest)
        # A tone has luck more often than noise: it need only match a carrier or two.
        signal = 1 - rest / (1 - size / cells)
        found = (chance < _FALSE_ALARM) & (signal > (0.5 + 6 * size / cells) * tone)
        if (tonal := found & (tone > _TONAL)).any():
            found[tonal] = self._carriers_filled(taps[tonal]) > self._fewest_carriers
        return found

    def _carriers_filled(self, taps: np.ndarray) -> np.ndarray:
        """How many carriers the fit covers. Beside a guard band, shapes can single out a few."""
        cells = column_energy(product(taps, self._spectra[: taps.shape[2]])).astype(float)
        levels = cells.reshape(len(taps), -1, self._training.format.fft_len).sum(axis=1)
        return levels.sum(axis=1) ** 2 / np.square(levels).sum(axis=1)


class Directions(NamedTuple):
    """Where the waves come from. Each field has one entry a frame."""

    several: np.ndarray  #: false where one plane wave would do: its Doppler is then just an offset
    centre: np.ndarray  #: the mean cosine
    spread: np.ndarray  #: the cosines' standard deviation, as long as that is small


def directions(taps: np.ndarray, noise: np.ndarray, group: int, spacing: float) -> Directions:
    """From neighbours in `taps` (frames, antennas, shapes), within each calibrated `group`."""
    if group == 1:
        return Directions(np.zeros(len(taps), bool), *np.zeros((2, len(taps))))
    groups = taps.reshape(-1, group, taps.shape[2])
    pairs, step = taps[0].size // group * (group - 1), 2 * np.pi * spacing
    # Each antenna lies in two pairs, but those at a group's ends in one.
    both = 2 * frame_energy(taps) - frame_energy(groups[:, :: group - 1].reshape(len(taps), -1))
    turns = neighbour_product(groups.swapaxes(1, 2))
    turn = turns.reshape(len(taps), -1).sum(axis=1)
    misfit = both - 2 * np.abs(turn) - 2 * noise * pairs
    return Directions(
        several=misfit > 10 * noise * np.sqrt(1.5 * pairs) + 1e-4 * both,
        centre=np.angle(turn) / step,
        spread=np.sqrt(np.abs(misfit / turn)) / step,
    )
