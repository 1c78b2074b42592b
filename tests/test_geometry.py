"""Planar arrays, their files, and the uniform line as one of them."""

import dataclasses
import json
import pickle

import numpy as np
import pytest
from gnuradio.arraysync import Array, InputError, LinearArray
from gnuradio.arraysync.geometry import as_array, uniform_line


def test_a_circle_sees_the_phases_of_a_plane_wave():
    around = 2 * np.pi * np.arange(5) / 5
    expected = np.exp(2j * np.pi * 0.28 * np.cos(np.radians(200) - around))
    assert np.allclose(Array.circular(5, 0.28).steering(200), expected, atol=1e-6)
    assert Array.circular(5, 0.28).steering(np.zeros((2, 3))).shape == (2, 3, 5)


def test_a_uniform_line_is_an_array_along_x():
    line = LinearArray(6, 0.4, subarrays=2)
    general = Array(line.positions, 2)
    assert isinstance(line, Array)
    assert np.allclose(general.steering([10, 100]), line.steering([10, 100]), atol=1e-6)
    assert as_array(general) == uniform_line(general, "cobp") == line
    assert dataclasses.replace(line, subarrays=1) == LinearArray(6, 0.4)


@pytest.mark.parametrize(
    ("array", "view"),
    [
        (Array([[0, 0]]), (0, 180)),
        (Array([[0, 1], [1.5, 1], [0.5, 1]]), (0, 180)),
        (Array.rectangular(4, 1), (90, 270)),
        (Array([[0, 0], [1, 1], [3, 3]]), (45, 225)),
        (Array.rectangular(2, 3), (0, 360)),
    ],
)
def test_a_line_sees_one_side(array, view):
    assert array.field_of_view == pytest.approx(view)
    assert array.is_line == (view != (0, 360))


@pytest.mark.parametrize("array", [Array.circular(6, 0.5, 2), LinearArray(8, 0.45, 4)])
def test_an_array_survives_its_file_and_a_pickle(array, tmp_path):
    array.save(tmp_path / "a.json")
    assert {Array.load(tmp_path / "a.json"), pickle.loads(pickle.dumps(array))} == {array}
    with pytest.raises(InputError, match="exists"):
        array.save(tmp_path / "a.json")


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        ({"version": 2, "elements": []}, "newer"),
        ({"version": 1, "position": [[0, 0]]}, "did you mean 'positions'"),
        ({"version": 1, "positions": [0, 0.5]}, r"pair \[x, y\]"),
        ({"version": 1, "positions": [[0, 0], ["1", 0]]}, r"positions\[1\]"),
        ({"version": 1, "positions": [[0, 0], [1, 0], [0, 0]]}, "antennas 0 and 2"),
        ({"version": 1, "positions": [[0, 0], [1, 0], [2, 0]], "subarrays": 2}, "equal subarrays"),
    ],
)
def test_a_bad_file_names_its_cause(document, cause, tmp_path):
    (tmp_path / "a.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=f"a.json.*{cause}"):
        Array.load(tmp_path / "a.json")


def test_a_method_says_that_it_needs_a_uniform_line():
    with pytest.raises(InputError, match="fs-beam needs a uniform line"):
        uniform_line(Array([[0, 0], [0.5, 0], [1.5, 0]]), "fs-beam")
