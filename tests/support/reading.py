"""Samples that every sample type holds exactly, and checks on how a file of them is read."""

import json
import warnings

import numpy as np
import pytest
from gnuradio.arraysync import InputError, Recording
from gnuradio.arraysync.errors import InputWarning
from hypothesis import strategies as st

WHOLE = np.random.default_rng(0).integers(-100, 100, (50, 3, 2))
SAMPLES = (WHOLE @ [1, 1j] / 128).astype(np.complex64)


def write_pair(stem, data=SAMPLES, captures=({"sample_start": 0},), **fields):
    def core(section):
        return {f"core:{key}": value for key, value in section.items()}

    fields = {"datatype": "cf32_le", "version": "1.2.0", "num_channels": 3, **fields}
    meta = stem.with_name(stem.name + ".sigmf-meta")
    document = {"global": core(fields), "captures": [core(c) for c in captures], "annotations": []}
    meta.write_text(json.dumps(document, indent=1))
    meta.with_suffix(".sigmf-data").write_bytes(data if isinstance(data, bytes) else data.tobytes())
    return meta


def assert_reads(recording, expected=SAMPLES):
    assert (recording.samples, recording.antennas) == expected.shape
    for start, count in ((0, len(expected)), (7, 20), (45, 99), (999, 1)):
        piece = recording.read(start, count)
        assert piece.dtype == np.complex64 and piece.flags.c_contiguous
        np.testing.assert_array_equal(piece, expected[start : start + count])


def assert_refused(cause, paths, **options):
    with pytest.raises(InputError, match=cause) as caught:
        Recording(paths, **options)
    assert "\n" not in str(caught.value)


#: Bytes to overwrite, as (place, value), and how many to cut off the end.
DAMAGE = st.tuples(
    st.lists(st.tuples(st.integers(0, 1 << 16), st.binary(min_size=1, max_size=4)), max_size=3),
    st.just(0) | st.integers(0, 1 << 16),
)


def assert_survives(path, whole, damage, header_bytes):
    """With its first `header_bytes` damaged, the file is read to its end or refused in one line."""
    raw, (changes, cut) = bytearray(whole), damage
    for place, value in changes:
        raw[place % header_bytes : place % header_bytes + len(value)] = value
    path.write_bytes(raw[: len(raw) - cut % len(raw)])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        try:
            recording = Recording(path)
            assert recording.read().shape == (recording.samples, recording.antennas)
        except InputError as error:
            assert "\n" not in str(error)
