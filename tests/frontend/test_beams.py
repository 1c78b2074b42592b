from fractions import Fraction

import numpy as np
import pytest
from gnuradio.arraysync import Beamformer, InputError, LinearArray, OffsetCompensator

from support.signals import noise


def test_a_wave_passes_its_own_beam_and_no_other():
    bank = Beamformer(LinearArray(64, 0.45))
    assert bank.beams == 57
    assert (np.diff(bank.angles) > 0).all()
    waves = np.exp(2j * np.pi * 0.45 * np.outer(np.cos(np.radians(bank.angles)), np.arange(64)))
    np.testing.assert_allclose(bank.process(waves[None])[0], np.eye(57), atol=1e-6)


@pytest.mark.parametrize(("antennas", "spacing"), [(1, 0.5), (2, 0.5), (7, 0.5), (8, 0.9)])
def test_default_beams_keep_all_the_power_from_half_a_wavelength_up(antennas, spacing):
    samples = noise(np.random.default_rng(0), (9, antennas))
    beams = Beamformer(LinearArray(antennas, spacing)).process(samples)
    assert np.linalg.norm(beams) ** 2 * antennas == pytest.approx(np.linalg.norm(samples) ** 2)


def test_each_branch_loses_its_offset_with_the_same_bits_however_it_is_cut():
    angles, count = np.array([0, 60, 135]), 40_000
    offsets = 0.1 + 0.4 * np.cos(np.radians(angles))
    samples = np.exp(2j * np.pi * np.outer(np.arange(count), offsets) / 64)
    whole = OffsetCompensator(64, 0.1, 0.4, angles).process(samples)
    np.testing.assert_allclose(whole, 1, atol=3e-7)
    bank = OffsetCompensator(64, 0.1, 0.4, angles)
    parts = [bank.process(part) for part in np.split(samples, [0, 1, 999, 16384, 16385, 33001])]
    np.testing.assert_array_equal(np.concatenate(parts), whole)


def test_retuning_keeps_the_phase():
    bank, ones = OffsetCompensator(64, [0.3, -1]), np.ones((100, 2))
    first = bank.process(ones)
    bank.tune(cfo=2)
    out = np.concatenate([first, bank.process(ones)])
    steps = np.angle(out[1:] / out[:-1]) * -64 / (2 * np.pi)
    np.testing.assert_allclose(steps, [[0.3, -1]] * 100 + [[2, 2]] * 99, atol=1e-5)


def test_no_drift_over_a_long_run():
    bank, ones = OffsetCompensator(64, 0.3137), np.ones((1_000_000, 1), np.complex64)
    for _ in range(20):
        out = bank.process(ones)
    cycles = Fraction(0.3137) / 64 * (20_000_000 - 1) % 1
    assert out[-1, 0] == pytest.approx(np.exp(-2j * np.pi * float(cycles)), abs=1e-7)


@pytest.mark.parametrize(
    ("misuse", "complaint"),
    [
        (lambda: Beamformer(8), "LinearArray"),
        (lambda: Beamformer(LinearArray(4), [-30]), "0 to 180"),
        (lambda: Beamformer(LinearArray(4), [30]).steer([1, 2]), "one for each beam"),
        (lambda: Beamformer(LinearArray(4)).process(np.ones((9, 3))), r"\(samples, 4\)"),
        (lambda: OffsetCompensator(64, np.nan), "cfo"),
        (lambda: OffsetCompensator(64, 0, 0.4), "angles"),
        (lambda: OffsetCompensator(64, [1, 2], 0, [1, 2, 3]), "each of 3 branches"),
    ],
)
def test_misuse_is_named(misuse, complaint):
    with pytest.raises(InputError, match=complaint):
        misuse()
