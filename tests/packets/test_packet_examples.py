"""The links' Companion examples deliver their packets."""

import numpy as np
import pytest
from gnuradio import blocks

from support import companion, wifi
from support.air import through_air
from support.flowgraphs import messages


@pytest.mark.parametrize(
    ("example", "expected"),
    [
        ("packet", {b"hello from user 0", b"and from user 1"}),
        ("gr_ofdm", {b"Stock OFDM."}),
        ("wifi", {b"a MAC frame"}),
    ],
)
def test_example_delivers_its_packets(example, expected, tmp_path):
    values = {}
    if example == "wifi":
        values["recording"] = str(tmp_path / "capture.cf32")
        air = through_air([wifi.packet(b"a MAC frame", 24)] * 2, 2, 25, np.random.default_rng(0))
        air.samples.tofile(values["recording"])
    top, store = (
        companion.build(companion.load(example, **values), tmp_path),
        blocks.message_debug(),
    )
    top.msg_connect(top.receiver, "pdus", store, "store")
    with companion.running(top):
        companion.wait_until(lambda: store.num_messages() >= 2)
    assert {bytes(data) for _, data in messages(store)} == expected
