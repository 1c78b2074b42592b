"""With `track`, a steady link is resumed from its last frames, and acquired anew if it changes."""

import numpy as np
import pytest
from gnuradio import arraysync
from gnuradio.arraysync import FrameFormat, LinearArray

from support.rays import Rays, error_rates, line, ray_link
from support.signals import noise

NAMES = ["hst", "hst, still", "interleaved", "cfo-doa", "mmwave"]


def setup(name, count, cfo, seed=0):
    if name in ("interleaved", "cfo-doa"):
        fmt = FrameFormat.preset(name, users=2, training_symbols=1, data_symbols=12)
        users = [Rays(60, cfo=cfo), Rays(110, cfo=cfo - 0.15)]
    else:
        fmt = FrameFormat.preset("wifi", data_symbols=8)
        users = [Rays(90, 90, 200, 1, 5, cfo, array_doppler=0.08 * (name == "hst"))]
    link = ray_link(fmt, line(4), users, 22, count, np.random.default_rng(seed))
    kind = getattr(arraysync, name.split(",")[0].title().replace("-", "") + "Receiver")
    return (
        fmt,
        link,
        kind(fmt, 4 if name in ("interleaved", "mmwave") else LinearArray(4), track=True),
    )


@pytest.mark.parametrize("name", NAMES)
def test_a_resumed_link_follows_a_jump_and_rejects_noise(name):
    fmt, steady, receiver = setup(name, 14, 0.1)
    _, jumped, _ = setup(name, 4, -0.1, seed=1)
    before = receiver.process(steady.frames)
    assert receiver._steady.start is not None
    stray = noise(np.random.default_rng(2), jumped.frames[:2].shape)
    after = receiver.process(np.concatenate([stray, jumped.frames]))
    assert after.valid.tolist() == [False] * 2 + [True] * 4
    np.testing.assert_allclose(before.cfo, steady.cfo, atol=3e-3)
    np.testing.assert_allclose(after.cfo[2:], jumped.cfo, atol=3e-3)
    assert error_rates(fmt, before.symbols, steady.sent).max() < 0.01
    assert error_rates(fmt, after.symbols[2:], jumped.sent).max() < 0.01
    receiver.reset()
    assert receiver._steady.start is None


@pytest.mark.parametrize("name", NAMES)
def test_a_resumed_link_does_not_depend_on_its_batches(name):
    _, link, receiver = setup(name, 14, 0.1)
    whole = receiver.process(link.frames)
    receiver.reset()
    parts = [receiver.process(part) for part in np.split(link.frames, [3, 7, 10])]
    for field in ("cfo", "symbols"):
        split = np.concatenate([getattr(part, field) for part in parts])
        np.testing.assert_array_equal(split, getattr(whole, field))
