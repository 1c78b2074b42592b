"""Uses the decided data as further training, for the offsets and the channels."""

import numpy as np
import scipy.fft

from ...geometry import LinearArray
from ..algebra import column_energy, phasors, row_energy
from .beams import sharpen
from .detection import Detection, Detector
from .layout import Layout
from .links import Links
from .projection import Design, Projection
from .records import Frames
from .solvable import CROWDED_LOAD

_MOST_ROUNDS = 5
#: Beyond this many samples for each of the format's taps, more of them gain under 0.3 dB.
_AMPLE_SAMPLES = 14
# Decisions begin to fail where the error's power passes this share of the squared half-distance.
_DOUBTFUL_ERROR = 0.15
_WORTHWHILE_CHANGE, _HARMFUL_CHANGE = 0.95, 1.5
#: Of the error's power over that which the noise explains.
_SURPRISING_ERROR = 2.0
#: The SINR, times the squared half-distance, at which a decision and its soft symbol count alike.
_EVEN_DOUBT = 3


def _selection(frames: np.ndarray) -> np.ndarray | slice:
    """An index that makes no copy where all `frames` are chosen."""
    return slice(None) if frames.all() else frames


class Refiner:
    def __init__(self, layout: Layout, array: LinearArray) -> None:
        self._layout, self._array, fmt = layout, array, layout.format
        wanted = _AMPLE_SAMPLES * layout.users * fmt.channel_taps
        self._training_is_ample = layout.rows >= wanted
        symbols = -(-(wanted if wanted > layout.rows else 2 * layout.rows) // fmt.fft_len)
        self._symbols = min(max(symbols, fmt.training_symbols + 3), fmt.symbol_count)
        self._decided = self._symbols - fmt.training_symbols
        self._detector = Detector(layout, self._decided)
        self._training_energy = layout.symbol_energy.sum(axis=1)
        self._can_refit = (
            layout.users * fmt.channel_taps < CROWDED_LOAD * self._symbols * fmt.fft_len
        )
        self._slopes = -2 * np.pi * scipy.fft.fftfreq(fmt.fft_len)
        # A straight line through the phases, with the training as one point of its own weight.
        self._training_weight = self._training_energy / layout.used.sum(axis=1)
        middles = self._detector.middles
        self._mean_time = middles.sum(axis=1) / (self._training_weight + fmt.data_symbols)
        self._lever = middles - self._mean_time[:, None]
        self._moment = (self._lever**2).sum(axis=1) + self._training_weight * self._mean_time**2

    def __call__(self, frames: Frames, links: Links) -> Detection:
        """Detect the data, and improve `links` in place."""
        detection = self._detector(frames, links)
        self._fit_line(links, detection, np.zeros(1))
        again = np.any(links.heard, axis=1) & self._can_refit
        if self._training_is_ample:
            again &= self._is_surprising(links, detection)
        for _ in range(1 if self._training_is_ample else _MOST_ROUNDS):
            if not again.any():
                break
            # Refitting replaces the arrays of `part`, so they need no copy.
            some = _selection(again)
            samples, part, before = frames[some], links[some], detection[some]
            training_phase = self._refit(samples, part, before)
            after = self._detector(samples, part)
            self._fit_line(part, after, training_phase)
            error = self._error(part, after)
            change = error / self._error(part, before)
            # Users who all send the same symbols, as padding does, can make the fit worse.
            kept = change < _HARMFUL_CHANGE
            improved = np.flatnonzero(again)[kept]
            links[improved], detection[improved] = part[_selection(kept)], after[_selection(kept)]
            again[again] = (error > _DOUBTFUL_ERROR) & (change < _WORTHWHILE_CHANGE)
        return detection

    def _is_surprising(self, links: Links, detection: Detection) -> np.ndarray:
        """Whether the data has errors that the noise in the training does not explain."""
        first = np.s_[:, :, : self._decided]
        errors = column_energy(detection.symbols[first] - detection.decisions)
        over_noise = (errors * detection.sinr).sum(axis=2) / self._layout.used.sum(axis=1)
        return (links.heard & (over_noise > _SURPRISING_ERROR * self._decided)).any(axis=1)

    def _error(self, links: Links, detection: Detection) -> np.ndarray:
        """The worst user's error power in the first symbols, over the squared half-distance."""
        first = np.s_[:, :, : self._decided]
        errors = row_energy(detection.symbols[first] - detection.decisions).mean(axis=2)
        scale = self._layout.used.sum(axis=1) * self._layout.format.constellation.step**2
        return np.where(links.heard, errors / scale, 0).max(axis=1)

    def _fit_line(self, links: Links, detection: Detection, training_phase: np.ndarray) -> None:
        """Move the slope of the tracked phases into the offsets."""
        leverage = (detection.phases * self._lever).sum(axis=2)
        step = (leverage - self._training_weight * self._mean_time * training_phase) / self._moment
        links.cfo = links.cfo + step
        detection.phases -= step[..., None] * self._detector.middles
        # Decisions tell less than training, and nothing where most of them are wrong.
        clear = detection.sinr * self._layout.format.constellation.step**2
        information = (detection.sinr * clear / (clear + 2)).sum(axis=2) * self._moment
        links.cfo_variance = 1 / (1 / links.cfo_variance + information)

    def _sent(self, detection: Detection) -> np.ndarray:
        """The training and the first data symbols, with the phase and delay that they came with."""
        fmt, first = self._layout.format, np.s_[:, :, : self._decided]
        # In a fade, a wrong decision would do more harm than the soft symbol's noise.
        sinr = detection.sinr[:, :, None]
        doubt = np.exp2(sinr * np.float32(-(fmt.constellation.step**2) / _EVEN_DOUBT))
        data = detection.decisions * (1 - doubt)
        data += detection.symbols[first] * (doubt * sinr / (sinr + 1))
        ramps = detection.delays[first][..., None] * self._slopes
        data *= phasors(detection.phases[first][..., None] + ramps)
        return np.concatenate([np.repeat(fmt.training[None], len(data), axis=0), data], axis=2)

    def _refit(self, frames: Frames, links: Links, detection: Detection) -> np.ndarray:
        """Fit new taps and noise. Returns the phase of each user's training against those taps."""
        layout = self._layout
        design = Design.of(layout, self._sent(detection) * links.heard[..., None, None])
        power = row_energy(links.taps) / self._array.antennas
        power += 0.02 * power.mean(axis=2, keepdims=True)
        noise = links.noise.power[:, None, None]
        ridge = noise / np.maximum(power, 0.1 * noise / design.times.shape[1])
        fit = Projection(design, links.cfo, frames, ridge, first_rows=layout.rows)
        links.noise = fit.left_over()
        links.taps = sharpen(fit, self._array, links.noise)
        return fit.pull / (fit.tap_energy.sum(axis=2) * self._training_energy + 1e-20)
