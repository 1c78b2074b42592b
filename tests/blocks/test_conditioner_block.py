import numpy as np
import pmt
import pytest
from gnuradio import arraysync, blocks, gr

from support.flowgraphs import snapshot_source, tag, tag_values
from support.signals import noise

SAMPLES = noise(np.random.default_rng(0), (5000, 2), 1).astype(np.complex64)
OPTIONS = {"signal_rate": 20e6, "shift": 2.5e6, "mirror": [1]}


def run(tags, chunk, **options):
    top, sink = gr.top_block(), blocks.vector_sink_c(2)
    block = arraysync.blocks.conditioner(2, **options)
    source = snapshot_source(SAMPLES, tags, chunk)
    top.connect(source, block, sink)
    top.run()
    assert block.error is None
    return np.array(sink.data(), np.complex64).reshape(-1, 2), sink


@pytest.mark.parametrize("chunk", [None, 37])
def test_samples_and_tags_arrive_to_the_last(chunk):
    time = pmt.make_tuple(pmt.from_uint64(7), pmt.from_double(0.5))
    tags = [tag(0, "rx_rate", 25e6), tag(0, "rx_freq", 1e9), tag(1001, "rx_time", time)]
    out, sink = run([*tags, tag(4998, "mine", "x")], chunk, sample_rate=25e6, **OPTIONS)
    expected = arraysync.Conditioner(2, sample_rate=25e6, **OPTIONS).process(SAMPLES)
    np.testing.assert_allclose(out, expected, atol=2e-6)
    assert tag_values(sink, "rx_rate") == [(0, 20e6)]
    assert tag_values(sink, "rx_freq") == [(0, 1.0025e9)]
    # Output 801 lies a quarter of a sample after input 1001.
    assert tag_values(sink, "rx_time") == [(801, (7, pytest.approx(0.5 + 1e-8, abs=1e-14)))]
    assert tag_values(sink, "mine") == [(3999, "x")]


def test_the_radios_own_rate_replaces_the_one_asked_for():
    out, _ = run([tag(0, "rx_rate", 28e6)], None, sample_rate=25e6, **OPTIONS)
    expected = arraysync.Conditioner(2, sample_rate=28e6, **OPTIONS).process(SAMPLES)
    np.testing.assert_allclose(out, expected, atol=2e-6)
