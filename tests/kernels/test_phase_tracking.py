import numpy as np
import pytest
from gnuradio.arraysync import FrameFormat
from gnuradio.arraysync.receivers.phase_tracking import PhaseTracker

from support.signals import noise, ofdm_frames

FORMATS = {
    "pilots": FrameFormat.preset("wifi", modulation="qam64", data_symbols=200),
    "odd length": FrameFormat.preset("hst", fft_len=75, data_symbols=200),
    "bpsk": FrameFormat.preset("wifi", modulation="bpsk", data_symbols=200),
}


@pytest.mark.parametrize("name", FORMATS)
def test_follows_an_offset_phase_noise_and_a_drifting_clock(instruction_set, name):
    fmt, rng = FORMATS[name], np.random.default_rng(0)
    sent = ofdm_frames(fmt, 2, rng)[1][:, 0]
    steps = np.arange(1, 201)
    phases = 0.05 * steps + np.cumsum(rng.normal(0, 0.01, (2, 200)), axis=1)
    delays = -40e-6 * fmt.symbol_len * steps
    ramps = 2 * np.pi * delays[:, None] * np.fft.fftfreq(fmt.fft_len)
    symbols = sent * np.exp(1j * (phases[..., None] - ramps)) + noise(rng, sent.shape, 3e-4)
    symbols = symbols.astype(np.complex64)
    track = PhaseTracker(fmt)(symbols, np.full((2, fmt.fft_len), 3e3), np.full(2, 1e-4))
    np.testing.assert_allclose(track.decisions, sent, atol=1e-6)
    np.testing.assert_allclose(track.phases, phases, atol=0.01)
    assert np.abs(track.delays - delays).max() < 0.006
    assert np.mean(np.abs(symbols - sent) ** 2) < 3.1e-4
    assert not symbols[sent == 0].any()


def test_a_symbol_of_nan_costs_only_itself(instruction_set):
    fmt = FORMATS["pilots"]
    sent = ofdm_frames(fmt, 1, np.random.default_rng(0))[1][:, 0]
    symbols = sent.copy()
    symbols[0, 3] = np.nan
    PhaseTracker(fmt)(symbols, np.full((1, 64), 1e3), np.zeros(1))
    np.testing.assert_allclose(symbols[0, 4:], sent[0, 4:], atol=1e-4)


def test_frames_are_tracked_as_if_alone_and_only_the_first_symbols_decided(instruction_set):
    fmt, rng = FORMATS["pilots"], np.random.default_rng(0)
    sent = ofdm_frames(fmt, 7, rng)[1][:, 0, :9]
    # Some corrections are small and some large.
    received = sent * np.exp(1j * np.linspace(0, 0.6, 7))[:, None, None]
    received = (received + noise(rng, sent.shape, 1e-4)).astype(np.complex64)
    snr, variance, symbols = np.full((7, 64), 1e4), np.full(7, 1e-2), received.copy()
    together = PhaseTracker(fmt, decided=2)(symbols, snr, variance)
    ramps = 2 * np.pi * together.delays[..., None] * np.fft.fftfreq(64)
    turned = received * np.exp(1j * (ramps - together.phases[..., None]))
    np.testing.assert_allclose(symbols, turned * (sent != 0), atol=5e-6)
    np.testing.assert_allclose(together.decisions, sent[:, :2], atol=1e-6)
    for f in range(7):
        alone = PhaseTracker(fmt)(received[f : f + 1], snr[:1], variance[:1])
        np.testing.assert_array_equal(together.phases[f], alone.phases[0])
    np.testing.assert_array_equal(symbols, received)
