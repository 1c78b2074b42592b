"""The emulator against one stock frequency-selective fader for each antenna."""

from collections.abc import Iterator

import numpy as np
from gnuradio import arraysync, blocks, channels, gr
from harness import Figure, cpu_seconds

TAPS, RAYS, DOPPLER = 8, 32, 0.4
FORMAT = arraysync.FrameFormat.preset("hst")


def ours(antennas: int, frames: int) -> None:
    """With the transmitter, noise, and a new channel for each frame."""
    model = arraysync.JakesModel(
        arraysync.LinearArray(antennas, 0.45), DOPPLER, taps=TAPS, rays=RAYS
    )
    source = arraysync.blocks.transmitter(FORMAT, "random", frames=frames)
    emulator = arraysync.blocks.channel_emulator(FORMAT, model, 10)
    top = gr.top_block()
    top.connect(source, emulator, blocks.null_sink(8 * antennas))
    top.run()


def stock(antennas: int, samples: int) -> None:
    top, source = gr.top_block(), blocks.vector_source_c(np.ones(samples))
    profile = list(range(TAPS)), [TAPS**-0.5] * TAPS
    for seed in range(antennas):
        fader = channels.selective_fading_model(
            RAYS, DOPPLER / FORMAT.fft_len, False, 0, seed, *profile, TAPS
        )
        top.connect(source, fader, blocks.null_sink(8))
    top.run()


def measure() -> Iterator[Figure]:
    for antennas, frames in ((64, 1000), (8, 6000)):
        samples = 200_000 // antennas
        theirs = cpu_seconds(lambda a=antennas, n=samples: stock(a, n), 2) / samples
        cost = cpu_seconds(lambda a=antennas, n=frames: ours(a, n), 3) / (frames * FORMAT.frame_len)
        work = f"emulator, {antennas} antennas, {TAPS} taps of {RAYS} rays"
        yield Figure(work, 1e-6 / cost, "MS/s for each CPU second")
        yield Figure(f"{work}, over selective_fading_model", theirs / cost, "×", at_least=100)
