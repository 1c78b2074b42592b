"""How a channel that was taken for static changed between the two halves of the frame."""

from typing import NamedTuple

import numpy as np

from ...algebra import frame_energy, inner
from .beams import Beams
from .moving import SLOWEST
from .offsets import fit_line
from .static import StaticFit, StaticReceiver

#: A channel whose halves differ by less than this share of the noise counts as static.
_TOLERABLE_DRIFT = 0.3
#: Where neighbouring antennas correlate more than this, the waves come from a narrow sector.
_NARROW = 0.7
#: A Doppler with a larger standard deviation is not reported.
VAGUEST_DOPPLER = 0.1


class Drift(NamedTuple):
    still: np.ndarray  #: (frames,): the change does no harm, and hides no Doppler
    speed: np.ndarray  #: (frames,): the least Doppler that would explain it, on any geometry
    offsets: np.ndarray  #: (frames, 2). The offset includes the mean shift of a doubtful Doppler.
    variance: np.ndarray  #: (frames, 2), of those
    sector: np.ndarray  #: (frames,): motion shows, which the training's beams understate


def measure_drift(
    receiver: StaticReceiver,
    beams: Beams,
    spacing: float,
    fit: StaticFit,
    several_directions: np.ndarray,
) -> Drift:
    (early, late), radians, blur = fit.halves.swapaxes(0, 1), receiver.half_distance, fit.blur
    channels = fit.reception.channels
    excess = frame_energy(late - early) - blur * (early[0].size + 5 * np.sqrt(early[0].size))
    change, noise = 4 * np.maximum(excess, 0) / frame_energy(early + late), channels.noise.power

    turn = (beams(early.swapaxes(1, 2)).conj() * beams(late.swapaxes(1, 2))).sum(axis=1)
    line = fit_line(beams.cosines, turn.imag, np.abs(turn))
    estimate = np.array([line.offsets[:, 0], line.variance[:, 0] * blur / 2, line.centre])
    narrow = np.zeros(len(early), bool)
    if beams.group > 1:
        narrow, within_sector = _slide_in_sector(early, late, blur, beams.group, spacing)
        estimate[:, narrow] = within_sector[:, narrow]
    doppler, variance = estimate[0] / radians, estimate[1] / radians**2
    clear = several_directions & (doppler**2 > 20 * variance) & (variance < VAGUEST_DOPPLER**2)
    sector = narrow & clear & (np.abs(doppler) > SLOWEST)
    cfo = channels.cfo[:, 0] - np.where(clear, doppler * estimate[2], 0)
    known = several_directions & (variance < VAGUEST_DOPPLER**2)
    # Wide beams hear many directions, whose mean is not that of this channel.
    speed = np.nan_to_num(np.sqrt(2 * change) / radians)
    variance = variance + np.fmax(np.abs(doppler) * clear, speed) ** 2 * 4 / beams.group**2
    cfo_variance = channels.cfo_variance[:, 0] + np.where(known, variance * estimate[2] ** 2, 0)
    return Drift(
        still=(change * (1 - noise) < _TOLERABLE_DRIFT * noise + 1e-4) & ~sector,
        speed=speed,
        offsets=np.stack([doppler, cfo], axis=1),
        variance=np.stack([variance, cfo_variance], axis=1),
        sector=sector,
    )


def _slide_in_sector(
    early: np.ndarray, late: np.ndarray, blur: np.ndarray, group: int, spacing: float
) -> tuple[np.ndarray, np.ndarray]:
    """Which frames come from a narrow sector; then the turn per cosine, its variance, the cosine.

    There most beams hold only what leaks from the few others, and so say that nothing moves. The
    difference between neighbouring antennas gives the field's slope without leakage.
    """
    shape = (len(early), -1, group, early.shape[2])
    mean, change = ((late + early) / 2).reshape(shape), (late - early).reshape(shape)
    neighbours = (mean[:, :, :-1].conj() * mean[:, :, 1:]).sum(axis=(1, 2, 3))
    back = (neighbours.conj() / np.abs(neighbours)).reshape(-1, 1, 1, 1)
    slope = back * mean[:, :, 1:] - mean[:, :, :-1]
    midway = (back * change[:, :, 1:] + change[:, :, :-1]) / 2
    raw = frame_energy(slope)
    strength = raw - slope[0].size * blur / 2
    step = 2 * np.pi * spacing
    turn, variance = (
        step * inner(slope, midway) / strength,
        step**2 * blur * raw / (2 * strength**2),
    )
    variance[~(strength > 0.2 * raw)] = np.inf  # The slope is mostly noise.
    cosine = np.clip(np.angle(neighbours) / step, -1, 1)
    narrow = strength < 2 * (1 / _NARROW - 1) * np.abs(neighbours)
    return narrow & (spacing <= 0.5), np.array([turn, variance, cosine])
