"""Equalises carriers that are free of other users and combined already, with one gain each."""

from dataclasses import replace

import numpy as np

from ..algebra import column_energy, power
from .cells import Cells, pack, unpack
from .demodulate import Windows
from .measure import DOUBTFUL, Delivery, PayloadMeter, distances
from .track import Track, Tracker

#: Of the points that a wrong gain moves furthest.
_OUTER_POWER = np.float32(1.5)


def astray_variance(error: np.ndarray, squared_step: float) -> np.ndarray:
    """What stays of a gain's `error` power from the training. Decisions mend only those errors that
    leave the points in their decision regions, and hide the others."""
    reach = np.float32(squared_step) / _OUTER_POWER
    return (reach + error) * np.exp(-reach / error)


class CarrierEqualiser:
    """Needs no model of the delays, but training on every carrier. Decisions improve the gains."""

    def __init__(self, windows: Windows, cells: Cells) -> None:
        self._cells, self._bins = cells.packed()
        centres = np.full(cells.users, windows.middles(cells.training).mean())
        self._tracker = Tracker(windows, self._cells, centres)
        energy = power(cells.format.reference[None, :, cells.training]).sum(axis=2)
        self._energy = pack(energy, self._bins)[0]  #: (users, carriers): of the training
        self._meter = PayloadMeter(self._tracker, self._energy.sum(axis=1))

    def __call__(
        self, carriers: np.ndarray, gains: np.ndarray, noise: np.ndarray, cfo_variance: np.ndarray
    ) -> Delivery:
        """From `carriers` (frames, users, symbols, fft_len), whose `gains` from the training and
        `noise` are (frames, users, fft_len)."""
        gains, noise = pack(gains, self._bins), pack(noise, self._bins)
        delivery = self._equalise(pack(carriers, self._bins), gains, noise, cfo_variance)
        delivery.symbols = unpack(delivery.symbols, self._bins, carriers.shape[3])
        delivery.noise_variance = unpack(delivery.noise_variance, self._bins, carriers.shape[3])
        return delivery

    def _equalise(
        self, carriers: np.ndarray, gains: np.ndarray, noise: np.ndarray, cfo_variance: np.ndarray
    ) -> Delivery:
        used, count = self._cells.carriers, carriers.shape[2]
        energy = np.where(used, self._energy, np.float32(1))
        symbols = carriers * np.where(used, 1 / gains, 0).astype(np.complex64)[:, :, None]
        sinr = np.where(used, power(gains) / noise, 0).astype(np.float32)
        first_sinr, doubted = sinr.copy(), self._rows(sinr / (1 + 1 / energy))
        track = self._tracker(None, symbols, doubted, cfo_variance, decided=count)
        self._improve(track, sinr, energy)
        if len(frames := np.flatnonzero((distances(track) > DOUBTFUL).any(axis=1))):
            rows, part = self._rows(sinr[frames]), sinr[frames]
            again = self._tracker(None, symbols[frames], rows, cfo_variance[frames], decided=count)
            self._improve(again, part, energy)
            symbols[frames], sinr[frames] = again.symbols, part
        promised = 1 + used.sum(axis=1) / self._energy.sum(axis=1)
        final = self._tracker.inspect(symbols, self._rows(sinr))
        track = replace(final, phases=track.phases, delays=track.delays)
        delivery = self._meter(track, 1.0, promised[None])
        self._meter.add_turning(delivery, cfo_variance)
        # From weak training, decisions may settle on a wrong gain, and then look sound.
        step = self._cells.squared_step
        astray = astray_variance(1 / (first_sinr * energy + np.float32(1e-6)), step) * used
        frame, user = np.nonzero(astray.max(axis=2) > 1e-4 * step)
        delivery.noise_variance[frame, user] += astray[frame, user, None]
        return delivery

    def _improve(self, track: Track, sinr: np.ndarray, energy: np.ndarray) -> None:
        """Fit the gains to the decisions and the training's `energy`, and correct both in place."""
        sent = np.conjugate(track.decisions, out=track.decisions)
        weight = energy + column_energy(sent)
        sent *= track.symbols
        change = (energy + np.ones(sent.shape[2], np.complex64) @ sent) / weight
        track.symbols *= (1 / change)[:, :, None]
        sinr *= power(change)

    def _rows(self, sinr: np.ndarray) -> np.ndarray:
        return sinr[:, :, None].repeat(len(self._cells.runs), axis=2)
