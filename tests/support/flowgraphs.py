"""Sources and sinks for running blocks in real flowgraphs."""

import time

import numpy as np
import pmt
from gnuradio import blocks, gr


def tag(offset, key, value):
    made = gr.tag_t()
    made.offset, made.key = int(offset), pmt.intern(key)
    made.value = value if isinstance(value, pmt.pmt_base) else pmt.to_pmt(value)
    return made


class snapshot_source(gr.sync_block):
    """A source of `samples` (items, antennas) with default buffers, `chunk` items at a time.

    The stock vector source cannot do this: with tags, it only gives all its data at once.
    """

    def __init__(self, samples, tags=(), chunk=None):
        super().__init__("snapshots", None, [np.dtype((np.complex64, samples.shape[1:]))])
        self._samples, self._tags, self._chunk = samples, list(tags), chunk

    def work(self, _, outputs):
        first = self.nitems_written(0)
        piece = self._samples[first : first + min(len(outputs[0]), self._chunk or 1 << 30)]
        outputs[0][: len(piece)] = piece
        for made in self._tags:
            if first <= made.offset < first + len(piece):
                self.add_item_tag(0, made)
        if self._chunk:
            time.sleep(1e-5)  # Lets the next block take the last chunk alone.
        return len(piece) or -1


def frame_source(frames, chunk=None):
    """A source of `frames` (frames, samples, antennas), back to back under length tags."""
    count, length, antennas = frames.shape
    tags = [tag(f * length, "packet_len", length) for f in range(count)]
    return snapshot_source(frames.reshape(-1, antennas), tags, chunk)


def tag_values(sink, key):
    """(offset, value) of each tag called `key` that reached a vector sink."""
    found = [t for t in sink.tags() if pmt.symbol_to_string(t.key) == key]
    return [(t.offset, pmt.to_python(t.value)) for t in found]


def messages(store):
    """What a Message Debug block has stored, as Python values."""
    return [pmt.to_python(store.get_message(i)) for i in range(store.num_messages())]


def run_receiver(chain, users):
    """Run `chain`, which ends in a receiver block. Gives its estimates and a sink for each user."""
    top, store = gr.top_block(), blocks.message_debug()
    sinks = [blocks.vector_sink_c() for _ in range(users)]
    top.connect(*chain)
    for port, sink in enumerate(sinks):
        top.connect((chain[-1], port), sink)
    top.msg_connect(chain[-1], "estimates", store, "store")
    top.run()
    assert [block.error for block in chain if getattr(block, "error", None)] == []
    return messages(store), sinks
