"""The receiver for a moving array of any size: it follows the field through the whole frame."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ... import _kernels
from ..algebra import phasors, power
from ..phase_tracking import PhaseTracker
from .evidence import NOISE_FLOOR
from .field import FieldModel, Layout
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
#: On so few antennas, the filter can settle on a slow motion in the wrong direction.
_MIRROR_UP_TO = 4
#: On fewer antennas, the one whose field is new matters enough to decide each symbol twice.
_TWO_ROUNDS_BELOW = 24
#: Longer arrays are followed in parts, as the cost grows with the square of the length.
_LONGEST_GROUP = 17  # wavelengths
#: A sector's model reaches this many standard deviations of the cosines to either side.
_SECTOR_REACH = 3
WIDEST_SECTOR = 0.5 / _SECTOR_REACH


class Start(NamedTuple):
    """What is known of a frame beforehand."""

    doppler: float
    cfo: float
    noise: float
    shapes: int  #: how many channel shapes to fit
    alive: np.ndarray  #: (antennas,)
    rough: bool = True  #: the offsets come from the training's beams
    width: float = 1.0  #: the model's waves have cosines within ± this


class Track(NamedTuple):
    offsets: tuple[float, float]
    variance: np.ndarray  #: (2,), of the offsets
    noise: float
    symbols: np.ndarray  #: (data_symbols, fft_len)
    taps: np.ndarray  #: (antennas, shapes fitted)
    error: float  #: of the symbols against their decisions, partly corrected for the fit to them
    expected_error: float  #: what noise alone would make it
    #: (groups - 1, 3): the sums of conj(a)·b, |a|² and |b|² for neighbouring groups at one place
    junctions: np.ndarray


class _Waveform(NamedTuple):
    symbol_len: int
    data_symbols: int
    training: np.ndarray
    shapes: np.ndarray
    used: np.ndarray


class _Filter(NamedTuple):
    kernel: Any
    doppler: float
    fitted: list[float]
    complexity: float
    passed_share: float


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
        self._layout = Layout(spacing, fmt.fft_len, fmt.symbol_len, energies, fmt.data_symbols)
        self._start = training.start(training.first)
        self._decisions = PhaseTracker(fmt).kernel
        times = training.firsts[training.first :] / fmt.fft_len
        self._spread = 8 * np.pi**2 * len(times) * (times.var() + 1 / 12)
        model_bytes = 28 * min(len(times), 16) * (2 * spacing * group + 12) ** 2
        models = int(np.clip(_MODEL_MEMORY // model_bytes, 4, 256))
        self._filters: Callable[..., _Filter] = lru_cache(models)(self._build)

    def __call__(self, frame: np.ndarray, start: Start) -> Track:
        """Receive one frame (samples, antennas)."""
        samples = frame[self._start :]
        if not start.rough:
            return self._settle(samples, start)
        if not self._polish:
            track = self._settle(samples, start)
            if self.group == 1 or abs(track.offsets[0] - start.doppler) < _FAIR_START:
                return track
            # One strong direction leaks into all beams, and they understate the Doppler.
            start = start._replace(doppler=track.offsets[0], cfo=track.offsets[1])
        for _ in range(_POLISH_STEPS):
            start, step, doubt = self._improve(samples, start)
            if step < _SHORTEST_STEP:
                break
        starts = [start]
        if self.group <= _MIRROR_UP_TO and abs(start.doppler) < 4 * doubt:
            speed = max(abs(start.doppler), doubt)
            starts = [start._replace(doppler=doppler) for doppler in (speed, -speed)]
        return min((self._settle(samples, s) for s in starts), key=lambda track: track.error)

    def in_sector(self, frame: np.ndarray, start: Start, centre: float, spread: float) -> Track:
        """Receive a frame whose waves all have cosines near `centre`.

        The model of waves from all around would understate its Doppler. But steered to `centre`,
        the array sees the same as a shorter, slower one does among waves from all around.
        """
        width = 2.0 ** math.ceil(math.log2(max(_SECTOR_REACH * spread, 0.1)))
        steering = phasors(2 * np.pi * self._layout.spacing * centre * np.arange(frame.shape[1]))
        cfo = start.cfo + start.doppler * centre
        start = start._replace(doppler=start.doppler * width, cfo=cfo, width=width)
        track = self._settle(frame[self._start :] * steering.conj(), start)
        doppler, variance = track.offsets[0] / width, track.variance[1] / spread**2
        return track._replace(
            offsets=(doppler, track.offsets[1] - doppler * centre),
            variance=np.array([variance, track.variance[1] + variance * centre**2]),
            taps=track.taps * steering[:, None],
        )

    def _settle(self, samples: np.ndarray, start: Start) -> Track:
        """Follow the frame, and again if it ends at a Doppler that the model was not made for."""
        for _ in range(_MOST_PASSES):
            chosen = self._filter(start)
            track = self._follow(samples, start, chosen)
            doppler, cfo = track.offsets
            if not abs(doppler - chosen.doppler) > 0.25 * abs(chosen.doppler) + SLOWEST:
                break
            start = start._replace(doppler=doppler, cfo=cfo)
        return track

    def _improve(self, samples: np.ndarray, start: Start) -> tuple[Start, float, float]:
        """One Gauss-Newton step on the likelihood (44) of the first training symbol.

        Also gives the length of the step, and the standard deviation of the Doppler.
        """
        chosen = self._filter(start)
        score, information, residual = chosen.kernel.slopes(samples, *start[:3])
        fields, cells = self._groups * start.shapes, self._layout.fft_len * len(start.alive)
        noise = max(residual / (cells - fields * chosen.fitted[0]), NOISE_FLOOR)
        # A faster channel explains more of anything, which the determinant offsets.
        penalty = noise * fields * chosen.complexity * start.doppler / chosen.doppler
        ridge, pull = noise / _LONGEST_STEP**2, (score[0] - penalty, score[1])
        (a, b), (_, d) = information
        a, d = abs(a) + ridge, abs(d) + ridge
        if not (determinant := a * d - b * b) > 0:
            return start, 0, 0
        steps = (d * pull[0] - b * pull[1], a * pull[1] - b * pull[0])
        doppler, cfo = (_limit(step / determinant, -_LONGEST_STEP, _LONGEST_STEP) for step in steps)
        moved = start._replace(doppler=start.doppler + doppler, cfo=start.cfo + cfo, noise=noise)
        return moved, max(abs(doppler), abs(cfo)), math.sqrt(noise * d / (2 * determinant))

    def _follow(self, samples: np.ndarray, start: Start, chosen: _Filter) -> Track:
        found = chosen.kernel.follow(samples, *start[:3], self._rounds)
        cells = len(chosen.fitted) * self._layout.fft_len * len(start.alive)
        freedom = cells - self._groups * start.shapes * sum(chosen.fitted)
        noise = max(found["residual"] / freedom, NOISE_FLOOR)
        junctions = found["junctions"]
        if self._groups > 1:
            junctions[:, 2 if chosen.doppler > 0 else 1] /= chosen.passed_share
            junctions[:, 0] /= math.sqrt(abs(chosen.passed_share))
        # Twice the bound for Jakes' spectrum, which small arrays do not quite reach.
        variance = 2 * noise / (max(1 - noise, 1e-3) * cells / len(chosen.fitted) * self._spread)
        return Track(
            offsets=(found["doppler"], found["cfo"]),
            variance=np.array([2 * variance, variance]),
            noise=noise,
            symbols=found["symbols"],
            taps=found["channel"][:, 0] * self._training.data_scale,
            error=math.sqrt(found["first_error"] * found["last_error"]),
            expected_error=found["expected_error"],
            junctions=junctions,
        )

    def _filter(self, start: Start) -> _Filter:
        speed = _round(_limit(abs(start.doppler), SLOWEST, _FASTEST), _DOPPLER_RATIO)
        snr = _round(_limit(1 / start.noise - 1, 0.1, 1e4), _SNR_RATIO)
        alive = b"" if self.group == 1 or start.alive.all() else start.alive.tobytes()
        return self._filters(
            math.copysign(speed, start.doppler), snr, start.shapes, start.width, alive
        )

    def _build(
        self, doppler: float, snr: float, shapes: int, width: float, alive: bytes
    ) -> _Filter:
        training, fmt = self._training, self._training.format
        mask = np.frombuffer(alive, bool) if alive else np.ones(self.group, bool)
        layout = self._layout._replace(spacing=self._layout.spacing * width)
        model = FieldModel(layout, mask.reshape(-1, self.group), doppler, snr, shapes)
        known = training.known[training.first :]
        waveform = _Waveform(
            fmt.symbol_len, fmt.data_symbols, known, self._shapes[:, :shapes], training.used
        )
        kernel = _kernels.FieldTracker(model, waveform, self._decisions)
        return _Filter(kernel, doppler, model.fitted.tolist(), model.complexity, model.passed_share)


def _limit(value: float, low: float, high: float) -> float:
    """NaN becomes `low`."""
    return min(value, high) if value > low else low


def _round(value: float, ratio: float) -> float:
    return float(ratio ** round(math.log(value, ratio)))
