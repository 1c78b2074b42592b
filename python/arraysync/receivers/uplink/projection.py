"""One regularised least-squares fit of several users' taps, and the offsets' Gauss-Newton step."""

from dataclasses import dataclass, replace

import numpy as np

from ... import _kernels
from ..algebra import adjoint, transform
from .layout import NOISE_FLOOR, Layout
from .noise import Noise, telling_rows
from .records import Frames


@dataclass(frozen=True)
class Design:
    """A in (33), but for the offsets: delayed copies of what each user sent."""

    waves: np.ndarray  #: (frames, users, symbols, fft_len) in time, or one entry for all frames
    delays: np.ndarray  #: consecutive, in samples from the start of the FFT window
    times: np.ndarray  #: (users, rows): the diagonal of D/j
    starts: np.ndarray  #: (symbols,): of the FFT windows in a frame

    @classmethod
    def of(cls, layout: Layout, grid: np.ndarray, core: bool = False) -> "Design":
        """For a frame that begins with the symbols `grid`, and all delays or just the `core`."""
        symbols, n = grid.shape[-2:]
        return cls(
            transform(grid, inverse=True).reshape(-1, layout.users, symbols, n),
            layout.delays[layout.core if core else slice(None)] + layout.advance,
            layout.user_times(symbols),
            layout.starts[:symbols],
        )

    def only(self, users: np.ndarray) -> "Design":
        return replace(self, waves=self.waves[:, users], times=self.times[users])


class Projection:
    """Fits Y = A·H, where Y is in `samples`: whole frames, or (frames, rows, columns).

    `ridge` (frames, users, delays) is the noise power over each tap's expected power. `offset_step`
    needs a fit with `step`. Of whole frames, `residual` keeps only the rows that `Noise` reads.
    """

    def __init__(
        self,
        design: Design,
        cfo: np.ndarray,
        samples: Frames | np.ndarray,
        ridge: np.ndarray | float = 0.0,
        *,
        step: bool = False,
        first_rows: int = 0,
    ) -> None:
        self.shape, self._rows = (*cfo.shape, len(design.delays)), design.times.shape[1]
        if isinstance(samples, Frames):
            source = samples.samples, design.starts, samples.gain
            last_rows = telling_rows(self._rows, samples.antennas)
        else:
            starts = np.arange(0, self._rows, design.waves.shape[3])
            source, last_rows = (samples, starts, np.ones(len(cfo), np.float32)), self._rows
        model = design.waves, design.delays[0], design.times, cfo
        ridge = np.full(self.shape, ridge, np.float32)
        self._fit = fit = _kernels.fit_with_ridge(
            *model, *source, ridge, first_rows, last_rows, step
        )
        self.taps, self.residual, self.tap_energy = fit["taps"], fit["residual"], fit["tap_energy"]
        #: (frames,): the energy that the fit leaves over
        self.unexplained = fit["left_over"].sum(axis=1)
        #: (frames, users): Im⟨a user's fitted signal, the residual⟩ over the `first_rows`
        self.pull = fit["pull"]
        columns = self.taps.shape[3]
        variance = np.einsum("fii->fi", fit["inverse"]).real.reshape(self.shape)
        #: The share of each tap that is set by the samples, not by the ridge.
        self.determined = np.maximum(1 - fit["ridge"] * variance, 1e-4)
        #: (frames,): the dimensions that the fit leaves to the noise
        self.freedom = np.maximum(self._rows - self.determined.sum(axis=(1, 2)), 1)
        #: (frames,): the noise power in one column
        self.noise = np.maximum(self.unexplained / (columns * self.freedom), NOISE_FLOOR)
        #: The next estimate of each tap's expected power, by MacKay's rule.
        self.tap_power = self.tap_energy / (columns * self.determined)
        #: The variance of each tap, were it fitted without its own prior.
        self.tap_noise = self.noise[:, None, None] * variance / self.determined

    def left_over(self) -> Noise:
        return Noise.of_part(self.residual, self._rows, self.freedom, self._fit["left_over"])

    def next_ridge(self) -> np.ndarray:
        """The ridge of sparse Bayesian learning, under which empty taps drop out."""
        power = np.maximum(self.tap_power, 0.01 * self.tap_noise)
        return self.noise[:, None, None] / power

    def offset_step(self) -> tuple[np.ndarray, np.ndarray]:
        """The step in the users' offsets, and their variances.

        The taps are projected out (Kaufman's variable projection). That gives the minimum of
        (34) without the eigenvector perturbations of (38) to (50).
        """
        hessian, gradient = self._fit["hessian"], self._fit["gradient"]
        noise = self.noise[:, None]
        # The offsets' own range, as a prior, holds a silent user's still.
        inverse = np.linalg.inv(hessian + 2 * noise[..., None] * np.eye(self.shape[1]))
        step = np.einsum("fkq,fq->fk", inverse, gradient)
        return step, np.abs(np.einsum("fkk->fk", inverse)) * noise / 2

    def without_others(self, user: int, regressors: np.ndarray) -> np.ndarray:
        """The residual of a fit that leaves `user` out. `regressors` is this fit's A^H."""
        inverse, own = self._fit["inverse"], slice(user * self.shape[2], (user + 1) * self.shape[2])
        weights = np.linalg.solve(inverse[:, own, own], self.taps[:, user])
        matrix = adjoint(regressors.reshape(len(weights), -1, self._rows))
        return self.residual + _kernels.product(matrix, inverse[:, :, own] @ weights)
