"""Wrong phases are told from echoes, by traffic alone."""

import numpy as np
import pytest
from gnuradio.arraysync import Array, LinearArray
from gnuradio.arraysync.frontend.phase_check import PhaseCheck

from support.signals import noise

ARRAYS = [LinearArray(3), LinearArray(4), LinearArray(8), Array.circular(5, 0.4), LinearArray(32)]
TRIALS = 100


def share_marked(array, channel, users=1):
    """Of channels `channel(rng)`, one for each user, at 20 dB."""
    rng, check, marked = np.random.default_rng(5), PhaseCheck(array), 0
    signals, floor = noise(rng, (12_400, users)), noise(rng, (12_400, array.antennas), 0.01)
    for _ in range(TRIALS):
        check.reset()
        check.feed(signals @ channel(rng, users) + floor)
        marked += check.wrong
    return marked / TRIALS


def waves(array, rng, users, paths=1):
    return array.steering(rng.uniform(0, 360, (users, paths)))


@pytest.mark.parametrize("array", ARRAYS, ids=repr)
@pytest.mark.parametrize("echoes_db", [-40, -10, 0, 20])
def test_echoes_rarely_pass_for_wrong_phases(array, echoes_db):
    def channel(rng, users):
        gains = np.r_[1, noise(rng, 8, 10 ** (echoes_db / 10) / 8)]
        return gains @ waves(array, rng, users, 9)

    assert share_marked(array, channel) <= 0.03


@pytest.mark.parametrize(
    ("array", "users", "least"),
    list(
        zip([*ARRAYS, ARRAYS[2]], [1, 1, 1, 1, 1, 2], [0.4, 0.8, 0.9, 0.8, 0.9, 0.9], strict=True)
    ),
    ids=repr,
)
def test_scrambled_phases_are_marked(array, users, least):
    """On few antennas, random phases often fit some direction."""

    def channel(rng, users):
        errors = np.exp(2j * np.pi * rng.random(array.antennas))
        return waves(array, rng, users)[:, 0] * errors * rng.uniform(0.98, 1.02, array.antennas)

    assert share_marked(array, channel, users) >= least


def test_phases_between_subarrays_are_not_judged():
    def channel(rng, users):
        return waves(ARRAYS[2], rng, users)[:, 0] * np.repeat(np.exp(7j * rng.random(2)), 4)

    assert share_marked(LinearArray(8, subarrays=2), channel) == 0
    assert share_marked(LinearArray(8), channel) > 0.4


@pytest.mark.parametrize("value", [0, 1, np.nan, np.inf])
def test_samples_without_a_signal_decide_nothing(value):
    assert PhaseCheck(ARRAYS[1]).feed(np.full((50_000, 4), value, np.complex64)) == []
