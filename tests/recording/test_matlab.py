"""What SciPy cannot write is laid out here as in MathWorks' "MAT-File Format"."""

import struct
import zlib

import h5py
import numpy as np
import pytest
from gnuradio.arraysync import Recording
from hypothesis import given, settings

from support.reading import DAMAGE, SAMPLES, WHOLE, assert_reads, assert_refused, assert_survives

INT8, INT16, INT32, UINT32, MATRIX, COMPRESSED = 1, 3, 5, 6, 14, 15
HEADER = b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM"


def element(kind, raw):
    return struct.pack("<II", kind, len(raw)) + raw + bytes(-len(raw) % 8)


def matrix(flags, *elements):
    return element(MATRIX, element(UINT32, struct.pack("<II", flags, 0)) + b"".join(elements))


def shape(*sides):
    return element(INT32, np.array(sides, "<i4").tobytes())


def opaque(name, kind):
    """As a string, table or datetime is saved."""
    handle = matrix(13, shape(6, 1), element(INT8, b""), element(UINT32, bytes(24)))
    return matrix(17, *(element(INT8, text) for text in (name, b"MCOS", kind)), handle)


def compressed(raw):
    packed = zlib.compress(raw)
    return struct.pack("<II", COMPRESSED, len(packed)) + packed


PARTS = [element(INT16, (part * 256).astype("<i2").tobytes()) for part in WHOLE.T]
VARIABLES = [
    opaque(b"note", b"string"),
    matrix(0x800 | 10, shape(50, 3), element(INT8, b"rx"), *PARTS),
    opaque(b"when", b"datetime"),
]


@pytest.mark.parametrize("pack", [bytes, compressed])
def test_int16_samples_beside_objects_are_scaled(tmp_path, pack):
    (tmp_path / "a.dat").write_bytes(HEADER + b"".join(map(pack, VARIABLES)))
    assert_reads(Recording(tmp_path / "a.dat"))
    assert_refused(r"only note \(object\)", f"{tmp_path}/a.dat:absent")


def save_v73(path, **variables):
    """Each is (values, MATLAB's class). HDF5 lists the sides backwards."""
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_dataset("#refs#/a", data=SAMPLES)
        for name, (values, kind) in variables.items():
            if np.iscomplexobj(values):
                pair = np.dtype([("real", kind), ("imag", kind)])
                values = np.rec.fromarrays([values.real, values.imag], pair)
            dataset = file.create_dataset(name, data=values.T, compression="gzip")
            dataset.attrs["MATLAB_class"] = np.bytes_(kind)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


@pytest.mark.parametrize(("kind", "scale"), [("double", 1), ("single", 1), ("int16", 2**15)])
@pytest.mark.parametrize("turned", [False, True])
def test_version_7_3(tmp_path, kind, scale, turned):
    values = (SAMPLES.T if turned else SAMPLES) * scale
    save_v73(tmp_path / "a.mat", fs=(np.ones((1, 1)), "double"), rx=(values, kind))
    assert_reads(Recording(tmp_path / "a.mat"))


def test_version_7_3_names_what_it_holds(tmp_path):
    path = save_v73(tmp_path / "a.mat", tx=(SAMPLES[:9], "single"), rx=(SAMPLES, "single"))
    assert_refused("choose one, as in .*a.mat:rx", path)
    assert_reads(Recording(f"{path}:rx"))
    path = save_v73(tmp_path / "b.mat", i=(SAMPLES.real, "single"))
    assert_refused("i .real-valued, 50×3", path)


def test_the_limit_on_variables(tmp_path, monkeypatch):
    monkeypatch.setattr("gnuradio.arraysync.recording.matlab.MAX_VARIABLES", 2)
    (tmp_path / "a.mat").write_bytes(HEADER + b"".join(VARIABLES))
    assert_refused("over 2 variables", tmp_path / "a.mat")


@settings(max_examples=100)
@given(DAMAGE)
def test_any_damage(tmp_path_factory, damage):
    whole = HEADER + b"".join(VARIABLES)
    assert_survives(tmp_path_factory.getbasetemp() / "damaged.mat", whole, damage, 400)


@given(DAMAGE)
def test_any_damage_to_version_7_3(tmp_path_factory, damage):
    path = save_v73(tmp_path_factory.mktemp("v73") / "a.mat", rx=(SAMPLES, "single"))
    assert_survives(path, path.read_bytes(), damage, 4000)
