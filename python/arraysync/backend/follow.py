"""Follows channels that fade or step in gain, with a Kalman filter of each tap and its slope.

One sweep runs forward from the training, deciding each symbol and learning from it. A second runs
back, and decides each symbol anew with the channel from both sides, but never from itself.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..algebra import energy, phasors, power, row_energy
from .channel import ChannelFit, Channels, DelayBasis
from .equalise import Equaliser
from .records import Frames
from .track import Track, Tracker

#: The forward sweep is ready for channels that turn by this RMS angle in a symbol, as at a Doppler
#: of 0.02 spacings. The backward one uses what that found, but no less than the second figure.
_FIRST_SPEED, _LEAST_SPEED = 0.12, 0.01
#: A tap that the training found empty may come to hold this share of the mean tap's power.
_FADED_POWER = 0.02
#: A change of amplitude, in nepers, that no channel makes in one symbol.
_GAIN_STEP = 0.15


@dataclass
class _State:
    """`taps` and `slopes` are (frames, users, delays, antennas). The rest lack the antennas."""

    taps: np.ndarray
    slopes: np.ndarray
    variance: np.ndarray
    covariance: np.ndarray
    slope_variance: np.ndarray

    def moved(self, steps: np.ndarray, agitation: np.ndarray) -> "_State":
        """After `steps` (users,) symbols, each adding `agitation` to the slopes' variance."""
        t, noise = steps[:, None].astype(np.float32), agitation * np.abs(steps[:, None])
        return _State(
            self.taps + t[..., None] * self.slopes,
            self.slopes,
            self.variance + t * (2 * self.covariance + t * (self.slope_variance + noise / 3)),
            self.covariance + t * (self.slope_variance + noise / 2),
            self.slope_variance + noise,
        )

    def scaled(self, factors: np.ndarray) -> "_State":
        gain, size = factors[..., None, None].astype(np.complex64), power(factors)[..., None]
        variances = self.variance, self.covariance, self.slope_variance
        return _State(self.taps * gain, self.slopes * gain, *(v * size for v in variances))

    def corrected(self, change: np.ndarray, share: np.ndarray) -> "_State":
        """By a fit that found this `change` of the taps, and took a `share` of their variance."""
        lever = self.covariance / self.variance
        return _State(
            self.taps + change,
            self.slopes + change * lever[..., None].astype(np.float32),
            self.variance * (1 - share),
            self.covariance * (1 - share),
            self.slope_variance - share * lever * self.covariance,
        )


class ChannelFollower:
    def __init__(self, basis: DelayBasis, equaliser: Equaliser, tracker: Tracker) -> None:
        self._basis, self._equaliser, self._tracker = basis, equaliser, tracker
        self._cells, self._times = basis.cells, tracker.radians / tracker.stride
        #: (users, 1): how far, in symbols, the training lies from its own middle
        self._spread = np.sqrt(
            np.average(
                (basis.windows.middles(self._cells.training) - basis.centres[:, None]) ** 2,
                axis=1,
                weights=basis.symbol_energy,
            )
        )[:, None] / np.float32(tracker.stride)

    def __call__(self, frames: Frames, channels: Channels) -> tuple[Track, np.ndarray, np.ndarray]:
        """The symbols; and each user's mean shift beyond its offset, with that shift's variance."""
        strength = row_energy(channels.taps) / frames.antennas
        strength += _FADED_POWER * strength.mean(axis=2, keepdims=True) + 1e-12
        speed = np.full((*channels.cfo.shape, 1), _FIRST_SPEED)
        trained = self._start(channels, strength, speed)
        count, first = len(self._cells.tracked), self._tracker.first
        guesses = [trained.moved(self._times[:, s], strength * speed**3) for s in range(first)]

        state, now, slopes = trained, np.zeros(self._cells.users), []
        for s in range(first, count):
            state, now = (
                state.moved(self._times[:, s] - now, strength * speed**3),
                self._times[:, s],
            )
            track, factors = self._decide(frames, channels, state, s)
            guesses.append(state := state.scaled(factors))
            strength = strength * power(factors)[..., None]
            state = self._learn(frames, channels, state, track, s)
            slopes.append(self._speed(state))
        if slopes:
            speed = np.maximum(np.sqrt(np.mean(slopes[len(slopes) // 2 :], axis=0)), _LEAST_SPEED)

        state = _State(state.taps, 0 * state.slopes, strength, 0 * strength, strength * speed**2)
        tracks: list[Track] = []
        taps: list[np.ndarray] = []
        for s in reversed(range(count)):
            state, now = (
                state.moved(self._times[:, s] - now, strength * speed**3),
                self._times[:, s],
            )
            if s >= first:
                step = _gain_step(state.taps, guesses[s].taps)
                state, strength = state.scaled(step), strength * power(step)[..., None]
            both = _merged(state, guesses[s])
            track, factors = self._decide(frames, channels, both, s)
            state = self._learn(frames, channels, state.scaled(factors), track, s)
            tracks.insert(0, track)
            taps.insert(0, self._basis.in_band @ both.scaled(factors).taps)
        symbols = np.concatenate([track.symbols for track in tracks], axis=2)
        sinr = np.concatenate([track.sinr for track in tracks], axis=2)
        track = self._tracker(frames, symbols, sinr, 0 * channels.cfo_variance)
        return track, *self._mean_shift(np.stack(taps, axis=2), speed[..., 0])

    def _start(self, channels: Channels, strength: np.ndarray, speed: np.ndarray) -> _State:
        noise = channels.noise.power[:, None, None] / self._basis.training_energy[:, None]
        blur = np.minimum((speed * self._spread) ** 4, 1)
        variance = strength * (noise / (strength + noise) + blur)
        return _State(channels.taps, 0 * channels.taps, variance, 0 * strength, strength * speed**2)

    def _speed(self, state: _State) -> np.ndarray:
        slopes, taps = (energy(self._basis.in_band @ x) for x in (state.slopes, state.taps))
        return (slopes / (taps + 1e-20))[..., None]

    def _decide(
        self, frames: Frames, channels: Channels, state: _State, symbol: int
    ) -> tuple[Track, np.ndarray]:
        """The symbol, and the factor (frames, users) by which its channel differed from `state`."""
        doubt = (state.variance.sum(axis=2) * self._cells.carriers.mean(axis=1)).sum(axis=1)
        noise = channels.noise.raised(1 + doubt / channels.noise.power)
        expected = replace(channels, taps=state.taps, noise=noise)
        symbols, sinr = self._equaliser.lmmse(frames, expected, [range(symbol, symbol + 1)])
        gain = self._level(frames, symbols, sinr, symbol)
        stepped = symbols / gain[..., None, None]
        track = self._tracker(frames, symbols, sinr, 0 * channels.cfo, decided=1, only=symbol)
        if (tried := np.abs(np.log(gain)) > _GAIN_STEP).any():
            # Padding changes a symbol's power too, but then it lies on the constellation already.
            other = self._tracker(frames, stepped, sinr, 0 * channels.cfo, decided=1, only=symbol)
            tried &= other.by_symbol[..., 0, 1] < track.by_symbol[..., 0, 1] / 2
            track[tried] = other[tried]
        return track, np.where(tried, gain, 1) * phasors(track.phases[..., 0])

    def _level(
        self, frames: Frames, symbols: np.ndarray, sinr: np.ndarray, symbol: int
    ) -> np.ndarray:
        """(frames, users): the amplitude of the symbols, against what was sent."""
        pilots = power(self._cells.pilots(frames)[:, :, symbol, None])
        weights = sinr / (sinr + 1) * (symbols != 0)
        sent = (weights * np.where(pilots > 0, pilots, 1)).sum(axis=(2, 3)) + 1e-20
        return np.sqrt((weights * power(symbols)).sum(axis=(2, 3)) / sent + 1e-20)

    def _learn(
        self, frames: Frames, channels: Channels, state: _State, track: Track, symbol: int
    ) -> _State:
        basis, place = self._basis, self._cells.tracked[symbol : symbol + 1]
        sent = track.decisions * channels.active[..., None, None]
        expected = basis.arriving(sent, place, replace(channels, taps=state.taps)).sum(axis=1)
        surprise = basis.windows.samples(frames, place) - expected
        # A symbol that fits its decisions worse than it should is trusted less.
        cells, _, error = np.moveaxis(track.by_symbol[:, :, 0, :3], 2, 0)
        noise = np.maximum(error / np.maximum(cells, 1), 1) * channels.noise.power[:, None]
        ridge = noise[..., None] / state.variance
        fit = ChannelFit(basis.design(sent, place), channels.cfo, surprise, ridge)
        return state.corrected(fit.taps, np.minimum(fit.determined, 1 - 1e-4))

    def _mean_shift(self, taps: np.ndarray, speed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From `taps` (frames, users, symbols, delays, antennas). The paths' own shifts scatter
        about the offset, and only as many average out as the channel has dimensions."""
        turns = np.angle((taps[:, :, 1:] * taps[:, :, :-1].conj()).sum(axis=(3, 4)))
        span = max(np.ptp(self._tracker.radians[0]), self._tracker.stride)
        middle = taps[:, :, taps.shape[2] // 2]
        paths = energy(middle) ** 2 / (energy(middle @ middle.conj().swapaxes(2, 3)) + 1e-30)
        return turns.sum(axis=2) / span, (speed / self._tracker.stride) ** 2 / np.maximum(paths, 1)


def _gain_step(taps: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """(frames, users): the amplitude of `wanted` over that of `taps` where it is a step, else 1."""
    ratio = np.sqrt((energy(wanted) + 1e-20) / (energy(taps) + 1e-20))
    return np.where(np.abs(np.log(ratio)) > _GAIN_STEP, ratio, 1)


def _merged(one: _State, other: _State) -> _State:
    share = one.variance / (one.variance + other.variance)
    taps = one.taps + share[..., None].astype(np.float32) * (other.taps - one.taps)
    return replace(one, taps=taps, variance=share * other.variance)
