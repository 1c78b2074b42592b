import numpy as np
import pytest
from gnuradio.arraysync import FrameFormat, InputError

from support.probe import Probe
from support.signals import noise

FORMAT = FrameFormat.preset("hst")


def some_frames(count=4, antennas=8):
    return noise(np.random.default_rng(2), (count, FORMAT.frame_len, antennas))


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_estimates_ignore_scale_and_scaled_fields_follow_it(scale):
    frames = some_frames()
    plain, scaled = (Probe(FORMAT, 8).process(frames * np.float32(s)) for s in (1, scale))
    np.testing.assert_allclose(scaled.symbols, plain.symbols, atol=1e-5)
    np.testing.assert_allclose(scaled.seen / scale, frames, rtol=1e-5)


@pytest.mark.parametrize("fault", [np.nan, np.inf, 0, 1 + 1j])
def test_an_unusable_frame_costs_only_itself(fault):
    frames = some_frames()
    clean = Probe(FORMAT, 8).process(frames)
    frames[1, slice(None) if np.isfinite(fault) else 5] = fault
    result = Probe(FORMAT, 8).process(frames)
    assert list(result.valid) == [True, False, True, True]
    assert np.isnan(result.cfo[1]).all() and np.isnan(result.symbols[1]).all()
    np.testing.assert_array_equal(result.symbols[[0, 2, 3]], clean.symbols[[0, 2, 3]])


def test_a_singular_frame_costs_only_itself():
    class Fragile(Probe):
        def _estimate(self, frames):
            if (frames[:, 0, 0] == 0).any():
                raise np.linalg.LinAlgError
            return super()._estimate(frames)

    frames = some_frames()
    frames[2, 0, 0] = 0
    assert list(Fragile(FORMAT, 8).process(frames).valid) == [True, True, False, True]


def test_dc_offset_is_removed_and_a_dead_antenna_reported():
    frames = some_frames()
    frames[..., 5] *= 0.01
    result = Probe(FORMAT, 8).process(frames + np.complex64(0.3j))
    np.testing.assert_allclose(result.seen, frames - frames.mean(axis=1, keepdims=True), atol=1e-5)
    assert (result.dead_antennas == (np.arange(8) == 5)).all()


def test_threads_change_nothing():
    frames = some_frames(40, 64)
    one, two = (Probe(FORMAT, 64, threads).process(frames) for threads in (1, 2))
    np.testing.assert_array_equal(one.symbols, two.symbols)


def test_one_frame_and_no_frames():
    assert Probe(FORMAT, 8).process(some_frames()[0]).symbols.shape == (1, 1, 3, 64)
    assert Probe(FORMAT, 8).process(some_frames(0)).symbols.shape == (0, 1, 3, 64)


@pytest.mark.parametrize(
    ("shape", "message"),
    [((1, 320, 4), "8 antennas but the frames have 4"), ((1, 319, 8), "320"), ((8,), "antennas")],
)
def test_wrong_shapes_are_named(shape, message):
    with pytest.raises(InputError, match=message):
        Probe(FORMAT, 8).process(np.ones(shape, np.complex64))
