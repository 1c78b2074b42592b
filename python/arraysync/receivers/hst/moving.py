"""The receiver for a moving array of any size: it follows the field through the whole frame."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ... import _kernels
from ...algebra import limit, phasors, power
from ...backend.track import CLOCK_ERROR, PHASE_NOISE
from .evidence import NOISE_FLOOR
from .field import FieldModel, Sampling
from .tracks import Starts, Tracks, put, take
from .training import Training

# One model serves Dopplers within this ratio, and signal-to-noise ratios within this one.
_DOPPLER_RATIO = 1.25
_SNR_RATIO = 2.5
SLOWEST = 0.004
_FASTEST = 1.2
_MODEL_MEMORY = 64 << 20  # bytes
#: Beams on fewer antennas leave the offsets too rough to predict the first data symbol.
_POLISH_BELOW = 48
_POLISH_STEPS = 5
#: On more, they are polished only if the frame ends further than this from where it began.
_FAIR_START = 0.05
_LONGEST_STEP = 0.15
_SHORTEST_STEP = 0.01
_MOST_PASSES = 3
#: In wavelengths: how far two antennas misplace the field between them, measured on random rays.
_INTERPOLATION = 0.03
#: On so few antennas, the filter can settle on a slow motion in the wrong direction.
MIRROR_UP_TO = 4
#: On fewer antennas, the one whose field is new matters enough to decide each symbol twice.
_TWO_ROUNDS_BELOW = 24
#: Longer arrays are followed in parts, as the cost grows with the square of the length.
_LONGEST_GROUP = 17  # wavelengths
#: A sector's model reaches this many standard deviations of the cosines to either side.
_SECTOR_REACH = 3
WIDEST_SECTOR = 0.5 / _SECTOR_REACH


class _Waveform(NamedTuple):
    symbol_len: int
    training: np.ndarray
    shapes: np.ndarray
    used: np.ndarray
    pilots: np.ndarray
    slicers: np.ndarray
    phase_noise: float
    clock_error: float


class _Traits(NamedTuple):
    """Of each frame's model. `FieldModel` explains them."""

    doppler: np.ndarray
    first_fitted: np.ndarray
    all_fitted: np.ndarray
    complexity: np.ndarray
    passed_share: np.ndarray


def group_size(antennas: int, spacing: float) -> int:
    """Into what equal groups to divide `antennas` that are calibrated against each other."""
    sizes = [size for size in range(antennas, 0, -1) if antennas % size == 0]
    best = next(size for size in sizes if (size - 1) * spacing <= _LONGEST_GROUP)
    if best >= 8:
        return best
    return next(size for size in sizes if (size - 1) * spacing <= 8 * _LONGEST_GROUP)


class FieldReceiver:
    """Treats each `group` antennas as an array of its own, so groups need no common calibration.

    Groups of one need no geometry either, but then only the size of the Doppler has a meaning.
    """

    def __init__(self, training: Training, antennas: int, spacing: float, group: int) -> None:
        self._training, self.group, fmt = training, group, training.format
        self._groups = antennas // group
        self._rounds = 2 if antennas < _TWO_ROUNDS_BELOW else 1
        self._polish = group > 1 and (antennas < _POLISH_BELOW or group < 16)
        self._shapes = training.shapes * training.data_scale
        known = training.known[training.first :]
        energies = (power(known) @ power(self._shapes[:, 0])).tolist()
        self._sampling = Sampling(spacing, fmt.fft_len, fmt.symbol_len, energies, fmt.data_symbols)
        self._start = training.start(training.first)
        times = training.firsts[training.first :] / fmt.fft_len
        self._symbols, self._time_variance = len(times), times.var() + 1 / 12
        model_bytes = 28 * min(len(times), 16) * (2 * spacing * group + 12) ** 2
        models = int(np.clip(_MODEL_MEMORY // model_bytes, 4, 256))
        self._filters: Callable[..., tuple[Any, np.ndarray]] = lru_cache(models)(self._build)

    def __call__(self, frames: np.ndarray, starts: Starts) -> Tracks:
        """Receive those of the `frames` that `starts` name."""
        if self._polish:
            return self._polish_and_settle(frames, starts)
        tracks = self._settle(frames, starts)
        # One strong direction leaks into all beams, and they understate the Doppler.
        far = starts.rough & ~(np.abs(tracks.doppler - starts.doppler) < _FAIR_START)
        if self.group > 1 and far.any():
            again = take(starts._replace(doppler=tracks.doppler, cfo=tracks.cfo), far)
            put(tracks, far, self._polish_and_settle(frames, again))
        return tracks

    def in_sector(
        self, frames: np.ndarray, starts: Starts, centre: np.ndarray, spread: np.ndarray
    ) -> Tracks:
        """Receive frames whose waves all have cosines near their `centre`.

        The model of waves from all around would understate the Doppler. But steered to `centre`,
        the array sees the same as a shorter, slower one does among waves from all around.
        """
        width = 2.0 ** np.ceil(np.log2(np.maximum(_SECTOR_REACH * spread, 0.1), dtype=float))
        places = self._sampling.spacing * np.arange(frames.shape[2])
        steering = phasors(2 * np.pi * np.outer(centre, places))
        steered = starts._replace(
            frame=np.arange(len(width)),
            doppler=starts.doppler * width,
            cfo=starts.cfo + starts.doppler * centre,
            width=width,
        )
        tracks = self._settle(frames[starts.frame] * steering.conj()[:, None], steered)
        doppler, variance = tracks.doppler / width, tracks.variance[:, 1] / spread**2
        return tracks._replace(
            doppler=doppler,
            cfo=tracks.cfo - doppler * centre,
            variance=np.column_stack([variance, tracks.variance[:, 1] + variance * centre**2]),
            taps=tracks.taps * steering[..., None],
        )

    def _polish_and_settle(self, frames: np.ndarray, starts: Starts) -> Tracks:
        starts = take(starts, np.arange(len(starts.frame)))
        doubt, moving = np.zeros(len(starts.frame)), np.flatnonzero(starts.rough)
        for _ in range(_POLISH_STEPS):
            if not len(moving):
                break
            steps, starts.noise[moving], doubt[moving] = self._step(frames, take(starts, moving))
            starts.doppler[moving] += steps[0]
            starts.cfo[moving] += steps[1]
            moving = moving[np.abs(steps).max(axis=0) >= _SHORTEST_STEP]
        if self.group > MIRROR_UP_TO:
            return self._settle(frames, starts)
        unsure = np.flatnonzero(np.abs(starts.doppler) < 4 * doubt)
        starts.doppler[unsure] = np.maximum(np.abs(starts.doppler), doubt)[unsure]
        tracks = self._settle(frames, starts)
        if len(unsure):
            mirrored = self._settle(frames, take(starts._replace(doppler=-starts.doppler), unsure))
            better = mirrored.error < tracks.error[unsure]
            put(tracks, unsure[better], take(mirrored, better))
        return tracks

    def _settle(self, frames: np.ndarray, starts: Starts, passes: int = _MOST_PASSES) -> Tracks:
        """Follow each frame, and again if it ends at a Doppler that its model was not made for."""
        tracks, assumed = self._follow(frames, starts)
        far = np.abs(tracks.doppler - assumed) > 0.25 * np.abs(assumed) + SLOWEST
        if passes > 1 and far.any():
            again = take(starts._replace(doppler=tracks.doppler, cfo=tracks.cfo), far)
            put(tracks, far, self._settle(frames, again, passes - 1))
        return tracks

    def _step(self, frames: np.ndarray, starts: Starts) -> tuple[np.ndarray, ...]:
        """One Gauss-Newton step (2, frames) on the likelihood (44) of the first training symbol.

        Also gives the noise, and the standard deviation of the Doppler.
        """
        work, model = self._prepare(frames, starts)
        by_doppler, by_cfo, a, b, _, d, residual = _kernels.field_slopes(*work).T
        fields, cells = self._groups * starts.shapes, self._sampling.fft_len * frames.shape[2]
        noise = np.maximum(residual / (cells - fields * model.first_fitted), NOISE_FLOOR)
        # A faster channel explains more of anything, which the determinant offsets.
        by_doppler = by_doppler - noise * fields * model.complexity * starts.doppler / model.doppler
        a, d = np.abs([a, d]) + noise / _LONGEST_STEP**2
        determinant = a * d - b * b
        steps = np.array([d * by_doppler - b * by_cfo, a * by_cfo - b * by_doppler]) / determinant
        solvable = determinant > 0
        return (
            np.where(solvable, limit(steps, _LONGEST_STEP), 0),
            np.where(solvable, noise, starts.noise),
            np.where(solvable, np.sqrt(noise * d / (2 * determinant)), 0),
        )

    def _follow(self, frames: np.ndarray, starts: Starts) -> tuple[Tracks, np.ndarray]:
        """Also gives the Doppler of each frame's model."""
        work, model = self._prepare(frames, starts)
        symbols, sinr, taps, junctions, found = _kernels.follow_fields(
            *work, self._rounds, self._shapes.shape[1]
        )
        doppler, cfo, residual, first_error, last_error, expected_error = found.T
        cells = self._sampling.fft_len * frames.shape[2]
        fitted = self._groups * starts.shapes * model.all_fitted
        freedom = len(self._sampling.training_energies) * cells - fitted
        noise = np.maximum(residual / freedom, NOISE_FLOOR)
        if self._groups > 1:
            share = model.passed_share[:, None]
            junctions[np.arange(len(share)), :, np.where(model.doppler > 0, 2, 1)] /= share
            junctions[..., 0] /= np.sqrt(np.abs(share))
        variance = self._offset_variance(doppler, starts.width, noise / cells, 1 - noise)
        taps *= self._training.data_scale
        tracks = Tracks(
            doppler=doppler,
            cfo=cfo,
            variance=np.outer(variance, (2, 1)),
            noise=noise,
            symbols=symbols,
            sinr=sinr,
            taps=taps,
            error=np.sqrt(first_error * last_error),
            expected_error=expected_error,
            junctions=junctions,
        )
        return tracks, model.doppler

    def _offset_variance(
        self, doppler: np.ndarray, width: np.ndarray, noise: np.ndarray, signal: np.ndarray
    ) -> np.ndarray:
        """Four times the bound for Jakes' spectrum, which a few dozen rays do not reach.

        The phase holds only while one stretch of field passes the array, and it takes two antennas
        to hear that stretch. Until one has reached its neighbour's place, the field between them
        is only interpolated, and that error stays at any SNR.
        """
        others = max(self.group - 1, 0.5)
        passing = (others * self._sampling.spacing * width / doppler) ** 2 / 12
        spread = 8 * np.pi**2 * self._symbols / (1 / self._time_variance + 1 / (passing + 1 / 12))
        bound = noise / (np.maximum(signal, 1e-3) * spread) * self.group / others
        duration = np.sqrt(12 * self._time_variance)
        crossed = doppler * duration / (self._sampling.spacing * width)
        misplaced = _INTERPOLATION / (duration * others * (1 + crossed**2)) * (self.group > 1)
        return 4 * bound + misplaced**2

    def _prepare(self, frames: np.ndarray, starts: Starts) -> tuple[tuple[Any, ...], _Traits]:
        """Choose each frame's model. Gives the arguments that both kernels begin with."""
        speed = _round(np.abs(starts.doppler), SLOWEST, _FASTEST, _DOPPLER_RATIO)
        snr = _round(1 / starts.noise - 1, 0.1, 1e4, _SNR_RATIO)
        alive = [b""] * len(snr)
        if self.group > 1:
            for f in np.flatnonzero(~starts.alive.all(axis=1)):
                alive[f] = starts.alive[f].tobytes()
        keys = np.copysign(speed, starts.doppler), snr, starts.shapes, starts.width
        kernels, traits = zip(
            *map(self._filters, *(key.tolist() for key in keys), alive), strict=True
        )
        known = starts.frame, starts.doppler, starts.cfo, starts.noise
        return (kernels, frames, self._start, *known), _Traits(*np.array(traits).T)

    def _build(
        self, doppler: float, snr: float, shapes: int, width: float, alive: bytes
    ) -> tuple[Any, np.ndarray]:
        training, fmt = self._training, self._training.format
        mask = np.frombuffer(alive, bool) if alive else np.ones(self.group, bool)
        sampling = self._sampling._replace(spacing=self._sampling.spacing * width)
        model = FieldModel(sampling, mask.reshape(-1, self.group), doppler, snr, shapes)
        known = training.known[training.first :]
        waveform = _Waveform(
            *(fmt.symbol_len, known, self._shapes[:, :shapes], training.used),
            *(training.cells.pilots()[0, 0], training.cells.slicers[0]),
            *(PHASE_NOISE, CLOCK_ERROR * fmt.symbol_len),
        )
        kernel = _kernels.FieldTracker(model, waveform)
        fitted = model.fitted[0], model.fitted.sum()
        return kernel, np.array([doppler, *fitted, model.complexity, model.passed_share])


def _round(values: np.ndarray, low: float, high: float, ratio: float) -> np.ndarray:
    """The nearest powers of `ratio`, after clipping. NaN becomes `low`."""
    return ratio ** np.rint(np.log(np.fmin(np.fmax(values, low), high)) / np.log(ratio))
