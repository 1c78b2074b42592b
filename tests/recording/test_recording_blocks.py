import json

import numpy as np
import pmt
import pytest
from gnuradio import arraysync, blocks, gr

from support.flowgraphs import snapshot_source, tag, tag_values

SAMPLES = np.random.default_rng(0).standard_normal((3000, 8), np.float32).view(np.complex64)


def time_tag(offset, seconds, fraction):
    value = pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction))
    return tag(offset, "rx_time", value)


def run(*chain):
    top = gr.top_block()
    top.connect(*chain)
    top.run()
    return chain[-1]


def samples_in(sink):
    return np.array(sink.data(), np.complex64).reshape(-1, 4)


@pytest.mark.parametrize("chunk", [None, 333])
def test_replay_gives_the_samples_and_tags_that_were_recorded(tmp_path, monkeypatch, chunk):
    monkeypatch.setattr("gnuradio.arraysync.blocks.replay._SAMPLES_A_READ", 4 * 500)
    times = [(0, (5, 1 / 3)), (1000, (5, 1 / 3 + 1e-3)), (2999, (1700000000, 0.123456789012))]
    tags = [time_tag(offset, *time) for offset, time in times]
    tags += [tag(0, "rx_rate", 1e6), tag(0, "rx_freq", 1e9), tag(1500, "rx_freq", 2e9)]
    sink = arraysync.blocks.recording_sink(tmp_path / "a", 4, sample_rate=9e5)
    assert run(snapshot_source(SAMPLES, tags, chunk), sink).error is None

    replayed = run(arraysync.blocks.recording_source(tmp_path / "a"), blocks.vector_sink_c(4))
    np.testing.assert_array_equal(samples_in(replayed), SAMPLES)
    assert tag_values(replayed, "rx_time") == times
    assert tag_values(replayed, "rx_freq") == [(0, 1e9), (1000, 1e9), (1500, 2e9), (2999, 2e9)]
    assert tag_values(replayed, "rx_rate")[0] == (0, 1e6)


@pytest.mark.parametrize(("datatype", "part"), [("cf32_le", "<f4"), ("cf32_be", ">f4")])
def test_replay_skips_headers_in_either_byte_order(tmp_path, monkeypatch, datatype, part):
    monkeypatch.setattr("gnuradio.arraysync.blocks.replay._SAMPLES_A_READ", 4 * 500)
    runs = [run.view(np.float32).astype(part).tobytes() for run in np.split(SAMPLES, [1200])]
    (tmp_path / "a.sigmf-data").write_bytes(b"head!" + runs[0] + b"head!" + runs[1])
    captures = [{"core:sample_start": start, "core:header_bytes": 5} for start in (0, 1200)]
    fields = {"core:datatype": datatype, "core:num_channels": 4, "core:version": "1.0.0"}
    (tmp_path / "a.sigmf-meta").write_text(json.dumps({"global": fields, "captures": captures}))
    sink = run(arraysync.blocks.recording_source(tmp_path / "a"), blocks.vector_sink_c(4))
    np.testing.assert_array_equal(samples_in(sink), SAMPLES)


def test_repeat(tmp_path):
    SAMPLES[:7].tofile(tmp_path / "a")
    source = arraysync.blocks.recording_source(tmp_path / "a", antennas=4, repeat=True)
    sink = run(source, blocks.head(32, 20), blocks.vector_sink_c(4))
    np.testing.assert_array_equal(samples_in(sink), np.resize(SAMPLES[:7], (20, 4)))


def test_a_file_that_shrinks_ends_the_flowgraph_with_an_error(tmp_path):
    SAMPLES.tofile(tmp_path / "a")
    source = arraysync.blocks.recording_source(tmp_path / "a", antennas=4)
    SAMPLES[:5].tofile(tmp_path / "a")
    run(source, blocks.null_sink(32))
    assert "shrank" in str(source.error)


def test_a_restarted_flowgraph_extends_the_recording(tmp_path):
    source = blocks.vector_source_c(SAMPLES[:100].ravel(), False, 4)
    sink, top = arraysync.blocks.recording_sink(tmp_path / "a", 4), gr.top_block()
    top.connect(source, sink)
    for runs in (1, 2):
        top.run()
        source.rewind()
        recorded = arraysync.Recording(tmp_path / "a").read()
        np.testing.assert_array_equal(recorded, np.tile(SAMPLES[:100], (runs, 1)))


def test_a_change_of_rate_ends_the_recording_there(tmp_path):
    source = snapshot_source(SAMPLES, [tag(0, "rx_rate", 1e6), tag(70, "rx_rate", 2e6)])
    sink = run(source, arraysync.blocks.recording_sink(tmp_path / "a", 4))
    assert "sample rate changed" in str(sink.error)
    recording = arraysync.Recording(tmp_path / "a")
    assert (recording.samples, recording.sample_rate) == (70, 1e6)
