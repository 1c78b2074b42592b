"""Sizes beyond which input is refused before anything is allocated."""

MAX_ANTENNAS = 1024
MAX_FFT_LEN = 32768
MAX_USERS = 64
MAX_SYMBOLS = 16384
#: Samples times antennas (or users) in one frame: 512 MiB as complex64.
MAX_FRAME_SAMPLES = 1 << 26
MAX_JSON_BYTES = 64 << 20
