import numpy as np
import pytest
from gnuradio.arraysync import (
    Emulator,
    FrameFormat,
    HybridModel,
    InputError,
    PhaseNoise,
    TrainingSchedule,
)
from scipy.signal import welch

from support.signals import noise, ofdm_frames

FORMAT = FrameFormat.preset("mmwave", data_symbols=0)
SMALL = TrainingSchedule(8, 4, 2, 2, frames=5)


@pytest.mark.parametrize(
    "model", [PhaseNoise(), PhaseNoise(-95), PhaseNoise(-80, 20e6, 30e3, 2e6)], ids=str
)
def test_phase_noise_has_its_spectrum(model):
    phase = model.draw(1 << 21, 0)
    hertz, density = welch(phase, model.sample_rate, nperseg=1 << 14, detrend=False)
    shape = (1 + (hertz / model.zero_hz) ** 2) / (1 + (hertz / model.pole_hz) ** 2)
    ratio = density / 2 / (10 ** (model.level_dbc / 10) * shape)
    for octave in range(1, 13):
        assert abs(10 * np.log10(ratio[1 << octave : 2 << octave].mean())) < 0.7


def test_phase_noise_is_stationary_from_its_first_sample():
    firsts = [PhaseNoise().draw(1, seed)[0] for seed in range(1000)]
    assert np.var(firsts) == pytest.approx(10**-8.5 * (np.pi * 1e6 + 1.76e5), rel=0.12)


@pytest.mark.parametrize("switching", [True, False])
def test_the_schedule_is_quantised_and_partially_connected(switching):
    schedule = TrainingSchedule(64, 30, 8, 3, bits=3, switching=switching)
    assert np.allclose((schedule.precoders * 8) ** 8, 1, atol=1e-4)
    combiners = schedule.combiners
    assert ((combiners != 0).sum(axis=2) == 1).all()
    assert np.allclose((combiners.sum(axis=2) * 10**0.5) ** 8, 1, atol=1e-4)
    assert np.allclose(combiners.conj().transpose(0, 2, 1) @ combiners, np.eye(3), atol=1e-6)
    assert len(np.unique(schedule.subarrays, axis=0)) == (6 if switching else 1)


def test_each_subarrays_beam_covers_all_directions():
    pattern = np.abs(np.fft.fft(TrainingSchedule().precoders.reshape(-1, 8), 16)) ** 2 * 8
    assert (pattern[:, ::2] + pattern[:, 1::2]).min() > 0.2
    assert np.allclose(pattern.mean(axis=0), 1, atol=0.1)


def test_a_seed_gives_the_same_schedule_on_any_machine():
    assert TrainingSchedule().transmit_codes[0, :8].tolist() == [63, 7, 7, 63, 47, 23, 55, 15]
    assert np.array_equal(TrainingSchedule(frames=9).precoders, TrainingSchedule().precoders[:9])
    assert not np.allclose(TrainingSchedule(seed=1).precoders, TrainingSchedule().precoders)


def test_chains_get_unit_power():
    sent = ofdm_frames(FORMAT, 64, np.random.default_rng(0))[0]
    powers = [
        np.mean(np.abs(Emulator(FORMAT, HybridModel(), None, seed).frames(sent)[0]) ** 2)
        for seed in range(4)
    ]
    assert np.mean(powers) == pytest.approx(1, abs=0.1)


def test_paths_from_a_file_with_echoes_and_a_running_carrier(tmp_path):
    rng, lags = np.random.default_rng(0), [0, 7, 900]
    gains = noise(rng, (3, 4, 8))
    np.savez(tmp_path / "paths.npz", gains=1e-9 * gains, delays=np.add(lags, 50) / 1e6)
    model = HybridModel(SMALL, cfo=0.3, delay=2, paths=tmp_path / "paths.npz", sample_rate=1e6)
    sent = ofdm_frames(FORMAT, 7, rng)[0]
    received, truth = Emulator(FORMAT, model, None).frames(sent)

    steps = np.arange(7) % 5
    radiated = (sent * SMALL.precoders[steps, None]).reshape(-1, 8)
    antennas = sum(
        np.pad(radiated, ((lag + 2 + 3, 0), (0, 0)))[: len(radiated)] @ gain.T
        for lag, gain in zip(lags, gains / np.sqrt(3 * np.mean(np.abs(gains) ** 2)), strict=True)
    )
    phase = 2 * np.pi * 0.3 * np.arange(len(radiated)).reshape(7, -1) / 256 + truth["phase_noise"]
    expected = antennas.reshape(7, -1, 4) @ SMALL.combiners[steps].conj()
    expected = expected * np.exp(1j * phase)[..., None]
    first = np.vdot(expected, received)
    assert np.allclose(received, expected * first / abs(first), atol=1e-4)
    assert truth["step"].tolist() == steps.tolist()


def test_the_truth_describes_the_frame():
    model, sent = HybridModel(SMALL), ofdm_frames(FORMAT, 3, np.random.default_rng(0))[0]
    received, truth = Emulator(FORMAT, model, None).frames(np.pad(sent, ((0, 0), (0, 37), (0, 0))))
    phase = 2 * np.pi * truth["cfo"] * np.arange(FORMAT.frame_len) / 256 + truth["phase_noise"]
    steady = received[:, : FORMAT.frame_len] * np.exp(-1j * phase)[..., None]
    seen = np.fft.fft(FORMAT.bodies(steady)[:, 0], axis=1, norm="ortho").transpose(0, 2, 1)
    assert np.allclose(seen / FORMAT.training[0, 0], truth["channel"], atol=1e-4)
    matrices = model.propagation(FORMAT, truth["link"][0]).response(FORMAT)
    beamformed = SMALL.combiners[2].conj().T @ matrices @ SMALL.precoders[2]
    assert np.allclose(np.abs(beamformed.T), np.abs(truth["channel"][2]), atol=1e-4)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"gains": np.ones((2, 4, 8))}, "numpy.savez"),
        ({"gains": np.ones((2, 4, 8)), "delays": np.zeros(3)}, "must hold numbers"),
        ({"gains": np.ones((2, 8, 4)), "delays": np.zeros(2)}, "8 receive and 4 transmit"),
        ({"gains": np.ones((2, 4, 8)), "delays": [0, 1.0]}, "in seconds"),
        ({"gains": np.full((2, 4, 8), np.nan), "delays": [0, 0]}, "not finite"),
        (None, "cannot read"),
    ],
)
def test_bad_path_files(tmp_path, arrays, message):
    if arrays:
        np.savez(tmp_path / "paths.npz", **arrays)
    with pytest.raises(InputError, match=message):
        Emulator(FORMAT, HybridModel(SMALL, paths=tmp_path / "paths.npz"))


def test_bad_parameters():
    with pytest.raises(InputError, match="do not split"):
        TrainingSchedule(receive_chains=5)
    with pytest.raises(InputError, match="swap"):
        PhaseNoise(pole_hz=1e9)
    with pytest.raises(InputError, match="negative"):
        HybridModel(delay=(-1, 1))
    with pytest.raises(InputError, match="one user"):
        Emulator("uplink", HybridModel())
