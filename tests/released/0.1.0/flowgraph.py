from gnuradio import arraysync, blocks, digital, gr

fmt = arraysync.FrameFormat.load("link.format.json")
source = arraysync.blocks.recording_source("link.sigmf-meta")
detector = arraysync.blocks.frame_detector(fmt, 4)
receiver = arraysync.blocks.uplink_receiver(fmt, arraysync.LinearArray(4))
decoder = digital.constellation_decoder_cb(arraysync.blocks.constellation(fmt))
values, estimates = blocks.vector_sink_b(), blocks.message_debug()

top = gr.top_block()
top.connect(source, detector, receiver, decoder, values)
top.msg_connect(receiver, "estimates", estimates, "store")
top.run()
print(estimates.num_messages(), "frames,", len(values.data()), "symbols")
