"""Writing a format in a few lines, and the mistakes that people make in its file."""

import numpy as np
import pytest
from gnuradio.arraysync import FrameFormat, InputError, waveform

WIFI = FrameFormat.preset("wifi")


def test_build_gives_the_carriers_of_802_11():
    fmt = FrameFormat.build(64, 16, data_symbols=40, guard=(6, 5), pilots=[-21, -7, 7, 21])
    np.testing.assert_array_equal(fmt.data[:, 1:], WIFI.data[:, 2:])
    np.testing.assert_array_equal(fmt.reference != 0, WIFI.reference[:, 1:] != 0)
    assert (fmt.version, fmt.channel_taps) == (1, 8)


@pytest.mark.parametrize("training", ["pseudo-random", "zadoff-chu"])
def test_users_train_in_turn_with_sequences_of_their_own(training):
    fmt = FrameFormat.build(
        128, 9, data_symbols=3, guard=10, pilots=6, users=3, training=training, training_symbols=2
    )
    np.testing.assert_array_equal(fmt.training.any(axis=2), np.eye(3).repeat(2, axis=1))
    sequences = fmt.training.sum(axis=0)
    likeness = np.abs(sequences @ sequences.conj().T) / 107
    np.testing.assert_allclose(likeness, np.eye(6), atol=0.25)


def test_guard_bands_and_pilots():
    assert waveform.used_carriers(8, 1).tolist() == [-3, -2, -1, 1, 2]
    assert waveform.used_carriers(7, (0, 2), dc=True).tolist() == [-3, -2, -1, 0, 1]
    assert waveform.spread_pilots(range(10, 22), 3).tolist() == [12, 16, 20]


def test_zadoff_chu_is_that_of_the_textbook_and_extends_cyclically():
    sequence, n = waveform.zadoff_chu(144, 25), np.arange(139)
    textbook = np.exp(-1j * np.pi * 25 * n * (n + 1) / 139)
    np.testing.assert_allclose(sequence, np.resize(textbook, 144), atol=1e-6)


def test_pseudo_random_sequences_never_change():
    signs = waveform.pseudo_random(6, seed=3).view(np.float32) > 0
    assert signs.astype(int).tolist() == [1, 0, 1, 1, 1, 0, 0, 0, 0, 1, 0, 0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"guard": 32}, "leave none of 64"),
        ({"guard": (1, 2, 3)}, "pair"),
        ({"guard": 0.1}, "guard must be a whole number"),
        ({"pilots": [7, 0]}, "pilot carrier 0 lies in a guard band or on DC"),
        ({"pilots": 70}, "number of pilots"),
        ({"training": "gold"}, "pseudo-random, zadoff-chu"),
        ({"users": 64, "training_symbols": 9999}, "fewer symbols"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        FrameFormat.build(64, 16, data_symbols=4, **changes)


@pytest.mark.parametrize(
    ("spelt", "name"), [("QPSK", "qpsk"), ("16-QAM", "qam16"), ("QAM64", "qam64"), ("8PSK", "psk8")]
)
def test_modulations_may_be_spelt_as_in_a_textbook(spelt, name):
    assert FrameFormat(WIFI.to_dict() | {"modulation": spelt}).to_dict()["modulation"] == name
    assert FrameFormat.from_grid(WIFI.reference, WIFI.data, 16, [spelt] * 42).modulation == name


@pytest.mark.parametrize(
    ("line", "cure"),
    [
        ('"a": [1, 2,]}', "remove the comma"),
        ('"a": 1,\n}', "remove the comma"),
        ('"a": 1 // carriers\n}', "no comments"),
        ("'a': 1}", "straight double quotes"),
        ('"a": “qpsk”}', "straight double quotes"),
        ('"a": qpsk}', "in double quotes"),
        ('"a": None}', "null"),
        ('"a": [1+1j]}', r"\[re, im\]"),
        ('"a": [(1, 0)]}', "square brackets"),
        ('"a": .5}', "as 0.5"),
        ('"a": 1 "b": 2}', r"line 2, column 8, at `\"a\": 1 \"b\": 2}`: a comma"),
        ('"a": "qpsk,\n"b": 1}', "closing quote"),
        ('"a": [1, 2', "cut short"),
    ],
)
def test_json_errors_are_explained(line, cure, tmp_path):
    (tmp_path / "frame.json").write_text('{"version": 1,\n' + line, encoding="utf-8")
    with pytest.raises(InputError, match=cure):
        FrameFormat.load(tmp_path / "frame.json")
