import struct

import numpy as np
import pytest
import scipy.io.wavfile
from gnuradio.arraysync import Recording
from gnuradio.arraysync.errors import InputWarning
from hypothesis import given, settings

from support.reading import DAMAGE, SAMPLES, WHOLE, assert_reads, assert_refused, assert_survives

DATA, FIRST = (WHOLE[:, 0] * 256).astype("<i2").tobytes(), SAMPLES[:, :1]
PCM = struct.pack("<HHIIHH", 1, 2, 2_400_000, 9_600_000, 4, 16)
# Two dates, the centre frequency, and 128 bytes more, as in SDRangel's wavfilerecord.h.
AUXI = struct.pack("<16HI128x", *[2025, 1, 5, 31, 12, 0, 0, 0] * 2, 433_920_000)


def chunk(name, body, size=None):
    return (
        name
        + struct.pack("<I", len(body) if size is None else size)
        + body
        + b"\0" * (len(body) % 2)
    )


def wav(*chunks, kind=b"RIFF"):
    return chunk(kind, b"WAVE" + b"".join(chunks))


RF64 = wav(
    chunk(b"ds64", struct.pack("<QQQI", 0, len(DATA), 50, 0)),
    chunk(b"fmt ", PCM),
    chunk(b"auxi", AUXI),
    chunk(b"data", DATA, 0xFFFFFFFF),
    chunk(b"LIST", b"no samples"),
    kind=b"RF64",
)


@pytest.mark.parametrize(
    ("dtype", "scale", "zero"),
    [("u1", 1, 128), ("i2", 2**8, 0), ("i4", 2**24, 0), ("f4", 2**-7, 0), ("f8", 2**-7, 0)],
)
def test_each_type_under_any_name(tmp_path, dtype, scale, zero):
    channels = (WHOLE.reshape(50, 6) * scale + zero).astype(dtype)
    scipy.io.wavfile.write(tmp_path / "a.dat", 2_000_000, channels)
    assert_reads(recording := Recording(tmp_path / "a.dat"))
    assert recording.sample_rate == 2e6


@pytest.mark.parametrize(
    ("name", "frequency"),
    [
        ("a.wav", 433.92e6),
        ("SDRSharp_20250131_120000Z_5180000000Hz_IQ.wav", 5.18e9),
        ("baseband_868000000Hz_12-00-00_31-01-2025.wav", 868e6),
    ],
)
def test_rf64_with_its_frequency(tmp_path, name, frequency):
    (tmp_path / name).write_bytes(RF64)
    assert_reads(recording := Recording(tmp_path / name), FIRST)
    assert (recording.sample_rate, recording.captures[0].frequency) == (2.4e6, frequency)


def test_a_recorder_that_was_killed(tmp_path):
    path = tmp_path / "a.wav"
    path.write_bytes(wav(chunk(b"fmt ", PCM), chunk(b"odd ", b"abc"), chunk(b"data", DATA, 0)))
    assert_reads(Recording(path), FIRST)
    path.write_bytes(wav(chunk(b"fmt ", PCM), chunk(b"data", DATA, 1000)))
    with pytest.warns(InputWarning, match="lacks its last 800 bytes"):
        assert_reads(Recording(path), FIRST)


def test_a_size_that_wrapped_round_at_4_gib(tmp_path):
    with (tmp_path / "a.wav").open("wb") as file:
        file.write(wav(chunk(b"fmt ", PCM), chunk(b"data", b"", len(DATA))))
        file.seek(1 << 32, 1)  # Zeros that take no disk.
        file.write(DATA)
    np.testing.assert_array_equal(Recording(tmp_path / "a.wav").read(1 << 30), FIRST)


@pytest.mark.parametrize(
    ("cause", "chunks"),
    [
        ("not the audio", [chunk(b"fmt ", b"\1\0\1\0" + PCM[4:])]),
        ("24-bit", [chunk(b"fmt ", PCM[:-2] + b"\x18\0")]),
        ("no format", []),
        ("damaged", [chunk(b"fmt ", PCM), *[chunk(b"JUNK", b"")] * 256]),
    ],
)
def test_refusals(tmp_path, cause, chunks):
    (tmp_path / "a.wav").write_bytes(wav(*chunks, chunk(b"data", DATA)))
    assert_refused(cause, tmp_path / "a.wav")


@settings(max_examples=100)
@given(DAMAGE)
def test_any_damage(tmp_path_factory, damage):
    assert_survives(tmp_path_factory.getbasetemp() / "damaged.wav", RF64, damage, 260)
