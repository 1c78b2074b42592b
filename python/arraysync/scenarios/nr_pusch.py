"""An emulated NR uplink: what `emulate nr-pusch` and the NR experiments send."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..channel.emulator import Emulator, Seed
from ..channel.front_end import FrontEnd
from ..channel.model import ChannelModel, StaticChannel
from ..channel.multipath import MultipathModel
from ..errors import check_integer, check_number
from ..geometry import LinearArray
from ..links.nr_pusch.cell import as_cell
from ..links.nr_pusch.presets import PRESETS
from ..links.nr_pusch.slots import SlotLayout
from ..links.nr_pusch.transmitter import NrPuschTransmitter
from ..waveform.format import FrameFormat
from .base import channel_option

_LIGHT_KMH = 299_792_458 * 3.6
_PIECE_SAMPLES = 1 << 20


@dataclass(frozen=True)
class _LineOfSight:
    """One path without fading from each user, out of a random direction."""

    antennas: int
    cfo: list[float]

    def draw(self, fmt: FrameFormat, rng: np.random.Generator, frame: int) -> StaticChannel:
        angles = rng.uniform(20, 160, (len(self.cfo), 1))
        phases = np.exp(2j * np.pi * rng.random((*angles.shape, 1)))
        taps = phases * LinearArray(self.antennas).steering(angles)
        return StaticChannel(taps, fmt.fft_len, {"cfo": np.array(self.cfo), "doa": angles})


@dataclass(frozen=True, kw_only=True)
class NrPuschScenario:
    """As a `Scenario`, but without a receiver of single frames."""

    demo_frames: ClassVar[int] = 40

    cell: str = channel_option("two-users", "the cell file, or the preset two-users or train")
    antennas: int = channel_option(8, "receive antennas")
    snr_db: float = channel_option(6.0, "each user's signal-to-noise ratio on one subcarrier")
    offset: float = channel_option(0.2, "in spacings: users are + and - this far off, in turn")
    speed_kmh: float = channel_option(
        0.0, "of all users towards the array; a user locked to the downlink has twice the Doppler"
    )
    paths: int = channel_option(6, "Rayleigh paths within the prefix, or 0 for a line of sight")

    def __post_init__(self) -> None:
        # Workers may not see the file, and a resumed run must notice if it has changed.
        if not (isinstance(self.cell, str) and self.cell in PRESETS):
            object.__setattr__(self, "cell", as_cell(self.cell).to_dict())

    def frame_format(self) -> FrameFormat:
        return SlotLayout(as_cell(self.cell)).frame_format()

    def channel_model(self, fmt: FrameFormat) -> ChannelModel:
        cell, offset = as_cell(self.cell), check_number("offset", self.offset, -100, 100)
        shift = 2 * check_number("speed_kmh", self.speed_kmh, -1e5, 1e5) / _LIGHT_KMH
        shift *= cell.frequency_hz / (cell.spacing_khz * 1e3)
        cfo = [shift + offset * (-1) ** k for k in range(len(cell.users))]
        if check_integer("paths", self.paths, 0, fmt.cp_len):
            return MultipathModel(self.antennas, self.paths, list(cfo))
        return _LineOfSight(LinearArray(self.antennas).antennas, cfo)


class EmulatedUplink:
    """Random transport blocks in consecutive slots, with `gap` samples of noise at either end.

    With `hold` all slots go through one channel; otherwise each draws its own.
    """

    def __init__(
        self,
        scenario: NrPuschScenario,
        slots: int,
        seed: Seed,
        sample_rate: float | None = None,
        gap: int = 100,
        front_end: FrontEnd | None = None,
        hold: bool = False,
    ) -> None:
        self.transmitter = NrPuschTransmitter(scenario.cell, sample_rate)
        fmt = self.transmitter.format
        self._slots = check_integer("--frames", slots, 1, 10**5)
        self._gap = check_integer("--gap", gap, 0, _PIECE_SAMPLES)
        self._rng = np.random.default_rng(seed)
        model = scenario.channel_model(fmt)
        self._emulator = Emulator(fmt, model, scenario.snr_db, self._rng, front_end, hold)
        self.antennas = model.antennas
        #: For each block that `pieces` has sent: `start`, `slot`, `user`, `cfo_hz` and `data`.
        self.truth: list[dict[str, Any]] = []

    def pieces(self) -> Iterator[np.ndarray]:
        """The received snapshots, a bounded number at a time."""
        layout, sizes = self.transmitter.layout, self.transmitter.block_bytes
        step = max(1, _PIECE_SAMPLES // (layout.frame_len * self.antennas))
        first_number = int(self._rng.integers(layout.slot_count))
        blocks: dict[int, list[bytes]] = {}
        for first in range(0, self._slots, step):
            indices = range(first, min(first + step, self._slots))
            blocks |= {n: [self._rng.bytes(size) for size in sizes] for n in indices}
            numbers = (first_number + np.array(indices)) % layout.slot_count
            sent = self.transmitter.modulate([blocks[n] for n in indices], numbers[0])
            lead, last = 0 if first else self._gap, indices.stop == self._slots
            lengths = layout.frame_len + layout.excess[numbers]
            starts = lead + np.cumsum(lengths) - lengths
            reception = self._emulator.stream(
                np.pad(sent, ((lead, self._gap * last), (0, 0))),
                dict(zip(starts, lengths, strict=True)),
                last,
            )
            for slot in filter(lambda truth: "frame" in truth, reception.truths):
                self.truth += [
                    {
                        "start": int(slot["start"]),
                        "slot": int(first_number + slot["frame"]) % layout.slot_count,
                        "user": user,
                        "cfo_hz": float(slot["cfo"][user] * layout.spacing),
                        "data": data.hex(),
                    }
                    for user, data in enumerate(blocks.pop(int(slot["frame"])))
                ]
            yield reception.samples
