"""The back end alone, for other grids and for frames in trouble: one phase for each symbol."""

from typing import Any

import numpy as np

from ...algebra import adjoint, phasors, power
from ...backend.receive import CheckedBackEnd
from ...backend.records import Frames
from ...waveform.format import FrameFormat


class CommonPhaseReceiver:
    def __init__(self, fmt: FrameFormat) -> None:
        self._back_end = CheckedBackEnd(fmt)

    def __call__(self, samples: np.ndarray, cfo: np.ndarray | None) -> tuple[dict[str, Any], Any]:
        """The fields of the result, and the symbols' mean distance from their decisions."""
        back_end, level = self._back_end, np.sqrt(power(samples).mean(axis=(1, 2)))
        frames, reference = Frames(samples, 1 / level), back_end.reference
        trained = reference.acquire(frames) if cfo is None else reference.at(frames, cfo)
        reception, verdict = back_end.receive(frames, trained, search=cfo is None)
        channels, delivery, basis = reception.channels, reception.delivery, back_end.basis
        scale = level[:, None, None]
        turns = phasors(-channels.cfo * basis.centres)[..., None] * scale
        unit = np.eye(frames.antennas, dtype=np.complex64)
        whitener = channels.noise.whiten(np.repeat(unit[None], len(frames), axis=0))
        fields = {
            "valid": verdict.valid,
            "reason": verdict.reason,
            "cfo": channels.cfo,
            "cfo_std": np.sqrt(channels.cfo_variance),
            "snr_db": 10 * np.log10(reception.snr, dtype=float),
            "symbols": np.ascontiguousarray(delivery.symbols),
            "noise_variance": np.ascontiguousarray(delivery.noise_variance),
            "phase_noise": self._over_frame(delivery.phases[:, 0]),
            "channel": (basis.frame_responses @ channels.taps[:, 0]).swapaxes(1, 2) * turns,
            "raw_channel": self._by_carrier(frames, channels.cfo[:, 0]) * scale,
            "noise_covariance": np.linalg.inv(whitener @ adjoint(whitener)).conj() * scale**2,
        }
        return fields, np.where(verdict.valid, delivery.distance[:, 0], np.inf)

    def _over_frame(self, phases: np.ndarray) -> np.ndarray:
        fmt, tracked = self._back_end.format, self._back_end.cells.tracked
        spread = np.zeros((len(phases), fmt.frame_len), np.float32)
        middles = fmt.body_starts[tracked] + fmt.fft_len / 2
        for row, own in zip(spread, phases if len(tracked) else (), strict=False):
            row[:] = np.interp(np.arange(fmt.frame_len), middles, own)
        return spread

    def _by_carrier(self, frames: Frames, cfo: np.ndarray) -> np.ndarray:
        windows, symbols = self._back_end.windows, self._back_end.cells.training
        known = self._back_end.format.reference[0, symbols]
        spectra = windows.spectra(windows.samples(frames, symbols), symbols, cfo)
        weights = known.conj() / np.maximum(power(known).sum(axis=0), np.float32(1e-30))
        weights *= phasors(2 * np.pi * windows.advance * windows.frequencies)
        return (spectra * weights[..., None]).sum(axis=1).swapaxes(1, 2)
