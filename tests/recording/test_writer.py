import resource

import numpy as np
import pytest
import sigmf
from gnuradio.arraysync import InputError, Recording
from gnuradio.arraysync.recording.writer import SigmfWriter

SAMPLES = (np.random.default_rng(0).uniform(-0.9, 0.9, (40, 3, 2)) @ [1, 1j]).astype(np.complex64)


@pytest.mark.parametrize(
    ("datatype", "step"), [("cf32_le", 0), ("ci16_le", 2**-15), ("cu8", 2**-7), ("cf64_be", 0)]
)
def test_the_sigmf_package_validates_and_reads_it(tmp_path, datatype, step):
    with SigmfWriter(tmp_path / "a", 3, sample_rate=1e6, frequency=1e9, datatype=datatype) as out:
        out.write(SAMPLES[:10])
        out.mark(time=(1700000000, 0.25))
        out.write(SAMPLES[10:].reshape(3, 10, 3))
        assert not out.meta_path.exists() and not out.data_path.exists()
    theirs = sigmf.fromfile(out.meta_path)
    theirs.validate()
    assert theirs.get_captures()[1] == {
        "core:sample_start": 10,
        "core:frequency": 1e9,
        "core:datetime": "2023-11-14T22:13:20.25Z",
    }
    assert abs(theirs.read_samples() - SAMPLES).max() <= 0.71 * step
    assert sorted(tmp_path.iterdir()) == [out.data_path, out.meta_path]


def test_integers_clip_instead_of_wrapping(tmp_path):
    with SigmfWriter(tmp_path / "a", 1, datatype="ci16_le") as out:
        out.write(np.array([[1 - 1j], [complex(np.inf, -7)], [complex(np.nan, 0.5)]]))
    assert np.fromfile(out.data_path, "<i2").tolist() == [32767, -32768, 32767, -32768, 0, 16384]


def test_nothing_is_replaced_unasked_or_by_a_failure(tmp_path):
    with SigmfWriter(tmp_path / "a", 3) as out:
        out.write(SAMPLES)
    with pytest.raises(InputError, match="exists"):
        SigmfWriter(tmp_path / "a.sigmf-meta", 3)
    with pytest.raises(KeyboardInterrupt), SigmfWriter(tmp_path / "a", 3, overwrite=True) as out:
        out.write(SAMPLES[:5])
        raise KeyboardInterrupt
    assert len(list(tmp_path.iterdir())) == 2
    np.testing.assert_array_equal(Recording(tmp_path / "a").read(), SAMPLES)


def test_a_recording_that_appears_meanwhile_is_kept(tmp_path):
    with pytest.raises(InputError, match="exists"), SigmfWriter(tmp_path / "a", 3) as out:
        out.write(SAMPLES)
        out.meta_path.write_text("theirs")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["theirs"]


def test_discarding_goes_back_to_the_last_commit(tmp_path):
    out = SigmfWriter(tmp_path / "a", 3)
    out.write(SAMPLES[:10])
    out.commit()
    out.write(SAMPLES)
    out.discard()
    out.write(SAMPLES[10:])
    out.commit()
    np.testing.assert_array_equal(Recording(tmp_path / "a").read(), SAMPLES)


def test_a_full_disk_leaves_nothing(tmp_path):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    out = SigmfWriter(tmp_path / "a", 3)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 24, limits[1]))
    try:
        with pytest.raises(InputError, match="make room"), out:
            out.write(np.zeros((1 << 20, 3), np.complex64))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert list(tmp_path.iterdir()) == []
