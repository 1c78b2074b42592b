"""Beamformer and offset compensator against the stock matrix block and one rotator a beam.

Each flowgraph runs from a Null Source to a Null Sink, both with their default buffers.
"""

import time
from collections.abc import Callable, Iterator

import numpy as np
from gnuradio import arraysync, blocks, gr
from harness import Figure

ARRAY = arraysync.LinearArray(64, 0.45)
ANGLES = arraysync.Beamformer(ARRAY).angles
FFT_LEN, CFO, DOPPLER = 64, 0.1, 0.4


def ours(top: gr.top_block) -> list:
    chain = [
        blocks.null_source(8 * ARRAY.antennas),
        arraysync.blocks.beamformer(ARRAY, ANGLES),
        arraysync.blocks.offset_compensator(FFT_LEN, CFO, DOPPLER, ANGLES),
        blocks.null_sink(8 * len(ANGLES)),
    ]
    top.connect(*chain)
    return chain


def stock(top: gr.top_block) -> list:
    source, sink = blocks.null_source(8), blocks.null_sink(8)
    weights = ARRAY.steering(ANGLES).conj() / ARRAY.antennas
    matrix = blocks.multiply_matrix_cc(weights.tolist(), gr.TPP_DONT)
    for antenna in range(ARRAY.antennas):
        top.connect((source, antenna), (matrix, antenna))
    for beam, offset in enumerate(CFO + DOPPLER * np.cos(np.radians(ANGLES))):
        top.connect((matrix, beam), blocks.rotator_cc(-2 * np.pi * offset / FFT_LEN), (sink, beam))
    return [sink]


def samples_per_cpu_second(build: Callable[[gr.top_block], list]) -> float:
    top = gr.top_block()
    chain = build(top)
    start = time.process_time()
    top.start()
    while time.process_time() - start < 1:
        time.sleep(0.05)
    top.stop()
    top.wait()
    return chain[-1].nitems_read(0) / (time.process_time() - start)


def measure() -> Iterator[Figure]:
    rates = [[samples_per_cpu_second(build) for build in (ours, stock)] for _ in range(3)]
    rate, theirs = np.max(rates, axis=0)
    work = f"beamformer and compensator, {ARRAY.antennas} antennas to {len(ANGLES)} beams"
    yield Figure(work, rate / 1e6, "MS/s for each CPU second")
    yield Figure(f"{work}, over multiply_matrix_cc and rotator_cc", rate / theirs, "×", at_least=5)
