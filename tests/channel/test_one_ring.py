import numpy as np
import pytest
from gnuradio.arraysync import FrameFormat, InputError, LinearArray, OneRingModel

PAIR = FrameFormat.preset("uplink", users=2)


def draws(model, count, fmt=PAIR):
    rng = np.random.default_rng(0)
    return [model.draw(fmt, rng, frame) for frame in range(count)]


def test_each_user_has_the_covariance_of_its_own_sector_and_power():
    model = OneRingModel(LinearArray(12, 0.4), (40, 110), spread=(5, 20), power_db=(0, -10))
    taps = np.array([channel.taps for channel in draws(model, 300)])
    for k, (angle, spread, power) in enumerate([(40, 5, 1), (110, 20, 0.1)]):
        cosines = np.cos(np.radians(angle + np.linspace(-spread, spread, 501)))
        expected = np.exp(2j * np.pi * 0.4 * np.outer(np.arange(12), cosines)).mean(axis=1)
        measured = (taps[:, k] * taps[:, k, :, :1].conj()).sum(axis=1).mean(axis=0)
        np.testing.assert_allclose(measured / power, expected, atol=0.07)


def test_ranges_are_drawn_for_each_frame_and_reported():
    model = OneRingModel(LinearArray(2), [(30, 60), 120], spread=0, cfo=[0.1, (-0.3, -0.2)])
    channels = draws(model, 50)
    doa, cfo = (np.array([channel.truth[key] for channel in channels]) for key in ("doa", "cfo"))
    assert 30 <= doa[:, 0].min() < 35 and 55 < doa[:, 0].max() <= 60 and (doa[:, 1] == 120).all()
    assert (cfo[:, 0] == 0.1).all() and (np.abs(cfo[:, 1] + 0.25) <= 0.05).all()
    turns = np.array([channel.taps[:, 0, 1] / channel.taps[:, 0, 0] for channel in channels])
    np.testing.assert_allclose(
        turns, np.exp(1j * np.pi * np.cos(np.radians(doa[..., 0]))), atol=1e-4
    )


def test_a_bare_tuple_of_offsets_is_one_range():
    offsets = np.array([c.truth["cfo"] for c in draws(OneRingModel(LinearArray(2)), 50)])
    assert (offsets.min(axis=0) < -0.15).all() and (offsets.max(axis=0) > 0.15).all()


@pytest.mark.parametrize("delay", [3, 8.4])
def test_delay_turns_the_phase_across_the_band(delay):
    (plain,), (late,) = (draws(OneRingModel(LinearArray(2), delay=[0, d]), 1) for d in (0, delay))
    frequencies = np.fft.fftfreq(64)
    expected = np.fft.fft(plain.taps, 64, axis=1)
    expected[1] *= np.exp(-2j * np.pi * delay * frequencies)[:, None]
    inner = np.abs(frequencies) < 0.35
    np.testing.assert_allclose(
        np.fft.fft(late.taps, 64, axis=1)[:, inner], expected[:, inner], rtol=0.06
    )


@pytest.mark.parametrize(("users", "angles"), [(2, [60, 120]), (4, [30, 60, 120, 150])])
def test_users_stand_at_the_papers_angles(users, angles):
    (channel,) = draws(OneRingModel(LinearArray(2)), 1, FrameFormat.preset("uplink", users=users))
    assert channel.truth["doa"].ravel().tolist() == angles


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"angles": [30, 200]}, "angles must lie between 0 and 180"),
        ({"angles": [30, 60, 90]}, "3 entries but the format has 2"),
        ({"delay": -1}, "delay must lie"),
        ({"cfo": (0.2, -0.2)}, "range"),
        ({"spread": "wide"}, "spread"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        draws(OneRingModel(LinearArray(4), **settings), 1)
