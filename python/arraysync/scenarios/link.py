"""A scenario's link as one stream of samples, with its truth."""

from collections.abc import Iterator

import numpy as np

from ..channel.emulator import Emulator
from ..channel.front_end import FrontEnd
from ..channel.model import Truth
from ..errors import InputError, check_integer
from ..limits import MAX_FRAME_SAMPLES
from ..waveform.transmitter import Transmitter
from .base import Scenario

_PIECE_SAMPLES = 1 << 20
# The truth stays in memory until it is written.
_MOST_SYMBOLS = 1 << 27


class EmulatedLink:
    """Random payload through the scenario's channel, as one stream with gaps."""

    def __init__(
        self,
        scenario: Scenario,
        frames: int,
        gap: int = 100,
        seed: int = 0,
        front_end: FrontEnd | None = None,
    ) -> None:
        self.format = fmt = scenario.frame_format()
        self._frames = check_integer("--frames", frames, 1, 10**8)
        seed = check_integer("--seed", seed, 0, 2**63)
        model = scenario.channel_model(fmt)
        self._emulator = Emulator(fmt, model, scenario.snr_db, seed, front_end)
        self.antennas = model.antennas
        widest = max(self.antennas, len(fmt.users))
        self._gap = check_integer("--gap", gap, 0, MAX_FRAME_SAMPLES // widest)
        self.samples = self._gap + self._frames * (fmt.frame_len + self._gap)
        most = _MOST_SYMBOLS // (len(fmt.users) * fmt.symbol_count * fmt.fft_len)
        if self._frames > most:
            raise InputError(
                f"the truth of so many frames is too large; use --frames {most} or less"
            )
        self._payload_rng = np.random.default_rng([seed, 1])
        self._truths: list[Truth] = []
        self._grids: list[np.ndarray] = []

    def pieces(self) -> Iterator[np.ndarray]:
        """The received snapshots, a bounded number at a time."""
        fmt, transmitter = self.format, Transmitter(self.format)
        period = fmt.frame_len + self._gap
        step = max(1, _PIECE_SAMPLES // (period * self.antennas))
        for first in range(0, self._frames, step):
            count, lead = min(step, self._frames - first), 0 if first else self._gap
            self._grids.append(transmitter.random_grid(count, self._payload_rng))
            frames = np.pad(transmitter.modulate(self._grids[-1]), ((0, 0), (0, self._gap), (0, 0)))
            sent = np.pad(frames.reshape(-1, len(fmt.users)), ((lead, 0), (0, 0)))
            lengths = {lead + index * period: period for index in range(count)}
            reception = self._emulator.stream(sent, lengths, last=first + count == self._frames)
            self._truths += [truth for truth in reception.truths if "frame" in truth]
            yield reception.samples

    def truth(self) -> Truth:
        """Once `pieces` has run: the channel's truth, `start` and `symbols`, frame by frame."""
        names = [name for name in self._truths[0] if name not in ("frame", "length")]
        stacked = {name: np.array([truth[name] for truth in self._truths]) for name in names}
        return stacked | {"symbols": np.concatenate(self._grids)}
