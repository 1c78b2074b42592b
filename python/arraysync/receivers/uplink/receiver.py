"""The uplink receiver: chooses the estimators for the format and array, and runs them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.fft

from ... import _kernels
from ...blas import single_threaded_blas
from ...errors import InputError, check_number
from ...geometry import LinearArray
from ...waveform.format import FormatLike
from ..algebra import energy, phasors, scale_in_place
from ..base import Receiver
from ..conditioning import Conditioned, Conditioner
from ..result import Result, scaled_field
from .beams import BeamFit
from .detection import Detector
from .fs_beam import FsBeam
from .grouping import Grouping
from .joint import JointFit
from .layout import Layout
from .links import Links
from .memory import OffsetMemory
from .records import Frames
from .refinement import Refiner
from .solvable import (
    FEWEST_FOR_BEAMS,
    FULL_LOAD,
    check_separable,
    check_training,
    training_load,
)
from .turns import TurnFit, take_turns

_MOST_MATRIX_ENTRIES = 1 << 22  # in the joint fits of one batch


@dataclass(kw_only=True, eq=False)
class UplinkResult(Result):
    #: (frames, users, taps, antennas): at the receiver's `delays`, with the phase of sample 0
    channel: np.ndarray = scaled_field()


class UplinkReceiver(Receiver[UplinkResult]):
    """Offsets, directions, channels and symbols of users who send to an array at the same time.

    `fs-beam` and `fs-beam-ug` are the paper's methods. They need a calibrated array, and the
    `spread` of each user's rays in degrees either side of its direction. `auto` needs neither,
    unless the users have more taps in all than the training has samples: then it needs calibration.
    """

    METHODS = ("auto", "fs-beam", "fs-beam-ug")
    _batch_samples = 1 << 20  # Little is done to most frames, so the calls themselves count.

    @single_threaded_blas()
    def __init__(
        self,
        fmt: FormatLike,
        array: LinearArray,
        spread: float = 5,
        method: str = "auto",
        *,
        track: bool = False,
        threads: int = 1,
    ) -> None:
        if not isinstance(array, LinearArray):
            raise InputError("array must be a LinearArray, such as LinearArray(8, spacing=0.5)")
        super().__init__(fmt, array.antennas, method, track, threads)
        self.array, self.spread = array, check_number("spread (in degrees)", spread, 0, 180)
        fmt = self.format
        check_training(fmt)
        self._condition = Conditioner(fmt, any_power=True)
        self._layout = layout = Layout(fmt, margins=method == "auto")
        check_separable(layout, self.antennas)
        self.delays = layout.delays  #: of the taps of the result's `channel`, in samples
        spectra = np.exp(-2j * np.pi * np.outer(self.delays, scipy.fft.fftfreq(fmt.fft_len)))
        in_band = np.linalg.qr((spectra * layout.used[:, None]).swapaxes(1, 2), "r")
        #: Turns each user's taps into as many numbers with its power on its own carriers.
        self._in_band = (in_band / np.sqrt(fmt.fft_len)).astype(np.complex64)
        if method == "auto":
            self._acquire = self._choose_acquisition()
            self._refine = Refiner(layout, array)
        else:
            self._detector = Detector(layout, decided=0)
            self._align = FsBeam(layout, array, self.spread)
            self._group = Grouping(layout, self._align.angles, self.spread)
        self.reset()

    def reset(self) -> None:
        # One filter steadies the offsets that detection starts from, the other those reported.
        self._acquired, self._refined = (OffsetMemory(self._layout.users) for _ in range(2))

    def _choose_acquisition(self) -> Callable[[Frames], Links]:
        layout, array = self._layout, self.array
        if take_turns(layout):
            self._batch_samples = 1 << 21
            return TurnFit(layout)
        frames = min(256, _MOST_MATRIX_ENTRIES // layout.training.size)
        self._batch_samples = min(1 << 20, frames * self.format.frame_len * self.antennas)
        in_beams = BeamFit(layout, array) if array.antennas >= FEWEST_FOR_BEAMS else None
        if in_beams and training_load(layout) > FULL_LOAD:
            return in_beams
        return JointFit(layout, array, in_beams)

    def _estimate_batch(self, batch: Conditioned) -> UplinkResult:
        return self._estimate(batch.frames, batch.level)

    def _estimate(self, frames: np.ndarray, level: np.ndarray | float = 1.0) -> UplinkResult:
        gain = np.full(len(frames), 1 / level, np.float32)
        return self._receive(Frames(frames, gain))

    def _receive(self, frames: Frames) -> UplinkResult:
        fmt = self.format
        symbols = np.zeros((len(frames), len(fmt.users), 0, fmt.fft_len), np.complex64)
        if self.method == "auto":
            links = self._acquire(frames)
            if self.track:
                self._acquired(links)
            if fmt.data_symbols:
                symbols = self._refine(frames, links).symbols
                if self.track:
                    self._refined(links)
            return self._result(links, symbols, frames.gain)

        found = self._align(frames)
        links = found.links
        grouped = self._group(found) if self.method == "fs-beam-ug" else np.zeros_like(links.heard)
        if self.track:
            self._acquired(links)
        if fmt.data_symbols:
            symbols, sinr = self._detector.combine(frames, links, found.branch_gram)
            if (some := grouped.any(axis=1)).any():
                members = links[some]
                members.taps[~grouped[some]] = 0
                joint_symbols, joint_sinr = self._detector.separate(frames[some], members)
                symbols[grouped] = joint_symbols[grouped[some]]
                sinr[grouped] = joint_sinr[grouped[some]]
            symbols = self._detector.track(symbols, sinr, links).symbols
        return self._result(links, symbols, frames.gain, found.doa)

    def _directions(self, channel: np.ndarray) -> np.ndarray:
        """The centre of each user's power over direction, from the phase between neighbours."""
        frames, users = channel.shape[:2]
        parts = channel.reshape(frames * users, -1, self.antennas // self.array.subarrays)
        turn = _kernels.neighbour_product(parts).reshape(frames, users)
        cosines = np.angle(turn) / (2 * np.pi * self.array.spacing)
        return np.where(turn != 0, np.degrees(np.arccos(np.clip(cosines, -1, 1))), np.nan)

    def _result(
        self, links: Links, symbols: np.ndarray, gain: np.ndarray, doa: np.ndarray | None = None
    ) -> UplinkResult:
        layout = self._layout
        channel = np.ascontiguousarray(links.taps)
        # Off a user's carriers its taps hold amplified noise, which would spoil the direction.
        in_band = self._in_band @ channel
        power = energy(in_band)
        if doa is None:
            doa = self._directions(in_band)
        scale_in_place(channel, phasors(-links.cfo * layout.centres) / gain[:, None])
        snr = power / (self.antennas * links.noise.power[:, None])
        cfo, snr_db, doa = (np.array(x, float) for x in (links.cfo, 10 * np.log10(snr), doa))
        symbols, silent = np.ascontiguousarray(symbols), ~(links.heard & np.isfinite(snr_db))
        cfo[silent] = snr_db[silent] = doa[silent] = np.nan
        symbols[silent] = channel[silent] = complex(np.nan, np.nan)
        return UplinkResult(
            valid=~silent.all(axis=1),
            cfo=cfo,
            snr_db=snr_db,
            doa=doa[..., None],
            symbols=symbols,
            channel=channel,
        )

    def _empty(self) -> UplinkResult:
        fmt, shape = self.format, (0, len(self.format.users))
        return UplinkResult(
            valid=np.zeros(0, bool),
            cfo=np.zeros(shape),
            snr_db=np.zeros(shape),
            doa=np.zeros((*shape, 1)),
            symbols=np.zeros((*shape, fmt.data_symbols, fmt.fft_len), np.complex64),
            channel=np.zeros((*shape, len(self.delays), self.antennas), np.complex64),
        )
