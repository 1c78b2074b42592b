"""The back end on a channel that stands still, fitted to either end of the frame to show drift."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...algebra import row_energy
from ...backend.chain import BackEnd, Reception
from ...backend.channel import Channels
from ...backend.measure import HARMFUL, UNDECODED
from ...backend.records import Frames


class StaticFit(NamedTuple):
    reception: Reception
    #: (frames, 2, antennas, delays): the taps from either end alone, with their power in the band
    halves: np.ndarray
    blur: np.ndarray  #: (frames,): the noise in each entry of their difference


class StaticReceiver:
    """`back_end` must fit again to both ends of the frame."""

    def __init__(self, back_end: BackEnd) -> None:
        self._back_end, fmt, symbols = back_end, back_end.format, back_end.known_symbols
        energy = (row_energy(fmt.reference[0]) + fmt.data[0].sum(axis=1))[symbols]
        times, order = back_end.windows.middles(symbols), np.argsort(symbols)
        order = order[energy[order] > 0]
        self._halves = [half for half in np.split(order, [len(order) // 2]) if len(half)]
        self._shares = np.array([energy[half].sum() / energy.sum() for half in self._halves], "f4")
        means = [np.average(times[half], weights=energy[half]) for half in self._halves]
        tracked = back_end.cells.tracked
        self._tracked = [np.flatnonzero(np.isin(tracked, symbols[half])) for half in self._halves]
        #: The phase that a shift of one spacing makes between the halves.
        self.half_distance = means[-1] - means[0]
        self._blur = back_end.cells.carriers.mean() * np.sum(1 / self._shares) / energy.sum()

    def __call__(self, frames: Frames, trained: Channels) -> StaticFit:
        back_end, count = self._back_end, len(self._back_end.cells.tracked)
        if count:
            track = back_end.detect(frames, trained, count)
            start, sent = back_end.decided(frames, trained, trained, track)
        else:
            start, sent = trained, back_end.cells.reference(frames, back_end.known_symbols)
        early, phase = back_end.fit(frames, sent, start, self._halves[0])
        late = back_end.fit(frames, sent, start, self._halves[-1], directional=False)[0]
        share = np.full(len(frames), 1 - self._shares[0])
        if count:  # An end that was not decoded, where the other was, is no part of this channel.
            each = track.by_symbol[:, 0, :, 1] / np.maximum(track.by_symbol[:, 0, :, 0], 1)
            worst = [each[:, rows].max(axis=1, initial=0) for rows in self._tracked]
            share[(worst[-1] > UNDECODED) & (worst[0] < HARMFUL)] = 0
        taps = early.taps + share[:, None, None, None] * (late.taps - early.taps)
        noise = early.noise.power + share * (late.noise.power - early.noise.power)
        # Wrong decisions explain some of the noise away, and then the training knows better.
        doubt = 1 + 2 / np.sqrt(back_end.reference.rows * frames.antennas)
        noise = np.where(trained.noise.power > doubt * noise, trained.noise.power, noise)
        whole = replace(
            early,
            taps=taps,
            noise=early.noise.raised(noise / early.noise.power),
            error_share=(1 - share[:, None]) * early.error_share,
        )
        if count:
            again = back_end.detect(frames, whole)
            turn = (early.taps * whole.taps.conj()).sum(axis=(2, 3))
            again.training_phase = phase + np.angle(turn)
            reception = back_end.conclude(trained, whole, again, track)
        else:
            reception = back_end(frames, whole)
        halves = np.stack([early.taps[:, 0], late.taps[:, 0]], axis=1)
        halves = (back_end.basis.in_band[0] @ halves).swapaxes(2, 3)
        return StaticFit(reception, halves, whole.noise.power * self._blur)
