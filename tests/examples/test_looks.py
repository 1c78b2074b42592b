"""The examples as a user sees them: on Companion's canvas, and in their windows."""

import shutil
import subprocess
import sys

import numpy as np
import pytest
from gnuradio import arraysync

from support import companion
from support.companion import ROOT
from support.qt import application


@pytest.mark.skipif(not shutil.which("xvfb-run"), reason="needs Xvfb")
def test_every_example_fits_the_canvas_and_garbles_no_label(tmp_path):
    command = ["xvfb-run", "-a", sys.executable, ROOT / "scripts" / "draw_flowgraphs.py", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert len(list(tmp_path.glob("*.png"))) == len(list((ROOT / "examples").glob("*.grc")))


def test_the_index_lists_every_example():
    index = (ROOT / "docs" / "examples.md").read_text()
    names = [path.name for path in (ROOT / "examples").glob("*.grc")]
    assert [name for name in names if f"(../examples/{name})" not in index] == []


@pytest.mark.parametrize("example", ["interleaved", "cfo_doa"])
def test_blind_examples_show_clean_constellations_in_a_whole_window(example, tmp_path, monkeypatch):
    top = companion.build(companion.load(example), tmp_path)
    screen = application().primaryScreen()
    monkeypatch.setattr(type(screen), "availableSize", lambda _: screen.size() * 2)
    top.resize(634, 430)
    window = top.display.qwidget()
    with companion.running(top):
        companion.wait_until(lambda: all(len(p._points.data) > 100 for p in window.constellations))
        assert top.top_scroll.verticalScrollBar().maximum() == 0
        assert top.top_scroll.horizontalScrollBar().maximum() == 0
    points = arraysync.FrameFormat.preset("interleaved").constellation.points
    for panel in window.constellations:
        real, imaginary = panel._points.getData()
        assert np.median(np.abs((real + 1j * imaginary)[:, None] - points).min(axis=1)) < 0.15
