import numpy as np
import pytest
from gnuradio.arraysync import Conditioner, InputError
from hypothesis import given
from hypothesis import strategies as st

from support.signals import noise

STEERING = np.exp(2j * np.pi * np.array([0, 0.31, 0.77]))


def tones(frequencies, rate, count):
    """The same signal at any rate, from one direction."""
    phases = np.outer(np.arange(count) / rate, frequencies)
    return np.outer(np.exp(2j * np.pi * phases).mean(axis=1), STEERING)


def error_db(out, expected):
    return 10 * np.log10(np.mean(abs(out - expected) ** 2) / np.mean(abs(expected) ** 2))


@pytest.mark.parametrize(
    ("rate", "shift"),
    [(20e6, -1e6), (25e6, 2.5e6), (28e6, 0), (20.1e6, 0), (61.44e6, -7e6), (np.pi * 1e7, 1e3)],
)
def test_the_output_is_the_signal_at_its_own_rate_and_centre(rate, shift):
    frequencies = np.array([-9e6, -3.3e6, 0.1e6, 8.2e6])
    recorded = tones(frequencies + shift, rate, 6000)
    recorded[:, 1] = recorded[:, 1].conj()
    out = Conditioner(3, sample_rate=rate, signal_rate=20e6, shift=shift, mirror=[1]).process(
        recorded
    )
    assert len(out) == np.ceil(6000 * 20e6 / rate)
    assert error_db(out[40:-40], tones(frequencies, 20e6, len(out))[40:-40]) < -65


def test_a_lower_rate_is_raised():
    out = Conditioner(3, sample_rate=7, signal_rate=20).process(tones([-3.2, 1], 7, 900))
    assert error_db(out[99:-99], tones([-3.2, 1], 20, len(out))[99:-99]) < -65


@pytest.mark.parametrize("frequency", [10.8, -13, 24])
def test_a_neighbour_does_not_fold_into_the_band(frequency):
    out = Conditioner(3, sample_rate=50, signal_rate=20).process(tones([frequency], 50, 2000))
    assert 20 * np.log10(abs(out[40:-40]).max()) < -65


@given(st.sampled_from([0.3, 1, 1.005, 1.4, 9]), st.lists(st.integers(0, 700), max_size=6))
def test_pieces_give_what_the_whole_gives(ratio, cuts):
    samples = noise(np.random.default_rng(0), (700, 2), 1)
    conditioner = Conditioner(2, sample_rate=ratio, signal_rate=1, shift=0.1, mirror=True)
    pieces = [*map(conditioner.feed, np.split(samples, sorted(cuts))), conditioner.finish()]
    np.testing.assert_allclose(np.concatenate(pieces), conditioner.process(samples), atol=2e-6)


def test_a_bad_sample_stays_one_bad_sample():
    samples = np.ones((500, 2), np.complex64)
    samples[250, 1] = np.nan
    out = Conditioner(2, sample_rate=25, signal_rate=20).process(samples)
    assert np.argwhere(~np.isfinite(out)).tolist() == [[200, 1]]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"shift": 1e6}, "give sample_rate"),
        ({"sample_rate": 25e6, "shift": 2.412e9}, "not its frequency"),
        ({"sample_rate": 25e6, "signal_rate": 20}, "both in hertz"),
        ({"mirror": [2]}, "from 0 to 1"),
        ({"mirror": 1}, "list of channels"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(InputError, match=cause):
        Conditioner(2, **options)
