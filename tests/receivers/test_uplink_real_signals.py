"""What the paper leaves out: unequal users, real arrays, other formats, and frames of no use."""

import numpy as np
import pytest
from gnuradio.arraysync import FrameFormat, LinearArray, Transmitter, UplinkReceiver
from hypothesis import given
from hypothesis import strategies as st

from support.signals import error_rate, noise, ofdm_frames
from support.uplink import FOUR, TEN, errors, random_angles, uplink

preset = FrameFormat.preset
TWO = (60, 120)
PAIR, WIFI = preset("uplink", users=2), preset("wifi", users=2, data_symbols=12)
CROWD = preset("uplink", users=10, data_symbols=2)


def receive(fmt, frames, method="auto", **options):
    return UplinkReceiver(fmt, LinearArray(frames.shape[2]), method=method, **options).process(
        frames
    )


def with_own_pilots(fmt):
    document = fmt.to_dict()
    document["users"][1]["pilot_symbols"] = [[0, 1], [0, -1], [-1, 0], [0, 1]]
    return FrameFormat.from_dict(document)


# Format, antennas, angles, SNR, the channel's other settings.
HARD_LINKS = {
    "half a spacing": (preset("uplink"), 32, FOUR, 15, {"cfo": (0.5, -0.5, 0.5, -0.5)}),
    "beyond half a spacing": (WIFI, 8, TWO, 20, {"cfo": (0.7, -0.7)}),
    "one direction": (preset("uplink"), 64, (90,) * 4, 15, {}),
    "wide spread": (preset("uplink"), 8, FOUR, 20, {"spread": 60}),
    "20 dB apart": (PAIR, 8, TWO, 20, {"power_db": (20, 0), "cfo": 0.5}),
    "20 dB apart, overlapping": (
        preset("uplink"),
        64,
        random_angles,
        12,
        {"power_db": (20, 0, 0, 20), "cfo": 0.5},
    ),
    "20 dB apart, in turns": (WIFI, 8, TWO, 15, {"power_db": (0, 20), "delay": (0.5, 3.3)}),
    "different delays": (preset("uplink", cp_len=16), 16, FOUR, 20, {"delay": (-2, 0, 2, 4)}),
    "longer channels": (
        preset("uplink", users=2, cp_len=16, channel_taps=8),
        8,
        TWO,
        20,
        {"taps": 13},
    ),
    "two training symbols": (preset("uplink", training_symbols=2), 16, FOUR, 20, {"cfo": 0.5}),
    "five users": (preset("uplink", users=5), 12, (30, 60, 90, 120, 150), 22, {"spread": 20}),
    "seven users": (preset("uplink", users=7), 64, TEN[:7], 12, {"cfo": 0.5}),
    "fourteen users": (
        preset("uplink", users=14, data_symbols=1),
        256,
        np.linspace(25, 155, 14),
        10,
        {"spread": 2},
    ),
    "one user on one antenna": (preset("wifi"), 1, (90,), 30, {}),
    "own carriers": (preset("interleaved", training_symbols=1), 2, FOUR, 30, {"spread": 40}),
    "own pilots": (with_own_pilots(WIFI), 4, TWO, 25, {}),
    "odd FFT length": (preset("uplink", users=2, fft_len=75, modulation="bpsk"), 3, TWO, 20, {}),
    "64-QAM": (preset("uplink", users=3, fft_len=128, modulation="qam64"), 16, FOUR[:3], 25, {}),
}


@pytest.mark.parametrize("name", HARD_LINKS)
def test_auto_decodes(name):
    fmt, antennas, angles, snr_db, settings = HARD_LINKS[name]
    frames, truth = uplink(fmt, antennas, angles, snr_db, 12, **settings)
    mse, ser = errors(fmt, receive(fmt, frames), truth)
    assert mse < 1e-6
    assert ser < 0.01


@pytest.mark.parametrize("method", ["fs-beam", "fs-beam-ug"])
@pytest.mark.parametrize("fmt", [PAIR, WIFI], ids=["together", "in turns"])
def test_the_papers_methods_reach_half_a_spacing(method, fmt):
    frames, truth = uplink(fmt, 32, TWO, 15, 10, cfo=(0.5, -0.5))
    mse, ser = errors(fmt, receive(fmt, frames, method), truth)
    assert mse < 2e-5
    assert ser < 0.005


@pytest.mark.parametrize("method", ["auto", "fs-beam"])
@pytest.mark.parametrize("fmt", [PAIR, WIFI], ids=["together", "in turns"])
@pytest.mark.parametrize("cfo", [0.9, -1.2, 3.0])
def test_an_offset_out_of_reach_gives_nan_not_a_wrong_answer(cfo, fmt, method):
    frames, _ = uplink(fmt, 16, TWO, 20, 5, cfo=(0.1, cfo))
    result = receive(fmt, frames, method)
    assert np.isnan(result.cfo[:, 1]).all()
    np.testing.assert_allclose(result.cfo[:, 0], 0.1, atol=0.02)


@pytest.mark.parametrize(("users", "antennas"), [(2, 8), (4, 64), (6, 64)])
def test_auto_needs_no_calibration(users, antennas):
    fmt, rng = preset("uplink", users=users), np.random.default_rng(0)
    frames, truth = uplink(fmt, antennas, TEN[1 : users + 1], 20, 8)
    gains = 10 ** rng.uniform(-0.5, 0, antennas) * np.exp(2j * np.pi * rng.random(antennas))
    mse, ser = errors(fmt, receive(fmt, frames * gains), truth)
    assert mse < 2e-7
    assert ser < 0.01


@pytest.mark.parametrize(
    ("fmt", "angles"), [(preset("uplink"), FOUR), (CROWD, TEN)], ids=["four", "ten"]
)
def test_users_who_all_send_padding(fmt, angles):
    def padding(fmt, frames, _):
        grid = np.full((frames, len(angles), fmt.data_symbols, 64), fmt.constellation.points[0])
        return Transmitter(fmt).modulate(grid), grid

    frames, truth = uplink(fmt, 128, angles, 10, 4, signal=padding)
    mse, ser = errors(fmt, receive(fmt, frames), truth)
    assert mse < 2e-6
    assert ser < 0.005


@pytest.mark.parametrize(
    ("fmt", "antennas"),
    [
        (preset("wifi"), 2),
        (preset("wifi", data_symbols=0), 4),
        (WIFI, 4),
        (PAIR, 4),
        (preset("interleaved", training_symbols=1), 2),
    ],
    ids=["guard bands", "no data", "in turns", "together", "own carriers"],
)
def test_the_direction_of_a_single_path_is_near_its_bound(fmt, antennas):
    rng, noise_power = np.random.default_rng(0), 10**-2.5
    angles = np.radians((70, 120, 50, 100)[: len(fmt.users)])
    steering = np.exp(1j * np.pi * np.outer(np.cos(angles), np.arange(antennas)))
    frames = ofdm_frames(fmt, 200, rng)[0] @ steering
    result = receive(fmt, frames + noise(rng, frames.shape, noise_power))
    # Cramér-Rao, for the phase step between neighbours and from the training alone.
    snr = (np.abs(fmt.training) ** 2).sum(axis=(1, 2)) / noise_power
    bound = np.sqrt(6 / (snr * antennas * (antennas**2 - 1))) / (np.pi * np.sin(angles))
    error = (np.radians(result.doa[..., 0]) - angles) / bound
    assert np.sqrt(np.mean(error**2)) < 1.3
    assert np.abs(error).max() < 5


def test_subarrays_of_unknown_phase_still_give_directions_and_separate_a_crowd():
    frames, truth = uplink(CROWD, 128, TEN, 15, 4)
    frames *= np.repeat(np.exp([0, 2.5j]), 64)
    result = UplinkReceiver(CROWD, LinearArray(128, subarrays=2)).process(frames)
    assert errors(CROWD, result, truth)[1] < 0.005
    np.testing.assert_allclose(result.doa[..., 0], truth.doa, atol=2)


@pytest.mark.parametrize(
    "fmt", [preset("uplink", users=2, cp_len=16), WIFI], ids=["together", "in turns"]
)
@pytest.mark.parametrize("fault", ["zero", "noisy", "late", "dc", "interferer"])
def test_faults_of_the_array(fmt, fault):
    rng = np.random.default_rng(0)
    frames, truth = uplink(fmt, 8, TWO, 22, 15, spread=15)
    if fault == "zero":
        frames[..., 3] = 0
    elif fault == "noisy":
        frames[..., 3] = noise(rng, frames.shape[:2])
    elif fault == "late":
        frames[..., ::2] = np.roll(frames[..., ::2], 2, axis=1)
    elif fault == "dc":
        frames += noise(rng, 8, 0.2)
    else:
        frames += noise(rng, (*frames.shape[:2], 1), 0.3)
    mse, ser = errors(fmt, receive(fmt, frames), truth)
    assert mse < 1e-5
    assert ser < 0.02


@pytest.mark.parametrize(
    "fmt",
    [
        preset("uplink", users=2, data_symbols=200),
        preset("wifi", users=2, data_symbols=200, modulation="qam16"),
    ],
    ids=["no pilots", "pilots"],
)
def test_each_users_phase_is_followed_through_a_long_frame(fmt):
    rng, frames, sent = np.random.default_rng(0), 0, []
    for user in range(2):
        own, truth = uplink(
            fmt, 8, TWO, 28, 2, spread=20, power_db=np.where(np.arange(2) == user, 0, -300)
        )
        wander = np.cumsum(rng.normal(0, 0.003, fmt.frame_len))
        frames = frames + own * np.exp(1j * wander)[:, None]
        sent.append(truth.symbols[:, user])
    assert error_rate(receive(fmt, frames).symbols, np.stack(sent, axis=1), "qam16") < 1e-3


@pytest.mark.parametrize("method", ["auto", "fs-beam-ug"])
@pytest.mark.parametrize("snr_db", [15, 200])
@pytest.mark.parametrize(
    ("fmt", "antennas", "angles"),
    [(preset("uplink"), 32, FOUR), (PAIR, 8, TWO), (WIFI, 4, TWO), (CROWD, 128, TEN)],
    ids=["four", "two", "in turns", "ten"],
)
def test_a_silent_user_gets_nan_and_spoils_no_other(fmt, antennas, angles, snr_db, method):
    silent = np.arange(len(angles)) % 3 == 1
    frames, truth = uplink(fmt, antennas, angles, snr_db, 6, power_db=-300 * silent)
    result = receive(fmt, frames, method)
    assert result.valid.all()
    for field in (result.cfo, result.snr_db, result.doa, result.symbols, result.channel):
        assert np.isnan(field[:, silent]).all()
        assert np.isfinite(field[:, ~silent]).all()
    assert error_rate(result.symbols[:, ~silent], truth.symbols[:, ~silent], fmt.modulation) < 0.02


@pytest.mark.parametrize("method", UplinkReceiver.METHODS)
@pytest.mark.parametrize(
    ("fmt", "antennas"),
    [(PAIR, 2), (preset("uplink"), 16), (WIFI, 8), (CROWD, 32)],
    ids=["two", "four", "in turns", "ten"],
)
def test_frames_without_the_training_are_invalid(fmt, antennas, method):
    rng, shape = np.random.default_rng(0), (5, fmt.frame_len, antennas)
    wave = np.exp(1j * rng.uniform(-3, 3, (5, 1, 1)) * np.arange(antennas))
    tone = wave * np.exp(1j * rng.uniform(-3, 3, (5, 1, 1)) * np.arange(fmt.frame_len)[:, None])
    payload = uplink(preset("wifi"), antennas, (70,), 25, 5)[0][:, 240 : 240 + fmt.frame_len]
    late_start = noise(rng, shape) * (np.arange(fmt.frame_len) >= fmt.body_starts[-1])[:, None]
    frames = [noise(rng, shape), tone, tone + noise(rng, shape, 2), payload, late_start]
    result = receive(
        fmt, np.concatenate([*frames, np.zeros(shape), np.full(shape, np.nan)]), method
    )
    assert not result.valid.any()
    assert np.isnan(result.cfo).all()


@pytest.mark.parametrize("fmt", [preset("uplink", cp_len=16), WIFI], ids=["together", "in turns"])
def test_noiseless_frames_give_the_truth(fmt):
    frames, truth = uplink(fmt, 8, FOUR[: len(fmt.users)], 300, 5, spread=30, cfo=0.5)
    receiver = UplinkReceiver(fmt, LinearArray(8))
    result = receiver.process(1e-7 * frames)
    np.testing.assert_allclose(result.cfo, truth.cfo, atol=1e-5)
    np.testing.assert_allclose(result.symbols * (truth.symbols != 0), truth.symbols, atol=0.02)
    expected = np.zeros_like(result.channel)
    expected[:, :, np.isin(receiver.delays, range(fmt.channel_taps))] = truth.taps
    np.testing.assert_allclose(1e7 * result.channel, expected, atol=0.02)


@given(
    users=st.integers(1, 3),
    extra_antennas=st.integers(2, 17),
    fft_len=st.sampled_from([48, 64, 100]),
    taps=st.integers(1, 8),
    slack=st.integers(0, 8),
    training_symbols=st.integers(1, 3),
    data_symbols=st.integers(1, 18),
    preamble=st.sampled_from([None, "ga64"]),
)
def test_any_format_decodes(users, extra_antennas, taps, slack, **changes):
    fmt = preset("uplink", users=users, channel_taps=taps, cp_len=taps - 1 + slack, **changes)
    frames, truth = uplink(fmt, users + extra_antennas, FOUR[:users], 40, 2, spread=40, cfo=0.5)
    mse, ser = errors(fmt, receive(fmt, frames), truth)
    assert mse < 1e-6
    assert ser < 0.005
