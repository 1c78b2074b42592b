"""Views into the receiver, for plots and experiments."""

import numpy as np

from ...algebra import adjoint, power
from ...geometry import LinearArray
from ...waveform.format import FrameFormat
from ..given import Given
from .beams import Beams
from .paper import BeamReceiver
from .training import Training


def beam_shifts(
    fmt: FrameFormat, array: LinearArray, frame: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each beam's angle in degrees, its own estimate (9) of its shift, and its relative power."""
    training, beams = Training(fmt), Beams.visible(array.antennas, array.spacing)
    span = training.spans[0]
    samples = training.searched(frame[None].astype(np.complex64))
    formed = beams(samples / np.abs(samples).max())[0][:, beams.heard]
    basis, trials = adjoint(span.basis[:, : training.sizes[0]]), np.linspace(-1.5, 1.5, 601)
    tones = (np.exp(-1j * shift * span.radians).astype(np.complex64) for shift in trials)
    explained = np.array([power((basis * tone) @ formed).sum(axis=0) for tone in tones])
    strength = explained.max(axis=0)
    angles = np.degrees(np.arccos(beams.cosines[beams.heard]))
    return angles, trials[explained.argmax(axis=0)], strength / strength.max()


def symbols_with_known_offsets(
    fmt: FrameFormat, array: LinearArray, frames: np.ndarray, doppler: np.ndarray, cfo: np.ndarray
) -> np.ndarray:
    """The paper's benchmark: the symbols of `cobp` when it is told the offsets."""
    receive = BeamReceiver(Training(fmt), array, track=False)
    with np.errstate(all="ignore"):
        return receive(frames, Given(cfo.reshape(-1, 1), doppler)).delivery.symbols
