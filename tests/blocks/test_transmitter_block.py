import time

import numpy as np
import pmt
import pytest
from gnuradio import arraysync, blocks, gr, pdu

from support.flowgraphs import tag, tag_values
from support.resource_grids import GRIDS
from support.signals import noise

FORMAT = arraysync.FrameFormat.preset("uplink", users=2)


def run(block, sources, users, chunk=None):
    top, sinks = gr.top_block(), [blocks.vector_sink_c() for _ in range(users)]
    for port, source in enumerate(sources):
        top.connect(source, (block, port))
    for port, sink in enumerate(sinks):
        top.connect((block, port), sink)
    top.run(*[chunk] if chunk else [])
    assert block.error is None
    return np.array([sink.data() for sink in sinks], np.complex64).T, sinks


def expected(fmt, payloads):
    modulator = arraysync.Transmitter(fmt)
    return modulator.modulate(modulator.grid(payloads)).reshape(-1, len(fmt.users))


def test_random_frames_with_gap_gain_and_burst_tags():
    block = arraysync.blocks.transmitter(FORMAT, "random", 31, seed=5, frames=250, gain_db=-20)
    samples, sinks = run(block, [], 2)
    period, modulator = FORMAT.frame_len + 31, arraysync.Transmitter(FORMAT)
    frames = np.pad(modulator.modulate(modulator.random_grid(250, 5)), ((0, 0), (0, 31), (0, 0)))
    np.testing.assert_allclose(samples, frames.reshape(-1, 2) / 10, atol=1e-7)
    for sink in sinks:
        assert tag_values(sink, "packet_len") == [(f * period, period) for f in range(250)]


@pytest.mark.parametrize("chunk", [7, None])
@pytest.mark.parametrize("modulation", ["bpsk", "qam64"])
def test_bytes_of_unequal_users_are_sent_to_the_last(modulation, chunk):
    # Neither capacity is a whole number of bytes.
    fmt = arraysync.FrameFormat.preset(
        "interleaved", users=3, data_symbols=3, modulation=modulation
    )
    data = [np.random.default_rng(k).bytes(size) for k, size in enumerate([101, 0, 250])]
    sources = [blocks.vector_source_b(list(payload)) for payload in data]
    samples, _ = run(arraysync.blocks.transmitter(fmt), sources, 3, chunk)
    np.testing.assert_allclose(samples, expected(fmt, data), atol=1e-6)


def test_symbols_pass_unchanged():
    data = list(noise(np.random.default_rng(0), (2, 500)))
    sources = [blocks.vector_source_c(payload) for payload in data]
    samples, _ = run(arraysync.blocks.transmitter(FORMAT, "symbols"), sources, 2)
    np.testing.assert_allclose(samples, expected(FORMAT, data), atol=1e-6)


@pytest.mark.parametrize("chunk", [10, None])
def test_each_packet_starts_a_frame(chunk):
    fmt, rng = arraysync.FrameFormat.preset("hst"), np.random.default_rng(0)
    packets = [rng.bytes(size) for size in (5, 96, 200, 1)]
    starts = np.cumsum([0, *map(len, packets)])
    tags = [tag(at, "packet_len", len(packet)) for at, packet in zip(starts, packets, strict=False)]
    source = blocks.vector_source_b(list(b"".join(packets)), tags=tags)
    block = arraysync.blocks.transmitter(fmt)
    if chunk:
        block.set_max_noutput_items(chunk)
    samples, _ = run(block, [source], 1)
    wanted = np.concatenate([expected(fmt, [packet]) for packet in packets])
    np.testing.assert_allclose(samples, wanted, atol=1e-6)


def test_a_frame_limit_ends_an_endless_input():
    block = arraysync.blocks.transmitter("hst", frames=3)
    samples, _ = run(block, [blocks.vector_source_b([1, 2, 3], True)], 1)
    assert len(samples) == 3 * 320


def test_a_restart_begins_with_a_whole_burst():
    block, top = arraysync.blocks.transmitter("hst", "random", gap=7), gr.top_block()
    head, sink = blocks.head(8, 1000), blocks.vector_sink_c()
    block.set_max_noutput_items(500)
    top.connect(block, head, sink)
    for _ in range(2):
        head.reset()
        sink.reset()
        top.run()
        assert tag_values(sink, "packet_len") == [(327 * f, 327) for f in range(4)]


def test_a_packet_leaves_without_waiting_for_the_next():
    packets = pdu.pdu_to_tagged_stream(gr.types.byte_t)
    block, sink, top = arraysync.blocks.transmitter("hst"), blocks.vector_sink_c(), gr.top_block()
    top.connect(packets, block, sink)
    top.start()
    packets._post(pmt.intern("pdus"), pmt.cons(pmt.make_dict(), pmt.init_u8vector(2, [1, 2])))
    deadline = time.monotonic() + 20
    while len(sink.data()) < 320 and time.monotonic() < deadline:
        time.sleep(0.01)
    top.stop()
    top.wait()
    np.testing.assert_allclose(
        sink.data(), expected(arraysync.FrameFormat.preset("hst"), [b"\1\2"])[:, 0]
    )


@pytest.mark.parametrize("options", [{"payload": "bits"}, {"gap": -1}, {"gain_db": np.nan}])
def test_bad_arguments_are_named(options):
    with pytest.raises(arraysync.InputError, match=next(iter(options))):
        arraysync.blocks.transmitter("hst", **options)


@pytest.mark.parametrize("name", ["turns amid data", "staggered", "a user without data"])
def test_any_grid_is_sent(name):
    fmt, rng = GRIDS[name], np.random.default_rng(0)
    payloads = [rng.bytes(1500 * cells.any()) for cells in fmt.data]
    sources = [blocks.vector_source_b(list(payload)) for payload in payloads]
    samples, _ = run(arraysync.blocks.transmitter(fmt), sources, len(payloads))
    np.testing.assert_allclose(samples, expected(fmt, payloads), atol=1e-6)
