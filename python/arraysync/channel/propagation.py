"""The paths between two arrays, (5) of Rodríguez-Fernández: drawn in clusters, or from a file."""

import math
import zipfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from ..errors import InputError, check_integer
from ..files import PathLike
from ..geometry import LinearArray
from ..waveform.format import FrameFormat

#: The first path arrives this many samples late, which leaves room for the front of its pulse.
LEAD = 3
_PULSE_REACH, _GOOD_CUTS = 8, 12
_MAX_DELAY, _MAX_PATHS, _MAX_FILE_BYTES = 1 << 14, 1024, 1 << 29
# Each cluster is on average this much weaker than the one before, and spreads over so many samples.
_CLUSTER_DECAY_DB, _CLUSTER_DELAY_SPREAD = 2.0, 1.0


@dataclass(frozen=True, eq=False)
class Propagation:
    """A wideband MIMO channel, scaled so that each pair of antennas has unit mean power."""

    gains: np.ndarray  #: (paths, receive antennas, transmit antennas)
    delays: np.ndarray  #: (paths,), in samples
    rolloff: float  #: of the raised-cosine pulse

    @cached_property
    def pulses(self) -> np.ndarray:
        """(taps, paths): what each path adds to each tap."""
        lags = np.arange(int(self.delays.max()) + _PULSE_REACH + 1)[:, None] - self.delays
        # The raised cosine as a sum of sincs, which has no pole to step around.
        taper = np.sinc(self.rolloff * lags + 0.5) + np.sinc(self.rolloff * lags - 0.5)
        pulses = np.sinc(lags) * taper * (np.abs(lags) <= _PULSE_REACH)
        flat = self.gains.reshape(len(self.gains), -1)
        energy = np.sum((pulses.T @ pulses) * (flat @ flat.conj().T).real) / flat.shape[1]
        return (pulses / np.sqrt(energy)).astype(np.float32)

    def path_responses(self, fmt: FrameFormat, cut: float | None = 0) -> np.ndarray:
        """(fft_len, paths): each path's part in `response`."""
        taps = np.arange(len(self.pulses))[:, None]
        inside = 1 if cut is None else _window_share(fmt, taps - cut)
        folded = np.pad(self.pulses * inside, ((0, -len(taps) % fmt.fft_len), (0, 0)))
        folded = folded.reshape(-1, fmt.fft_len, len(self.delays)).sum(axis=0)
        return np.fft.fft(folded, axis=0).astype(np.complex64)

    def response(
        self, fmt: FrameFormat, cut: float | None = 0, carriers: np.ndarray | None = None
    ) -> np.ndarray:
        """The matrices (carriers, receive, transmit) that carry a symbol to its own FFT window.

        Frames are `cut` this many samples after they were sent. A path outside the prefix counts by
        its share inside the window; the rest of it is interference. With None, every path counts
        whole, as under an endless prefix.
        """
        responses = self.path_responses(fmt, cut)
        return np.tensordot(responses if carriers is None else responses[carriers], self.gains, 1)

    def good_cuts(self, fmt: FrameFormat) -> np.ndarray:
        """The cuts whose FFT windows hold the most power, of those at the ends of some path."""
        cuts = np.unique(np.rint(np.r_[self.delays, self.delays - fmt.cp_len]))
        shares = _window_share(fmt, self.delays - cuts[:, None])
        powers = shares**2 @ np.sum(np.abs(self.gains) ** 2, axis=(1, 2))
        return cuts[np.argsort(powers)[-_GOOD_CUTS:]]


def _window_share(fmt: FrameFormat, lateness: np.ndarray) -> np.ndarray:
    """How much of an FFT window a symbol fills if it comes this many samples after the cut."""
    return np.clip(1 - np.maximum(-lateness, lateness - fmt.cp_len) / fmt.fft_len, 0, 1)


def draw_clusters(
    arrays: tuple[LinearArray, LinearArray],
    clusters: int,
    rays: int,
    spread: float,
    taps: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Gains and delays within `taps`. Rays lie around their cluster's angles as a Laplacian."""
    shape = (clusters, rays)
    arriving, leaving = (
        array.steering(
            rng.uniform(20, 160, (clusters, 1)) + rng.laplace(0, spread / math.sqrt(2), shape)
        ).reshape(clusters * rays, -1)
        for array in arrays
    )
    longest = max(taps - 1 - 2 * LEAD, 0)
    firsts = np.sort(rng.uniform(0, longest, (clusters, 1)), axis=0)
    delays = np.minimum(firsts - firsts[0] + rng.uniform(0, _CLUSTER_DELAY_SPREAD, shape), longest)
    amplitudes = 10 ** (-_CLUSTER_DECAY_DB / 20 * np.arange(clusters))[:, None]
    amplitudes = amplitudes * (rng.standard_normal((*shape, 2)) @ [1, 1j])
    gains = amplitudes.reshape(-1, 1, 1) * arriving[:, :, None] * leaving[:, None]
    return gains.astype(np.complex64), delays.ravel()


def load_paths(
    path: PathLike, drop: int, arrays: tuple[LinearArray, LinearArray], sample_rate: float
) -> tuple[np.ndarray, np.ndarray]:
    """Gains, and delays in samples after the first path, from a NumPy archive.

    It holds `gains` ([drops,] paths, receive, transmit) and `delays` ([drops,] paths) in seconds.
    """
    gains, delays = _read_archive(Path(path).expanduser())
    if gains.ndim == 3:
        gains, delays = gains[None], delays[None]
    numeric = gains.dtype.kind in "cfiu" and delays.dtype.kind in "fiu"
    if not numeric or gains.ndim != 4 or delays.shape != gains.shape[:2] or not gains.size:
        raise InputError(
            f"{path} must hold numbers: gains (drops, paths, receive, transmit) and "
            "delays (drops, paths)"
        )
    if gains.shape[2:] != tuple(array.antennas for array in arrays):
        raise InputError(
            f"{path} has {gains.shape[2]} receive and {gains.shape[3]} transmit antennas; "
            "give the schedule the same"
        )
    drop = check_integer("drop", drop, 0, len(gains) - 1)
    gains, delays = gains[drop], delays[drop].astype(float) * sample_rate
    if not (np.isfinite(gains).all() and np.isfinite(delays).all() and gains.any()):
        raise InputError(f"drop {drop} of {path} is all zero or not finite; choose another")
    if len(delays) > _MAX_PATHS or np.ptp(delays) > _MAX_DELAY:
        raise InputError(
            f"{path} exceeds {_MAX_PATHS} paths or {_MAX_DELAY} samples of delay; "
            "check that the delays are in seconds"
        )
    return (gains / np.abs(gains).max()).astype(np.complex64), delays - delays.min()


def _read_archive(path: Path) -> tuple[np.ndarray, np.ndarray]:
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
        if size <= _MAX_FILE_BYTES:
            with np.load(path, allow_pickle=False) as arrays:
                return np.asarray(arrays["gains"]), np.asarray(arrays["delays"])
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    except (zipfile.BadZipFile, KeyError, ValueError, EOFError, MemoryError):
        raise InputError(
            f"{path} is not a NumPy archive of 'gains' and 'delays'; write it with numpy.savez"
        ) from None
    raise InputError(f"{path} holds over {_MAX_FILE_BYTES >> 20} MiB; keep fewer drops in it")
