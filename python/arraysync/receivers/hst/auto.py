"""Chooses for each frame between a static channel, a moving array and fading of unknown cause."""

import numpy as np

from ...backend.measure import HARMFUL, UNDECODED
from ...backend.memory import RunningSum, SteadyLink
from ...backend.receive import CheckedBackEnd
from ...backend.records import Frames
from ...geometry import LinearArray
from ..given import Given
from .acquisition import Acquirer, Acquisition
from .attempts import Attempts
from .beams import Beams
from .drift import VAGUEST_DOPPLER, measure_drift
from .echoes import AGREEMENT, EchoDoppler, StrongWave
from .findings import TOO_FAST, Findings, normalise_gains
from .motion import MotionGauge
from .moving import MIRROR_UP_TO, SLOWEST, WIDEST_SECTOR, FieldReceiver, group_size
from .offsets import Newton
from .resume import is_sound, repeated, start_from_last, still_holds
from .sliding import SlidingCheck
from .static import StaticReceiver
from .tracks import take
from .training import Training

#: Errors below this share of the constellation's squared step cause no wrong decisions.
_HARMLESS_ERROR = 0.08
#: Longer subarrays gain next to nothing from being joined.
_JOIN_BELOW = 16
#: Neighbouring subarrays whose views of one place correlate less than this stay uncalibrated.
_LEAST_COHERENCE = 0.6
_FASTEST_FADING = 0.5
_MISFIT = 2.5
#: A static channel that misses this share of the signal has gone stale.
_STALE = 0.1
#: Against their own standard deviation, how far the training's beams may be out.
_BEAM_DOUBT = 3
#: Cosines spread less than this around a wave that is about 6 dB above its echoes.
_DOMINATED = 0.25
#: On this many calibrated antennas the filter finds any motion that shows in the training.
_RESOLVES_ECHOES = 32
#: Far from any real one, so that frames without a Doppler agree only with each other.
_NO_DOPPLER = 9.0


class AutoReceiver:
    """Tries what the training suggests, then the rest, until noise explains the symbols."""

    def __init__(
        self,
        training: Training,
        back_end: CheckedBackEnd,
        array: LinearArray,
        steady: SteadyLink | None,
    ) -> None:
        self._training, self._back_end, self._array = training, back_end, array
        self._track, self._steady = steady is not None, steady or SteadyLink()
        self._may_resume = self._track and array.subarrays == 1 and training.format.data_symbols > 0
        self.responses = training.responses
        self._to_shapes = training.from_responses(back_end.basis.frame_responses.T)
        self._newtons = [Newton(training, span, training.sizes[2]) for span in training.spans[1:]]
        antennas, spacing = array.antennas, array.spacing
        self._subarray = antennas // array.subarrays
        self._beams = Beams.complete(antennas, spacing, array.subarrays)
        self._acquire = Acquirer(training, array, self._beams)
        self._gauge = MotionGauge(training)
        self._echoes = EchoDoppler(training, self._subarray, spacing)
        self._sliding = SlidingCheck(training, self._subarray, spacing)
        self._static = StaticReceiver(back_end)
        self._parts, self._whole, self._fading = (
            FieldReceiver(training, antennas, spacing, group_size(calibrated, spacing))
            for calibrated in (self._subarray, antennas, 1)
        )
        self._junction_memory = RunningSum()

    def reset(self) -> None:
        self._junction_memory.reset()

    def __call__(self, frames: np.ndarray, given: Given) -> Findings:
        start = self._steady.start
        known = self._acquire(frames, given) if start is None else repeated(start, len(frames))
        found = self._receive(frames, known, given, start is not None)
        if start is not None and len(lost := np.flatnonzero(~still_holds(found, known))):
            afresh = self._acquire(frames[lost], given)
            found[lost] = self._receive(frames[lost], afresh, given, False)
            if lost[-1] == len(frames) - 1:
                known = afresh
        if self._may_resume and given.cfo is None:
            # Beside a strong wave the filter stays near wherever it began, and would drift unseen.
            spread = known.directions.spread[-1] > _DOMINATED or np.isnan(found.offsets[-1, 0])
            offsets = np.nan_to_num(found.offsets, nan=_NO_DOPPLER)
            self._steady.note(
                offsets, is_sound(found), lambda: start_from_last(known, found) if spread else None
            )
        return found

    def _receive(
        self, frames: np.ndarray, known: Acquisition, given: Given, resumed: bool
    ) -> Findings:
        """A `resumed` frame is not `known` by its training, but taken to be like an earlier one."""
        speeds = np.zeros(len(frames))
        attempts = Attempts(self._back_end, Frames.of(frames), known.valid, self._to_shapes)
        attempts.reception.unexplained[:] = known.static_noise
        self._try_static(attempts, frames, known, ~known.moving, speeds)
        junctions = self._try_moving(attempts, frames, known)
        if self._array.subarrays > 1:
            self._try_joined(attempts, frames, known, junctions)
        self._try_static(attempts, frames, known, known.moving, speeds)
        self._try_fading(attempts, frames, known, speeds)

        lost, misfit, clean = self._judge(attempts, frames, known)
        faulty = attempts.reception.delivery.is_faulty[:, 0]
        # Where a field explains the frame, a still channel would find only its motion to reject.
        troubled = faulty | (attempts.reception.delivery.has_errors[:, 0] | ~known.valid) & ~(
            attempts.moving & clean
        )
        if given.cfo is not None:
            troubled &= known.valid
        mended = attempts.recover(troubled & ~lost, known.static_cfo, search=given.cfo is None)
        vague = attempts.variance[:, 0] > VAGUEST_DOPPLER**2
        unknown = ~(known.directions.several & attempts.geometric) | vague | misfit
        attempts.withhold_doppler(unknown, known.peak.centre)
        sound = attempts.reception.channels.active[:, 0] & ~(lost | mended | faulty)
        if self._echoes.applies:
            self._ask_echoes(attempts, frames, known, sound, speeds)
        if self._sliding.applies and not (resumed and known.confirmed.all()):
            self._confirm_doppler(attempts, frames, known)
        found = attempts.findings()
        found.valid[lost], found.reason[lost] = False, TOO_FAST
        return found

    def _confirm_doppler(self, best: Attempts, frames: np.ndarray, known: Acquisition) -> None:
        """Withhold a motion that the decided symbols do not bear out."""
        claimed = best.offsets[:, 0] ** 2 > 9 * best.variance[:, 0]
        delivery, refuted = best.reception.delivery, np.zeros(len(frames), bool)
        if self._array.antennas <= MIRROR_UP_TO:  # Only decisions tell the direction of travel.
            undecoded = delivery.distance[:, 0] > UNDECODED
            best.withhold_doppler(claimed & undecoded, known.peak.centre)
        if len(chosen := np.flatnonzero(claimed & (delivery.distance[:, 0] < HARMFUL))):
            symbols, offsets = delivery.symbols[chosen, 0], best.offsets[chosen]
            found = self._sliding(frames[chosen], symbols, offsets, known.static_cfo[chosen])
            refuted[chosen] = ~found.confirmed
            best.withhold_doppler(refuted, known.peak.centre)
            # The wrong field's offset may hold any share of the shift.
            followed = ~found.confirmed & best.moving[chosen]
            best.offsets[chosen[followed], 1] = found.shift[followed]
            best.variance[chosen[followed], 1] = found.shift_variance[followed]

    def _ask_echoes(
        self,
        best: Attempts,
        frames: np.ndarray,
        known: Acquisition,
        valid: np.ndarray,
        speeds: np.ndarray,
    ) -> None:
        """Correct the offsets of the frames in which one wave stands far above the rest."""
        arriving = known.directions
        dominated = arriving.several & (arriving.spread < _DOMINATED)
        doppler, doubt = best.offsets[:, 0], np.sqrt(best.variance[:, 0])
        still = ~known.moving & (speeds == 0) & (doubt < SLOWEST) & (np.abs(doppler) < 3 * doubt)
        resolved = known.moving & np.isfinite(doppler) & (self._subarray >= _RESOLVES_ECHOES)
        for f in np.flatnonzero(valid & dominated & ~(still | resolved)):
            cosine = arriving.centre[f]
            wave = StrongWave(cosine, known.static_cfo[f], known.noise[f], known.starts.shapes[f])
            if (
                found := self._echoes(frames[f], best.reception.delivery.symbols[f, 0], wave)
            ) is None:
                continue
            echoed, shift = found
            if abs(echoed) < SLOWEST and best.moving[f]:  # Something else moves.
                echoed = np.nan
            # Where the two agree, the filter is the more precise.
            if not abs(doppler[f] - echoed) < AGREEMENT * abs(echoed):
                best.offsets[f] = echoed, shift - np.nan_to_num(echoed) * cosine
                best.variance[f, 0] = self._echoes.variance(echoed)
                best.variance[f, 1] += np.nan_to_num(best.variance[f, 0]) * cosine**2
                best.geometric[f] = True

    def _judge(
        self, attempts: Attempts, frames: np.ndarray, known: Acquisition
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Which frames changed too fast for every model, which fit theirs too badly, and which
        fit it but for white noise.

        The first have neither symbols nor an offset, and the second no Doppler. Symbols that are
        merely noisy condemn neither.
        """
        fmt, clean = self._training.format, ~attempts.open
        errors = attempts.errors if fmt.data_symbols else np.full(len(frames), np.inf)
        lost, misfit = np.zeros((2, len(frames)), bool)
        doubtful = np.flatnonzero(known.valid & ~(errors < _HARMLESS_ERROR))
        if len(doubtful):
            samples = self._training.searched(frames)[doubtful]
            motion, noise = (
                self._gauge(samples, known.static_noise[doubtful]),
                attempts.noise[doubtful],
            )
            undecoded = ~(errors[doubtful] < UNDECODED)
            poor = noise > motion.noise * (1.15 + 4 * motion.doubt)
            followed = attempts.geometric[doubtful] & ~(poor | motion.unexplained(noise))
            lost[doubtful] = motion.fast & undecoded & ~followed & ~motion.coloured
            clean[doubtful] &= ~motion.coloured
            # A model that fits far worse than the training's free fit is not this array's.
            least = np.minimum(known.noise[doubtful], motion.noise * (1 + 2 * motion.doubt))
            misfit[doubtful] = noise > _MISFIT * least
            attempts.noise[misfit] = least[misfit[doubtful]]
        return lost, misfit, clean

    def _try_static(
        self,
        attempts: Attempts,
        frames: np.ndarray,
        known: Acquisition,
        wanted: np.ndarray,
        speeds: np.ndarray,
    ) -> None:
        """Also notes in `speeds` how fast each channel changed, and may improve the starts."""
        chosen = np.flatnonzero(wanted & attempts.open)
        if not len(chosen):
            return
        some = Frames.of(frames if len(chosen) == len(frames) else frames[chosen])
        cfo = self._over_all_training(some.samples, known.static_cfo[chosen])
        trained = self._back_end.reference.at_once(some, cfo)
        fit, noise = self._static(some, trained), known.noise[chosen]
        channels, error = fit.reception.channels, fit.reception.delivery.distance[:, 0]
        left_over = channels.noise.power
        # Fast fading leaves no channel to drift, only a residual far above the training's noise.
        still = (left_over < 2 * noise) | (error < _HARMLESS_ERROR / 4)
        offsets = np.column_stack([known.peak.offsets[chosen, 0], channels.cfo])
        variances = np.column_stack([known.peak.variance[chosen, 0] * noise, channels.cfo_variance])
        if self._static.half_distance:
            several = known.directions.several[chosen]
            drift = measure_drift(self._static, self._beams, self._array.spacing, fit, several)
            offsets, variances = drift.offsets, drift.variance
            still, speeds[chosen] = still & drift.still, drift.speed
            starts, sector = known.starts, chosen[drift.sector]
            starts.doppler[sector], starts.cfo[sector] = drift.offsets[drift.sector].T
            starts.rough[sector] = False
        if (undecoded := error > UNDECODED).any():
            # Wrong decisions agree with a stale channel, so only the training can show the motion.
            doppler = known.peak.offsets[chosen, 0]
            doubt = _BEAM_DOUBT * np.sqrt(known.peak.variance[chosen, 0] * noise)
            clear = (np.abs(doppler) > doubt) & (doubt < VAGUEST_DOPPLER)
            cfo = channels.cfo[:, 0] - np.where(clear, doppler * known.peak.centre[chosen], 0)
            offsets[undecoded] = np.column_stack([doppler, cfo])[undecoded]
            variances[undecoded, 0] = doubt[undecoded] ** 2
            still &= ~undecoded | (left_over - noise < _STALE * (1 - noise))
        attempts.offer_static(chosen, fit.reception, offsets, variances, still)

    def _over_all_training(self, frames: np.ndarray, cfo: np.ndarray) -> np.ndarray:
        """(frames, 1): the `cfo` of the training's first span, refined over ever longer ones."""
        offsets = np.stack([np.zeros_like(cfo), cfo], axis=1)
        for newton in self._newtons:
            samples = self._training.bodies(frames)[:, newton.span.symbols]
            offsets = newton.refine(samples, np.zeros(frames.shape[2]), offsets)
        return offsets[:, 1:]

    def _try_moving(self, attempts: Attempts, frames: np.ndarray, known: Acquisition) -> np.ndarray:
        """Gives the junctions (frames, subarrays - 1, 3), which are zero where this did not win."""
        junctions = np.zeros((len(frames), self._array.subarrays - 1, 3), complex)
        groups, arriving = self._subarray // self._parts.group, known.directions
        chosen = np.flatnonzero(attempts.open & arriving.several & (self._parts.group > 1))
        if not len(chosen):
            return junctions
        starts = take(known.starts, chosen)
        tracks = self._parts(frames, starts)
        won = attempts.offer(chosen, tracks, geometric=True)
        junctions[chosen[won]] = tracks.junctions[won, groups - 1 :: groups]
        narrow = (arriving.spread[chosen] < WIDEST_SECTOR) & (self._array.spacing <= 0.5)
        if narrow.any():
            centre, spread = arriving.centre[chosen], arriving.spread[chosen]
            doppler = np.where(starts.rough, tracks.doppler, starts.doppler)
            cfo = known.static_cfo[chosen] - doppler * centre
            starts = take(starts._replace(doppler=doppler, cfo=cfo), narrow)
            sector = self._parts.in_sector(frames, starts, centre[narrow], spread[narrow])
            # It must miss nothing: beside a line of sight, weak echoes tell the most.
            complete = sector.noise < 1.04 * tracks.noise[narrow]
            attempts.offer(starts.frame[complete], take(sector, complete), geometric=True)
        return junctions

    def _try_joined(
        self, attempts: Attempts, frames: np.ndarray, known: Acquisition, junctions: np.ndarray
    ) -> None:
        """Calibrate from what neighbouring subarrays heard at one place, and try them as one."""
        sums = self._junction_memory(junctions, known.valid) if self._track else junctions
        cross, lower, upper = sums[..., 0], sums[..., 1].real, sums[..., 2].real
        ratios = np.sqrt(upper / lower) * cross / np.abs(cross)
        ratios[~(np.abs(cross) > _LEAST_COHERENCE * np.sqrt(lower * upper))] = np.nan
        gains = normalise_gains(np.cumprod(np.insert(ratios, 0, 1, axis=1), axis=1))
        attempts.calibration = gains
        possible = junctions.any(axis=(1, 2)) & np.isfinite(gains).all(axis=1)
        useful = (attempts.errors > _HARMLESS_ERROR) & (self._subarray < _JOIN_BELOW)
        if len(chosen := np.flatnonzero(possible & useful)):
            doppler, cfo = attempts.offsets[chosen].T
            each, places = gains[chosen].repeat(self._subarray, axis=1), np.arange(len(chosen))
            starts = take(known.starts, chosen)._replace(frame=places, doppler=doppler, cfo=cfo)
            starts.rough[:] = False
            tracks = self._whole(frames[chosen] / each[:, None], starts)
            taps = tracks.taps * each[..., None]
            attempts.offer(chosen, tracks._replace(taps=taps), geometric=True)

    def _try_fading(
        self, attempts: Attempts, frames: np.ndarray, known: Acquisition, speeds: np.ndarray
    ) -> None:
        """Follow each antenna alone. The drift understates fast fading, so try ever faster ones."""
        speed = np.fmax(SLOWEST, 1.5 * speeds)
        while len(chosen := np.flatnonzero(attempts.open & (speed < _FASTEST_FADING))):
            starts = take(known.starts._replace(doppler=speed, cfo=known.static_cfo), chosen)
            attempts.offer(chosen, self._fading(frames, starts), geometric=False)
            speed *= 3
