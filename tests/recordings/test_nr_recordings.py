"""`arraysync decode nr-pusch` on real slots, and on slots that Sionna coded and mapped."""

import json

import numpy as np
import pytest

from support.command import arraysync_command


def decode(recording, *options, cell=None):
    cell = cell or recording.with_suffix(".cell.json")
    return arraysync_command("decode", "nr-pusch", recording, "--cell", cell, "--json", *options)


def truth(recording):
    return json.loads(recording.with_suffix(".truth.json").read_text())


@pytest.mark.parametrize(
    ("name", "rate"), [("pusch_3426", 23.04e6), ("pusch_3466", 23.04e6), ("pusch_12106", 46.08e6)]
)
def test_real_slots(recordings, name, rate):
    recording = recordings / "nr-real" / f"{name}.fc32"
    (packet,), (block,) = decode(recording, "--sample-rate", rate).frames, truth(recording)
    assert packet["crc_ok"] and (packet["slot"], packet["data"]) == (7, block["data"])
    assert packet["cfo_hz"] == pytest.approx(block["cfo_hz"], abs=20)


@pytest.mark.parametrize(
    ("name", "least_share"), [("two-users", 0.95), ("train-qam16", 0.9), ("train-qpsk", 0.9)]
)
def test_blocks_and_offsets(recordings, name, least_share):
    recording = recordings / "nr" / f"{name}.sigmf-meta"
    packets, blocks = decode(recording).frames, truth(recording)
    assert [(p["slot"], p["user"]) for p in packets] == [(b["slot"], b["user"]) for b in blocks]
    pairs = list(zip(packets, blocks, strict=True))
    assert all(p["data"] == b["data"] for p, b in pairs if p["crc_ok"])
    assert np.mean([p["crc_ok"] for p in packets]) >= least_share
    assert np.sqrt(np.mean([(p["cfo_hz"] - b["cfo_hz"]) ** 2 for p, b in pairs])) <= 60
    assert max(abs(p["start"] - b["start"]) for p, b in pairs) <= 8
