"""The mmWave receiver against truth and the hybrid bound, on the paper's setup."""

from functools import cache

import numpy as np
import pytest
from gnuradio.arraysync import FrameFormat, InputError, MmwaveReceiver, PhaseNoise
from gnuradio.arraysync.analysis.bounds.mmwave import hybrid_bound

from support.mmwave import link
from support.signals import noise

# Level, SNR, and the offset MSE of a plain NumPy version of the paper's alternating updates.
ROWS = [(-85, -10, 3.2e-4), (-85, 0, 1.5e-4), (-85, 20, 1.5e-4), (-95, 20, 4.3e-5)]


def db(ratio):
    return 10 * np.log10(ratio)


@cache
def case(level, snr_db, chains=4, symbols=2, frames=600):
    fmt = FrameFormat.preset("mmwave", training_symbols=symbols, data_symbols=0)
    drawn = link(fmt, frames, chains, snr_db, level, seed=chains + symbols)
    bounds = [hybrid_bound(fmt, taps, snr_db, PhaseNoise(level)) for taps in drawn.taps[:12]]
    return fmt, drawn, {name: np.mean([vars(b)[name] for b in bounds]) for name in vars(bounds[0])}


def offset_mse(fmt, drawn, method, phase_noise):
    chains = drawn.received.shape[2]
    result = MmwaveReceiver(fmt, chains, method, phase_noise).process(drawn.received)
    assert result.valid.mean() > 0.995
    return np.nanmean((result.cfo[:, 0] - drawn.cfo) ** 2)


@pytest.mark.parametrize("told", [True, False])
@pytest.mark.parametrize(("level", "snr_db"), [row[:2] for row in ROWS])
def test_auto_reaches_the_hybrid_bound(level, snr_db, told):
    fmt, drawn, bound = case(level, snr_db)
    mse = offset_mse(fmt, drawn, "auto", PhaseNoise(level) if told else None)
    assert -0.7 < db(mse / bound["cfo"]) < 1.5


def test_the_prefixes_make_up_for_a_weak_frames_channel_fit():
    fmt, drawn, bound = case(-85, -10)
    assert db(offset_mse(fmt, drawn, "auto", PhaseNoise()) / bound["cfo"]) < 0.4


@pytest.mark.parametrize("symbols", [1, 2, 4])
def test_zadoff_chu_training_whose_offset_looks_like_a_delay(symbols):
    document = FrameFormat.preset("mmwave", data_symbols=0).to_dict()
    chirp = -np.pi * np.arange(256) ** 2 / 256
    document["users"] = [{"training": [np.c_[np.cos(chirp), np.sin(chirp)].tolist()] * symbols}]
    fmt = FrameFormat.from_dict(document)
    for cfo in (-0.4, 0.03, 0.33):
        drawn = link(fmt, 12, snr_db=5, cfo=cfo)
        assert offset_mse(fmt, drawn, "auto", None) < 1.5e-3 / symbols**2


@pytest.mark.parametrize("method", ["lmmse-em", "ekf-rts-em"])
@pytest.mark.parametrize(("level", "snr_db", "reference"), ROWS)
def test_the_papers_methods(method, level, snr_db, reference):
    fmt, drawn, _ = case(level, snr_db)
    assert db(offset_mse(fmt, drawn, method, PhaseNoise(level)) / reference) < 1.5


@pytest.mark.parametrize("snr_db", [0, 20])
def test_channel_and_phase_noise_reach_their_bounds(snr_db):
    fmt, drawn, bound = case(-85, snr_db)
    result = MmwaveReceiver(fmt, 4, phase_noise=PhaseNoise()).process(drawn.received)
    bodies = (fmt.body_starts[:, None] + np.arange(fmt.fft_len)).ravel()
    turn = np.exp(2j * np.pi * (result.cfo[:, 0] - drawn.cfo) * bodies.mean() / fmt.fft_len)
    true = np.fft.fft(drawn.taps, fmt.fft_len, axis=1).transpose(0, 2, 1)
    nmse = np.mean(np.abs(result.channel * turn[:, None, None] - true) ** 2)
    assert abs(db(nmse / bound["channel"])) < 0.8
    mse = np.mean((result.phase_noise - drawn.phase_noise)[:, bodies] ** 2)
    assert abs(db(mse / bound["phase_noise"])) < 0.8
    assert abs(np.mean(result.snr_db) - snr_db) < 0.3


def test_doubling_the_chains_gains_3_db_while_noise_dominates():
    few, many = (offset_mse(*case(-115, 0, n)[:2], "auto", PhaseNoise(-115)) for n in (2, 4))
    assert db(few / many) == pytest.approx(3, abs=0.8)


@pytest.mark.parametrize("level", [-85, -115])
def test_doubling_the_symbols_gains_what_the_bound_says(level):
    short, long = case(level, 0), case(level, 0, symbols=4)
    errors = [offset_mse(fmt, drawn, "auto", PhaseNoise(level)) for fmt, drawn, _ in (short, long)]
    assert db(errors[0] / errors[1]) == pytest.approx(db(short[2]["cfo"] / long[2]["cfo"]), abs=1)


def test_decided_data_lower_the_error_to_the_whole_frames_bound():
    fmt = FrameFormat.preset("mmwave")
    drawn = link(fmt, 300, snr_db=10)
    bound = hybrid_bound(fmt, drawn.taps[0], 10, PhaseNoise(), drawn.sent[0, 0]).cfo
    assert abs(db(offset_mse(fmt, drawn, "auto", PhaseNoise()) / bound)) < 1


@pytest.mark.parametrize("model", [PhaseNoise(-70, 1e8, 1e6, 2e7), None])
def test_the_bound_equals_the_inverse_of_a_numerical_information_matrix(model):
    fmt = FrameFormat.preset("mmwave", fft_len=16, cp_len=4, channel_taps=3, data_symbols=0)
    taps = noise(np.random.default_rng(0), (3, 2)).astype(complex)
    times = (fmt.body_starts[:, None] + np.arange(16)).ravel()

    def mean(values):
        gains = (values[1:7] + 1j * values[7:13]).reshape(3, 2)
        spectra = fmt.training[0][..., None] * np.fft.fft(gains, 16, axis=0)
        phase = 2 * np.pi * values[0] * (times - times.mean()) / 16 + values[13:]
        bodies = np.fft.ifft(spectra, axis=1, norm="ortho").reshape(32, 2)
        return (bodies * np.exp(1j * phase)[:, None]).ravel()

    point = np.r_[0.1, taps.real.ravel(), taps.imag.ravel(), np.zeros(32)]
    slopes = np.array([(mean(point + d) - mean(point - d)) / 2e-6 for d in 1e-6 * np.eye(45)])
    information = 2 * 10 * (slopes.conj() @ slopes.T).real
    prior = 1e-12 * np.eye(32)
    if model:
        lags = np.abs(times[:, None] - times)
        prior = model.variance * model.correlation**lags + model.floor * np.eye(32)
    information[13:, 13:] += np.linalg.inv(prior)
    dense = np.diag(np.linalg.inv(information))
    bound = hybrid_bound(fmt, taps, 10, model)
    expected = dense[0], dense[1:13].sum() / np.sum(np.abs(taps) ** 2), dense[13:].mean()
    assert np.allclose([bound.cfo, bound.channel, bound.phase_noise], expected, 1e-5, 1e-10)


def test_the_bound_refuses_what_it_cannot_compute():
    with pytest.raises(InputError, match="shaped"):
        hybrid_bound("mmwave", np.ones(16), 0, None)
    with pytest.raises(InputError, match="add training"):
        hybrid_bound("interleaved", np.ones((4, 2)), 0, None)
