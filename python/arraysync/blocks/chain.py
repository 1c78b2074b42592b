"""Runs a chain of blocks as a flowgraph, for the command line."""

from collections.abc import Sequence
from typing import Any

from gnuradio import gr


def run_chain(chain: Sequence[Any]) -> None:
    """Connect `chain` in order and run it until its input ends or Ctrl-C is pressed.

    An exception that ended one of the blocks is raised here.
    """
    top = gr.top_block("arraysync")
    top.connect(*chain)
    for block in chain:
        if hasattr(block, "_report"):
            block._report = lambda error: None
    top.run()
    for block in chain:
        if error := getattr(block, "error", None):
            raise error
