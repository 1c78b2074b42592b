import time

import numpy as np
import pmt
import pytest
from gnuradio import arraysync, blocks, gr

from support.flowgraphs import messages, snapshot_source, tag, tag_values
from support.signals import noise

FORMAT = arraysync.FrameFormat.preset("hst", users=2)
MODEL = arraysync.JakesModel(arraysync.LinearArray(3), rays=4)
PERIOD = FORMAT.frame_len + 30


def run(block, sources, chunk=None):
    top, sink, store = gr.top_block(), blocks.vector_sink_c(3), blocks.message_debug()
    for port, source in enumerate(sources):
        top.connect(source, (block, port))
    top.connect(block, sink)
    top.msg_connect(block, "truth", store, "store")
    top.run(*[chunk] if chunk else [])
    assert block.error is None
    return np.array(sink.data(), np.complex64).reshape(-1, 3), messages(store), sink


def sources_of(sent, starts=(), length=PERIOD):
    tags = [tag(start, "packet_len", length) for start in starts]
    return [snapshot_source(sent[:, k : k + 1], tags) for k in range(sent.shape[1])]


@pytest.mark.parametrize("chunk", [13, 1000, None])
def test_output_and_truth_equal_the_class_for_any_chunk_size(chunk):
    sent = noise(np.random.default_rng(0), (5, PERIOD, 2))
    wanted, truth = arraysync.Emulator(FORMAT, MODEL, 10, 3).frames(sent)
    block = arraysync.blocks.channel_emulator(FORMAT, MODEL, 10, 3)
    received, truths, sink = run(block, sources_of(sent.reshape(-1, 2), truth["start"]), chunk)
    np.testing.assert_array_equal(received, wanted.reshape(-1, 3))
    assert [t["frame"] for t in truths] == list(range(5))
    for key in ("start", "cfo", "doppler"):
        np.testing.assert_array_equal([t[key] for t in truths], truth[key])
    assert tag_values(sink, "packet_len") == [(f * PERIOD, PERIOD) for f in range(5)]


@pytest.mark.parametrize("chunk", [101, None])
def test_an_untagged_stream_comes_out_whole_through_a_resampling_front_end(chunk):
    sent, faults = noise(np.random.default_rng(0), (5001, 2)), arraysync.FrontEnd(delay=0.5)
    wanted = arraysync.Emulator(FORMAT, MODEL, 10, 3, faults).stream(sent, last=True).samples
    block = arraysync.blocks.channel_emulator(FORMAT, MODEL, 10, 3, faults)
    received, truths, _ = run(block, sources_of(sent), chunk)
    assert len(received) == 5001
    np.testing.assert_array_equal(received, wanted)
    assert [t["start"] for t in truths] == [0]


@pytest.mark.parametrize("chunk", [64, None])
def test_drops_are_tagged_with_the_radio_time_and_move_later_frames(chunk):
    faults = arraysync.FrontEnd(drops=[(400, 50), (1040, 20)])
    block = arraysync.blocks.channel_emulator(FORMAT, MODEL, front_end=faults, sample_rate=1000)
    sources = sources_of(np.ones((5 * PERIOD, 2), np.complex64), range(0, 5 * PERIOD, PERIOD))
    received, truths, sink = run(block, sources, chunk)
    assert len(received) == 5 * PERIOD - 70
    assert tag_values(sink, "rx_time") == [(0, (0, 0.0)), (400, (0, 0.45)), (990, (1, 0.06))]
    assert tag_values(sink, "rx_rate") == [(0, 1000), (400, 1000), (990, 1000)]
    stamp = next(t.value for t in sink.tags() if str(t.key) == "rx_time")
    assert pmt.is_uint64(pmt.tuple_ref(stamp, 0))
    assert [(t["frame"], t["start"]) for t in truths] == [(0, 0), (1, 350), (2, 650), (4, 1330)]
    with pytest.raises(arraysync.InputError, match="sample_rate"):
        arraysync.blocks.channel_emulator(FORMAT, MODEL, front_end=faults)


def test_setters_and_messages_change_a_running_emulator():
    source = arraysync.blocks.transmitter("hst", "random")
    block = arraysync.blocks.channel_emulator("hst", MODEL)
    commands, store = blocks.message_strobe(pmt.PMT_NIL, 10), blocks.message_debug()
    top = gr.top_block()
    top.connect(source, blocks.throttle(8, 3e4), block, blocks.null_sink(24))
    top.msg_connect(commands, "strobe", block, "command")
    top.msg_connect(block, "truth", store, "store")

    def becomes(key, value):
        for _ in range(1000):
            time.sleep(0.02)
            if store.num_messages() and messages(store)[-1][key] == value:
                return True
        return False

    top.start(320)
    try:
        block.set_model(arraysync.JakesModel(MODEL.array, 0.25))
        assert becomes("doppler", 0.25)
        commands.set_msg(pmt.to_pmt({"doppler": -0.1, "snr_db": 3}))
        assert becomes("doppler", -0.1)
        commands.set_msg(pmt.cons(pmt.intern("cfo"), pmt.from_double(0.3)))
        assert becomes("cfo", 0.3)
    finally:
        top.stop()
        top.wait()
    assert block.error is None


def test_a_restart_counts_from_zero_again():
    source = arraysync.blocks.transmitter("hst", "random")
    block = arraysync.blocks.channel_emulator("hst", MODEL, sample_rate=1e6)
    top, head, sink = gr.top_block(), blocks.head(24, 700), blocks.vector_sink_c(3)
    top.connect(source, block, head, sink)
    for _ in range(2):
        head.reset()
        sink.reset()
        top.run()
        assert tag_values(sink, "packet_len") == [(0, 320), (320, 320), (640, 320)]
        assert tag_values(sink, "rx_time") == [(0, (0, 0.0))]
