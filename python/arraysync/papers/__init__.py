"""Each paper's estimators in one NumPy file, with its equation numbers, to read and to edit.

An estimator is a function `(frames, fmt, array)` of frames (frames, samples, antennas). It returns
"cfo" (frames, users), and where it finds them "doppler" (frames,) and "doa" (frames, users,
clusters). Any receiver takes one as `method=`. The files import by full names, so that a copy runs
from anywhere.
"""

from .._exports import lazy_exports

_PAPERS = ("hst", "uplink", "interleaved", "cfo_doa", "mmwave")

__all__, __dir__, __getattr__ = lazy_exports(__name__, dict.fromkeys(_PAPERS, ""))
