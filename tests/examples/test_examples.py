"""Every Companion example and every block definition, found by name."""

import shutil
import subprocess
import sys

import numpy as np
import pytest
from gnuradio import arraysync
from gnuradio.arraysync.recording.writer import SigmfWriter

from support import companion
from support.companion import ROOT

EXAMPLES = sorted(path.stem for path in (ROOT / "examples").glob("*.grc"))
DEFINITIONS = sorted(path.name.split(".")[0] for path in (ROOT / "grc").glob("*.block.yml"))
FRAMES = 8


def uses(example, block_id):
    return f"id: {block_id}" in (ROOT / "examples" / f"{example}.grc").read_text()


# Examples with these run in test_radio_examples.py and tests/network, which supply the other end.
OUTSIDE = ("uhd_", "zeromq_", "arraysync_recording_source")
SELF_CONTAINED = [name for name in EXAMPLES if not any(uses(name, block) for block in OUTSIDE)]


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("example", EXAMPLES)
def test_example_compiles(example, tmp_path):
    program = companion.generate(companion.load(example), tmp_path).read_text()
    compile(program, example, "exec")
    assert str(ROOT) not in program


@pytest.mark.parametrize("example", SELF_CONTAINED)
def test_example_gives_valid_estimates(example, tmp_path):
    top = companion.build(companion.load(example), tmp_path)
    watchers = companion.watch_estimates(top)
    assert watchers
    with companion.running(top):
        companion.wait_until(lambda: all(len(estimates()) >= FRAMES for estimates in watchers))
    for estimates in watchers:
        assert np.mean([estimate["valid"] for estimate in estimates()]) >= 0.75
    for block in list(vars(top).values()):
        if isinstance(block, arraysync.blocks.array_display):
            block.qwidget().refresh()
            assert "invalid" in block.qwidget().status.text
            assert not block.qwidget().grab().isNull()


def add_block(graph, block_id, name, **values):
    block = graph.new_block(block_id)
    for key, value in {"id": name, **values}.items():
        block.params[key].set_value(str(value))
    return block


def terminate_ports(graph, block):
    """Companion generates no code for a block with open ports."""
    for number, port in enumerate(block.active_sinks + block.active_sources):
        if port.domain == "stream":
            kind = "blocks_null_source" if port.is_sink else "blocks_null_sink"
            end = add_block(graph, kind, f"end_{number}", type=port.dtype, vlen=port.vlen)
            graph.connect(port, (end.sources + end.sinks)[0])
        elif port.is_sink and not port.optional:
            graph.connect(
                port, add_block(graph, "blocks_message_strobe", f"end_{number}").sources[0]
            )


@pytest.mark.parametrize("block_id", DEFINITIONS)
def test_definition_builds_its_block_with_the_defaults(block_id, tmp_path):
    graph = companion.platform().make_flow_graph()
    graph.options_block.params["id"].set_value("defaults")
    add_block(graph, "variable", "samp_rate", value=1e6)
    block = add_block(graph, block_id, "tested")
    assert len(block.documentation[""].split()) >= 10
    assert block.category[0] == "Array Sync"
    if block_id == "arraysync_recording_source":
        with SigmfWriter(tmp_path / "capture", 2, sample_rate=1e6) as writer:
            writer.write(np.ones((10, 2), np.complex64))
        block.params["path"].set_value(str(writer.meta_path))
    if block_id == "arraysync_estimate_publisher":  # The default port may be in use.
        block.params["address"].set_value("tcp://127.0.0.1:*")
    graph.rewrite()
    terminate_ports(graph, block)
    made = companion.build(graph, tmp_path).tested
    assert type(made).__module__.startswith("gnuradio.arraysync")


def test_grcc_compiles_every_example(tmp_path):
    files = sorted((ROOT / "examples").glob("*.grc"))
    command = [sys.executable, shutil.which("grcc"), "-o", tmp_path, *files]
    subprocess.run(command, check=True, capture_output=True)
    programs = [path for path in tmp_path.glob("*.py") if "gr.top_block" in path.read_text()]
    assert len(programs) == len(EXAMPLES)
