"""The stages in a row: channel and noise, equalise, track, fit again to the decisions, measure."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..algebra import energy, phasors, row_energy
from ..waveform.format import FrameFormat
from .cells import Cells
from .channel import ChannelFit, Channels, DelayBasis, filter_in_beams
from .demodulate import Windows
from .equalise import Equaliser
from .follow import ChannelFollower
from .measure import DOUBTFUL, UNDECODED, Delivery, PayloadMeter, distances
from .records import Frames, PerFrame, selection
from .reference import ReferenceFit
from .track import Track, Tracker

_MOST_ROUNDS = 5
#: Beyond this many samples for each of the format's taps, more of them gain under 0.3 dB.
AMPLE_SAMPLES = 14
#: With so many at either end of a frame, more gain under 0.05 dB.
_PLENTY = 40
#: With more taps than this for each sample, a fit needs many antennas.
CROWDED_LOAD = 0.85
_WORTHWHILE_CHANGE, _HARMFUL_CHANGE = 0.95, 1.5
#: Errors of this many times the noise suggest that the channel's estimate is at fault.
_SURPRISING_ERROR = 2.0
#: Where noise has more than this share of an antenna's power, even ample training is noisy.
_FAINT = 0.2
#: The SINR, times the squared half-distance, at which a decision and its soft symbol count alike.
_EVEN_DOUBT = 3
#: In spacings: half of what turns 8-PSK onto itself in a symbol with a long prefix.
_LEAST_ALIAS = 0.05


@dataclass
class Reception(PerFrame):
    channels: Channels
    delivery: Delivery
    snr: np.ndarray  #: (frames, users): on one antenna
    unexplained: np.ndarray  #: (frames,): the share of the training that its own fit leaves over


class BackEnd:
    """From frames and their users' offsets to symbols, on any grid.

    `subarrays` are the calibrated parts of the array. `modulations`, one name a user, replaces the
    format's. Offsets are searched within ±`reach`, and only where a caller asks for that. Channels
    may fill the `whole_prefix`, and be fitted again to `both_ends` of the frame, not just one.
    """

    def __init__(
        self,
        fmt: FrameFormat,
        subarrays: int = 1,
        *,
        reach: float = 0.8,
        modulations: Sequence[str] | None = None,
        margins: bool = True,
        whole_prefix: bool = False,
        both_ends: bool = False,
        in_band: bool = False,
    ) -> None:
        self.format, self.subarrays, self.reach = fmt, subarrays, reach
        self.modulations = modulations
        self.windows = Windows(fmt, 0 if whole_prefix else None)
        self.cells = cells = Cells(fmt, modulations=modulations)
        taps = _longest_channel(fmt, cells.training) if whole_prefix else fmt.channel_taps
        self.basis = basis = DelayBasis(self.windows, cells, margins, taps, in_band)
        self.reference = ReferenceFit(basis, subarrays, reach)
        self.equaliser = Equaliser(basis)
        self.tracker = Tracker(self.windows, cells, basis.centres)
        is_pure = ~np.isin(cells.training, cells.tracked)
        self._pure, self._pure_energy = cells.training[is_pure], basis.symbol_energy @ is_pure
        self.meter = PayloadMeter(self.tracker, self._pure_energy)

        carriers = cells.carriers.astype(np.float32)
        self._overlap = carriers @ carriers.T / carriers.sum(axis=1)

        unknowns = cells.users * taps
        wanted, rows = AMPLE_SAMPLES * unknowns * (1 + whole_prefix), self.reference.rows
        self._training_is_ample = rows >= wanted
        more = -(-(wanted if wanted > rows else 2 * rows) // fmt.fft_len) - len(self._pure)
        nearest = np.argsort(np.abs(self.tracker.radians.mean(axis=0)), kind="stable")
        with_reference = np.flatnonzero(np.isin(cells.tracked, cells.training))
        #: The tracked symbols whose decisions serve as further training.
        self._decided = np.union1d(nearest[: max(more, 3)], with_reference)
        if both_ends:
            each = -(-_PLENTY * unknowns // cells.carriers.sum(axis=1).min())
            ends = nearest[: max(each - len(self._pure), 0)], nearest[-each:]
            self._decided = np.union1d(self._decided, np.concatenate(ends))
        #: Those and the training, as symbols of the frame.
        self.known_symbols = np.concatenate([self._pure, cells.tracked[self._decided]])
        self._can_refit = unknowns < CROWDED_LOAD * len(self.known_symbols) * fmt.fft_len

    def __call__(self, frames: Frames, channels: Channels) -> Reception:
        """Receive through `channels` that hold still, apart from each user's phase and timing."""
        if not self.format.data_symbols:
            return Reception(
                channels, self.meter.nothing(len(frames)), self.snr(channels), channels.noise.power
            )
        fitted, track, first = self.decode(frames, channels)
        reception = self.conclude(channels, fitted, track, first)
        delivery = reception.delivery
        doubtful = (
            channels.active & (delivery.distance > DOUBTFUL) & (delivery.distance < UNDECODED)
        )
        if self._can_refit and len(chosen := np.flatnonzero(doubtful.any(axis=1))):
            self._leave_aliases(frames, reception, track, chosen)
        return reception

    def _leave_aliases(
        self, frames: Frames, reception: Reception, track: Track, chosen: np.ndarray
    ) -> None:
        """An offset that turns each symbol by a quarter too much still gives clean decisions. But
        inside the symbols it shows, and those `chosen` frames start again from there."""
        frames, channels, symbols = frames[chosen], reception.channels[chosen], self.known_symbols
        track = track[chosen]
        steady = track.phases - reception.delivery.shift[chosen, :, None] * self.tracker.radians
        middles = self.windows.middles(symbols)
        turns = phasors(channels.cfo[..., None] * (middles - self.basis.centres[:, None]))
        sent = self.known(frames, replace(track, phases=steady), channels.active) * turns[..., None]
        inside = (self.windows.radians(symbols) - middles[:, None]).ravel().astype(np.float32)
        design = replace(
            self.basis.design(sent, symbols), times=np.tile(inside, (sent.shape[1], 1))
        )
        step, variance = ChannelFit(design, channels.cfo, frames, 1e-3, step=True).offset_step()
        aliased = channels.active & (np.abs(step) > _LEAST_ALIAS + 3 * np.sqrt(variance))
        if len(some := np.flatnonzero(aliased.any(axis=1))):
            cfo, active = (channels.cfo + step * aliased)[some], channels.active[some]
            trained = self.reference(frames[some], cfo, active)
            trained.cfo_variance = np.where(aliased, variance + 1e-4, channels.cfo_variance)[some]
            other = self.conclude(trained, *self.decode(frames[some], trained))
            before = reception.delivery.loss[chosen[some]]
            better = other.delivery.loss.sum(axis=1) < before.sum(axis=1)
            reception.channels.cfo_variance[chosen] += (step * aliased) ** 2
            reception[chosen[some[better]]] = other[better]

    def at_once(self, frames: Frames, channels: Channels) -> Reception:
        """The same with no second fit."""
        track = self.detect(frames, channels)
        return self.conclude(channels, channels, track, track)

    def detect(self, frames: Frames, channels: Channels, decided: int = 0) -> Track:
        symbols, sinr = self.equaliser.lmmse(frames, channels)
        return self.tracker(frames, symbols, sinr, channels.cfo_variance, decided=decided)

    def decode(self, frames: Frames, trained: Channels) -> tuple[Channels, Track, Track]:
        """Detect, and use the decisions as further training for as long as that helps.

        Gives the last channels, their track, and the first track, whose symbols it may share.
        """
        count = self._decided[-1] + 1
        channels, track = trained, self.detect(frames, trained, count)
        again = np.full(len(frames), self._can_refit)
        if self._training_is_ample:
            again &= self._doubts_training(trained, track)
        if not again.any():
            return trained, track, track
        # Decisions on symbols below their noise would teach a fit that noise.
        again &= (_mean_sinr(track.sinr) > 1).any(axis=1)
        channels, first = trained[np.arange(len(frames))], replace(track, sinr=track.sinr.copy())
        for _ in range(1 if self._training_is_ample else _MOST_ROUNDS):
            if not again.any():
                break
            some = selection(again)
            part, before = frames[some], track[some]
            start, sent = self.decided(part, trained[some], channels[some], before)
            fitted, training_phase = self.fit(part, sent, start)
            after = self.detect(part, fitted, count)
            after.training_phase = training_phase
            error = self._worst_distance(fitted, after)
            change = error / self._worst_distance(fitted, before)
            # Users who all send the same symbols, as padding does, can make the fit worse.
            kept = change < _HARMFUL_CHANGE
            if kept.all() and isinstance(some, slice):
                channels, track = fitted, after
            else:
                improved = np.flatnonzero(again)[kept]
                channels[improved], track[improved] = fitted[kept], after[kept]
            again[again] = (error > DOUBTFUL) & (change < _WORTHWHILE_CHANGE)
        return channels, track, first

    def conclude(
        self, trained: Channels, channels: Channels, track: Track, first: Track
    ) -> Reception:
        """Measure the `track` that `channels` gave, and move its phases' slope into the offsets."""
        expected = self._inflation(trained)
        # Below the noise, a channel's estimate holds power that is only its own error.
        noise = trained.noise.power[:, None]
        promised = expected * (1 + trained.error_share * noise / np.maximum(1 - noise, 0.02))
        if channels is not trained:
            expected = self._inflation(channels)
            promised = promised * _mean_sinr(track.sinr) / _mean_sinr(first.sinr)
        delivery = self.meter(track, expected, promised)
        # Where only the payload disagrees with the format, the training's estimates stand.
        if channels is not trained and (void := (delivery.information == 0).all(axis=1)).any():
            channels[void] = trained[void]
        cfo, variance = _merged(trained, channels.cfo + delivery.shift, delivery.information)
        self.meter.add_turning(delivery, variance)
        channels = replace(channels, cfo=cfo, cfo_variance=variance + delivery.wander)
        return Reception(channels, delivery, self.snr(channels), trained.noise.power)

    def measure(
        self, frames: Frames, channels: Channels, symbols: np.ndarray, sinr: np.ndarray
    ) -> Reception:
        """Track and measure the `symbols` of another equaliser, and leave the `channels`."""
        track, inflation = (
            self.tracker(frames, symbols, sinr, channels.cfo_variance),
            self._inflation(channels),
        )
        delivery = self.meter(track, inflation, inflation)
        # The payload's phases show how far off this estimate is, whatever its own model left out.
        variance = _merged(channels, channels.cfo, delivery.information)[1]
        shown = (delivery.shift * (1 - variance / (channels.cfo_variance + 1e-30))) ** 2
        channels = replace(channels, cfo_variance=variance + shown)
        return Reception(channels, delivery, self.snr(channels), channels.noise.power)

    def follow(self, frames: Frames, trained: Channels) -> Reception:
        """Receive through channels that change, starting from the `trained` ones."""
        track, shift, variance = self._follower(frames, trained)
        symbol = self.equaliser.lmmse(frames, trained, [range(1)])[1]
        each = track.sinr.sum(axis=3) / np.maximum(np.count_nonzero(track.sinr, axis=3), 1)
        promised = (self._inflation(trained) / _mean_sinr(symbol))[..., None] * (each + 1e-20)
        channels = replace(trained, cfo=trained.cfo + shift, cfo_variance=variance)
        return Reception(
            channels,
            self.meter(track, 1.0, promised, followed=True),
            self.snr(trained),
            trained.noise.power,
        )

    def snr(self, channels: Channels) -> np.ndarray:
        signal = energy(self.basis.in_band @ channels.taps) / channels.taps.shape[3]
        return signal / channels.noise.power[:, None]

    def known(self, frames: Frames, track: Track, active: np.ndarray) -> np.ndarray:
        """What was sent in `known_symbols`, with the phase and delay that it came with."""
        data = self.as_received(track, self._decided) * active[..., None, None]
        training = self.cells.reference(frames, self._pure) * active[..., None, None]
        return np.concatenate([training, data], axis=2)

    def as_received(self, track: Track, symbols: np.ndarray) -> np.ndarray:
        """The decisions on these tracked symbols, with the phase and delay that they came with."""
        cells = self.cells
        sinr = track.sinr[:, :, self.tracker.rows_of(track.sinr)[symbols]]
        # In a fade, a wrong decision would do more harm than the soft symbol's noise.
        doubt = np.exp2(sinr * (cells.slicers[:, symbols, :1] ** 2 / -_EVEN_DOUBT))
        doubt *= self.format.data[:, cells.tracked[symbols]]
        sent = track.decisions[:, :, symbols] * (1 - doubt)
        sent += track.symbols[:, :, symbols] * doubt
        return sent * track.turns(self.windows.frequencies, symbols)

    def fit(
        self,
        frames: Frames,
        sent: np.ndarray,
        channels: Channels,
        part: np.ndarray | slice = np.s_[:],
        directional: bool = True,
    ) -> tuple[Channels, np.ndarray]:
        """New taps and noise from what was `sent` in (a `part` of) `known_symbols`, with the old
        taps' powers as their prior. Also gives the phase of each user's training against them.

        Unless `directional`, the noise keeps its directions and only its power is measured.
        """
        sent, symbols = sent[:, :, part], self.known_symbols[part]
        design, length = self.basis.design(sent, symbols), self.format.fft_len
        power = row_energy(channels.taps) / frames.antennas
        power += 0.02 * power.mean(axis=2, keepdims=True)
        noise = channels.noise.power[:, None, None]
        ridge = noise / np.maximum(power, 0.1 * noise / design.times.shape[1])
        fit = ChannelFit(
            *(design, channels.cfo, frames, ridge),
            first_rows=int(np.isin(symbols, self._pure).cumprod().sum()) * length,
            blanks=0 if frames.occupied is None else (~sent.any(axis=(1, 3))).sum(axis=1) * length,
        )
        left_over = (
            fit.left_over()
            if directional
            else channels.noise.raised(fit.noise / channels.noise.power)
        )
        taps = filter_in_beams(fit, self.subarrays, left_over)
        share = fit.determined.sum(axis=2) / (energy(sent) + 1e-20) * channels.active
        phase = fit.pull / (fit.tap_energy.sum(axis=2) * self._pure_energy + 1e-20)
        return replace(channels, taps=taps, noise=left_over, error_share=share), phase

    @cached_property
    def _follower(self) -> ChannelFollower:
        return ChannelFollower(self.basis, self.equaliser, self.tracker)

    def decided(
        self, frames: Frames, trained: Channels, channels: Channels, track: Track
    ) -> tuple[Channels, np.ndarray]:
        """`channels` with the offsets that `track` shows, and what was sent at those offsets."""
        shift, information = self.meter.slope(track)
        cfo, variance = _merged(trained, channels.cfo + shift, information)
        steady = track.phases - (cfo - channels.cfo)[..., None] * self.tracker.radians
        sent = self.known(frames, replace(track, phases=steady), channels.active)
        return replace(channels, cfo=cfo, cfo_variance=variance), sent

    def _doubts_training(self, channels: Channels, track: Track) -> np.ndarray:
        """Whether the first symbols have errors that a better channel estimate may mend."""
        cells, distance, error = np.moveaxis(track.by_symbol[:, :, self._decided, :3].sum(2), 2, 0)
        faint = (channels.noise.power[:, None] > _FAINT) & (distance > DOUBTFUL * cells)
        return (channels.active & (faint | (error > _SURPRISING_ERROR * cells))).any(axis=1)

    def _worst_distance(self, channels: Channels, track: Track) -> np.ndarray:
        return np.where(channels.active, distances(track, self._decided), 0).max(axis=1)

    def _inflation(self, channels: Channels) -> np.ndarray:
        """What the errors of the channels' estimates add to the noise of each user's symbols."""
        return 1 + (channels.error_share[..., None] * self._overlap).sum(axis=1)


def _longest_channel(fmt: FrameFormat, training: np.ndarray) -> int:
    """The whole prefix, as far as a fit of all users is quick and leaves half the training."""
    cells = fmt.reference[:, training].any(axis=0).sum()
    each = min(600, cells // 2) // len(fmt.users)
    return max(min(fmt.cp_len + 1, fmt.fft_len // 2, each), fmt.channel_taps)


def _merged(
    trained: Channels, cfo: np.ndarray, information: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The training's offsets and variances, joined with those from the payload."""
    kept = 1 / (1 + information * trained.cfo_variance)
    merged = np.where(trained.active, cfo + kept * (trained.cfo - cfo), 0)
    return merged, kept * trained.cfo_variance


def _mean_sinr(sinr: np.ndarray) -> np.ndarray:
    return sinr.sum(axis=(2, 3)) / np.maximum(np.count_nonzero(sinr, axis=(2, 3)), 1) + 1e-20
