import numpy as np
import pmt
import pytest
from gnuradio import arraysync, blocks, gr
from gnuradio.arraysync.blocks.receiver import ReceiverBlock

from support.flowgraphs import frame_source, run_receiver, snapshot_source, tag, tag_values
from support.probe import Probe
from support.signals import noise

FORMAT = arraysync.FrameFormat.preset("wifi", users=2, data_symbols=3)
LENGTH = FORMAT.frame_len


def some_frames(count, antennas=3, length=LENGTH):
    return noise(np.random.default_rng(1), (count, length, antennas))


@pytest.mark.parametrize("chunk", [1, 37, LENGTH, None])
def test_output_equals_process_for_any_chunk_size(chunk):
    frames = some_frames(5)
    expected = Probe(FORMAT, 3).process(frames)
    block = ReceiverBlock(Probe(FORMAT, 3), sample_rate=64e3)
    estimates, sinks = run_receiver([frame_source(frames, chunk), block], 2)
    assert [e["frame"] for e in estimates] == list(range(5))
    np.testing.assert_array_equal([e["cfo"] for e in estimates], expected.cfo)
    np.testing.assert_allclose([e["cfo_hz"] for e in estimates], expected.cfo * 1e3)
    for k, sink in enumerate(sinks):
        payload = expected.symbols[:, k][..., FORMAT.users[k].data_carriers]
        np.testing.assert_array_equal(sink.data(), payload.ravel())
        assert tag_values(sink, "packet_len") == [(144 * f, 144) for f in range(5)]


@pytest.mark.parametrize("antennas", [1, 16])
def test_frames_larger_than_every_buffer(antennas):
    fmt = arraysync.FrameFormat.preset("hst", data_symbols=200)
    frames = some_frames(2, antennas, fmt.frame_len)
    block = ReceiverBlock(Probe(fmt, antennas))
    block.set_max_noutput_items(1000)
    estimates, (sink,) = run_receiver([frame_source(frames), block], 1)
    assert len(estimates) == 2
    assert len(sink.data()) == 2 * 200 * 64


@pytest.mark.parametrize("chunk", [50, None])
def test_bad_frames_are_flagged_counted_and_zeroed(chunk):
    samples = some_frames(6).reshape(-1, 3)
    samples[10] = np.nan
    starts = [0, LENGTH + 7, 2 * LENGTH + 7, 3 * LENGTH, 4 * LENGTH, 5 * LENGTH + 1]
    lengths = [LENGTH, LENGTH, LENGTH, LENGTH - 1, LENGTH, LENGTH]
    tags = [tag(start, "packet_len", n) for start, n in zip(starts, lengths, strict=True)]
    chain = [snapshot_source(samples, tags, chunk), ReceiverBlock(Probe(FORMAT, 3))]
    estimates, sinks = run_receiver(chain, 1)
    valid = [False, True, False, False, True]
    assert [e["valid"] for e in estimates] == valid
    assert estimates[-1]["invalid_frames"] == 3
    assert [value for _, value in tag_values(sinks[0], "valid")] == valid
    assert list(np.reshape(sinks[0].data(), (5, -1)).any(axis=1)) == valid


def test_radio_tags_reach_the_estimates_and_a_retune_resets_tracking():
    time = pmt.make_tuple(pmt.from_uint64(1_800_000_000), pmt.from_double(0.25))
    tags = [tag(0, "rx_time", time), tag(0, "rx_rate", 128e3), tag(0, "frame_start", 77)]
    for f, frequency in enumerate([1e9, 1e9, 2e9]):
        tags += [tag(f * LENGTH, "packet_len", LENGTH), tag(f * LENGTH, "rx_freq", frequency)]
    block = ReceiverBlock(Probe(FORMAT, 3), sample_rate=1.0)
    estimates, _ = run_receiver([snapshot_source(some_frames(3).reshape(-1, 3), tags), block], 0)
    assert estimates[0]["rx_time"] == (1_800_000_000, 0.25)
    assert estimates[0]["start"] == 77
    assert not {"start", "rx_time"} & set(estimates[1])
    np.testing.assert_allclose(estimates[0]["cfo_hz"], estimates[0]["cfo"] * 2e3)
    assert [e["rx_freq"] for e in estimates] == [1e9, 1e9, 2e9]
    assert block.receiver.resets == 2


def test_an_exception_ends_the_flowgraph_instead_of_hanging_it():
    block = ReceiverBlock(Probe(FORMAT, 3))
    block.on_result = lambda *_: 1 / 0
    top = gr.top_block()
    source = frame_source(some_frames(40))
    top.connect(source, block, blocks.null_sink(8))
    top.run()
    assert isinstance(block.error, ZeroDivisionError)


def test_frames_are_numbered_when_nobody_takes_the_estimates():
    top, sink = gr.top_block(), blocks.vector_sink_c()
    source, block = frame_source(some_frames(5), LENGTH), ReceiverBlock(Probe(FORMAT, 3))
    top.connect(source, block, sink)
    top.run()
    assert [number for _, number in tag_values(sink, "frame")] == list(range(5))
