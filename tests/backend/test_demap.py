import numpy as np
import pytest
from gnuradio.arraysync import InputError
from gnuradio.arraysync.backend.demap import llrs
from gnuradio.arraysync.waveform.constellation import MODULATIONS, constellation

from support.signals import noise


def plain_llrs(symbols, variance, points):
    count = len(points).bit_length() - 1
    distances = np.abs(symbols[..., None] - points) ** 2 / variance[..., None]
    ones = [np.arange(len(points)) >> shift & 1 == 1 for shift in reversed(range(count))]
    return np.stack([distances[..., o].min(-1) - distances[..., ~o].min(-1) for o in ones], -1)


@pytest.mark.parametrize("modulation", MODULATIONS)
def test_llrs_are_the_distances_to_the_nearest_zero_and_one(modulation, instruction_set):
    rng, points = np.random.default_rng(0), constellation(modulation).points
    symbols, variance = noise(rng, (3, 2999)), rng.uniform(0.1, 1, (3, 2999))
    expected = plain_llrs(symbols, variance, points)
    np.testing.assert_allclose(llrs(symbols, variance, modulation), expected, atol=1e-3)
    relabelled = rng.permutation(points)
    expected = plain_llrs(symbols, variance, relabelled)
    np.testing.assert_allclose(llrs(symbols, variance, relabelled), expected, atol=1e-3)


@pytest.mark.parametrize("modulation", MODULATIONS)
def test_negative_llrs_are_the_ones_that_were_sent(modulation):
    data = bytes(range(240))
    bits = llrs(constellation(modulation).from_bytes(data), 0.1, modulation) < 0
    assert np.packbits(bits).tobytes() == data


def test_what_is_not_known_is_an_erasure(instruction_set):
    assert not llrs([np.nan, 1, 1, 1], [1, 0, np.nan, np.inf], "qam16").any()
    with pytest.raises(InputError, match="not 3"):
        llrs([1], 1, [1, 1j, -1])
