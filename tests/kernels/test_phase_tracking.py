import numpy as np
import pytest
from gnuradio.arraysync import FrameFormat
from gnuradio.arraysync.backend.cells import Cells
from gnuradio.arraysync.backend.demodulate import Windows
from gnuradio.arraysync.backend.track import Tracker

from support.signals import noise, ofdm_frames

FORMATS = {
    "pilots": FrameFormat.preset("wifi", modulation="qam64", data_symbols=200),
    "odd length": FrameFormat.preset("hst", fft_len=75, data_symbols=200),
    "bpsk": FrameFormat.preset("wifi", modulation="bpsk", data_symbols=200),
}


def follow(fmt, symbols, sinr, cfo_variance, decided=None):
    """The track of one user's `symbols`, without the users' axis. The channel is one symbol old."""
    windows, shape = Windows(fmt), (len(symbols), 1)
    tracker = Tracker(windows, Cells(fmt), windows.middles([fmt.training_symbols - 1]))
    rows = np.broadcast_to(sinr * tracker.cells.carriers, (*shape, 1, fmt.fft_len))
    decided = symbols.shape[1] if decided is None else decided
    variance = np.full(shape, cfo_variance)
    return tracker(None, symbols[:, None], rows, variance, decided=decided)[:, 0]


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
    track = follow(fmt, symbols, 3e3, 1e-4)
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
    follow(fmt, symbols, 1e3, 0.0)
    np.testing.assert_allclose(symbols[0, 4:], sent[0, 4:], atol=1e-4)


def test_frames_are_tracked_as_if_alone_and_only_the_first_symbols_decided(instruction_set):
    fmt, rng = (
        FrameFormat.preset("wifi", modulation="qam64", data_symbols=9),
        np.random.default_rng(0),
    )
    sent = ofdm_frames(fmt, 7, rng)[1][:, 0]
    # Some corrections are small and some large.
    received = sent * np.exp(1j * np.linspace(0, 0.6, 7))[:, None, None]
    received = (received + noise(rng, sent.shape, 1e-4)).astype(np.complex64)
    symbols = received.copy()
    together = follow(fmt, symbols, 1e4, 1e-2, decided=2)
    ramps = 2 * np.pi * together.delays[..., None] * np.fft.fftfreq(64)
    turned = received * np.exp(1j * (ramps - together.phases[..., None]))
    np.testing.assert_allclose(symbols, turned * (sent != 0), atol=5e-6)
    np.testing.assert_allclose(together.decisions, sent[:, :2], atol=1e-6)
    for f in range(7):
        alone = follow(fmt, received[f : f + 1], 1e4, 1e-2)
        np.testing.assert_array_equal(together.phases[f], alone.phases[0])
    np.testing.assert_array_equal(symbols, received)
