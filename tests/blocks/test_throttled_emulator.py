"""A live example must flow evenly, or its sliders and its close button act seconds late."""

import numpy as np
from gnuradio import arraysync, blocks, gr


class RoomProbe(gr.sync_block):
    """Stands where a Throttle would, and notes how much it could give before its first sleep."""

    def __init__(self):
        super().__init__("room", None, [np.complex64])
        self.room = None

    def work(self, _, outputs):
        self.room = len(outputs[0])
        return -1


def test_the_block_before_the_emulator_keeps_a_small_buffer():
    model = arraysync.JakesModel(arraysync.LinearArray(4))
    probe, emulator = RoomProbe(), arraysync.blocks.channel_emulator("hst", model)
    top = gr.top_block()
    top.connect(probe, emulator, blocks.null_sink(4 * gr.sizeof_gr_complex))
    top.run()
    assert 0 < probe.room <= 16384
