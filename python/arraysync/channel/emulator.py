"""Passes frames through a channel model, noise and a front end."""

from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _kernels
from ..blas import single_threaded_blas
from ..errors import InputError, check_integer, check_keys, check_number
from ..limits import MAX_FRAME_SAMPLES
from ..waveform.format import FormatLike, as_format
from ..waveform.transmitter import Transmitter
from .front_end import FrontEnd
from .model import Channel, ChannelModel, LastingModel, Truth

Seed = int | np.random.Generator | np.random.SeedSequence


@dataclass(eq=False)
class Reception:
    """A stretch of the emulator's output. Indices count from the start of the whole output."""

    samples: np.ndarray  #: (samples, antennas)
    #: For each frame that begins here, its channel's truth with `start`, `length` and `frame`.
    #: A signal that is not part of a frame gets only `start`.
    truths: list[Truth] = field(default_factory=list)
    #: After each loss of samples, the next one's index and its number on the radio's clock.
    breaks: list[tuple[int, int]] = field(default_factory=list)


class Emulator:
    """A seeded link from each user of `fmt` to an array.

    `snr_db` is a 0 dB user's mean power over the noise on one antenna; None or infinity gives no
    noise. Each frame draws a new channel from `model`, unless `hold` keeps one, whose time then
    runs on. Successive calls continue one stream: echoes reach into the next gap or frame.
    """

    def __init__(
        self,
        fmt: FormatLike,
        model: ChannelModel,
        snr_db: float | None = 20,
        seed: Seed = 0,
        front_end: FrontEnd | None = None,
        hold: bool = False,
    ) -> None:
        self.format = fmt = as_format(fmt)
        self.antennas = _checked_model(model).antennas
        if fmt.frame_len * self.antennas > MAX_FRAME_SAMPLES:
            raise InputError(
                f"a frame of {fmt.frame_len} samples on {self.antennas} antennas exceeds "
                f"{MAX_FRAME_SAMPLES} samples in all; use shorter frames"
            )
        if not isinstance(seed, np.random.Generator | np.random.SeedSequence):
            seed = check_integer("seed", seed, 0, 1 << 128)
        keys = np.random.default_rng(seed).integers(1 << 64, size=3, dtype=np.uint64)
        self._noise_key, self._link_key, self._channel_key = map(int, keys)
        self._rng = np.random.default_rng(self._channel_key)
        self.model, self.snr_db, self.front_end, self.hold = model, snr_db, front_end, bool(hold)
        self._draw = self._open(model)
        self._radio = FrontEnd().stream(self.antennas)
        self._channel: Channel | None = None
        self._outdated = False
        self._announced = False
        self._frame = 0
        self._position = 0  # Samples passed through a channel so far.
        self._drawn_at = 0
        self._burst_end = 0
        self._longest_piece = max(2 * fmt.frame_len, 4096)
        self._history: np.ndarray = np.zeros((0, len(fmt.users)), np.complex64)
        self._waiting = self._history
        self._bursts: deque[tuple[int, int]] = deque()
        self.update()

    def update(self, **changes: Any) -> None:
        """Change `snr_db`, `model`, `front_end`, `hold`, or fields of the model or front end.

        A new model takes over at the next frame. If anything is refused, nothing changes.
        """
        settings = {name: getattr(self, name) for name in ("model", "front_end", "snr_db", "hold")}
        settings.update((name, changes.pop(name)) for name in list(settings) if name in changes)
        model, front_end = _checked_model(settings["model"]), settings["front_end"]
        if not isinstance(front_end, FrontEnd | None):
            raise InputError(
                f"front_end must be a FrontEnd or None, not {type(front_end).__name__}"
            )
        if changes:
            of_model = {entry.name for entry in fields(model)}
            of_radio = {entry.name for entry in fields(FrontEnd)} - of_model
            check_keys("the change", changes, (), sorted({*settings, *of_model, *of_radio}))
            if names := of_model & changes.keys():
                model = replace(model, **{name: changes[name] for name in names})
            if names := of_radio & changes.keys():
                front_end = replace(front_end or FrontEnd(), **{n: changes[n] for n in names})
        if model.antennas != self.antennas:
            raise InputError(f"the number of antennas cannot change; keep {self.antennas}")
        noise_power = _noise_power(settings["snr_db"])
        draw = self._draw if model is self.model else self._open(model)
        self._radio.configure(front_end or FrontEnd())
        self._outdated |= model is not self.model
        self.model, self.front_end, self._draw = model, front_end, draw
        self.snr_db, self.hold = settings["snr_db"], bool(settings["hold"])
        self._noise_power = noise_power

    def frames(self, sent: ArrayLike) -> tuple[np.ndarray, Truth]:
        """Receive `sent`, (frames, samples, users), with exact timing. Pad frames to add a gap.

        Gives (frames, samples, antennas), and the truth stacked over frames. The front end's
        clock starts anew at each frame.
        """
        sent = self._checked(sent, "frames, samples, users", 3)
        if self.front_end and self.front_end.drops:
            raise InputError("dropped samples would leave no whole frames; use stream() for them")
        if not sent.shape[1]:
            raise InputError("the frames have no samples; pass those of Transmitter.modulate")
        received = np.empty((*sent.shape[:2], self.antennas), np.complex64)
        truths = []
        with single_threaded_blas():
            for frame, out in zip(sent, received, strict=True):
                truths.append({**self._begin_frame().truth, "start": np.array(self._position)})
                samples = self._propagate(frame)
                if self.front_end:
                    samples = self.front_end.apply(samples)[: len(out)]
                out[: len(samples)], out[len(samples) :] = samples, 0
        names = truths[0] if truths else ()
        return received, {name: np.array([truth[name] for truth in truths]) for name in names}

    def stream(
        self, sent: ArrayLike, frames: Mapping[int, int] | None = None, last: bool = False
    ) -> Reception:
        """Receive the next samples, (samples, users), of an endless stream.

        `frames` maps the index in `sent` of each frame's first sample to its length, with or
        without the gap. A stream without frames goes through one held channel. The output is the
        same however the stream is cut; for that, some of it waits for more input or for `last`.
        """
        sent, lengths = self._checked(sent, "samples, users", 2), {}
        for index, length in (frames or {}).items():
            index = check_integer("a frame's index", index, 0, len(sent) - 1)
            lengths[index] = check_integer("a frame's length", length, 1, 1 << 62)
        return self._stream(sent, lengths, last, np.empty((0, self.antennas), np.complex64))

    def _stream(
        self, sent: np.ndarray, frames: Mapping[int, int], last: bool, room: np.ndarray
    ) -> Reception:
        """The samples go into `room` if they fit."""
        first = self._position + len(self._waiting)
        self._bursts += sorted((first + index, length) for index, length in frames.items())
        self._waiting = np.concatenate([self._waiting, sent])
        pieces, truths, breaks = [], [], []
        with single_threaded_blas():
            while count := self._next_piece(last):
                piece, self._waiting = self._waiting[:count], self._waiting[count:]
                truths += self._prepare(piece)
                pieces.append(self._radio.process(self._propagate(piece)))
                breaks += self._radio.breaks
        if last or not pieces:
            pieces.append(self._radio.process(np.zeros((0, self.antennas)), last))
            breaks += self._radio.breaks
        count = sum(map(len, pieces))
        samples = np.concatenate(pieces, out=room[:count] if count <= len(room) else None)
        return Reception(samples, truths, breaks)

    def _checked(self, sent: ArrayLike, axes: str, rank: int) -> np.ndarray:
        array, users = np.asarray(sent), len(self.format.users)
        if array.dtype.kind not in "cfiu" or array.ndim != rank or array.shape[-1] != users:
            raise InputError(
                f"sent must be samples shaped ({axes}) for {users} user(s), "
                f"not {array.dtype} shaped {array.shape}"
            )
        return array.astype(np.complex64, copy=False)

    def _open(self, model: ChannelModel) -> Callable[[np.random.Generator, int, int], Channel]:
        if isinstance(model, LastingModel):
            return model.link(self.format, np.random.default_rng(self._link_key)).draw
        draw = partial(model.draw, self.format)
        draw(np.random.default_rng(0), 0)  # A model that does not fit the format fails now.
        return lambda rng, frame, _: draw(rng, frame)

    def _next_piece(self, last: bool) -> int:
        """How many samples to pass at once, or 0 to wait. Cuts follow from the frames alone."""
        count, burst_end = self._longest_piece, self._burst_end
        for start, length in self._bursts:
            if start > self._position:
                count = min(count, start - self._position)
                break
            burst_end = start + length
        if burst_end > self._position:
            count = min(count, burst_end - self._position)
        if count <= len(self._waiting):
            return count
        return len(self._waiting) if last else 0

    def _prepare(self, piece: np.ndarray) -> list[Truth]:
        """Draw a channel for `piece` if it needs one. Gives the truth to announce, if any."""
        if self._bursts and self._bursts[0][0] == self._position:
            length = self._bursts.popleft()[1]
            self._burst_end = self._position + length
            labels = {"frame": np.array(self._frame), "length": np.array(length)}
            truth = self._begin_frame().truth | labels
        elif self._frame == 0:
            if self._channel is None or self._outdated:
                self._redraw(np.random.default_rng(self._channel_key))
            if self._announced or not piece.any():
                return []
            assert self._channel is not None
            truth, self._announced = self._channel.truth, True
        else:
            return []
        start = self._radio.output_index(self._position)
        return [] if start is None else [truth | {"start": np.array(start)}]

    def _begin_frame(self) -> Channel:
        if not self.hold:
            self._redraw(self._rng)
        elif self._channel is None or self._outdated:
            # The same draw every time, so that changing one parameter leaves the rest alone.
            self._redraw(np.random.default_rng(self._channel_key))
        self._frame += 1
        assert self._channel is not None
        return self._channel

    def _redraw(self, rng: np.random.Generator) -> None:
        self._channel = self._draw(rng, self._frame, self._position)
        self._drawn_at, self._outdated, self._announced = self._position, False, False

    def _propagate(self, sent: np.ndarray) -> np.ndarray:
        channel = self._channel
        assert channel is not None
        if (missing := channel.memory - len(self._history)) > 0:
            self._history = np.pad(self._history, ((missing, 0), (0, 0)))
        known = np.concatenate([self._history, sent])
        # The next channel may be longer than this one.
        self._history = known[-max(len(self._history), self.format.symbol_len) :]
        window, time = known[-channel.memory - len(sent) :], self._position - self._drawn_at
        received = channel.apply(window, time) if time else channel.apply(window)
        received = np.ascontiguousarray(received, np.complex64)
        if self._noise_power:
            colour = getattr(channel, "colour_noise", None)
            noise = np.zeros_like(received) if colour else received
            first = self._position * self.antennas
            _kernels.add_noise(noise, self._noise_power, self._noise_key, first)
            if colour:
                received += colour(noise)
        self._position += len(sent)
        return received


def random_link(
    fmt: FormatLike, model: ChannelModel, snr_db: float | None, rng: Seed, frames: int
) -> tuple[np.ndarray, np.ndarray, Truth]:
    """Frames of random payload through a new link: what is received, the grid sent, the truth."""
    transmitter, generator = Transmitter(fmt), np.random.default_rng(rng)
    emulator = Emulator(transmitter.format, model, snr_db, generator)
    grid = transmitter.random_grid(frames, generator)
    received, truth = emulator.frames(transmitter.modulate(grid))
    return received, grid, truth


def _checked_model(model: Any) -> Any:
    if isinstance(model, type) or not (hasattr(model, "draw") or isinstance(model, LastingModel)):
        raise InputError("model must be a channel model, such as JakesModel(LinearArray(8))")
    return model


def _noise_power(snr_db: Any) -> float:
    if snr_db is None or (isinstance(snr_db, float) and snr_db == np.inf):
        return 0.0
    return 10 ** (-check_number("snr_db", snr_db, -300, 1000) / 10)
