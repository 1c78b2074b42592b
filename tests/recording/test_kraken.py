import struct

import numpy as np
import pytest
from gnuradio.arraysync import Recording
from gnuradio.arraysync.errors import InputWarning
from hypothesis import given, settings

from support.reading import DAMAGE, SAMPLES, assert_reads, assert_refused, assert_survives


def block(samples, number, frame_type=0, frequency=416_588_000, bits=32):
    """With the fields of iq_header.py in the HeIMDALL firmware, as a 64-bit machine aligns them."""
    count, channels = samples.shape
    header = struct.pack(
        "<II16sIII4xQQQI4xQIIQIII",
        *(0x2BF7B95A, frame_type, b"kraken5", 0, channels, 0, frequency, 2_400_000, 1_200_000),
        *(count, 1_700_000_000_000, 4 * number, number, 0, 3, bits, 0),
    )
    return header.ljust(1024, b"\0") + samples.T.tobytes()


def test_blocks_follow_each_other_and_the_noise_source_is_a_break(tmp_path):
    blocks = [block(SAMPLES[:10], 4), block(SAMPLES[10:20], 5), block(SAMPLES[:10], 6, 3)]
    blocks += [block(SAMPLES[20:40], 7), block(SAMPLES[40:], 8, frequency=10**9)]
    (tmp_path / "a.bin").write_bytes(b"".join(blocks))
    assert_reads(recording := Recording(tmp_path / "a.bin"))
    assert recording.sample_rate == 1.2e6
    assert [c[:2] for c in recording.captures] == [(0, 416.588e6), (20, 416.588e6), (40, 1e9)]


def test_files_of_one_block_are_put_in_order_of_time(tmp_path):
    for number, part in enumerate(np.split(SAMPLES, 5), 8):
        (tmp_path / f"{number}.iqf").write_bytes(block(part, number))
    assert_reads(recording := Recording(sorted(tmp_path.iterdir())))
    assert len(recording.captures) == 1


def test_a_cut_block_is_left_out(tmp_path):
    (tmp_path / "a.iqf").write_bytes(block(SAMPLES, 0) + block(SAMPLES, 1)[:-1])
    with pytest.warns(InputWarning, match="ends inside a block"):
        assert_reads(Recording(tmp_path / "a.iqf"))


@pytest.mark.parametrize(
    ("cause", "raw"),
    [
        ("of 8 bits", block(SAMPLES, 0, bits=8)),
        ("channels or the sample rate change", block(SAMPLES, 0) + block(SAMPLES[:, :2], 1)),
        ("no block of samples", block(SAMPLES, 0, frame_type=1)),
        ("over 3 blocks", block(SAMPLES, 0) * 4),
        ("lacks a .iqf file's header", SAMPLES.tobytes()),
    ],
    ids=range(5),
)
def test_refusals(tmp_path, monkeypatch, cause, raw):
    monkeypatch.setattr("gnuradio.arraysync.recording.kraken.MAX_BLOCKS", 3)
    (tmp_path / "a.iqf").write_bytes(raw)
    assert_refused(cause, tmp_path / "a.iqf")


@settings(max_examples=100)
@given(DAMAGE)
def test_any_damage(tmp_path_factory, damage):
    whole = block(SAMPLES, 0) + block(SAMPLES, 1)
    assert_survives(tmp_path_factory.getbasetemp() / "damaged.iqf", whole, damage, 104)
