"""Fits every user's channel, as taps on a few delays, to the symbols that it is known to send."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .. import _kernels
from ..algebra import adjoint, column_energy, inner, phasors_of_cycles, row_energy, transform
from ..errors import InputError
from ..waveform.format import FrameFormat
from .cells import Cells, can_train
from .demodulate import Windows, widest_margin
from .noise import NOISE_FLOOR, Noise, telling_rows
from .presence import independent_columns, significant
from .records import Frames, PerFrame

_MAX_UNKNOWNS = 2048
#: The power first expected of a tap outside the format's own, relative to one inside.
MARGIN_POWER = 0.05
#: Fewer antennas form beams too wide to take the place of training.
FEWEST_FOR_BEAMS = 16


@dataclass
class Channels(PerFrame):
    """Every user's offset and channel. A user's taps have the phase of its mid-training."""

    active: np.ndarray  #: (frames, users): who is sending. The taps of the others are zero.
    cfo: np.ndarray  #: (frames, users)
    cfo_variance: np.ndarray  #: (frames, users)
    taps: np.ndarray  #: (frames, users, delays, antennas)
    noise: Noise
    #: (frames, users): the error of the channel's estimate on a carrier, over the noise
    error_share: np.ndarray

    def __post_init__(self) -> None:
        # One precision, so that a frame rounds alike whether it replaces part of a batch or all.
        self.cfo_variance = np.asarray(self.cfo_variance, float)
        self.error_share = np.asarray(self.error_share, float)

    @classmethod
    def silent(cls, frames: int, users: int, delays: int, antennas: int) -> "Channels":
        taps = np.zeros((frames, users, delays, antennas), np.complex64)
        cfo, variance, share = np.zeros((3, frames, users))
        noise = Noise.of_antennas(np.ones((frames, antennas)))
        return cls(np.zeros((frames, users), bool), cfo, variance, taps, noise, share)

    def only_active(self, reach: float = np.inf) -> "Channels":
        """Clear the others' estimates. An offset that stopped at ±`reach` lies beyond it."""
        self.active &= np.abs(self.cfo) < reach
        silent = ~self.active
        self.taps[silent] = self.cfo[silent] = self.cfo_variance[silent] = 0
        self.error_share[silent] = 0
        return self


def fits_back_end(fmt: FrameFormat) -> bool:
    """Whether the format's reference gives all its taps, and they are not too many."""
    delays = fmt.channel_taps + 2 * widest_margin(fmt)
    return bool(can_train(fmt, slice(None)).all()) and len(fmt.users) * delays <= _MAX_UNKNOWNS


class DelayBasis:
    """The delays to fit, in samples from the frame's timing.

    Real paths fall between samples, and neither the frame's timing nor the users' is exact. So
    `margins` adds delays on either side of the format's own taps, and `taps` may lengthen those.
    With `in_band`, fits measure the noise only on the carriers that some user occupies.
    """

    def __init__(
        self,
        windows: Windows,
        cells: Cells,
        margins: bool = True,
        taps: int | None = None,
        in_band: bool = False,
    ) -> None:
        self.windows, self.cells, fmt = windows, cells, windows.format
        self._noise_carriers = np.flatnonzero(cells.carriers.any(axis=0)) if in_band else None
        taps, early, late = taps or fmt.channel_taps, 0, 0
        if margins:
            room, spare = max(fmt.fft_len // 2 - taps, 0), fmt.cp_len + 1 - taps - windows.advance
            early = min(max(windows.advance, 2), room // 2)
            late = min(max(spare, 2), widest_margin(fmt), room - early)
        self.delays = np.arange(-early, taps + late)
        self.core = slice(early, early + taps)  #: where the paths are expected among the delays
        if cells.users * len(self.delays) > _MAX_UNKNOWNS:
            raise InputError(
                f"{cells.users} user(s) of {taps} taps, with margins for early and late paths, "
                f"make {cells.users * len(self.delays)} taps to fit, and over {_MAX_UNKNOWNS} is "
                "too large a problem; lower channel_taps or the users"
            )
        #: (users, training symbols)
        self.symbol_energy = row_energy(fmt.reference[:, cells.training]).astype(float)
        self.training_energy = self.symbol_energy.sum(axis=1)  #: (users,)
        #: (users,): the phase that an offset of one spacing gives each user's mid-training
        self.centres = self.symbol_energy @ windows.middles(cells.training) / self.training_energy

    def times(self, symbols: np.ndarray) -> np.ndarray:
        """(users, samples): the same for each sample of these symbols, from mid-training on."""
        return (self.windows.radians(symbols).ravel() - self.centres[:, None]).astype(np.float32)

    def design(self, grid: np.ndarray, symbols: np.ndarray, core: bool = False) -> "Design":
        """For the `grid` (..., users, symbols, fft_len) sent in these symbols."""
        return Design(
            transform(grid, inverse=True).reshape(-1, *grid.shape[-3:]),
            self.delays[self.core if core else slice(None)] + self.windows.advance,
            self.times(symbols),
            self.windows.starts[symbols],
            self._noise_carriers,
        )

    def arriving(self, grid: np.ndarray, symbols: np.ndarray, channels: Channels) -> np.ndarray:
        """(frames, users, samples, antennas): what `grid` makes of the windows of these symbols."""
        spectra = grid[..., None] * (self.responses @ channels.taps)[:, :, None]
        bodies = transform(spectra.swapaxes(3, 4), inverse=True).swapaxes(3, 4)
        turns = phasors_of_cycles(channels.cfo[..., None] * self.times(symbols) / (2 * np.pi))
        return bodies.reshape(*turns.shape, -1) * turns[..., None]

    @cached_property
    def responses(self) -> np.ndarray:
        """(fft_len, delays): of each tap, as the windows see it."""
        delays = self.delays + self.windows.advance
        return phasors_of_cycles(-np.outer(self.windows.frequencies, delays))

    @cached_property
    def frame_responses(self) -> np.ndarray:
        """The same for the frame's own timing."""
        return phasors_of_cycles(-np.outer(self.windows.frequencies, self.delays))

    @cached_property
    def in_band(self) -> np.ndarray:
        """(users, delays, delays): turns taps into as many numbers with the power on the user's own
        carriers. Off those, its taps hold amplified noise."""
        own = self.responses * self.cells.carriers[..., None] / np.sqrt(len(self.responses))
        return np.asarray(np.linalg.qr(own, "r"), np.complex64)

    def taps_of(self, response: np.ndarray) -> np.ndarray:
        """The taps nearest to a `response` (..., users, fft_len, columns) on each one's band."""
        own = adjoint(self.responses * self.cells.carriers[..., None]).astype(complex)
        loading = 1e-6 * len(self.responses) * np.eye(len(self.delays))
        return np.linalg.solve(own @ adjoint(own) + loading, own).astype(np.complex64) @ response


@dataclass(frozen=True)
class Design:
    """The matrix A of the fit, but for the offsets: delayed copies of what each user sent."""

    waves: np.ndarray  #: (frames, users, symbols, fft_len) in time, or one entry for all frames
    delays: np.ndarray  #: consecutive, in samples from the start of the FFT window
    times: np.ndarray  #: (users, rows): the phase that an offset of one spacing gives each row
    starts: np.ndarray  #: (symbols,): of the FFT windows in a frame
    noise_carriers: np.ndarray | None = None  #: where to measure the noise, if not on all

    def only(self, users: np.ndarray) -> "Design":
        return replace(self, waves=self.waves[:, users], times=self.times[users])


class ChannelFit:
    """Fits Y = A·H, where Y is in `samples`: whole frames, or (frames, rows, columns).

    `ridge` (frames, users, delays) is the noise power over each tap's expected power. `offset_step`
    needs a fit with `step`. Of whole frames, `residual` keeps only the rows that `Noise` reads.
    `blanks` counts the dimensions of Y that were set to zero, and so hold no noise.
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
        blanks: np.ndarray | int = 0,
    ) -> None:
        self.shape, self._rows = (*cfo.shape, len(design.delays)), design.times.shape[1]
        if isinstance(samples, Frames):
            source = samples.samples, design.starts, samples.gain
            last_rows = telling_rows(self._rows, samples.antennas)
            last_rows = last_rows if design.noise_carriers is None else self._rows
        else:
            starts = np.arange(0, self._rows, design.waves.shape[3])
            source, last_rows = (samples, starts, np.ones(len(cfo), np.float32)), self._rows
        model = design.waves, design.delays[0], design.times, cfo
        ridge = np.full(self.shape, ridge, np.float32)
        self._fit = fit = _kernels.fit_with_ridge(
            *model, *source, ridge, first_rows, last_rows, step
        )
        self.taps, self.residual, self.tap_energy = fit["taps"], fit["residual"], fit["tap_energy"]
        self._left_over = self.residual, self._rows, fit["left_over"]
        if design.noise_carriers is not None:
            self._left_over = _on_carriers(
                self.residual, design.waves.shape[3], design.noise_carriers
            )
        _, rows, energies = self._left_over
        #: (frames,): the energy that the fit leaves over
        self.unexplained = energies.sum(axis=1)
        #: (frames, users): Im⟨a user's fitted signal, the residual⟩ over the `first_rows`
        self.pull = fit["pull"]
        columns = self.taps.shape[3]
        variance = np.einsum("fii->fi", fit["inverse"]).real.reshape(self.shape)
        #: The share of each tap that is set by the samples, not by the ridge.
        self.determined = np.maximum(1 - fit["ridge"] * variance, 1e-4)
        #: (frames,): the dimensions that the fit leaves to the noise
        self.freedom = np.maximum(rows - blanks - self.determined.sum(axis=(1, 2)), 1)
        #: (frames,): the noise power in one column
        self.noise = np.maximum(self.unexplained / (columns * self.freedom), NOISE_FLOOR)
        #: The next estimate of each tap's expected power, by MacKay's rule.
        self.tap_power = self.tap_energy / (columns * self.determined)
        #: The variance of each tap, were it fitted without its own prior.
        self.tap_noise = self.noise[:, None, None] * variance / self.determined

    def left_over(self) -> Noise:
        residual, rows, energies = self._left_over
        return Noise.of_part(residual, rows, self.freedom, energies)

    def next_ridge(self) -> np.ndarray:
        """The ridge of sparse Bayesian learning, under which empty taps drop out."""
        power = np.maximum(self.tap_power, 0.01 * self.tap_noise)
        return self.noise[:, None, None] / power

    def active_users(self) -> np.ndarray:
        """(frames, users): an F-test of each user's taps against what the fit leaves over."""
        delays, freedom = self.shape[2], self.freedom[:, None]

        def matters(explained: np.ndarray, columns: np.ndarray) -> np.ndarray:
            return significant(explained / (explained + freedom), delays, delays + freedom, columns)

        # Taps that are told apart badly, as under guard bands, explain more together than alone.
        alone = (self.tap_power / (self.determined * self.tap_noise)).sum(axis=2)
        if (active := matters(alone, np.ones(1))).all():
            return active
        blocks = np.einsum("fkikj->fkij", self._fit["inverse"].reshape(*self.shape, -1, delays))
        together = inner(self.taps, np.linalg.solve(blocks, self.taps), keep=2)
        residual = self._left_over[0]
        columns = independent_columns(adjoint(residual) @ residual, self.freedom)
        together /= self.taps.shape[3] * self.noise[:, None]
        return matters(np.fmax(alone, together), columns[:, None])

    def offset_step(self) -> tuple[np.ndarray, np.ndarray]:
        """The Gauss-Newton step in the users' offsets, and their variances.

        The taps are projected out, by Kaufman's variable projection.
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
        return self.residual + matrix @ (inverse[:, :, own] @ weights)


def _on_carriers(
    residual: np.ndarray, fft_len: int, carriers: np.ndarray
) -> tuple[np.ndarray, int, np.ndarray]:
    """The part of a whole `residual` on these `carriers`, its rows, and its columns' energies."""
    frames, _, columns = residual.shape
    bodies = residual.reshape(frames, -1, fft_len, columns)
    spectra = transform(bodies.swapaxes(2, 3)).take(carriers, axis=3)
    part = np.ascontiguousarray(spectra.swapaxes(2, 3)).reshape(frames, -1, columns)
    return part, part.shape[1], column_energy(part)


def to_beams(samples: np.ndarray, subarrays: int, inverse: bool = False) -> np.ndarray:
    """The unitary transform along each subarray. The inverse may overwrite its input."""
    parts = samples.reshape(*samples.shape[:-1], subarrays, -1)
    return transform(parts, inverse, in_place=inverse).reshape(samples.shape)


def filter_in_beams(fit: ChannelFit, subarrays: int, noise: Noise) -> np.ndarray:
    """The fit's taps after a Wiener filter over each user's beams, where there are many.

    A user who fills few beams meets little in the others but noise. On an uncalibrated array every
    user fills them all, and nothing is gained or lost.
    """
    if fit.taps.shape[3] < FEWEST_FOR_BEAMS:
        return fit.taps
    misjudged = noise.coloured | (fit.noise <= NOISE_FLOOR)  # as every beam's noise would be
    if misjudged.all():
        return fit.taps
    beams = to_beams(fit.taps, subarrays)
    _kernels.filter_beams(beams, fit.tap_power + 1e-20, fit.tap_noise, 1 / fit.determined)
    taps = to_beams(beams, subarrays, inverse=True)
    taps[misjudged] = fit.taps[misjudged]
    return taps
