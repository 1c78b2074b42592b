"""Source, detector and receiver in a flowgraph, against GNU Radio's own OFDM receiver."""

from collections.abc import Iterator

import links
import numpy as np
from gnuradio import blocks, digital, gr
from harness import Figure, cpu_seconds

STOCK_PAYLOAD_BYTES = 40 * 48 * 2 // 8 - 4  # 40 QPSK symbols of 48 carriers, less the CRC
SOURCES, ROUNDS = ("file", "vector"), 3
RUN_FRAMES = 800  # in a whole run, ours or stock


def stock_rate() -> float:
    """Samples for each CPU second of `digital.ofdm_rx`, on back-to-back frames of our size."""
    rng, packets = np.random.default_rng(0), 40
    repeats = RUN_FRAMES // packets
    payload = rng.integers(256, size=packets * STOCK_PAYLOAD_BYTES).tolist()
    sender, sent = gr.top_block(), blocks.vector_sink_c()
    tagger = blocks.stream_to_tagged_stream(1, 1, STOCK_PAYLOAD_BYTES, "packet_length")
    sender.connect(blocks.vector_source_b(payload), tagger, digital.ofdm_tx(bps_payload=2), sent)
    sender.run()
    samples = np.array(sent.data())
    samples += 0.03 * samples.std() * rng.standard_normal((len(samples), 2)) @ [1, 1j]
    top, received = gr.top_block(), blocks.vector_sink_b()
    head = blocks.head(gr.sizeof_gr_complex, repeats * len(samples))
    source = blocks.vector_source_c(samples, True)
    top.connect(source, head, digital.ofdm_rx(bps_payload=2), received)
    seconds = cpu_seconds(top.run, 1)
    if len(received.data()) < 0.9 * repeats * len(payload):
        raise RuntimeError("the stock receiver lost its packets, so it is no yardstick")
    return repeats * len(samples) / seconds


def measure() -> Iterator[Figure]:
    link = links.scenario("uplink", antennas=8, snr_db=20.0, format=links.wifi(2))
    # They take turns, so that all meet the same load on the machine.
    rates = [
        (
            stock_rate(),
            links.whole_run_rate(link, RUN_FRAMES),
            *(links.flowgraph_rate(link, 1, source, 1) for source in SOURCES),
        )
        for _ in range(ROUNDS)
    ]
    stock, whole, *ours = np.max(rates, axis=0)
    yield Figure("stock ofdm_rx, one antenna", stock / 1e6, "MS/s")
    for source, rate in zip(SOURCES, ours, strict=True):
        work = f"{source} source, detector and uplink auto, 8 antennas, 2 users"
        yield Figure(work, rate / 1e6, "MS/s an antenna")
        yield Figure(f"{work}, over stock", rate / stock, "×", at_least=3)
    yield Figure(f"a file of {RUN_FRAMES} frames, with start-up, over stock", whole / stock, "×")
