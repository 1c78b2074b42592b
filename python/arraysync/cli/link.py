"""The emulated link that `demo` and `emulate` share."""

import argparse
from collections.abc import Iterator
from functools import partial
from typing import get_type_hints

import numpy as np

from ..channel.emulator import Emulator
from ..channel.front_end import FrontEnd
from ..channel.model import Truth
from ..errors import InputError, check_integer
from ..limits import MAX_FRAME_SAMPLES
from ..scenarios.base import Scenario
from ..waveform.transmitter import Transmitter
from .options import parse_value

_FAULTS = {
    "dc_dbc": "DC offset, in dB over a 0 dB user",
    "clock_ppm": "sample-clock offset",
    "gain_db": "of each channel, separated by commas",
    "phase_deg": "of each channel",
    "delay": "of each channel, in samples",
    "iq_gain_db": "IQ gain imbalance",
    "iq_phase_deg": "IQ phase imbalance",
    "clip": "the amplitude at which I and Q clip",
    "dead_antennas": "counted from 0",
}
_PIECE_SAMPLES = 1 << 20
# The truth stays in memory until it is written.
_MOST_SYMBOLS = 1 << 27


def add_link_arguments(parser: argparse.ArgumentParser, scenario: Scenario) -> None:
    parser.add_argument(
        "--frames", type=int, default=scenario.demo_frames, help="(default: %(default)s)"
    )
    parser.add_argument(
        "--gap", type=int, default=100, help="samples around each frame (default: %(default)s)"
    )
    parser.add_argument("--seed", type=int, default=0, help="(default: 0)")
    group, annotations = parser.add_argument_group("front-end faults"), get_type_hints(FrontEnd)
    for name, text in _FAULTS.items():
        flag, parse = "--" + name.replace("_", "-"), partial(parse_value, annotations[name])
        group.add_argument(flag, type=parse, metavar="X", help=text)


class Link:
    """Random payload through the scenario's channel, as one stream with gaps."""

    def __init__(self, scenario: Scenario, arguments: argparse.Namespace) -> None:
        self.format = fmt = scenario.frame_format()
        self._frames = check_integer("--frames", arguments.frames, 1, 10**8)
        seed = check_integer("--seed", arguments.seed, 0, 2**63)
        faults = {name: getattr(arguments, name) for name in _FAULTS}
        front_end = FrontEnd(**{name: value for name, value in faults.items() if value is not None})
        model = scenario.channel_model(fmt)
        self._emulator = Emulator(fmt, model, scenario.snr_db, seed, front_end)
        self.antennas = model.antennas
        widest = max(self.antennas, len(fmt.users))
        self._gap = check_integer("--gap", arguments.gap, 0, MAX_FRAME_SAMPLES // widest)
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
