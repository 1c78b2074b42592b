"""`arraysync decode nr-pusch` on a file, against GNU Radio's own OFDM receiver."""

import io
import json
import tempfile
from collections.abc import Iterator
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np
from bench_flowgraph import stock_rate
from gnuradio.arraysync import Recording
from gnuradio.arraysync.cli import main
from harness import Figure, cpu_seconds

SLOTS, ROUNDS = 300, 3
#: Each link's flags for `emulate`, and the least rate over the stock receiver's.
LINKS = {
    "two users, 8 antennas, 3 dB": ("--cell two-users --antennas 8 --snr-db 3", 1.5),
    "a train, 2 antennas, 6.6 dB": (
        "--cell train --antennas 2 --snr-db 6.6 --paths 0 --offset 0 --speed-kmh 500",
        None,
    ),
}


def _command(*arguments: object) -> str:
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()):
        main(list(map(str, arguments)))
    return out.getvalue()


def decode_rate(stem: Path) -> float:
    """Samples on each antenna for each CPU second of the command; NaN if it loses over 5 %."""
    recording, cell, printed = stem.with_suffix(".sigmf-meta"), stem.with_suffix(".cell.json"), []
    arguments = "decode", "nr-pusch", recording, "--cell", cell, "--json"
    seconds = cpu_seconds(lambda: printed.append(_command(*arguments)), 1)
    received = {json.loads(line)["data"] for line in printed[0].splitlines()}
    sent = json.loads(stem.with_suffix(".truth.json").read_text())["blocks"]
    if np.mean([block["data"] in received for block in sent]) < 0.95:
        return np.nan
    return Recording(recording).samples / seconds


def measure() -> Iterator[Figure]:
    for name, (flags, target) in LINKS.items():
        with tempfile.TemporaryDirectory() as folder:
            stem = Path(folder) / "uplink"
            options = "--frames", SLOTS, "--datatype", "ci16_le", *flags.split()
            _command("emulate", "nr-pusch", stem, *options)
            # They take turns, so that both meet the same load on the machine.
            stock, ours = np.max([(stock_rate(), decode_rate(stem)) for _ in range(ROUNDS)], axis=0)
        yield Figure(name, ours / 1e6, "MS/s an antenna")
        yield Figure(f"{name}, over stock ofdm_rx", ours / stock, "×", at_least=target)
