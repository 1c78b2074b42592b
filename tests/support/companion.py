"""Compiles Companion flowgraphs as grcc does, and runs them without a screen."""

import importlib.util
import os
import sys
import time
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from unittest.mock import patch

from gnuradio import blocks, gr
from gnuradio.arraysync.blocks.receiver import ReceiverBlock

from .flowgraphs import messages
from .qt import application

ROOT = Path(__file__).parents[2]
DEFINITIONS = sorted(path.name.split(".")[0] for path in (ROOT / "grc").glob("*.block.yml"))


@cache
def platform():
    """Companion's block library, which takes seconds to load."""
    from gnuradio.grc.core.platform import Platform

    parts = (gr.major_version(), gr.api_version(), gr.minor_version())
    made = Platform(name="tests", prefs=gr.prefs(), version=gr.version(), version_parts=parts)
    others = os.environ.get("GRC_BLOCKS_PATH", "").split(os.pathsep)
    stock = [path for path in made.config.block_paths if path not in others]
    made.build_library([*stock, str(ROOT / "grc")])
    return made


def load(example, **values):
    """The example's flowgraph, with `values` for the variables and parameters that they name."""
    graph = platform().make_flow_graph(str(ROOT / "examples" / f"{example}.grc"))
    for name, value in values.items():
        graph.get_block(name).params["value"].set_value(repr(value))
    return graph


def new_graph():
    graph = platform().make_flow_graph()
    graph.options_block.params["id"].set_value("made")
    add_block(graph, "variable", "samp_rate", value=1e6)
    return graph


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


def errors(graph):
    """What Companion would show in red after an edit, by block; "" for the connections."""
    graph.rewrite()
    graph.validate()
    found = {block.name: " ".join(block.get_error_messages()) for block in graph.blocks}
    found[""] = " ".join(text for wire in graph.connections for text in wire.get_error_messages())
    return {name: text for name, text in found.items() if text}


def generate(graph, folder):
    """Write the flowgraph's Python, and give its path."""
    graph.grc_file_path = str(folder / "flowgraph.grc")
    graph.rewrite()
    graph.validate()
    assert graph.is_valid(), "\n".join(graph.get_error_messages())
    generator = platform().Generator(graph, str(folder))
    generator.write()
    return Path(generator.file_path)


def build(graph, folder):
    """The top block, as the generated program has it just before it starts."""
    path = generate(graph, folder)
    application()
    spec = importlib.util.spec_from_file_location(path.stem, path)
    module = importlib.util.module_from_spec(spec)
    with patch.object(sys, "path", [str(folder), *sys.path]):  # Embedded blocks lie beside it.
        spec.loader.exec_module(module)
    top = getattr(module, path.stem)()
    if hasattr(module, "snippets_main_after_init"):
        module.snippets_main_after_init(top)
    return top


def watch_estimates(top):
    """For each receiver block, a function that gives the estimates that it has published."""
    watchers = []
    for block in list(vars(top).values()):
        if isinstance(block, ReceiverBlock):
            store = blocks.message_debug()
            top.msg_connect(block, "estimates", store, "store")
            watchers.append(lambda store=store: messages(store))
    return watchers


@contextmanager
def running(top):
    with ExitStack() as stack:
        top.start()
        stack.callback(top.wait)
        stack.callback(top.stop)
        if hasattr(top, "show"):
            top.show()
            stack.callback(top.hide)
        yield
    assert [
        b.error for b in vars(top).values() if isinstance(getattr(b, "error", None), Exception)
    ] == []


def wait_until(condition, seconds=100):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"nothing happened in {seconds} s"
        time.sleep(0.05)
        application().processEvents()
