"""The files are written by GNU Radio's own File Meta Sink."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio.arraysync import Recording
from gnuradio.arraysync.errors import InputWarning
from hypothesis import given, settings

from support.flowgraphs import snapshot_source, tag
from support.reading import DAMAGE, SAMPLES, WHOLE, assert_reads, assert_refused, assert_survives


def time_tag(offset, seconds, fraction):
    value = pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction))
    return tag(offset, "rx_time", value)


TAGS = [
    *(time_tag(0, 5, 0.25), tag(0, "rx_freq", 1e9), tag(7, "note", np.arange(3, dtype="f4"))),
    *(tag(9, "burst", {"id": (1, 2j)}), tag(30, "rx_freq", 2e9), time_tag(41, 9, 0.5)),
]


def record(path, tags=TAGS, detached=False, samples=SAMPLES, kind=blocks.GR_FILE_FLOAT):
    size = samples[0].nbytes
    sink = blocks.file_meta_sink(size, str(path), 100, 1, kind, True, 16, pmt.make_dict(), detached)
    top, source = gr.top_block(), snapshot_source(samples.view(np.complex64), tags)
    top.connect(source, sink)
    top.run()
    sink.close()
    return path


@pytest.fixture(scope="module")
def inline(tmp_path_factory):
    return record(tmp_path_factory.mktemp("meta") / "a.dat").read_bytes()


@pytest.mark.parametrize(("detached", "name"), [(False, "a"), (True, "a"), (True, "a.hdr")])
def test_samples_and_breaks(tmp_path, detached, name):
    record(tmp_path / "a", detached=detached)
    assert_reads(recording := Recording(tmp_path / name))
    assert recording.sample_rate == 100
    assert recording.captures == ((0, 1e9, (5, 0.25)), (30, 2e9, None), (41, 2e9, (9, 0.5)))


def test_complex_shorts(tmp_path):
    shorts = (WHOLE[:, :2] * 256).astype("i2").reshape(50, 4)
    record(tmp_path / "a", [], samples=shorts, kind=blocks.GR_FILE_SHORT)
    assert_reads(Recording(tmp_path / "a"), SAMPLES[:, :2])


def test_a_cut_file_is_read_as_far_as_it_goes(tmp_path, inline):
    (tmp_path / "a").write_bytes(inline[:-48])
    with pytest.warns(InputWarning, match="lacks its last 48 bytes"):
        assert_reads(Recording(tmp_path / "a"), SAMPLES[:48])


def test_refusals(tmp_path, inline, monkeypatch):
    assert_refused("changes at sample 20", record(tmp_path / "a", [tag(20, "rx_rate", 50.0)]))
    (tmp_path / "b").write_bytes(inline)
    assert_refused("cf32_le, not ci16_le", tmp_path / "b", datatype="short")
    monkeypatch.setattr("gnuradio.arraysync.recording.file_meta.MAX_SEGMENTS", 3)
    assert_refused("over 3 segments", tmp_path / "b")


@settings(max_examples=100)
@given(DAMAGE)
def test_any_damage(tmp_path_factory, inline, damage):
    assert_survives(tmp_path_factory.getbasetemp() / "damaged", inline, damage, len(inline))
