import numpy as np
import pytest
from gnuradio.arraysync import _kernels
from gnuradio.arraysync.waveform.constellation import MODULATIONS, constellation

from support.signals import noise


@pytest.mark.parametrize("name", [m for m in MODULATIONS if hasattr(constellation(m), "step")])
def test_decision_error(instruction_set, name):
    rng, grid = np.random.default_rng(0), constellation(name)
    symbols, used = noise(rng, (3, 2, 5, 37)), rng.random((2, 37)) < 0.7
    used[:, :2] = False, True
    symbols[0, 0, 1, 0] = symbols[1, 1, 2, 1] = np.nan
    distances = (np.abs(symbols[..., None] - grid.points) ** 2).min(axis=-1)
    expected = np.where(used[:, None], distances, 0).sum(axis=(2, 3))
    errors = _kernels.decision_error(symbols, used, grid.step, grid.top, grid.bits == 1)
    np.testing.assert_allclose(errors, expected, rtol=1e-5)
    assert np.isnan(errors).sum() == 1


@pytest.mark.parametrize("count", [3, 8, 19])
def test_take_carriers_blanks_only_frames_that_are_not_finite_on_them(instruction_set, count):
    rng = np.random.default_rng(1)
    grid, order = noise(rng, (4, 2, 4, 23)), rng.permutation(23)
    carriers = order[:count]
    grid[0, 1, 0, order[-1]] = grid[0, 0, 0, carriers[0]] = np.nan
    grid[1, 1, 3, carriers[-1]], grid[3, 1, 0, carriers[0]] = complex(0, np.inf), np.nan
    out = np.ones((4, 4 * count), np.complex64)
    assert _kernels.take_carriers(grid, 1, carriers, out).tolist() == [True, False, True, False]
    np.testing.assert_array_equal(out[::2], grid[::2, 1][..., carriers].reshape(2, -1))
    assert not out[1::2].any()
    with pytest.raises(ValueError, match="inside the grid"):
        _kernels.take_carriers(grid, 1, [0, 1, 23], out[:, :12].copy())


def cut(stream, seam, places, past_cache=False):
    frames = np.ones((len(places), 200, 3), np.complex64)
    cutter = _kernels.FrameCutter(3, 200, 50, 200, 0)
    cutter.cut(stream[:seam], stream[seam:], seam, places, frames, past_cache)
    return frames


@pytest.mark.parametrize("seam", [0, 100, 230, 450])
def test_frames_are_cut_across_the_seam_and_beyond_the_ends(seam):
    stream = noise(np.random.default_rng(2), (450, 3))
    stream[261, 1] = stream[263, 2] = np.nan
    frames = cut(stream, seam, [[-5, -5, 0, 0], [260, 260, 262, 0]])
    stream[261, 1] = 0  # It comes before the frame's start.
    padded = np.pad(stream, ((5, 10), (0, 0)))
    np.testing.assert_array_equal(frames, [padded[:200], padded[265:]])


@pytest.mark.parametrize("offset", [0, 2j])
@pytest.mark.parametrize("seam", [0, 31, 232])
def test_frames_are_the_same_past_the_cache(instruction_set, seam, offset):
    stream = noise(np.random.default_rng(4), (450, 3)) + np.complex64(offset * np.arange(3))
    places = [[-5, -5, 0, 0], [200, 231, 233, 0], [260, 260, 262, 0]]
    frames = cut(stream, seam, places, past_cache=True)
    np.testing.assert_array_equal(frames, cut(stream, seam, places))
    assert np.abs(frames[1].mean(axis=0)).max() < 0.3


def test_a_quiet_gap_tells_the_offset_until_it_is_forgotten(instruction_set):
    signal, offset = noise(np.random.default_rng(3), (700, 3)), np.complex64([0.02, -0.03j, 0])
    signal[:100] *= 1e-3
    stream = signal + offset
    frames = cut(stream, 50, [[0, 100, 100, 0], [300, 300, 300, 0], [500, 500, 500, 1]])
    np.testing.assert_allclose(frames[:2].reshape(-1, 3), signal[100:500], atol=5e-4)
    np.testing.assert_array_equal(frames[2], stream[500:])
