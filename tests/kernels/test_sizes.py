"""No size or index, however wrong, takes a kernel outside its arrays.

The calls are those that real work makes, with one integer changed at a time. A slip shows as a
crash, or under `./run sanitize` as a report.
"""

import copy
import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from gnuradio import arraysync
from gnuradio.arraysync import _kernels
from gnuradio.arraysync.backend.demap import llrs
from gnuradio.arraysync.frontend.channel_filter import ChannelFilter, Streams
from gnuradio.arraysync.frontend.conditioner import Conditioner
from gnuradio.arraysync.links.nr_pusch.ldpc import LdpcCode
from gnuradio.arraysync.receivers.quality import evm_db
from gnuradio.arraysync.scenarios import NAMES, scenario_type
from gnuradio.arraysync.scenarios.link import EmulatedLink

HUGE = [2**31, 2**60, 2**62, 2**63 - 1, 2**64 - 1, -1, -(2**63)]
REFUSALS = (ValueError, TypeError, IndexError, MemoryError)
CLASSES = [member for member in vars(_kernels).values() if isinstance(member, type)]
KERNELS = [
    (owner, name)
    for owner in (_kernels, *CLASSES)
    for name, member in vars(owner).items()
    if callable(member) and member not in CLASSES and not re.match("_(?!_init)|.*instruction", name)
]


def work():
    few = {"antennas": 4, "snr_db": 20.0}
    wifi = arraysync.FrameFormat.preset("wifi", users=2).to_dict()
    links = [scenario_type(name)() for name in NAMES]
    links = [replace(link, antennas=min(link.antennas, 16)) for link in links] + [
        scenario_type("uplink")(format=wifi, **few),
        scenario_type("uplink")(antennas=128, users=2),
        scenario_type("hst")(**few),
        scenario_type("mmwave")(snr_db=-8.0),
    ]
    for link in links:
        fmt = link.frame_format()
        samples = np.concatenate(list(EmulatedLink(link, 4, 0).pieces()))
        frames = arraysync.FrameDetector(fmt, link.antennas).detect(samples).frames
        for method in link.receiver_type.METHODS:
            replace(link, method=method).receiver(fmt).process(frames[:2])
    pair = np.ones((999, 2), np.complex64)
    arraysync.FrontEnd(clock_ppm=20).apply(pair)
    arraysync.Calibration(gain_db=[0, 1], phase_deg=[0, 10], delay=[0, 0.5]).apply(pair)
    for stream in (pair[:, 0], np.ones((999, 2), np.int16)):
        ChannelFilter(2).process(Streams([stream, stream]))
    Conditioner(2, sample_rate=5e6, signal_rate=4e6).process(pair)
    arraysync.Beamformer(arraysync.LinearArray(2)).process(pair)
    arraysync.OffsetCompensator(64, [0.1, 0.2]).process(pair)
    grid = np.ones((1, 1, 40, 64), np.complex64)
    evm_db(arraysync.FrameFormat.preset("wifi"), grid)
    llrs(grid, 0.1, "16qam")
    _kernels.cut_band(
        np.ones((20, 2)), [0, 10], 8, [7, 0], [1, 1], [0, 3], np.zeros((5, 2), np.complex64)
    )
    LdpcCode(2, 6).decode(np.ones((2, 22, 6), np.float32))
    _kernels.take_carriers(grid, 0, np.arange(3), np.empty((1, 120), np.complex64))
    _kernels.derotate(grid, np.zeros((1, 64)), np.zeros(1))


def fresh(arguments):
    return {k: copy.copy(v) if isinstance(v, np.ndarray) else v for k, v in arguments.items()}


def call(kernel, arguments):
    named = {key: value for key, value in arguments.items() if isinstance(key, str)}
    return kernel(*(value for key, value in arguments.items() if key not in named), **named)


@pytest.fixture(scope="module")
def calls():
    """Each kernel's first call by name, as the kernel and its arguments by place or name."""
    seen = {}

    def recorded(label, kernel):
        def record(*arguments, **named):
            if label not in seen:
                owner, name = label
                again, own = (owner, arguments[1:]) if name == "__init__" else (kernel, arguments)
                seen[label] = again, fresh({**dict(enumerate(own)), **named})
            return kernel(*arguments, **named)

        return record

    with pytest.MonkeyPatch.context() as patch:
        for owner, name in KERNELS:
            patch.setattr(owner, name, recorded((owner, name), getattr(owner, name)))
        work()
    return seen


def wrong_versions(value):
    if isinstance(value, int | np.integer) and not isinstance(value, bool):
        yield from (0, int(value) + 1, 3 * int(value) + 7, *HUGE)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "iu" and value.size:
        limits = np.iinfo(value.dtype)
        for place in {0, value.size - 1}:
            for entry in (limits.min, limits.max):
                changed = value.copy()
                changed.flat[place] = entry
                yield changed
    elif isinstance(value, tuple | list):
        make = getattr(value, "_make", tuple)
        for place, entry in enumerate(value):
            for wrong in wrong_versions(entry):
                yield make((*value[:place], wrong, *value[place + 1 :]))


def test_the_work_reaches_every_kernel(calls):
    assert [name for owner, name in KERNELS if (owner, name) not in calls] == []


def test_wrong_integers_are_refused_or_harmless(calls):
    refused = set()
    for label, (kernel, arguments) in calls.items():
        for key, value in arguments.items():
            for wrong in wrong_versions(value):
                try:
                    call(kernel, {**fresh(arguments), key: wrong})
                except REFUSALS:
                    refused.add(label)
    assert len(refused) >= 15


def test_arrays_one_short_or_empty_are_refused_or_harmless(calls):
    for kernel, arguments in calls.values():
        for key, value in arguments.items():
            for axis in range(value.ndim if isinstance(value, np.ndarray) else 0):
                for length in {0, max(value.shape[axis] - 1, 0)}:
                    with suppress(*REFUSALS):
                        call(kernel, {**fresh(arguments), key: value.take(range(length), axis)})


@pytest.mark.parametrize("name", ["fft_len", "cp_len", "symbols", "hop", "blocks"])
@pytest.mark.parametrize("size", [2**31 - 1, *HUGE])
def test_sizes_that_would_wrap_around_are_refused(name, size):
    sizes = {"fft_len": 64, "cp_len": 16, "symbols": 4, "hop": 80, "blocks": 2, name: size}
    with pytest.raises(ValueError, match="a size must lie|outside the samples"):
        _kernels.search_prefix(np.ones((999, 2), np.complex64), **sizes)
