"""Blocks outlive the function that made them, but not their flowgraph."""

import gc
import weakref

import numpy as np
import pmt
import pytest
from gnuradio import arraysync, blocks, gr
from gnuradio.arraysync.blocks.inbox import MOST_WAITING

from support.flowgraphs import messages
from support.references import frames_on_air

FORMAT = arraysync.FrameFormat.preset("wifi")


def add_receiver(parent, store):
    """Gives only weak references to what it made."""
    source = blocks.vector_source_c(frames_on_air(FORMAT, 3, 2, 60).ravel(), False, 2)
    array = arraysync.LinearArray(2)
    made = [
        arraysync.blocks.calibrator(2),
        arraysync.blocks.frame_detector(FORMAT, 2),
        arraysync.blocks.uplink_receiver(FORMAT, array),
        arraysync.blocks.estimate_publisher("*"),
        arraysync.blocks.array_display(array, users=0),
    ]
    parent.connect(source, *made[:3])
    parent.connect(made[1], made[4])
    parent.msg_connect(made[2], "estimates", made[3], "estimates")
    parent.msg_connect(made[2], "estimates", store, "store")
    return [weakref.ref(block) for block in made]


@pytest.mark.parametrize("nested", [False, True])
def test_dropped_blocks_still_run(nested):
    top, store = gr.top_block(), blocks.message_debug()
    nothing = gr.io_signature(0, 0, 0)
    parent = gr.hier_block2("foreign", nothing, nothing) if nested else top
    made = add_receiver(parent, store)
    if nested:
        top.connect(parent)
    del parent
    gc.collect()
    assert all(block() is not None for block in made)
    top.run()
    assert [estimate["valid"] for estimate in messages(store)] == [True] * 3


def test_they_go_with_their_flowgraph():
    top = gr.top_block()
    made = add_receiver(top, blocks.message_debug())
    top.run()
    del top
    gc.collect()
    assert [block() for block in made] == [None] * 5


@pytest.mark.parametrize("kind", ["publisher", "display"])
def test_a_flood_of_estimates_is_cut_to_the_newest_and_counted(kind):
    if kind == "publisher":
        block = inner = arraysync.blocks.estimate_publisher("*")
    else:
        block = arraysync.blocks.array_display(1, users=0)
        inner = block._estimates
    port, sent = pmt.intern("estimates"), 3 * MOST_WAITING
    entries = pmt.to_pmt({"valid": True, "cfo": np.zeros(1)})
    for frame in range(sent):
        inner.gateway._post(port, pmt.dict_add(entries, pmt.intern("frame"), pmt.from_long(frame)))
    (handler,) = inner.msg_handlers.values()
    handler(inner.delete_head_nowait(port))  # One call, as the scheduler makes it.
    assert inner.nmsgs(port) == 0
    assert sent - MOST_WAITING - 1 <= block.skipped <= sent - MOST_WAITING
    if kind == "display":
        assert inner.take(1, [])[-1]["frame"] == sent - 1
