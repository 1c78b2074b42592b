"""Formats made from resource grids, and version 2 of the file."""

import json

import numpy as np
import pytest
from gnuradio.arraysync import (
    ClusterModel,
    Emulator,
    FrameFormat,
    InputError,
    LinearArray,
    MultipathModel,
    Transmitter,
)
from gnuradio.arraysync.waveform.constellation import constellation
from gnuradio.arraysync.waveform.presets import PRESETS
from hypothesis import given
from hypothesis import strategies as st

from support.resource_grids import GRIDS, grid_frames
from support.signals import noise

each_grid = pytest.mark.parametrize("fmt", GRIDS.values(), ids=GRIDS)


def typed(reference=None, data=None, **changes):
    """A version 2 file as a person would write it."""
    pilots = {"symbols": "0..2 step 2", "carriers": [-3, 2], "values": [[1, 0], [0, -1]]}
    user = {
        "reference": [pilots | (reference or {})],
        "data": [{"symbols": [0, "1..2"], "carriers": ["-3..-1", "1..3"]} | (data or {})],
    }
    top = {"version": 2, "fft_len": 8, "cp_len": [3, 2, 2], "symbols": 3, "channel_taps": 2}
    return top | {"modulation": ["bpsk", "qpsk", "qam256"], "users": [user]} | changes


def test_blocks_of_cells_become_the_grid():
    fmt = FrameFormat.from_dict(typed())
    pilots, beside = [0, 0, -1j, 0, 0, 1, 0, 0], [0, 1, 0, 1, 0, 0, 1, 1]
    assert fmt.reference.tolist() == [[pilots, [0] * 8, pilots]]
    assert fmt.data.tolist() == [[beside, [0, 1, 1, 1, 0, 1, 1, 1], beside]]
    assert (fmt.frame_len, fmt.body_starts.tolist()) == (31, [3, 13, 23])
    assert Transmitter(fmt).capacity_bits == [4 * 1 + 6 * 2 + 4 * 8]


@each_grid
def test_a_grid_survives_a_file(fmt, tmp_path):
    fmt.save(tmp_path / "frame.json")
    loaded = FrameFormat.load(tmp_path / "frame.json")
    assert json.loads((tmp_path / "frame.json").read_text())["version"] == fmt.version
    for name in ("reference", "data", "cp_lens", "modulations", "preamble", "channel_taps"):
        np.testing.assert_array_equal(getattr(loaded, name), getattr(fmt, name))
    assert len({loaded, fmt}) == 1


def test_grids_that_differ_are_not_equal():
    assert len(set(GRIDS.values())) == len(GRIDS)


@pytest.mark.parametrize("name", PRESETS)
def test_what_version_1_can_express_is_saved_as_version_1(name):
    old = FrameFormat.preset(name)
    settings = old.cp_len, old.modulation, old.channel_taps, old.preamble
    document = FrameFormat.from_grid(old.reference, old.data, *settings).to_dict()
    assert document["version"] == 1
    np.testing.assert_array_equal(FrameFormat(document).reference, old.reference)
    np.testing.assert_array_equal(FrameFormat(document).data, old.data)


@given(seed=st.integers(0, 999), shape=st.tuples(*map(st.integers, (1, 1, 5), (3, 9, 19))))
def test_any_cells_survive_the_file(seed, shape):
    rng = np.random.default_rng(seed)
    kind = rng.choice(3, shape, p=rng.dirichlet([1, 1, 1]))
    kind[:, 0, 0] = 1
    reference = noise(rng, shape) * (kind == 1)
    made = FrameFormat.from_grid(reference, kind == 2, rng.integers(5, size=shape[1]), "qpsk", 1)
    loaded = FrameFormat(json.loads(json.dumps(made.to_dict())))
    np.testing.assert_array_equal(loaded.reference, reference)
    np.testing.assert_array_equal(loaded.data, kind == 2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": "2"}, "without quotes"),
        ({"cp_len": [3, 2]}, "cp_len lists 2 values for 3 symbols"),
        ({"modulation": ["bpsk", "qpsk", 4]}, r"modulation\[2\] must be one of"),
        ({"users": [{}]}, "user 0 sends nothing"),
        ({"users": [{"training": []}]}, "unknown key 'training'"),
        ({"users": [{"data": [{"symbols": 0, "carriers": 1}] * 2}]}, "as an earlier block does"),
        ({"data": {"symbols": "2..0"}}, "write it upwards"),
        ({"data": {"symbols": "0:2"}}, 'as "2..9"'),
        ({"data": {"symbols": 3}}, "from 0 to 2, not 3"),
        ({"data": {"carriers": [-1, 7]}}, "lists 7 twice"),
        ({"data": {"carriers": []}}, "is empty"),
        ({"reference": {"values": [[1, 0]]}}, "each of 2 carriers"),
        ({"reference": {"value": []}}, "did you mean 'values'"),
    ],
)
def test_mistakes_in_a_file_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        FrameFormat(typed(**changes))


@pytest.mark.parametrize(
    ("reference", "data", "message"),
    [
        (np.ones((2, 64)), np.zeros((2, 64)), r"shaped \(users, symbols, fft_len\)"),
        (np.ones((1, 2, 64)), np.ones((1, 2, 64)), "both reference and data on bin 0 of symbol 0"),
        (np.full((1, 2, 64), np.nan), np.zeros((1, 2, 64)), "finite numbers"),
        (np.zeros((1, 2, 64)), np.full((1, 2, 64), 0.5), "true where payload goes"),
        ([[[1, 2], [3]]], [[[0, 0], [0]]], "rows of one length"),
    ],
)
def test_mistakes_in_arrays_are_named(reference, data, message):
    with pytest.raises(InputError, match=message):
        FrameFormat.from_grid(reference, data)


@each_grid
def test_samples_equal_an_independent_modulator(fmt):
    expected, cells = grid_frames(fmt, 2, np.random.default_rng(0))
    sent = Transmitter(fmt).modulate(cells[:, :, fmt.payload_symbols])
    np.testing.assert_allclose(sent, expected, atol=3e-6)


def test_bytes_fill_each_symbol_with_its_own_modulation():
    fmt, payload = GRIDS["data before training"], np.random.default_rng(0).bytes(2000)
    grid, bits = Transmitter(fmt).grid([payload]), []
    for frame in grid[:, 0]:
        for row, symbol in zip(frame, fmt.payload_symbols, strict=True):
            points = constellation(fmt.modulations[symbol])
            bits += [
                f"{value:0{points.bits}b}" for value in points.decide(row[fmt.data[0, symbol]])
            ]
    assert "".join(bits).startswith("".join(f"{byte:08b}" for byte in payload))


@each_grid
def test_the_emulator_turns_each_cell_by_the_channel_alone(fmt):
    sent, cells = grid_frames(fmt, 1, np.random.default_rng(0))
    sent[..., 1:] = 0
    model = MultipathModel(2, paths=3, cfo=0)
    bodies = fmt.bodies(Emulator(fmt, model, None).frames(sent)[0])[0]
    spectra, own = np.fft.fft(bodies, axis=1, norm="ortho"), cells[0, 0, ..., None]
    channel = (spectra * own.conj()).sum(axis=0) / ((np.abs(own) ** 2).sum(axis=0) + 1e-9)
    assert np.abs(channel).max() > 0.3
    np.testing.assert_allclose(spectra, own * channel, atol=1e-4)


def test_a_channel_that_changes_with_each_symbol_follows_unequal_prefixes():
    fmt = GRIDS["unequal prefixes"]
    model = ClusterModel(LinearArray(2), cfo=0, taps=1, static=False)
    heard = Emulator(fmt, model, None).frames(np.ones((1, fmt.frame_len, 1)))[0][0, :, 0]
    changes = 1 + np.flatnonzero(np.abs(np.diff(heard)) > 1e-4)
    np.testing.assert_array_equal(changes, (fmt.body_starts - fmt.cp_lens)[1:])
