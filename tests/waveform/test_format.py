import json

import numpy as np
import pytest
from gnuradio.arraysync import FrameFormat, InputError
from gnuradio.arraysync.waveform.format import as_format
from gnuradio.arraysync.waveform.presets import PRESETS
from hypothesis import given
from hypothesis import strategies as st


def small(**changes):
    user = {
        "training": [[[1, 0], [0, 1], [0, 0], [-1, 0]]],
        "data_carriers": [-1, 0],
        "pilot_carriers": [1],
        "pilot_symbols": [[0, -1]],
    }
    top = {"version": 1, "fft_len": 4, "cp_len": 1, "data_symbols": 2, "modulation": "qpsk"}
    return top | {"channel_taps": 1, "users": [user | changes.pop("user", {})]} | changes


def test_keys_become_bins_and_lengths():
    fmt = FrameFormat.from_dict(small(preamble="ga64"))
    assert list(fmt.users[0].data_carriers) == [3, 0]
    assert list(fmt.users[0].training[0]) == [1, 1j, 0, -1]
    assert (fmt.frame_len, list(fmt.body_starts)) == (79, [65, 70, 75])


@pytest.mark.parametrize("name", PRESETS)
def test_presets_survive_a_file(name, tmp_path):
    FrameFormat.preset(name).save(tmp_path / "frame.json")
    assert as_format(str(tmp_path / "frame.json")) == as_format(name)


def test_preset_training_never_changes():
    """Recordings made with a preset must decode in every later release."""
    training = FrameFormat.preset("uplink").training[1, 0, :8] * np.sqrt(2)
    np.testing.assert_allclose(
        training,
        [(-1 + 1j), (-1 + 1j), (1 - 1j), (1 - 1j), (-1 + 1j), (-1 + 1j), (-1 + 1j), (1 - 1j)],
        atol=1e-6,
    )


def test_wifi_preset_has_the_standard_long_training(recordings):
    standard = FrameFormat.load(recordings / "wifi" / "signal-field.format.json")
    np.testing.assert_allclose(FrameFormat.preset("wifi").training, standard.training, atol=1e-6)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_any_unicode_and_windows_line_ends(encoding, tmp_path):
    path = tmp_path / "frame.json"
    path.write_bytes(json.dumps(small(), indent=1).replace("\n", "\r\n").encode(encoding))
    assert FrameFormat.load(path).to_dict() == small()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fft_length": 4}, "'fft_length'; did you mean 'fft_len'"),
        ({"user": {"pilot_carrier": []}}, "did you mean 'pilot_carriers'"),
        ({"version": 3}, "versions 1 and 2, not 3"),
        ({"fft_len": 10**9}, "fft_len must be a whole number from 4 to 32768"),
        ({"cp_len": True}, "cp_len"),
        ({"modulation": "32qam"}, "bpsk, qpsk, psk8, qam16, qam64"),
        ({"users": []}, "users must be a list"),
        ({"user": {"training": [[[1, 0]]]}}, "each 4 finite pairs"),
        ({"user": {"training": [[[float("nan"), 0]] * 4]}}, "finite"),
        ({"user": {"training": [[[0, 0]] * 4]}}, "all zero"),
        ({"user": {"data_carriers": [3, -1]}}, "bin 3 twice"),
        ({"user": {"data_carriers": [4]}}, "from -4 to 3"),
        ({"user": {"data_carriers": [1]}}, "both data and a pilot"),
        ({"user": {"pilot_symbols": []}}, "for each pilot carrier"),
        ({"users": [small()["users"][0], {"training": []}]}, "number of training symbols"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        FrameFormat.from_dict(small(**changes))


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=8,
)


@pytest.mark.parametrize("key", [*small(), *small()["users"][0]])
@given(value=JSON)
def test_any_value_is_kept_or_refused_in_one_line(key, value):
    document = small(**{key: value}) if key in small() else small(user={key: value})
    try:
        assert FrameFormat.from_dict(document).to_dict() == document
    except InputError as error:
        assert "\n" not in str(error)


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"", "not valid JSON"), (b"[1]", "one JSON object"), (b'{"a": 1, "a": 2}', "twice")],
)
def test_broken_files_are_named(content, message, tmp_path):
    (tmp_path / "frame.json").write_bytes(content)
    with pytest.raises(InputError, match=rf"frame\.json.*{message}"):
        FrameFormat.load(tmp_path / "frame.json")


def test_save_replaces_only_when_asked(tmp_path):
    path = tmp_path / "frame.json"
    path.write_text("mine")
    with pytest.raises(InputError, match="exists"):
        FrameFormat.preset("hst").save(path)
    assert path.read_text() == "mine"
    FrameFormat.preset("hst").save(path, overwrite=True)
    assert [found.name for found in tmp_path.iterdir()] == ["frame.json"]
    assert FrameFormat.load(path) == FrameFormat.preset("hst")
