"""The high-speed-train receiver, from samples to symbols."""

import tracemalloc
from collections.abc import Iterator

import numpy as np
from gnuradio.arraysync import FrameFormat, HstReceiver, JakesModel, LinearArray
from gnuradio.arraysync.channel.emulator import random_link
from harness import Figure, fft_units

PAPER = FrameFormat.preset("hst")
WIFI = FrameFormat.preset("wifi")


def link(fmt, array, frames, doppler=0.4, snr_db=10, **model):
    model = JakesModel(array, doppler, **model)
    return random_link(fmt, model, snr_db, np.random.default_rng(0), frames)[0]


def cost(fmt, array, method, frames, repeats=5):
    receiver = HstReceiver(fmt, array, method)
    return fft_units(lambda: receiver.process(frames), frames.size, repeats)


def measure() -> Iterator[Figure]:
    for subarrays, methods in ((1, {"no-cobp": 4, "auto": 20}), (4, {"cobp": 10, "auto": 20})):
        array = LinearArray(64, 0.45, subarrays)
        frames = np.tile(link(PAPER, array, 64), (8, 1, 1))  # 84 MB, more than a core's cache
        for method, target in methods.items():
            work = f"`{method}`, the paper's setup, {subarrays} subarray(s)"
            yield Figure(work, cost(PAPER, array, method, frames), "FFT units", at_most=target)

    for antennas, doppler in ((1, 0), (2, 0), (4, 0), (8, 0), (4, 0.1), (8, 0.1), (8, 0.4)):
        array = LinearArray(antennas, 0.45)
        frames = link(WIFI, array, 32, doppler, snr_db=20)
        work = f"`auto`, 802.11 numerology, {antennas} antenna(s), Doppler {doppler}"
        yield Figure(work, cost(WIFI, array, "auto", frames, 3), "FFT units")

    sizes = {
        "256 antennas": (PAPER, 256),
        "400 data symbols": (FrameFormat.preset("hst", data_symbols=400), 8),
        "4096 carriers, 64 taps": (
            FrameFormat.preset("hst", fft_len=4096, cp_len=288, channel_taps=64),
            8,
        ),
    }
    for name, (fmt, antennas) in sizes.items():
        array = LinearArray(antennas, 0.45)
        frames = link(fmt, array, 2, snr_db=20, rays=8)
        yield Figure(f"`auto`, {name}", cost(fmt, array, "auto", frames, 2), "FFT units")
        tracemalloc.start()
        HstReceiver(fmt, array).process(frames)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        yield Figure(f"`auto`, {name}: peak memory of arrays", peak / 2**20, "MiB")
