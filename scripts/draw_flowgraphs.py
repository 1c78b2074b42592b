"""Draws the examples as Companion does, and lists whatever makes one hard to read.

xvfb-run ./run python scripts/draw_flowgraphs.py            # renews the manual's pictures
xvfb-run ./run python scripts/draw_flowgraphs.py FOLDER     # draws every example there
"""

import re
import sys
from collections.abc import Iterator
from itertools import combinations
from pathlib import Path
from typing import Any

import gi

gi.require_versions({"Gtk": "3.0", "PangoCairo": "1.0"})

from gi.repository import Gtk  # noqa: E402
from gnuradio import gr  # noqa: E402
from gnuradio.grc.gui.Platform import Platform  # noqa: E402

# isort: split
from gnuradio.grc.gui import Actions, Utils, canvas  # noqa: E402 (They cannot be imported first.)

ROOT = Path(__file__).resolve().parents[1]
#: Companion's canvas on a screen of 1600 × 1000, and the last place where a block may begin.
CANVAS, LAST_X = (1370, 725), 1100
#: The entries of its View menu that a new user has switched off.
UNSET = (
    *("AUTO_HIDE_PORT_LABELS", "HIDE_VARIABLES", "SHOW_BLOCK_IDS"),
    *("SHOW_FLOWGRAPH_COMPLEXITY", "SHOW_PARAMETER_EXPRESSION"),
)


def boxes(block: Any) -> Iterator[tuple[float, ...]]:
    """Left, top, right and bottom of the block with its ports, and of its comment."""
    x, y = block.coordinate
    sides = [
        max((port.width for port in ports), default=0)
        for ports in (block.active_sinks, block.active_sources)
    ]
    left, right = sides if block.rotation == 0 else sides[::-1]
    yield x - left, y, x + block.width + right, y + block.height
    if block.comment:
        yield tuple(block.get_extents_comment())


def faults(graph: Any) -> Iterator[str]:
    yield from graph.get_error_messages()
    if not any(block.key == "note" and block.comment for block in graph.blocks):
        yield "no note says what it shows"
    for block in graph.blocks:
        beyond = any(box[2] > CANVAS[0] or box[3] > CANVAS[1] for box in boxes(block))
        if beyond or block.coordinate[0] > LAST_X:
            yield f"{block.name} leaves the canvas"
        for param in block.params.values():
            is_code = param.dtype.startswith("_multiline") or param.key == "msg"  # too long anyway
            if param.hide == "none" and not is_code and "..." in param.pretty_print():
                yield f"{block.name} shows '{param.name}: {param.pretty_print()}'"
    for one, other in combinations(graph.blocks, 2):
        if any(overlap(a, b) for a in boxes(one) for b in boxes(other)):
            yield f"{one.name} and {other.name} overlap"


def overlap(a: tuple[float, ...], b: tuple[float, ...]) -> bool:
    return a[0] < b[2] and b[0] < a[2] and a[1] < b[3] and b[1] < a[3]


def draw(examples: list[str], folder: Path) -> list[str]:
    """Writes flowgraph-NAME.png for each example, and gives their faults."""
    application = Gtk.Application()
    application.set_default()
    canvas.flowgraph._ContextMenu = lambda window: None  # It needs Companion's main window.
    for toggle in UNSET:
        getattr(Actions, f"TOGGLE_{toggle}").set_active(False)
    parts = gr.major_version(), gr.api_version(), gr.minor_version()
    platform = Platform(
        version=gr.version(), version_parts=parts, prefs=gr.prefs(), install_prefix=gr.prefix()
    )
    platform.build_library()
    found = []
    for name in examples:
        graph = platform.make_flow_graph(str(ROOT / "examples" / f"{name}.grc"))
        graph.update()
        Utils.make_screenshot(graph, str(folder / f"flowgraph-{name}.png"))
        found += [f"{name}.grc: {fault}" for fault in faults(graph)]
    return found


if __name__ == "__main__":
    if len(sys.argv) > 1:
        names = sorted(path.stem for path in (ROOT / "examples").glob("*.grc"))
        found = draw(names, Path(sys.argv[1]))
    else:
        manual = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
        found = draw(re.findall(r"images/flowgraph-(\w+)\.png", manual), ROOT / "docs" / "images")
    sys.exit("\n".join(found) or None)
