"""Every Companion example and every block definition, found by name."""

import shutil
import subprocess
import sys

import numpy as np
import pytest
from gnuradio import arraysync
from gnuradio.arraysync.recording.writer import SigmfWriter

from support import companion, radio
from support.companion import DEFINITIONS, ROOT, add_block, terminate_ports

EXAMPLES = sorted(path.stem for path in (ROOT / "examples").glob("*.grc"))
FRAMES = 8


def uses(example, block_id):
    return f"id: {block_id}" in (ROOT / "examples" / f"{example}.grc").read_text()


# Examples with these run in test_radio_examples.py and tests/network, which supply the other end.
OUTSIDE = ("arraysync_radio_", "arraysync_base_station", "zeromq_")
# Those of links give packets, and run in the links' own tests.
LINKS = ("arraysync_nr_pusch_", "arraysync_packet_", "arraysync_wifi_", "arraysync_gr_ofdm_")
SELF_CONTAINED = [name for name in EXAMPLES if not any(uses(name, b) for b in OUTSIDE + LINKS)]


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


@pytest.mark.parametrize("block_id", DEFINITIONS)
def test_definition_builds_its_block_with_the_defaults(block_id, tmp_path):
    graph = companion.new_graph()
    block = add_block(graph, block_id, "tested")
    assert len(block.documentation[""].split()) >= 10
    assert block.category[0] == "Array Sync"
    if block_id == "arraysync_recording_source":
        with SigmfWriter(tmp_path / "capture", 2, sample_rate=1e6) as writer:
            writer.write(np.ones((10, 2), np.complex64))
        block.params["path"].set_value(str(writer.meta_path))
    if block_id == "arraysync_estimate_publisher":  # The default port may be in use.
        block.params["address"].set_value("tcp://127.0.0.1:*")
    if block.category[-1] == "Radios":
        block.params["address"].set_value(radio.usrp(speed=50))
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
