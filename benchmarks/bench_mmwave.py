"""The mmWave receiver's speed and growth, and the compressive estimator's time and memory."""

import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial

from gnuradio import arraysync
from gnuradio.arraysync.channel.emulator import random_link
from gnuradio.arraysync.receivers.compressive import SweepReceiver
from harness import Figure, cpu_seconds, fft_units

_NOISE = arraysync.PhaseNoise()
_METHODS = arraysync.MmwaveReceiver.METHODS


def _frames(count: int, snr_db: float = 10, **changes: int):
    fmt = arraysync.FrameFormat.preset("mmwave", **changes)
    return fmt, random_link(fmt, arraysync.HybridModel(), snr_db, 0, count)[0]


def _units(fmt, frames, method="auto", phase_noise=_NOISE) -> float:
    receiver = arraysync.MmwaveReceiver(fmt, 4, method, phase_noise)
    return fft_units(lambda: receiver.process(frames), frames.size, repeats=10)


def _peak_bytes(work: Callable[[], object]) -> int:
    """Of NumPy's arrays. The kernels' own scratch, 56 bytes a sample of one frame, is not seen."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _speed() -> Iterator[Figure]:
    mixed, trained = _frames(96), _frames(96, training_symbols=4, data_symbols=0)
    for name, link in (("2 training and 2 data", mixed), ("4 training", trained)):
        yield Figure(f"auto, 4 chains, {name} symbols", _units(*link), "FFT units", at_most=40)
        blind = _units(*link, "auto", None)
        yield Figure("the same, estimating the noise level", blind, "FFT units", at_most=40)
    for method in _METHODS[1:]:
        yield Figure(f"{method}, 4 training symbols", _units(*trained, method), "FFT units")


def _growth() -> Iterator[Figure]:
    short = _frames(64, training_symbols=8, data_symbols=0)
    long = _frames(4, fft_len=4096, cp_len=1024, training_symbols=8, data_symbols=0)
    for method in _METHODS:
        work = f"{method}, 8 symbols: 4096 carriers against 256"
        ratio = _units(*long, method) / _units(*short, method)
        yield Figure(work, ratio, "× the time a sample", at_most=2)
        peaks = [
            _peak_bytes(partial(arraysync.MmwaveReceiver(fmt, 4, method).process, frames[:1]))
            / fmt.frame_len
            for fmt, frames in (long, short)
        ]
        yield Figure(work, peaks[0] / peaks[1], "× the memory a sample", at_most=1.5)


def _compressive() -> Iterator[Figure]:
    fmt, frames = _frames(64, snr_db=0)
    samples = frames.reshape(-1, 4)
    for method in arraysync.CompressiveEstimator.METHODS:
        receiver = SweepReceiver(fmt, arraysync.TrainingSchedule(), method)
        work, name = partial(receiver.process, samples), f"compressive {method}, 64 × 32 antennas"
        yield Figure(name, cpu_seconds(work, 2), "CPU seconds a sweep")
        yield Figure(name, _peak_bytes(work) / 1e6, "MB at the peak", at_most=1000)


def measure() -> Iterator[Figure]:
    yield from _speed()
    yield from _growth()
    yield from _compressive()
