import numpy as np
import pytest
from gnuradio.arraysync import _kernels

from support.signals import noise

SHAPES = [(1, 1, 1), (2, 321, 1), (3, 17, 3), (2, 130, 8), (1, 33, 67), (1, 1531, 5)]


@pytest.mark.parametrize("shape", SHAPES)
def test_antenna_moments(instruction_set, shape):
    frames = noise(np.random.default_rng(0), shape) + np.complex64(0.5j)
    mean, power = _kernels.antenna_moments(frames)
    np.testing.assert_allclose(mean, frames.astype(complex).mean(axis=1), rtol=1e-12)
    np.testing.assert_allclose(
        power, (np.abs(frames.astype(complex)) ** 2).mean(axis=1), rtol=1e-12
    )


@pytest.mark.parametrize("shape", SHAPES)
def test_shift_and_scale(instruction_set, shape):
    rng = np.random.default_rng(0)
    frames, offset = noise(rng, shape), noise(rng, shape[::2])
    gain, out = rng.uniform(1, 2, shape[0]), np.empty_like(frames)
    _kernels.shift_and_scale(frames, offset, gain, out)
    np.testing.assert_allclose(out, (frames - offset[:, None]) * gain[:, None, None], rtol=1e-6)


def test_wrong_shapes_are_refused():
    frames = np.ones((2, 4, 3), np.complex64)
    with pytest.raises(ValueError, match=r"offset must have shape \(2, 3\)"):
        _kernels.shift_and_scale(frames, np.ones((2, 4)), np.ones(2), frames.copy())


def test_the_generic_path_is_always_there_and_unknown_ones_are_named():
    assert _kernels.instruction_sets()[-1] == "generic"
    with pytest.raises(ValueError, match="choose from .*generic"):
        _kernels.use_instruction_set("MMX")
