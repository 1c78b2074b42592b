"""A rise in power, which singles out a start that noise alone would seldom hit."""

import numpy as np

from .history import History

#: Scores are logarithms. This share of the threshold, which passes about the square root of the
#: false-alarm rate, is enough at a start that something else has singled out.
DUE_SHARE = 0.54
#: Power ratios at the start of a burst, and between frames that touch.
RISE, NO_FALL = 3.0, 0.5


def power_ratio(history: History, start: int, doubt: int, length: int) -> float:
    """The power after `start` over that which ends `doubt` samples before it.

    It is taken at the median frequency, so that a narrow interferer cannot sway it.
    """
    sides = [
        history.read(start - doubt - length, start - doubt),
        history.need(start, start + length),
    ]
    finite = np.nan_to_num(np.array(sides, complex), posinf=0, neginf=0)
    spectra = np.fft.fft(finite * np.hanning(length + 2)[1:-1, None], axis=1)
    before, after = (np.abs(spectra) ** 2).sum(axis=2) + 1e-100
    return float(np.median(after / before))
