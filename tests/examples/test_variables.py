"""The Frame Format and Antenna Array blocks, and the mistakes that Companion shows in red."""

import numpy as np
import pytest
from gnuradio import arraysync
from gnuradio.arraysync import Array, FrameFormat

from support import companion
from support.companion import add_block, errors


def link(receiver="uplink", users=2, fmt="fmt", antennas="array", **options):
    """Transmitter, emulator, detector and receiver. Only `fmt` and `array` say how many."""
    graph = companion.new_graph()
    add_block(graph, "variable_arraysync_format", "fmt", users=users, data_symbols=4)
    add_block(graph, "variable_arraysync_array", "array")
    add_block(graph, "variable_arraysync_one_ring", "model", antennas="array", angles=None)
    sender = add_block(graph, "arraysync_transmitter", "sender", format="fmt", frames=4, gap=200)
    air = add_block(graph, "arraysync_channel_emulator", "air", format="fmt", model="model")
    shared = {"format": fmt, "antennas": antennas}
    detector = add_block(graph, "arraysync_frame_detector", "detector", **shared)
    end = add_block(graph, f"arraysync_{receiver}_receiver", "receiver", **shared, **options)
    graph.rewrite()
    for source, sink in zip(sender.active_sources, air.active_sinks[:-1], strict=True):
        graph.connect(source, sink)
    graph.connect(air.sources[0], detector.sinks[0])
    graph.connect(detector.sources[0], end.sinks[0])
    return graph


def change(graph, name, **values):
    for key, value in values.items():
        graph.get_block(name).params[key].set_value(str(value))


def estimates_of(graph, folder):
    top = companion.build(graph, folder)
    (estimates,) = companion.watch_estimates(top)
    top.run()
    return estimates()


def test_users_and_antennas_are_typed_once(tmp_path):
    graph = link(users=3)
    change(graph, "array", shape="circle", antennas=5, radius=0.3)
    change(graph, "model", angles=[40, 200, 300], spread=0, cfo=[0.1, -0.2, 0.05], taps=3)
    assert errors(graph) == {}  # after one pass, as Companion makes after an edit
    estimates = estimates_of(graph, tmp_path)
    assert len(estimates) == 4
    np.testing.assert_allclose(estimates[-1]["cfo"], [0.1, -0.2, 0.05], atol=0.02)
    np.testing.assert_allclose(np.ravel(estimates[-1]["doa"]), [40, 200, 300], atol=3)


@pytest.mark.parametrize("example", ["uplink", "circle", "beams", "replay", "zmq_receiver"])
def test_an_example_follows_its_array(example):
    """A Virtual Source would not: it keeps its first vector length until the file is reopened."""
    graph = companion.load(example)
    change(graph, "array", antennas=16)
    assert errors(graph) == {}


def test_a_plain_variable_may_hold_a_format_or_an_array(tmp_path):
    graph = link(fmt="own", antennas="line")
    preset = "arraysync.FrameFormat.preset('wifi', users=2, data_symbols=4)"
    add_block(graph, "variable", "own", value=preset)
    add_block(graph, "variable", "line", value="arraysync.LinearArray(4)")
    assert [len(estimate["cfo"]) for estimate in estimates_of(graph, tmp_path)] == [2] * 4


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ({"antennas": 3, "spacing": 0.4}, arraysync.LinearArray(3, 0.4)),
        ({"shape": "circle", "antennas": 5, "radius": 0.3}, Array.circular(5, 0.3)),
        ({"shape": "rectangle", "columns": 3, "subarrays": 2}, Array.rectangular(2, 3, 0.5, 2)),
        ({"shape": "positions", "positions": [[0, 0], [0, 1]]}, Array([[0, 0], [0, 1]])),
        ({"shape": "file", "path": "ring.json"}, Array.circular(3, 0.2)),
    ],
)
def test_every_shape(values, expected, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Array.circular(3, 0.2).save("ring.json")
    graph = companion.new_graph()
    add_block(graph, "variable_arraysync_array", "array", **values)
    assert companion.build(graph, tmp_path).array == expected
    np.testing.assert_array_equal(graph.namespace["array"].positions, expected.positions)


def test_a_format_from_an_expression(tmp_path):
    graph = link()
    change(graph, "fmt", users=None, data_symbols=None)
    call = "arraysync.FrameFormat.build(128, 24, data_symbols=6, guard=12, users={})"
    change(graph, "fmt", source=call.format(0))
    assert "users must be a whole number" in errors(graph)["fmt"]
    change(graph, "fmt", source=call.format(2))
    assert all(estimate["valid"] for estimate in estimates_of(graph, tmp_path))
    assert graph.namespace["fmt"].fft_len == 128


def test_files_lie_beside_the_flowgraph(tmp_path):
    FrameFormat.preset("wifi", users=3).save(tmp_path / "three.json")
    graph = companion.new_graph()
    graph.grc_file_path = str(tmp_path / "mine.grc")
    add_block(graph, "variable_arraysync_format", "fmt", source="three.json")
    sender = add_block(graph, "arraysync_transmitter", "sender", format="fmt")
    add_block(graph, "arraysync_transmitter", "old", format="three.json", users=2)
    assert "Users is 2 but the format has 3" in errors(graph)["old"]
    assert len(sender.active_sources) == 3


@pytest.mark.parametrize(
    ("block", "values", "words"),
    [
        ("receiver", {"format": "wifi", "users": 2}, "Users is 2 but the format has 1"),
        ("sender", {"format": "uplink", "users": 2}, "Users is 2 but the format has 4"),
        ("receiver", {"format": "uplink"}, "the Frame Detector has"),
        ("detector", {"format": "wifi"}, None),
        ("receiver", {"format": "wifi", "users": 1}, "the Frame Detector has"),
        ("detector", {"format": "wfii"}, "neither a file nor a preset"),
        ("detector", {"format": "written/later.json"}, None),
        ("receiver", {"antennas": 4.5}, "antennas must be a whole number"),
        ("receiver", {"antennas": 4, "subarrays": 3}, "do not split into 3"),
        ("receiver", {"method": "function", "function": 3}, "method must be"),
        ("fmt", {"changes": {"fft_length": 128}}, "did you mean 'fft_len'"),
    ],
)
def test_a_mismatch_is_red_and_says_why(block, values, words):
    graph = link()
    change(graph, block, **values)
    assert words in errors(graph)[block] if words else errors(graph) == {}


def test_a_model_for_other_users_is_red():
    graph = link()
    change(graph, "model", angles=[30, 60, 90])
    assert "user" in errors(graph)["air"]


def test_a_method_that_needs_a_line_is_red_on_a_circle():
    graph = link(method="fs-beam")
    change(graph, "array", shape="circle")
    assert "needs a uniform line" in errors(graph)["receiver"]


def test_llrs_are_floats_and_need_training(tmp_path):
    graph = link(output="llrs")
    sink = add_block(graph, "blocks_vector_sink_x", "sink", type="float")
    graph.connect(graph.get_block("receiver").sources[0], sink.sinks[0])
    top = companion.build(graph, tmp_path)
    top.run()
    assert len(top.sink.data()) == 4 * 4 * 48 * 2  # frames, symbols, carriers, bits
    add_block(graph, "arraysync_interleaved_receiver", "blind", output="llrs")
    assert "need a format with training" in errors(graph)["blind"]


def test_a_typing_error_in_the_format_cuts_no_connection():
    graph = link(users=3)
    display = add_block(graph, "arraysync_array_display", "display", antennas="array", users="fmt")
    graph.rewrite()
    outputs = graph.get_block("detector").sources + graph.get_block("receiver").sources
    for source, sink in zip(outputs, display.sinks, strict=False):
        graph.connect(source, sink)
    change(graph, "fmt", source="wfii")
    assert "neither a file nor a preset" in errors(graph)["fmt"]
    change(graph, "fmt", source="wifi")
    assert errors(graph) == {}


@pytest.mark.parametrize(
    "block_id", sorted({*companion.DEFINITIONS} - {"variable_arraysync_array"})
)
def test_every_block_takes_the_variables(block_id):
    graph = companion.new_graph()
    block = add_block(graph, block_id, "tested")
    preset = block.params["format"].value if "format" in block.params else "wifi"
    add_block(graph, "variable_arraysync_format", "fmt", source=preset)
    add_block(graph, "variable_arraysync_array", "array", antennas=4)
    wanted = {"format": "fmt", "fft_len": "fmt", "antennas": "array", "chains": "array"}
    change(graph, "tested", **{key: name for key, name in wanted.items() if key in block.params})
    graph.rewrite()
    companion.terminate_ports(graph, block)
    assert errors(graph) == {}
    if "format" in block.params:
        assert block.params["format"].to_code() == "fmt"
