"""Two users send files for 30 s to a four-channel base station, as three processes."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from harness import Figure

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support import stations

SECONDS = 30


def measure() -> Iterator[Figure]:
    for timing in ("beacon", "pps"):
        with tempfile.TemporaryDirectory() as folder:
            base, _, sent, received = stations.exchange(folder, timing, SECONDS)
        good = sum(packet["crc_ok"] for packet in base.frames)
        wanted = round(len(sent) * SECONDS / stations.PERIOD)
        whole = sum(copy == file for copy, file in zip(received, sent, strict=True))
        yield Figure(f"{timing}: good packets", good, "", at_least=wanted)
        yield Figure(f"{timing}: whole files", whole, "", at_least=len(sent))
