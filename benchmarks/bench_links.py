"""`arraysync decode` against the stock `digital.ofdm_rx`, in samples for each second of CPU."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np
from gnuradio import blocks, digital, gr
from gnuradio.arraysync.cli import main
from harness import Figure, cpu_seconds

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support import wifi
from support.air import stock_bursts, through_air

# The stock receiver is slow, so it is given the packets once, and ours are given them again.
PACKETS, REPEATS, SNR_DB = 1000, 8, 25


def stock_packets(antennas: int) -> np.ndarray:
    """QPSK packets of 1 to 380 bytes from `ofdm_tx`, back to back."""
    rng = np.random.default_rng(0)
    bursts = stock_bursts([rng.bytes(n) for n in rng.integers(1, 381, PACKETS)], bps_payload=2)
    return through_air(bursts, antennas, SNR_DB, rng, gap=0).samples


def wifi_packets(size: int) -> np.ndarray:
    """Packets at 24 Mb/s on two antennas, back to back, about as long in all as the stock ones."""
    rng = np.random.default_rng(1)
    count = PACKETS * 1600 // len(wifi.packet(bytes(size), 24))
    bursts = [wifi.packet(rng.bytes(size), 24, rng.integers(1, 128)) for _ in range(count)]
    return through_air(bursts, 2, SNR_DB, rng, gap=0).samples


def stock_rate(samples: np.ndarray) -> float:
    """Of `ofdm_rx`, reading one antenna from a file."""
    gr.logging().set_default_level(gr.log_levels.warn)  # It reports every header that it misses.
    with tempfile.NamedTemporaryFile() as file:
        samples[:, 0].tofile(file.name)

        def receive() -> None:
            top = gr.top_block()
            source = blocks.file_source(gr.sizeof_gr_complex, file.name)
            top.connect(source, digital.ofdm_rx(bps_payload=2), blocks.null_sink(1))
            top.run()

        return len(samples) / cpu_seconds(receive, 2)


def decode_rate(samples: np.ndarray, link: str, *flags: str) -> float:
    """Of the whole command but for its imports, reading a file and printing JSON."""
    with tempfile.NamedTemporaryFile(suffix=".cf32") as file, Path(os.devnull).open("w") as null:
        for _ in range(REPEATS):
            samples.tofile(file.file)
        file.flush()

        def receive() -> None:
            arguments = [file.name, "--antennas", str(samples.shape[1]), "--json", *flags]
            with redirect_stdout(null), redirect_stderr(null):
                if main(["decode", link, *arguments]):
                    raise RuntimeError(f"decode {link} found no packet")

        return REPEATS * len(samples) / cpu_seconds(receive, 2)


def measure() -> Iterator[Figure]:
    samples = stock_packets(4)
    stock = stock_rate(samples)
    yield Figure("`ofdm_rx`, 1 antenna", stock / 1e6, "MS/s")
    cases = [("`decode gr-ofdm`, 4 antennas", 5, samples, "gr-ofdm", "--modulation", "qpsk")]
    for size in (200, 1500):
        cases.append((f"`decode wifi`, 2 antennas, {size} bytes", 7, wifi_packets(size), "wifi"))
    for name, target, *arguments in cases:
        rate = decode_rate(*arguments)
        yield Figure(name, rate / 1e6, "MS/s")
        yield Figure(name, rate / stock, "× `ofdm_rx`", at_least=target)
