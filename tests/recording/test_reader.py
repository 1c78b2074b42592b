"""Files are written here with NumPy, SciPy and the sigmf package, never with our own writer."""

import tarfile
import tracemalloc
import zipfile

import numpy as np
import pytest
import scipy.io
import sigmf
from gnuradio.arraysync import InputError, Recording
from hypothesis import given
from hypothesis import strategies as st

from support.reading import SAMPLES, WHOLE, assert_reads, assert_refused, write_pair


@pytest.mark.parametrize(
    "datatype",
    ["ci8", "cu8"]
    + [f"c{k}_{e}" for k in ("f32", "f64", "i16", "i32", "u16", "u32") for e in ("le", "be")],
)
def test_every_complex_datatype(tmp_path, datatype):
    kind, bits = datatype[1], int(datatype[2:].split("_")[0])
    values = WHOLE / 128 if kind == "f" else (WHOLE + 128 * (kind == "u")) * 2 ** (bits - 8)
    data = values.astype(f"{'>' if 'be' in datatype else '<'}{kind}{bits // 8}")
    assert_reads(Recording(write_pair(tmp_path / "a", data, datatype=datatype)))
    data.tofile(tmp_path / "raw")
    assert_reads(Recording(tmp_path / "raw", datatype=datatype, antennas=3))


@pytest.mark.parametrize(
    "suffixes",
    [[""], [".sigmf-meta"], [".sigmf-data"], [".sigmf-"], [".sigmf-data", ".sigmf-meta"]],
)
def test_any_name_of_a_sigmf_recording(tmp_path, suffixes):
    write_pair(tmp_path / "at 2.4 GHz", sample_rate=1e6)
    recording = Recording([f"{tmp_path}/at 2.4 GHz{suffix}" for suffix in suffixes])
    assert_reads(recording)
    assert recording.sample_rate == 1e6


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_metadata_as_windows_saves_it(tmp_path, encoding):
    meta = write_pair(tmp_path / "a", description="Müller's µs")
    meta.write_bytes(meta.read_text().replace("\n", "\r\n").encode(encoding))
    assert_reads(Recording(meta))


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("core:num_channels", "core:num_chanels"),
        ("core:num_channels", "num_channels"),
        ("core:num_channels", "Core:Num_Channels"),
        ("core:sample_rate", "cor:sample_rate"),
        ("core:sample_rate", "core_sample_rate"),
        ("core:sample_start", "core:samplestart"),
        ("captures", "captuers"),
    ],
)
def test_a_misspelt_key_is_named(tmp_path, right, wrong):
    meta = write_pair(tmp_path / "a", sample_rate=1e6)
    meta.write_text(meta.read_text().replace(right, wrong))
    assert_refused(f"'{wrong}'; did you mean '{right}'", meta)


def test_headers_and_trailing_bytes_of_a_foreign_file_are_skipped(tmp_path):
    captures = [{"sample_start": 0, "header_bytes": 5}, {"sample_start": 10, "header_bytes": 3}]
    meta = write_pair(tmp_path / "a", b"", captures, dataset="a.bin", trailing_bytes=4)
    pieces = [b"head:", SAMPLES[:10].tobytes(), b"mid", SAMPLES[10:].tobytes(), b"tail"]
    (tmp_path / "a.bin").write_bytes(b"".join(pieces))
    assert_reads(Recording(meta))
    assert_reads(Recording(tmp_path / "a.bin"))


def test_only_gaps_and_retunes_are_breaks(tmp_path):
    captures = [
        {"sample_start": 100, "frequency": 1e9, "datetime": "1970-01-01T01:00:09.5+01:00"},
        {"sample_start": 110, "frequency": 1e9, "datetime": "1970-01-01T00:00:10.5Z"},
        {"sample_start": 120, "frequency": 2e9},
        {"sample_start": 130, "global_index": 135},
        {"sample_start": 135, "global_index": 140},
        {"sample_start": 140, "datetime": "1970-01-01T00:01:00.000000001Z"},
        {"sample_start": 900, "frequency": 3e9},
    ]
    meta = write_pair(tmp_path / "a", captures=captures, sample_rate=10, offset=100)
    assert Recording(meta).captures == (
        (0, 1e9, (9, 0.5)),
        (20, 2e9, None),
        (30, 2e9, (13, 0.0)),
        (40, 2e9, (60, 1e-9)),
    )


def test_a_stream_that_began_before_the_recording_has_lost_nothing(tmp_path):
    captures = [{"sample_start": s, "global_index": 5000 + s} for s in (0, 20)]
    assert Recording(write_pair(tmp_path / "a", captures=captures)).captures == ((0, None, None),)


@pytest.fixture
def collection(tmp_path):
    names = ["z", "a", "m"]
    for antenna, name in enumerate(names):
        write_pair(tmp_path / name, SAMPLES[:, antenna], num_channels=1, sample_rate=5.0)
    metas = [f"{name}.sigmf-meta" for name in names]
    sigmf.SigMFCollection(metas, base_path=tmp_path).tofile(tmp_path / "all")
    return tmp_path / "all.sigmf-collection"


def test_collection_keeps_its_order(collection):
    assert_reads(Recording(collection))
    assert Recording(collection.with_suffix("")).sample_rate == 5
    write_pair(collection.with_name("m"), SAMPLES[:, 2], num_channels=1, sample_rate=6.0)
    assert_refused("different sample rates", collection)
    collection.with_name("m.sigmf-meta").unlink()
    assert_refused("m.sigmf-meta, which is missing", collection)


@pytest.mark.parametrize("compression", ["", "gz", "xz", "zip"])
def test_archive_of_a_collection(collection, compression):
    files = sorted(collection.parent.iterdir())
    path = collection.with_name(f"packed.sigmf.{compression}".rstrip("."))
    zipped = compression == "zip"
    with (
        zipfile.ZipFile(path, "w") if zipped else tarfile.open(path, f"w:{compression}") as archive
    ):
        for file in files:
            (archive.write if zipped else archive.add)(file, f"{file.stem}/{file.name}")
            file.unlink()
    assert_reads(Recording(path))
    path.write_bytes(path.read_bytes()[:300])
    assert_refused("truncated", path)


def test_archive_from_the_sigmf_package(tmp_path):
    sigmf.fromfile(write_pair(tmp_path / "a")).archive(str(tmp_path / "b.sigmf"))
    assert_reads(Recording(tmp_path / "b.sigmf"))


@pytest.mark.parametrize(
    ("cause", "changes"),
    [
        ("truncated", {"data": SAMPLES.tobytes()[:-8]}),
        ("truncated or altered", {"sha512": "0" * 128}),
        ("empty", {"data": b""}),
        ("empty", {"trailing_bytes": 1 << 40}),
        ("real-valued", {"datatype": "ri16_le"}),
        ("no SigMF datatype", {"datatype": "ci12_le"}),
        ("1 to 1024", {"num_channels": 10**9}),
        ("core:sample_rate", {"sample_rate": "fast"}),
        ("without a folder", {"dataset": "../a.dat"}),
        ("metadata only", {"dataset": "absent.dat", "metadata_only": True}),
        ("out of order", {"captures": [{"sample_start": 5}, {"sample_start": 1}]}),
        ("core:datetime", {"captures": [{"datetime": "31/01/2025"}]}),
    ],
)
def test_bad_sigmf(tmp_path, cause, changes):
    assert_refused(cause, write_pair(tmp_path / "a", **changes))


def test_options_are_checked_against_the_metadata(tmp_path):
    meta = write_pair(tmp_path / "a", sample_rate=1e6)
    assert Recording(meta, datatype="fc32", antennas=3, sample_rate=2e6).sample_rate == 2e6
    assert_refused("3 antenna.s., not 4", meta, antennas=4)
    assert_refused("cf32_le, not ci16_le", meta, datatype="sc16")
    meta.unlink()
    assert_refused("no .sigmf-meta file", meta.with_suffix(".sigmf-data"))


_JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=3,
)


@pytest.mark.parametrize(
    "key",
    ["datatype", "num_channels", "sample_rate", "offset", "dataset", "trailing_bytes"]
    + [f"capture {k}" for k in ("sample_start", "header_bytes", "global_index", "datetime")],
)
@given(value=_JSON)
def test_any_value_is_read_or_refused(tmp_path_factory, key, value):
    changes = {key: value}
    if key.startswith("capture"):
        changes = {"captures": [{}, {"sample_start": 9, key.split()[1]: value}]}
    try:
        recording = Recording(write_pair(tmp_path_factory.getbasetemp() / "any", **changes))
    except InputError:
        return
    assert recording.read().shape == (recording.samples, recording.antennas)


def test_one_raw_file_an_antenna(tmp_path):
    long = np.tile(SAMPLES, (4, 1))
    paths = [tmp_path / f"rx{m}.dat" for m in range(3)]
    for path, column in zip(paths, long.T, strict=True):
        column.tofile(path)
    assert_reads(Recording(paths), long)
    long[:-1, 1].tofile(paths[1])
    assert_reads(Recording(paths, antennas=3), long[:-1])
    long[:150, 1].tofile(paths[1])
    assert_refused("rx1.dat has 150 samples and .* has 200", paths)


@pytest.mark.parametrize("level", [1, 300])
def test_integers_are_not_mistaken_for_floats(tmp_path, level):
    for name in ("a.dat", "a.sc16"):
        (level * WHOLE).astype("<i2").tofile(tmp_path / name)
    assert_refused("give its datatype", tmp_path / "a.dat")
    assert_reads(Recording(tmp_path / "a.sc16", antennas=3), SAMPLES * np.float32(level / 256))


@pytest.mark.parametrize("value", [0, np.nan, 1e-20, 1e20])
def test_odd_floats_are_still_floats(tmp_path, value):
    np.full((50, 1), value, np.complex64).tofile(tmp_path / "a.dat")
    assert_reads(Recording(tmp_path / "a.dat"), np.full((50, 1), value, np.complex64))


@pytest.mark.parametrize("dtype", ["<c8", ">c16"])
@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("turned", [False, True])
def test_matrices_in_either_orientation(tmp_path, dtype, order, turned):
    matrix = np.array(SAMPLES.T if turned else SAMPLES, dtype, order=order)
    np.save(tmp_path / "a.npy", matrix)
    scipy.io.savemat(tmp_path / "a.mat", {"fs": 5e6, "t": np.arange(99.0), "rx": matrix})
    for name in ("a.npy", "a.mat"):
        assert_reads(Recording(tmp_path / name))
        np.testing.assert_array_equal(Recording(tmp_path / name, antennas=50).read(), SAMPLES.T)
        assert_refused("3 antenna.s., not 4", tmp_path / name, antennas=4)


def test_npy_of_one_antenna_or_of_frames(tmp_path):
    np.save(tmp_path / "a.npy", SAMPLES[:, 0])
    assert_reads(Recording(tmp_path / "a.npy"), SAMPLES[:, :1])
    np.save(tmp_path / "a.npy", SAMPLES.reshape(5, 10, 3))
    assert_reads(Recording(tmp_path / "a.npy"))


@pytest.mark.parametrize(
    ("cause", "array"),
    [("real-valued", SAMPLES.real), ("object", np.array([{}])), ("empty", SAMPLES[:0])],
)
def test_bad_npy(tmp_path, cause, array):
    np.save(tmp_path / "a.npy", array)
    assert_refused(cause, tmp_path / "a.npy")


def test_matlab_variables(tmp_path, monkeypatch):
    path = tmp_path / "a.mat"
    scipy.io.savemat(path, {"tx": SAMPLES[:9], "rx": SAMPLES, "level": SAMPLES.real})
    assert_refused(r"several complex matrices \(tx, rx\).*a.mat:rx", path)
    assert_reads(Recording(f"{path}:rx"))
    assert_refused("real-valued", f"{path}:level")
    monkeypatch.setattr("gnuradio.arraysync.recording.matrices.MAX_MATLAB_SAMPLES", 100)
    assert_refused("over 100 values", f"{path}:rx")
    path.write_bytes(b"MATLAB 7.3 MAT-file".ljust(512))
    assert_refused("save it with -v7", path)


@pytest.mark.parametrize("name", ["a.npy", "a.mat"])
@pytest.mark.parametrize("keep", [0, 20, -8])
def test_truncated_matrices(tmp_path, name, keep):
    np.save(tmp_path / "a.npy", SAMPLES)
    scipy.io.savemat(tmp_path / "a.mat", {"rx": SAMPLES}, do_compression=True)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:keep])
    assert_refused("truncated|no whole", tmp_path / name)


def test_what_is_no_recording(tmp_path):
    assert_refused("No such file", tmp_path / "absent.dat")
    assert_refused("is a folder", tmp_path)
    assert_refused("no recording was named", [])
    assert_refused("too long", "x" * 999)
    np.savez(tmp_path / "a.npz", SAMPLES)
    assert_refused("numpy.save", tmp_path / "a.npz")


def test_memory_does_not_grow_with_the_file(tmp_path):
    meta = write_pair(tmp_path / "a", b"")
    with meta.with_suffix(".sigmf-data").open("wb") as file:
        file.seek(24 << 28)  # 6 GiB of zeros that take no disk
        file.write(SAMPLES.tobytes())
    tracemalloc.start()
    try:
        end = Recording(meta).read(1 << 28, 1000)
        assert tracemalloc.get_traced_memory()[1] < 1 << 20
    finally:
        tracemalloc.stop()
    np.testing.assert_array_equal(end, SAMPLES)


def test_third_party_metadata(recordings, tmp_path):
    metas = sorted((recordings / "sigmf").glob("*.sigmf-meta"))
    assert metas
    for meta in metas:
        if meta.stem == "sample":
            assert_refused("real-valued", meta)
            continue
        if meta.stem == "extensions":
            assert_refused("requires the SigMF extension 'capture_details'", meta)
            continue
        assert_refused("data file .* is missing", meta)
        (tmp_path / meta.name).symlink_to(meta)
        SAMPLES[:, 0].tofile((tmp_path / meta.name).with_suffix(".sigmf-data"))
        assert_reads(Recording(tmp_path / meta.name), SAMPLES[:, :1])


def test_third_party_recordings(recordings):
    path = recordings / "cdl-train.sigmf-meta"
    np.testing.assert_array_equal(Recording(path).read(), sigmf.fromfile(path).read_samples())
    antennas = {p.stem: Recording(p).antennas for p in (recordings / "renew").glob("*.mat")}
    assert antennas["simo_103_180_145"] == 2 and antennas["rx_mimo_data_08_02"] == 8
