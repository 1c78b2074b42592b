import numpy as np
import pytest
from gnuradio.arraysync import _kernels

from support.signals import noise

ROWS, TAPS = 37, 3
SETTINGS = {
    "iterations": 5,
    "settled": 0.02,
    "reach": 0.8,
    "promising_share": 0.2,
    "least_left_over": 1e-5,
}


def link(antennas, width, qualifying_ratio=1.0):
    """Two users, one of whom fills beams on both sides of beam 0."""
    rng = np.random.default_rng(antennas)
    signals = np.linalg.qr(noise(rng, (2, ROWS, TAPS)))[0]
    times = np.linspace([-3, -2], [3, 4], ROWS).T
    steering = np.exp(2j * np.pi * np.outer([0.003, 0.31], np.arange(antennas)))
    waves = signals @ noise(rng, (2, TAPS, 1), 9) * np.exp(1j * times.T * [0.25, -0.1]).T[..., None]
    frames = noise(rng, (1, ROWS + 2, antennas), 0.01)
    frames[0, 2:] += (waves * steering[:, None]).sum(axis=0)
    runs = [
        [((b - half) % (2 * antennas), 2 * half + 1) for b in range(2 * antennas)]
        for half in (width // 2, width // 2 + 1)
    ]
    return SETTINGS | {
        "frames": frames,
        "starts": [2],
        "fft_len": ROWS,
        "gain": [0.5],
        "cfo": np.zeros((1, 2)),
        "bases": signals.conj().swapaxes(1, 2),
        "estimators": noise(rng, (2, TAPS, ROWS)),
        "times": times,
        "windows": runs[0],
        "surroundings": runs[1],
        "qualifying_ratio": qualifying_ratio,
        "rough_start": width >= 8,
    }


def terms_at(cfo, basis, times, beams):
    aligned = beams * np.exp(-1j * cfo * times)[:, None]
    timed = aligned * times[:, None]
    fits, slopes = basis @ aligned, basis @ timed
    energies = [(np.abs(x) ** 2).sum(axis=0) for x in (aligned, fits, timed, slopes)]
    return np.array(
        [*energies[:2], (fits.conj() * slopes).imag.sum(axis=0), energies[2] - energies[3]]
    )


@pytest.mark.parametrize("qualifying_ratio", [1.0, 1e9])
@pytest.mark.parametrize(("antennas", "width"), [(5, 3), (19, 3), (32, 9), (67, 11)])
def test_fs_beam_ends_on_the_papers_equations(instruction_set, antennas, width, qualifying_ratio):
    given = link(antennas, width, qualifying_ratio)
    found = {name: value[0] for name, value in _kernels.fs_beam(**given).items()}
    beams = np.fft.fft(0.5 * given["frames"][0, 2:], 2 * antennas, norm="ortho")
    np.testing.assert_allclose(
        _kernels.form_beams(given["frames"], [2], ROWS, [0.5])[0], beams, atol=1e-5
    )
    np.testing.assert_allclose(found["received"], (np.abs(beams) ** 2).sum(axis=0), rtol=1e-4)
    np.testing.assert_allclose(found["cfo"], [0.25, -0.1], atol=0.02)
    windows = (np.array(given["windows"])[:, :1] + np.arange(width)) % (2 * antennas)
    for k, (cfo, times) in enumerate(zip(found["fitted_cfo"], given["times"], strict=True)):
        terms = terms_at(cfo, given["bases"][k], times, beams)
        sums, best = terms[:, windows].sum(axis=2), found["direction"][k]
        assert best == ((sums[1] + sums[2] ** 2 / sums[3]) / sums[0]).argmax()
        np.testing.assert_allclose(found["sums"][k], sums[:, best], rtol=1e-4, atol=1e-3)
        assert found["cfo"][k] == pytest.approx(cfo + sums[2, best] / sums[3, best], abs=1e-5)
        ratios = terms[1] / (terms[0] - terms[1])
        qualified = ratios >= qualifying_ratio
        qualified[windows[best]] |= not qualified.any()
        np.testing.assert_allclose(found["ratios"][k], ratios * qualified, rtol=5e-3)
        assert found["left_over"][k] == pytest.approx((terms[0] - terms[1])[qualified].mean(), 5e-3)
        branches = given["estimators"][k] * np.exp(-1j * cfo * times) @ beams * qualified
        taps = np.fft.ifft(branches, norm="ortho")[:, :antennas]
        np.testing.assert_allclose(found["taps"][k], taps, atol=1e-4)
        np.testing.assert_allclose(found["gram"][k], branches.conj() @ branches.T, 1e-4, 1e-3)


def test_fs_beam_survives_nan_and_refuses_windows_outside_the_beams(instruction_set):
    given = link(8, 3)
    found = _kernels.fs_beam(**given | {"frames": given["frames"] * np.nan})
    assert not found["ratios"].any()
    assert not found["taps"].any()
    for windows in ([(17, 1)], [(0, -1)]):
        with pytest.raises(ValueError, match="among the beams"):
            _kernels.fs_beam(**given | {"windows": windows, "surroundings": windows})


@pytest.mark.parametrize("beams", [1, 16, 37])
def test_filter_beams(instruction_set, beams):
    rng = np.random.default_rng(0)
    taps = noise(rng, (2, 3, 5, beams))
    power, floor, scale = rng.uniform(0.5, 1.5, (3, 2, 3, 5, 1))
    weights = power / (power + floor) ** 2
    excess = (weights * (np.abs(taps * scale) ** 2 - floor)).sum(axis=2, keepdims=True)
    excess /= (weights * power).sum(axis=2, keepdims=True)
    smooth = (np.roll(excess, 1, axis=3) + 2 * excess + np.roll(excess, -1, axis=3)) / 4
    signal = power * np.maximum(smooth, 0)
    expected = taps * scale * signal / (signal + floor)
    _kernels.filter_beams(taps, power[..., 0], floor[..., 0], scale[..., 0])
    np.testing.assert_allclose(taps, expected, atol=1e-5)
