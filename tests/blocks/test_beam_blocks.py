import numpy as np
import pmt
import pytest
from gnuradio import arraysync, blocks, gr
from gnuradio.arraysync.blocks.tags import dict_to_pmt

from support.flowgraphs import snapshot_source, tag, tag_values
from support.signals import noise

ARRAY = arraysync.LinearArray(4)
SAMPLES = noise(np.random.default_rng(0), (300, 4))


def run(chain, width, commands=(), chunk=None):
    """Commands that are posted before the start are obeyed before the first sample."""
    top, sink = gr.top_block(), blocks.vector_sink_c(width)
    source = snapshot_source(SAMPLES, [tag(123, "packet_len", 9)], chunk)
    top.connect(source, *chain, sink)
    for command in commands:
        message = dict_to_pmt(command) if isinstance(command, dict) else command
        for block in chain:
            block.to_basic_block()._post(pmt.intern("command"), message)
    top.run()
    assert tag_values(sink, "packet_len") == [(123, 9)]
    return np.reshape(sink.data(), (-1, width))


def chain_for(angles, cfo=0.0, doppler=0.0):
    return [
        arraysync.blocks.beamformer(ARRAY, angles),
        arraysync.blocks.offset_compensator(64, cfo, doppler, angles),
    ]


def wanted(angles, cfo=0.0, doppler=0.0):
    cosines = np.cos(np.radians(angles))
    beams = SAMPLES @ np.exp(-1j * np.pi * np.outer(np.arange(4), cosines)) / 4
    return beams * np.exp(-2j * np.pi * np.outer(np.arange(300), cfo + doppler * cosines) / 64)


@pytest.mark.parametrize("chunk", [1, 37, None])
@pytest.mark.parametrize("angles", [[70], [20, 90, 140]])
def test_beams_are_formed_and_compensated_for_any_chunk_size(angles, chunk):
    out = run(chain_for(angles, 0.1, 0.4), len(angles), chunk=chunk)
    np.testing.assert_allclose(out, wanted(angles, 0.1, 0.4), atol=1e-6)


@pytest.mark.parametrize(
    ("command", "angles", "cfo", "doppler"),
    [
        (pmt.cons(pmt.intern("angles"), pmt.to_pmt([1, 2, 3, 4])), [1, 2, 3, 4], 0.5, 0.2),
        ({"valid": True, "cfo": [0.1], "doppler": -0.4}, [30, 60, 90, 120], 0.1, -0.4),
        ({"valid": True, "cfo": [0.1], "doppler": np.nan}, [30, 60, 90, 120], 0.1, 0.2),
        ({"valid": False, "cfo": [0.1], "doa": [[5.0] * 4]}, [30, 60, 90, 120], 0.5, 0.2),
        (
            {"cfo": [0.1, np.nan], "doa": [[10.0, 20.0, np.nan], [np.nan] * 3], "doppler": 0.0},
            [10, 20, 90, 120],
            [0.1, 0.1, 0.5, 0.5],
            0,
        ),
    ],
)
def test_commands_and_estimates_steer(command, angles, cfo, doppler):
    out = run(chain_for([30, 60, 90, 120], 0.5, 0.2), 4, [command])
    np.testing.assert_allclose(out, wanted(angles, cfo, doppler), atol=1e-6)


def test_bad_messages_are_logged_and_ignored(capfd):
    commands = [
        pmt.PMT_NIL,
        pmt.intern("left"),
        pmt.cons(pmt.make_dict(), pmt.init_u8vector(1, [1])),
        {"angle": 3.0},
        {"angles": [1.0]},
        {"angles": [10.0, 200.0], "cfo": 0.3},
        {"doppler": "{fast}"},
        {"cfo": np.inf},
        {"cfo": [], "doa": [1.0]},
    ]
    out = run(chain_for([30, 60], 0.1), 2, commands)
    np.testing.assert_allclose(out, wanted([30, 60], 0.1), atol=1e-6)
    logged = "".join(capfd.readouterr())
    assert "command ignored: give 2 angle(s)" in logged
    assert "command ignored: doppler must be a number" in logged


def test_tags_stay_in_place_after_a_restart():
    top, sink = gr.top_block(), blocks.vector_sink_c(1)
    chain = [snapshot_source(SAMPLES, [tag(123, "packet_len", 9)]), *chain_for([70])]
    top.connect(*chain, sink)
    for _ in range(2):
        sink.reset()
        top.run()
        assert tag_values(sink, "packet_len") == [(123, 9)]
