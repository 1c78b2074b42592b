"""The mmWave receiver and its result."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ... import _kernels
from ...algebra import inner, phasors
from ...backend import check
from ...backend.cells import Cells
from ...backend.channel import fits_back_end
from ...backend.measure import HARMFUL, Delivery
from ...backend.memory import LOUDER, STEADY, OffsetMemory
from ...backend.recover import CLEARLY_CLOSER
from ...blas import single_threaded_blas
from ...channel.phase_noise import PhaseNoise
from ...errors import InputError, check_integer
from ...waveform.format import FormatLike
from ..base import Receiver
from ..given import Estimator
from ..normalise import Normalised, Normaliser
from ..result import Result, no_frames, scaled_field
from .common_phase import CommonPhaseReceiver
from .payload import PayloadReceiver
from .prefixes import PrefixEvidence
from .taps import TapBasis
from .times import SampleTimes
from .training import Fit, TrainingFitter
from .validity import FrameCheck

# The noise covariance is measured in each frame, and costs the square of this.
MAX_CHAINS = 64


@dataclass(kw_only=True, eq=False)
class MmwaveResult(Result):
    """Sample n leaves the channel turned by 2π·cfo·n/fft_len + phase_noise[n]."""

    #: (frames, frame_len), in radians
    phase_noise: np.ndarray
    #: (frames, chains, fft_len): each chain's frequency response
    channel: np.ndarray = scaled_field()
    #: Like `channel`, but each carrier from its own training alone: noisier, with unbiased and
    #: independent errors. It is zero on carriers without training.
    raw_channel: np.ndarray = scaled_field()
    #: (frames, chains, chains)
    noise_covariance: np.ndarray = scaled_field(2)


def _is_sound(result: MmwaveResult, delivery: Delivery) -> np.ndarray:
    """(frames,): whether the payload vouches for the answer."""
    distance = delivery.distance[:, 0]
    return result.valid & (result.reason == "") & (distance > 0) & (distance < HARMFUL)


class MmwaveReceiver(Receiver[MmwaveResult]):
    """Offset, phase noise, channel and symbols of one user on `chains` with a common oscillator.

    `lmmse-em` and `ekf-rts-em` are the paper's Algorithms 1 and 2. `auto` steps in offset and phase
    noise together, and also uses the decided data. Without `phase_noise`, its level is estimated
    in each frame.
    """

    METHODS = ("auto", "lmmse-em", "ekf-rts-em")
    _batch_samples = 1 << 19

    @single_threaded_blas()
    def __init__(
        self,
        fmt: FormatLike,
        chains: int,
        method: str | Estimator = "auto",
        phase_noise: PhaseNoise | None = None,
        *,
        track: bool = False,
        threads: int = 1,
    ) -> None:
        chains = check_integer("chains", chains, 1, MAX_CHAINS)
        super().__init__(fmt, chains, method, track, threads)
        if len(self.format.users) != 1:
            raise InputError(
                f"the mmWave receiver serves one user, not {len(self.format.users)}; "
                "use the uplink receiver"
            )
        if not self.format.reference.any():
            raise InputError("the mmWave receiver needs training symbols; add some to the format")
        if not isinstance(phase_noise, PhaseNoise | None):
            raise InputError("phase_noise must be a PhaseNoise, or None to estimate it")
        self.phase_noise = phase_noise
        if self.threads > 1:  # Python's own time for each batch is what threads cannot share.
            self._batch_samples = 1 << 20
        fmt = self.format
        self._normalise, self._memory = Normaliser(fmt, any_power=True), OffsetMemory()
        leading = np.arange(fmt.training_symbols)
        self._cells = Cells(fmt, leading if fmt.version == 1 and len(leading) else None)
        if not self._cells.is_regular:
            if self._is_paper:
                self._cells.require_regular(str(method))
            _ = self._common_phase  # It refuses what it cannot fit.
            return
        self._frame = SampleTimes(fmt)
        self._basis = TapBasis(self._frame, chains)
        name = str(method) if self._is_paper else "auto"
        self._fit_training = TrainingFitter(self._frame, self._basis, name, phase_noise)
        self._is_frame = FrameCheck(self._frame, self._basis, chains)
        self._receive_payload = PayloadReceiver(self._frame, self._cells, not self._is_paper)
        self._prefixes = PrefixEvidence(self._frame)
        self._may_retry = not self._is_paper and fits_back_end(fmt)

    def reset(self) -> None:
        super().reset()
        self._memory.reset()

    @cached_property
    def _common_phase(self) -> CommonPhaseReceiver:
        return CommonPhaseReceiver(self.format)

    def _estimate_batch(self, batch: Normalised) -> MmwaveResult:
        frames, cfo = batch.frames, batch.given.cfo
        if not self._cells.is_regular:
            result = MmwaveResult(**self._common_phase(frames, cfo)[0])
        elif self._steady.start is None:
            result, models, sound = self._receive(frames, cfo)
        else:
            result, models, sound = self._resume(frames, *self._steady.start)
        if self.track:
            self._average(result)
            if self._cells.is_regular and self.method == "auto":
                start = result.cfo[-1:].copy(), result.snr_db[-1], models[-1:]
                # Phase noise scatters each frame's offset, and the average is what holds still.
                self._steady.note(result.cfo, sound, lambda: start)
        return result

    def _resume(
        self, frames: np.ndarray, cfo: np.ndarray, snr_db: np.ndarray, models: np.ndarray
    ) -> tuple[MmwaveResult, np.ndarray, np.ndarray]:
        """As `_receive`, from a steady link's offset and phase noise where those still hold."""
        cfo, models = cfo.repeat(len(frames), axis=0), models.repeat(len(frames), axis=0)
        fit = self._fit_training.resume(frames, cfo[:, 0], models.copy())
        result, delivery = self._deliver(frames, fit, np.ones(len(frames), bool))
        near = np.abs(result.cfo - cfo) < STEADY + 4 * np.asarray(result.cfo_std)
        near &= np.abs(result.snr_db - snr_db) < 10 * np.log10(LOUDER)
        sound = near[:, 0] & _is_sound(result, delivery)
        if len(lost := np.flatnonzero(~sound)):
            afresh, models[lost], sound[lost] = self._receive(frames[lost], None)
            for name, values in afresh.arrays():
                getattr(result, name)[lost] = values
        return result, models, sound

    def _receive(
        self, frames: np.ndarray, cfo: np.ndarray | None
    ) -> tuple[MmwaveResult, np.ndarray, np.ndarray]:
        """Also gives the models of the phase noise, and the frames that were decoded with them."""
        fit = self._fit_training(frames, None if cfo is None else np.nan_to_num(cfo[:, 0]))
        valid = self._is_frame(fit) & (True if cfo is None else np.isfinite(cfo[:, 0]))
        result, delivery = self._deliver(frames, fit, valid)
        sound = _is_sound(result, delivery)
        troubled = np.flatnonzero(~result.valid | delivery.is_faulty[:, 0])
        if self._may_retry and len(troubled):
            given = None if cfo is None else cfo[troubled]
            fields, distance = self._common_phase(frames[troubled], given)
            before = np.where(result.valid, delivery.distance[:, 0], np.inf)[troubled]
            better = distance < CLEARLY_CLOSER * before
            for name, values in fields.items():
                getattr(result, name)[troubled[better]] = values[better]
        return result, fit.models, sound

    def _deliver(
        self, frames: np.ndarray, fit: Fit, valid: np.ndarray
    ) -> tuple[MmwaveResult, Delivery]:
        added = None if self._is_paper else self._prefixes(frames, fit)
        if self.format.data_symbols:
            delivery = self._receive_payload(frames, fit)
        else:
            delivery = self._receive_payload.meter.nothing(len(frames))
        if added:
            variance = 1 / (1 / fit.slope_variance + added[0])
            slope = (fit.slope / fit.slope_variance + added[1]) * variance
            fit.tilt(slope, self._frame.times.mean())
            fit.slope_variance = variance
        valid = valid & np.isfinite(fit.slope + fit.slope_variance)
        reason = np.where(valid, "", check.NO_TRAINING).astype(object)
        check.payload_reasons(reason, delivery, valid[:, None], self._cells)
        return self._report(fit, valid, reason, delivery), delivery

    def _average(self, result: MmwaveResult) -> None:
        """Report the mean offset. The phase noise makes up the difference about the middle."""
        fmt, own, variance = self.format, result.cfo, np.square(np.asarray(result.cfo_std))
        result.cfo, variance = self._memory(own, variance, result.valid[:, None])
        result.cfo_std = np.sqrt(variance)
        slope = (2 * np.pi / fmt.fft_len * (own - result.cfo)).astype(np.float32)
        middle = fmt.body_starts.mean() + fmt.fft_len / 2
        result.phase_noise += slope * np.arange(-middle, fmt.frame_len - middle - 0.5, dtype="f4")
        for channel in (result.channel, result.raw_channel):
            channel *= phasors(slope * middle)[..., None]

    def _report(
        self, fit: Fit, valid: np.ndarray, reason: np.ndarray, delivery: Delivery
    ) -> MmwaveResult:
        frame, basis = self._frame, self._basis
        colour = np.linalg.inv(fit.whitener)
        covariance = colour @ colour.conj().transpose(0, 2, 1)
        turn = -fit.intercept[:, None] - frame.frequencies * frame.advance
        channel = _kernels.unwind_and_mix(fit.channel, turn, colour)
        matched = _kernels.unwind_and_mix(fit.matched, turn, colour)
        energy = inner(channel, matched)
        energy /= np.einsum("fcc->f", covariance).real
        if self._is_paper:  # An unweighted fit holds the noise of its taps.
            energy -= basis.core
        snr = np.maximum(energy, 1) / basis.training.size
        noise = frame.less_ramp(fit.phase, fit.slope, frame.times)
        noise -= fit.intercept[:, None]
        return MmwaveResult(
            valid=valid,
            reason=reason,
            cfo_std=np.sqrt(fit.slope_variance)[:, None] * (self.format.fft_len / (2 * np.pi)),
            cfo=fit.slope[:, None] * (self.format.fft_len / (2 * np.pi)),
            snr_db=10 * np.log10(snr[:, None].astype(float)),
            symbols=np.ascontiguousarray(delivery.symbols),
            noise_variance=np.ascontiguousarray(delivery.noise_variance),
            phase_noise=frame.over_frame(noise),
            channel=channel,
            raw_channel=matched * basis.inverse_energy,
            noise_covariance=covariance,
        )

    def _empty(self) -> MmwaveResult:
        fmt, chains = self.format, self.antennas
        return MmwaveResult(
            **no_frames(fmt),
            phase_noise=np.zeros((0, fmt.frame_len), np.float32),
            channel=np.zeros((0, chains, fmt.fft_len), np.complex64),
            raw_channel=np.zeros((0, chains, fmt.fft_len), np.complex64),
            noise_covariance=np.zeros((0, chains, chains), np.complex64),
        )
