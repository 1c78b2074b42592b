"""The uplink receiver: chooses the estimators for the format and array, and runs them."""

from collections.abc import Callable

from ...backend.cells import has_leading_training, require_leading_training
from ...backend.channel import FEWEST_FOR_BEAMS, Channels
from ...backend.records import Frames
from ...blas import single_threaded_blas
from ...errors import check_number
from ...geometry import Array, LinearArray, uniform_line
from ...waveform.format import FormatLike
from ..given import Estimator
from ..grid import GridReceiver, UplinkResult
from ..normalise import Normalised
from .beams import BeamFit
from .fs_beam import FsBeam
from .grouping import Grouping
from .joint import JointFit
from .solvable import FULL_LOAD, check_antennas, check_separable, training_load
from .training import TrainingModel
from .turns import TurnFit, take_turns

_MOST_MATRIX_ENTRIES = 1 << 22  # in the joint fits of one batch


class UplinkReceiver(GridReceiver):
    """Offsets, directions, channels and symbols of users who send to an array at the same time.

    `fs-beam` and `fs-beam-ug` are the paper's methods. They need a calibrated uniform line, and the
    `spread` of each user's rays in degrees either side of its direction. `auto` needs neither,
    unless the users have more taps in all than the training has samples: then it needs calibration.
    Offsets are searched within ±`max_cfo` spacings.
    """

    METHODS = ("auto", "fs-beam", "fs-beam-ug")

    @single_threaded_blas()
    def __init__(
        self,
        fmt: FormatLike,
        array: Array,
        spread: float = 5,
        method: str | Estimator = "auto",
        *,
        max_cfo: float = 0.5,
        track: bool = False,
        threads: int = 1,
    ) -> None:
        super().__init__(fmt, array, None, method, max_cfo=max_cfo, track=track, threads=threads)
        self.spread = check_number("spread (in degrees)", spread, 0, 180)
        check_antennas(self.format, self.antennas)
        self._acquisition: Callable[[Frames], Channels] = self._back_end.reference.acquire
        if self._is_paper:
            require_leading_training(self.format, str(method))
        elif not has_leading_training(self.format):
            return
        model = TrainingModel(self._back_end.basis)
        check_separable(model, self.antennas)
        if self._is_paper:
            self._align = FsBeam(model, uniform_line(self.array, str(method)), self.spread)
            self._group = Grouping(model, self._align.angles, self.spread)
        elif method == "auto":
            self._acquisition = self._choose_acquisition(model)

    def _choose_acquisition(self, model: TrainingModel) -> Callable[[Frames], Channels]:
        array = self.array
        if take_turns(model):
            self._batch_samples = 1 << 21
            return TurnFit(model, self._back_end.reference)
        frames = min(256, _MOST_MATRIX_ENTRIES // model.regressors.size)
        self._batch_samples = min(1 << 20, frames * self.format.frame_len * self.antennas)
        has_beams = isinstance(array, LinearArray) and array.antennas >= FEWEST_FOR_BEAMS
        in_beams = BeamFit(model, array) if has_beams else None
        if in_beams and training_load(model) > FULL_LOAD:
            return in_beams
        return JointFit(model, array, in_beams)

    def _acquire(self, frames: Frames) -> Channels:
        return self._acquisition(frames)

    def _estimate_batch(self, batch: Normalised) -> UplinkResult:
        if not self._is_paper:
            return super()._estimate_batch(batch)
        frames, back_end = batch.for_back_end(), self._back_end
        found = self._align(frames)
        channels = found.channels
        grouped = self._group(found) if self.method == "fs-beam-ug" else None
        self._average(self._acquired, channels)
        if self.format.data_symbols:
            # (20): combining is linear, so each user's branches have folded into its taps.
            symbols, sinr = back_end.equaliser.mrc(frames, channels, found.branch_gram)
            if grouped is not None and (some := grouped.any(axis=1)).any():
                members = channels[some]
                members.taps[~grouped[some]] = 0
                joint_symbols, joint_sinr = back_end.equaliser.lmmse(frames[some], members)  # (54)
                symbols[grouped] = joint_symbols[grouped[some]]
                sinr[grouped] = joint_sinr[grouped[some]]
            reception = back_end.measure(frames, channels, symbols, sinr)
        else:
            reception = back_end(frames, channels)
        return self._result(
            frames, reception, back_end.judge(frames, reception), self._align.directions(found)
        )
