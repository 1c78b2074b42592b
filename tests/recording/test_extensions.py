"""SigMF's extensions, and streams that must agree."""

import json

import numpy as np
import pytest
from gnuradio.arraysync import InputError, Recording
from gnuradio.arraysync.errors import InputWarning
from hypothesis import given
from hypothesis import strategies as st

from support.reading import SAMPLES, assert_reads, assert_refused, write_pair

SPATIAL = [{"name": "spatial", "version": "1.0.0", "optional": False}]
WAVELENGTH_1_M = {"frequency": 299_792_458}


def stream(stem, data, section=(), capture=(), core=WAVELENGTH_1_M, extensions=SPATIAL):
    channels = data[0].size
    meta = write_pair(
        stem, data, [core], num_channels=channels, sample_rate=10, extensions=extensions
    )
    document = json.loads(meta.read_text())
    for part, fields in ((document["global"], section), (document["captures"][0], capture)):
        part |= {f"spatial:{key}": value for key, value in dict(fields).items()}
    meta.write_text(json.dumps(document))
    return meta


def points(positions):
    return [{"point": list(position)} for position in positions]


def test_spatial_sets_the_order_phases_and_positions(tmp_path):
    positions = [(0, 0, 0), (0.3, 0, 0), (0, 0.4, 0)]
    for name, channel, degrees in (("a", 2, 90), ("b", 0, 0), ("c", 1, -35)):
        turned = SAMPLES[:, channel] * np.complex64(np.exp(1j * np.radians(degrees)))
        section = {"num_elements": 3, "channel_index": channel}
        stream(tmp_path / name, turned, section, {"phase_offset": degrees})
    collection = {"core:streams": [{"name": name} for name in "abc"], "core:extensions": SPATIAL}
    collection["spatial:element_geometry"] = points(positions)
    (tmp_path / "all.sigmf-collection").write_text(json.dumps({"collection": collection}))
    recording = Recording(tmp_path / "all")
    np.testing.assert_allclose(recording.read(), SAMPLES, atol=1e-6)
    np.testing.assert_allclose(recording.array.positions, np.array(positions)[:, :2])
    listed = Recording([tmp_path / name for name in "abc"])
    np.testing.assert_array_equal(listed.read(), recording.read())


def test_a_line_along_y_counts_directions_from_its_axis(tmp_path):
    geometry = {"element_geometry": points((0, y, 0) for y in (0.4, 0, -0.4))}
    assert Recording(stream(tmp_path / "a", SAMPLES, capture=geometry)).array.spacing == (
        pytest.approx(0.4)
    )
    with pytest.warns(InputWarning, match="core:frequency is missing"):
        assert Recording(stream(tmp_path / "a", SAMPLES, capture=geometry, core={})).array is None


def test_two_streams_of_one_channel_are_refused(tmp_path):
    metas = [stream(tmp_path / name, SAMPLES[:, 0], {"channel_index": 1}) for name in "ab"]
    assert_refused("both hold channel 1", metas)


def test_another_extension_is_refused_by_name_unless_optional(tmp_path):
    other = {"name": "scrambling", "version": "1.0.0"}
    assert_reads(
        Recording(stream(tmp_path / "a", SAMPLES, extensions=[other | {"optional": True}]))
    )
    meta = stream(tmp_path / "a", SAMPLES, extensions=[other | {"optional": False}])
    assert_refused("requires the SigMF extension 'scrambling'", meta)


def test_streams_that_began_apart(tmp_path):
    def pair(seconds):
        dates = [{"datetime": f"2025-01-31T12:00:{text}Z"} for text in ("00", seconds)]
        return [stream(tmp_path / f"{m}", SAMPLES[:, m], core=dates[m]) for m in (0, 1)]

    assert_reads(Recording(pair("00.01")), SAMPLES[:, :2])
    with pytest.warns(InputWarning, match="0.3 s apart by their core:datetime"):
        Recording(pair("00.3"))
    assert_refused("share no time", pair("06"))


_VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=2),
    lambda inner: st.lists(inner, max_size=3)
    | st.dictionaries(st.sampled_from(["point", "unknown"]), inner),
    max_leaves=9,
)
_GEOMETRIES = st.lists(st.tuples(*[st.floats(-2, 2)] * 3), min_size=3, max_size=3).map(points)


@pytest.mark.filterwarnings("ignore:the antenna positions")
@pytest.mark.parametrize("key", ["channel_index", "phase_offset", "element_geometry"])
@given(value=_VALUES | _GEOMETRIES)
def test_any_value_is_read_or_refused(tmp_path_factory, key, value):
    meta = stream(tmp_path_factory.getbasetemp() / "spatial", SAMPLES, {key: value}, {key: value})
    try:
        np.testing.assert_allclose(abs(Recording(meta).read()), abs(SAMPLES), atol=1e-6)
    except InputError as error:
        assert key in str(error)
