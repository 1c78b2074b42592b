"""GNU Radio's own Schmidl-Cox synchroniser, as a yardstick for the experiments."""

import numpy as np
from gnuradio import blocks, digital, gr


def schmidl_cox_offsets(
    frames: np.ndarray, fft_len: int, cp_len: int, threshold: float
) -> np.ndarray:
    """The offset of each of one antenna's `frames` (frames, samples); NaN where none triggers.

    Each frame must begin with a symbol on the even carriers alone.
    """
    count, length = frames.shape
    symbol_len = fft_len + cp_len
    stream = np.pad(frames.ravel(), (0, 4 * symbol_len))  # The detector looks ahead.
    source = blocks.vector_source_c(stream.tolist())
    synchroniser = digital.ofdm_sync_sc_cfb(fft_len, cp_len, True, threshold)
    angles, triggers = blocks.vector_sink_f(), blocks.vector_sink_b()
    top = gr.top_block()
    top.connect(source, synchroniser, angles)
    top.connect((synchroniser, 1), triggers)
    top.run()
    held, found = np.array(angles.data()), np.flatnonzero(triggers.data())
    offsets = np.full(count, np.nan)
    for frame in range(count if len(found) else 0):
        misses = np.abs(found - (frame * length + symbol_len - cp_len // 2))
        if misses.min() < fft_len / 2:
            offsets[frame] = held[found[misses.argmin()]] / np.pi
    return offsets
