import numpy as np
import pytest
from gnuradio import arraysync, blocks, gr

from support.flowgraphs import snapshot_source, tag, tag_values
from support.resource_grids import GRIDS
from support.streams import stream

FMT = arraysync.FrameFormat.preset("hst")


def run(samples, tags=(), chunk=None, fmt=FMT, **options):
    top, sink = gr.top_block(), blocks.vector_sink_c(samples.shape[1])
    source = snapshot_source(samples, tags, chunk)
    block = arraysync.blocks.frame_detector(fmt, samples.shape[1], **options)
    top.connect(source, block, sink)
    top.run()
    assert block.error is None
    return sink


def values(sink, key):
    return [value for _, value in tag_values(sink, key)]


@pytest.mark.parametrize("chunk", [None, 53])
@pytest.mark.parametrize("name", ["hst", "interleaved", "staggered", "four pilots alone"])
def test_the_block_gives_what_the_class_gives(name, chunk):
    fmt = GRIDS.get(name) or arraysync.FrameFormat.preset(name)
    # The last frame is two samples short, which only the end of the input settles.
    samples = stream(fmt, 8, 5, cfo=(-0.3, 0.3))[0][:-2]
    found, sink = arraysync.FrameDetector(fmt, 8).detect(samples), run(samples, (), chunk, fmt)
    np.testing.assert_array_equal(sink.data(), found.frames.ravel())
    assert tag_values(sink, "packet_len") == [(n * fmt.frame_len, fmt.frame_len) for n in range(5)]
    assert values(sink, "frame_start") == found.start.tolist()
    assert values(sink, "frame_cut") == found.cut.tolist()
    assert len(sink.tags()) == 4 * 5


@pytest.mark.parametrize("chunk", [None, 53])
def test_a_retune_drops_one_frame_and_radio_tags_are_repeated(chunk):
    samples, starts, _ = stream(FMT, 4, 5, taps=1)
    retune = starts[2] + 200
    tags = [
        tag(0, "rx_time", (9, 0.9995)),
        tag(0, "rx_rate", 1e6),
        tag(0, "rx_freq", 2e9),
        tag(0, "calibration_stale", False),
        tag(retune, "rx_freq", 3e9),
        tag(retune, "calibration_stale", True),
    ]
    sink, kept = run(samples, tags, chunk, sample_rate=5e6), np.delete(starts, 2)
    assert values(sink, "frame_start") == kept.tolist()
    assert values(sink, "dropped_frames") == [0, 0, 1, 1]
    assert values(sink, "rx_freq") == [2e9, 2e9, 3e9, 3e9]
    assert values(sink, "rx_rate") == [1e6] * 4
    assert values(sink, "calibration_stale") == [False, False, True, True]
    seconds, fractions = np.transpose(values(sink, "rx_time"))
    assert ((fractions >= 0) & (fractions < 1)).all()
    np.testing.assert_allclose(seconds + fractions, 9.9995 + kept / 1e6, rtol=0, atol=1e-9)


def test_a_fixed_period_follows_the_radios_time_through_an_overflow():
    tags = [tag(0, "rx_time", (1, 0.0)), tag(900, "rx_time", (1, 0.001550))]
    sink = run(np.ones((1800, 1), np.complex64), tags, period=400, sample_rate=1e6, length_tag="n")
    assert values(sink, "frame_start") == [0, 400, 950, 1350]
    assert values(sink, "dropped_frames") == [0, 0, 1, 1]
    assert values(sink, "n") == [320] * 4


def test_tags_that_make_no_sense_are_ignored():
    samples, starts, _ = stream(FMT, 4, 2, taps=1)
    inside = starts[0] + 100
    sink = run(samples, [tag(inside, "rx_time", "noon"), tag(inside, "rx_rate", float("nan"))])
    assert values(sink, "frame_start") == starts.tolist()
    assert values(sink, "rx_time") == values(sink, "rx_rate") == []


def test_a_wide_search_tags_the_offset_that_it_removed():
    samples, _, offsets = stream(FMT, 4, 5, cfo=(-3, 3))
    np.testing.assert_allclose(
        values(run(samples, max_cfo=3), "removed_cfo"), offsets[:, 0], atol=0.2
    )


def test_tracking_gives_the_frames_of_the_search():
    samples, starts, _ = stream(FMT, 4, 12, gaps=(900, 900), taps=1, cfo=(0.2, 0.2))
    assert values(run(samples, chunk=531, track=True), "frame_start") == starts.tolist()


def test_a_small_output_buffer_does_not_stall_it():
    samples, starts, _ = stream(FMT, 4, 5, taps=1)
    top, sink = gr.top_block(), blocks.vector_sink_c(4)
    source, block = snapshot_source(samples), arraysync.blocks.frame_detector(FMT, 4)
    block.set_max_output_buffer(128)
    top.connect(source, block, sink)
    top.run()
    assert values(sink, "frame_start") == starts.tolist()
