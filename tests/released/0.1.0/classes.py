import numpy as np
from gnuradio import arraysync

fmt = arraysync.FrameFormat.preset("wifi", users=2)
array = arraysync.LinearArray(4, spacing=0.5)

# Two users send their own bytes through an emulated channel.
transmitter = arraysync.Transmitter(fmt)
filler = np.random.default_rng(0).bytes(400)
sent = transmitter.modulate(transmitter.grid([b"from user 0" + filler, b"from user 1" + filler]))
model = arraysync.OneRingModel(array, angles=[60, 120])
received, truth = arraysync.Emulator(fmt, model, snr_db=25, seed=1).frames(sent)
samples = np.pad(received[0], ((500, 500), (0, 0)))  # a recording: (samples, antennas)

found = arraysync.FrameDetector(fmt, array.antennas).detect(samples)
result = arraysync.UplinkReceiver(fmt, array).process(found.frames)
print(found.start, result.cfo, truth["cfo"], result.doa[..., 0])
for user, symbols in zip(fmt.users, result.symbols[0]):
    print(fmt.constellation.to_bytes(symbols[:, user.data_carriers])[:11])
