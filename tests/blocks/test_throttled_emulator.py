"""A live example must flow evenly, or its sliders and its close button act seconds late."""

from gnuradio import arraysync, blocks, gr


def test_a_throttle_before_the_emulator_keeps_a_small_buffer():
    model = arraysync.JakesModel(arraysync.LinearArray(4))
    transmitter = arraysync.blocks.transmitter("hst", payload="random", frames=2)
    throttle = blocks.throttle(gr.sizeof_gr_complex, 1e6)
    emulator = arraysync.blocks.channel_emulator("hst", model)
    top = gr.top_block()
    top.connect(transmitter, throttle, emulator, blocks.null_sink(4 * gr.sizeof_gr_complex))
    top.run()
    assert 0 < throttle.max_output_buffer(0) <= 16384
