"""Only a command or a running flowgraph may change the allocator of the user's process."""

import platform
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="this is not glibc")

# glibc maps a large block apart from its heap, until it has been taught to keep such blocks. The
# probe is never freed, since that would teach it.
PROBE = """
import ctypes

class Statistics(ctypes.Structure):
    _fields_ = [("before", ctypes.c_int * 3), ("mapped", ctypes.c_int), ("after", ctypes.c_int * 6)]

def report():
    libc = ctypes.CDLL(None)
    libc.mallinfo.restype = Statistics
    mapped = libc.mallinfo().mapped
    libc.malloc(28 << 20)
    print("untouched" if libc.mallinfo().mapped > mapped else "changed")
"""
LIBRARY_THEN_FLOWGRAPH = """
from dataclasses import replace
import numpy as np
from gnuradio import arraysync, blocks, gr
from gnuradio.arraysync.scenarios import NAMES, scenario_type
from gnuradio.arraysync.scenarios.link import EmulatedLink

for name in NAMES:
    link = scenario_type(name)()
    link = replace(link, antennas=min(link.antennas, 16))
    fmt, samples = link.frame_format(), np.concatenate(list(EmulatedLink(link, 2).pieces()))
    frames = arraysync.FrameDetector(fmt, link.antennas).detect(samples).frames
    assert len(link.receiver(fmt).process(frames)) == 2
top = gr.top_block()
source = blocks.vector_source_c([0] * 100, vlen=4)
top.connect(source, arraysync.blocks.frame_detector("wifi", 4), blocks.null_sink(32))
report()
top.run()
report()
"""
COMMAND = """
import contextlib
from gnuradio.arraysync.cli import main

report()
with contextlib.suppress(SystemExit), contextlib.redirect_stdout(None):
    main(["--version"])
report()
"""


@pytest.mark.parametrize("script", [LIBRARY_THEN_FLOWGRAPH, COMMAND], ids=["flowgraph", "command"])
def test_the_allocator_is_left_alone_until(script):
    printed = subprocess.check_output([sys.executable, "-c", PROBE + script], text=True)
    assert printed.split()[-2:] == ["untouched", "changed"]
