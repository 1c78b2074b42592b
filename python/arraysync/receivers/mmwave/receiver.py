"""The mmWave receiver and its result."""

from dataclasses import dataclass

import numpy as np

from ... import _kernels
from ...blas import single_threaded_blas
from ...channel.phase_noise import PhaseNoise
from ...errors import InputError, check_integer
from ...heap import keep_freed_memory
from ...waveform.format import FormatLike
from ..algebra import inner
from ..base import Receiver
from ..conditioning import Conditioner
from ..result import Result, scaled_field
from .layout import Layout
from .payload import PayloadReceiver
from .prefixes import PrefixEvidence
from .taps import TapBasis
from .tracking import OffsetTracker
from .training import Fit, TrainingFitter
from .validity import FrameCheck

# The noise covariance is measured in each frame, and costs the square of this.
MAX_CHAINS = 64
# What a batch's temporary arrays and results take.
_BYTES_A_SAMPLE = 64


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
        method: str = "auto",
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
        if not self.format.training_symbols:
            raise InputError("the mmWave receiver needs training symbols; add some to the format")
        if not isinstance(phase_noise, PhaseNoise | None):
            raise InputError("phase_noise must be a PhaseNoise, or None to estimate it")
        self.phase_noise = phase_noise
        if self.threads > 1:  # Python's own time for each batch is what threads cannot share.
            self._batch_samples = 1 << 20
        keep_freed_memory(_BYTES_A_SAMPLE * self._batch_samples)
        self._condition = Conditioner(self.format, any_power=True)
        self._layout = Layout(self.format)
        self._basis = TapBasis(self._layout, chains)
        self._fit_training = TrainingFitter(self._layout, self._basis, method, phase_noise)
        self._is_frame = FrameCheck(self._layout, self._basis, chains)
        self._receive_payload = PayloadReceiver(self._layout, revise=method == "auto")
        self._prefixes = PrefixEvidence(self._layout)
        self._tracker = OffsetTracker()

    def reset(self) -> None:
        self._tracker.reset()

    def _estimate(self, frames: np.ndarray) -> MmwaveResult:
        fmt, layout = self.format, self._layout
        fit = self._fit_training(frames)
        valid = self._is_frame(fit)
        added = self._prefixes(frames, fit) if self.method == "auto" else None
        if fmt.data_symbols:
            symbols = self._receive_payload(frames, fit)
        else:
            symbols = np.zeros((len(frames), 0, fmt.fft_len), np.complex64)
        middle = layout.times.mean()
        if added:
            variance = 1 / (1 / fit.slope_variance + added[0])
            fit.tilt((fit.slope / fit.slope_variance + added[1]) * variance, middle)
            fit.slope_variance = variance
        valid &= np.isfinite(fit.slope + fit.slope_variance)
        if self.track:
            fit.tilt(self._tracker(fit.slope, fit.slope_variance, valid), middle)
        return self._report(fit, valid, symbols)

    def _report(self, fit: Fit, valid: np.ndarray, symbols: np.ndarray) -> MmwaveResult:
        layout, basis = self._layout, self._basis
        colour = np.linalg.inv(fit.whitener)
        covariance = colour @ colour.conj().transpose(0, 2, 1)
        turn = -fit.intercept[:, None] - layout.frequencies * layout.advance
        channel = _kernels.unwind_and_mix(fit.channel, turn, colour)
        matched = _kernels.unwind_and_mix(fit.matched, turn, colour)
        energy = inner(channel, matched)
        energy /= np.einsum("fcc->f", covariance).real
        if self.method != "auto":  # An unweighted fit holds the noise of its taps.
            energy -= basis.core
        snr = np.maximum(energy, 1) / basis.training.size
        noise = layout.less_ramp(fit.phase, fit.slope, layout.times)
        noise -= fit.intercept[:, None]
        return MmwaveResult(
            valid=valid,
            cfo=fit.slope[:, None] * (self.format.fft_len / (2 * np.pi)),
            snr_db=10 * np.log10(snr[:, None].astype(float)),
            symbols=symbols[:, None],
            phase_noise=layout.over_frame(noise),
            channel=channel,
            raw_channel=matched * basis.inverse_energy,
            noise_covariance=covariance,
        )

    def _empty(self) -> MmwaveResult:
        fmt, chains = self.format, self.antennas
        return MmwaveResult(
            valid=np.zeros(0, bool),
            cfo=np.zeros((0, 1)),
            snr_db=np.zeros((0, 1)),
            symbols=np.zeros((0, 1, fmt.data_symbols, fmt.fft_len), np.complex64),
            phase_noise=np.zeros((0, fmt.frame_len), np.float32),
            channel=np.zeros((0, chains, fmt.fft_len), np.complex64),
            raw_channel=np.zeros((0, chains, fmt.fft_len), np.complex64),
            noise_covariance=np.zeros((0, chains, chains), np.complex64),
        )
