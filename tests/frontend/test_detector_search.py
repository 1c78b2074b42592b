"""What the detector finds, and how well it times it."""

import numpy as np
import pytest
import scipy.signal
from gnuradio.arraysync import FrameDetector, FrameFormat, Recording

from support.ofdma import ANGLES, cluster_frames
from support.signals import noise, ofdm_frames
from support.streams import stream, timing_errors

preset = FrameFormat.preset
HST, UPLINK, BLIND = preset("hst"), preset("uplink"), preset("interleaved")
TURNS = preset("wifi", users=2, data_symbols=8)
OFDMA = {"cfo": (-0.35, 0.35)}


def all_found(fmt, samples, starts, **options):
    """The detections and how late each is, once every frame and no other has been found."""
    found = FrameDetector(fmt, samples.shape[1], **options).detect(samples)
    assert len(found) == len(starts)
    return found, found.start - starts


def with_training(fmt, training):
    pairs = np.stack([training.real, training.imag], axis=-1)
    return FrameFormat(fmt.to_dict() | {"users": [{"training": user} for user in pairs]})


def zadoff_chu(users):
    """One root, with a cyclic shift for each user."""
    k = np.arange(64)
    shifts = np.exp(-2j * np.pi * np.arange(users)[:, None, None] * k / users)
    return with_training(HST, np.exp(-1j * np.pi * k**2 / 64) * shifts)


CASES = {
    "one antenna": (HST, 1, {"taps": 3}),
    "one direction": (HST, 8, {"coherent": True, "taps": 3}),
    "noiseless": (HST, 4, {"snr_db": None}),
    "noiseless and flat": (TURNS, 1, {"snr_db": None, "taps": 1}),
    "back to back": (HST, 2, {"gaps": (0, 0)}),
    "short gaps": (HST, 4, {"gaps": (0, 20)}),
    "Doppler 0.8 at 0 dB": (HST, 64, {"snr_db": 0, "doppler": 0.8}),
    "256 antennas at -8 dB": (HST, 256, {"snr_db": -8}),
    "no payload": (preset("hst", data_symbols=0), 4, {"gaps": (0, 30)}),
    "many training symbols": (preset("hst", training_symbols=7), 2, {"snr_db": 3}),
    "no prefix": (preset("hst", cp_len=0, channel_taps=1), 4, {}),
    "32 carriers": (preset("hst", fft_len=32, cp_len=8, channel_taps=4), 4, {}),
    "32 carriers, one antenna": (preset("hst", fft_len=32, cp_len=8, channel_taps=4), 1, {}),
    "101 carriers": (preset("hst", fft_len=101, cp_len=12), 4, {}),
    "1200 carriers": (preset("hst", fft_len=1200, cp_len=90, channel_taps=20), 2, {"taps": 4}),
    "guard bands": (preset("wifi", data_symbols=2), 2, {"snr_db": 10, "taps": 3}),
    "Zadoff-Chu": (zadoff_chu(1), 4, {"cfo": (-0.2, 0.2), "taps": 3}),
    "cyclic shifts": (zadoff_chu(2), 4, {"cfo": (-0.2, 0.2), "taps": 3}),
    "four users": (UPLINK, 4, {}),
    "ten users": (preset("uplink", users=10), 32, {"snr_db": 0, "coherent": True}),
    "Golay alone": (preset("mmwave", training_symbols=0), 4, {"snr_db": 8, "taps": 4}),
    "interleaved training": (preset("interleaved", training_symbols=1), 8, OFDMA),
    "scattered training": (preset("cfo-doa", training_symbols=1, data_symbols=4), 4, OFDMA),
    "blind": (BLIND, 8, OFDMA | {"taps": 3}),
    "blind, far apart": (BLIND, 8, OFDMA | {"taps": 3, "gaps": (300, 3000)}),
    "blind, back to back": (BLIND, 8, OFDMA | {"taps": 3, "gaps": (0, 0)}),
    "blind, noiseless": (BLIND, 8, OFDMA | {"taps": 1, "snr_db": None}),
    "blind, two antennas": (preset("cfo-doa"), 2, OFDMA | {"taps": 3}),
    "blind, 64 antennas": (BLIND, 64, OFDMA | {"taps": 3, "snr_db": -3}),
}


@pytest.mark.parametrize("case", CASES)
def test_every_frame_is_found_and_timed(case):
    fmt, antennas, channel = CASES[case]
    count = int(np.clip(3e5 // (fmt.frame_len * antennas), 8, 60))
    samples, starts, _ = stream(fmt, antennas, count, **channel)
    found, late = all_found(fmt, samples, starts)
    assert np.mean(np.abs(late) <= 2) >= 0.9
    lead = starts - found.cut
    assert np.mean((lead >= -1) & (lead <= fmt.channel_taps - channel.get("taps", 1) + 1)) >= 0.95


def test_one_symbol_of_16_carriers_finds_most_frames():
    fmt = preset("hst", fft_len=16, cp_len=4, channel_taps=3)
    samples, starts, _ = stream(fmt, 8, 100)
    late, others = timing_errors(FrameDetector(fmt, 8).detect(samples).start, starts, fmt.cp_len)
    assert np.isfinite(late).mean() >= 0.9
    assert others == 0


def test_paths_that_fill_the_taps_are_cut_at_the_first():
    samples, starts, _ = stream(HST, 8, 100, snr_db=10)
    assert np.mean(all_found(HST, samples, starts)[0].cut == starts) >= 0.98


def test_a_late_user_20_db_down_still_fits_the_taps():
    rng, offsets = np.random.default_rng(0), np.arange(10) * 2000 + 100
    samples = noise(rng, (20000, 4), 1e-4)
    for start, frame in zip(offsets, ofdm_frames(TURNS, 10, rng)[0], strict=True):
        samples[start:][: len(frame)] += frame[:, :1] * noise(rng, 4)
        samples[start + 7 :][: len(frame)] += frame[:, 1:] * noise(rng, 4, 0.01)
    np.testing.assert_array_equal(all_found(TURNS, samples, offsets)[0].cut, offsets)


@pytest.mark.parametrize("gaps", [(0, 0), (0, 400), (160, 160), (64, 64)])
@pytest.mark.parametrize("fmt", [TURNS, preset("wifi", users=4, data_symbols=10), UPLINK])
def test_users_may_be_silent_or_weak(fmt, gaps):
    rng, users = np.random.default_rng(1), len(fmt.users)
    levels = rng.choice([0, 0.1, 1], (40, users))
    levels[np.arange(40), rng.integers(users, size=40)] = 1
    samples, starts, _ = stream(fmt, 4, 40, levels=levels, gaps=gaps, taps=3)
    assert np.abs(all_found(fmt, samples, starts)[1]).max() <= 2


def test_golay_timing_at_minus_5_db_is_free_of_intersymbol_interference():
    fmt = preset("mmwave")
    samples, starts, _ = stream(fmt, 4, 400, snr_db=-5)
    found, late = all_found(fmt, samples, starts)
    for errors in (late, found.cut - starts):
        assert np.mean((errors <= 0) & (errors >= fmt.channel_taps - 1 - fmt.cp_len)) >= 0.99


@pytest.mark.parametrize(
    ("fmt", "cfo"), [(HST, (-6, 6)), (TURNS, (3.2, 3.9)), (UPLINK, (-5, -4.3))]
)
def test_a_wide_offset_is_taken_out(fmt, cfo):
    samples, starts, offsets = stream(fmt, 8, 30, cfo=cfo, taps=3)
    found, late = all_found(fmt, samples, starts, max_cfo=6)
    assert np.abs(late).max() <= 2
    assert np.abs(offsets - found.removed_cfo[:, None]).max() < 0.5
    turns = np.exp(-2j * np.pi * found.removed_cfo[1] * np.arange(fmt.frame_len) / 64)
    expected = samples[found.cut[1] :][: fmt.frame_len] * turns[:, None]
    np.testing.assert_allclose(found.frames[1], expected, atol=0.05)


def steady_blind_link(symbols, cfo, taps=3, seed=0):
    fmt = preset("interleaved", data_symbols=symbols, users=len(cfo))
    rng = np.random.default_rng(seed)
    sent = ofdm_frames(fmt, 1, rng)[0][0]
    sent = sent * np.exp(2j * np.pi * np.outer(np.arange(len(sent)), cfo) / 64)
    heard = sum(np.roll(sent, tap, axis=0) @ noise(rng, (len(cfo), 8)) for tap in range(taps))
    return (heard + noise(rng, heard.shape, 0.03)).astype(np.complex64)


@pytest.mark.parametrize("skipped", [0, 13, 47, 70])
def test_a_blind_recording_may_start_anywhere_and_offsets_may_cancel(skipped):
    samples = steady_blind_link(101, [0.25, -0.25, 0.25, -0.25])[skipped:]
    starts = -skipped % 80 + 640 * np.arange(12)
    assert np.abs(all_found(BLIND, samples, starts)[1]).max() <= 2


def test_a_channel_that_changes_with_each_symbol_does_not_break_blind_runs():
    rng, long = np.random.default_rng(0), preset("cfo-doa", data_symbols=64 * 30)
    samples = cluster_frames(long, 1, ANGLES[1], rng, antennas=2, static=False)[0][0]
    assert np.abs(all_found(preset("cfo-doa"), samples, 64 * 80 * np.arange(30))[1]).max() <= 2


def test_blind_runs_follow_a_drifting_clock():
    samples = steady_blind_link(480, [0.1, -0.2, 0.3, 0])
    slower = scipy.signal.resample(samples, len(samples) - 24)  # 625 ppm: more than a prefix in all
    starts = np.arange(60) * len(slower) / 60
    assert np.abs(all_found(BLIND, slower, starts)[1]).max() <= 2.5


@pytest.mark.parametrize("gaps", [(0, 0), (20, 200)])
@pytest.mark.parametrize("training", [0, 1])
def test_the_rest_of_a_blind_burst_is_passed_over(training, gaps):
    fmt = preset("interleaved", training_symbols=training)
    samples, starts, _ = stream(fmt, 8, 5, gaps=gaps, taps=3, **OFDMA)
    for skipped in starts[0] + np.array([90, 250, 330, 555]):
        assert np.abs(all_found(fmt, samples[skipped:], starts[1:] - skipped)[1]).max() <= 2


def test_sparse_training_tells_the_first_symbol_on_a_steady_link():
    fmt, rng = preset("interleaved", training_symbols=1), np.random.default_rng(2)
    sent = ofdm_frames(fmt, 10, rng)[0].reshape(-1, 4)
    heard = sum(np.roll(sent, tap, axis=0) @ noise(rng, (4, 8)) for tap in (0, 3, 7))
    starts = fmt.frame_len * np.arange(1, 10) - 300
    assert (
        np.abs(all_found(fmt, (heard + noise(rng, heard.shape, 0.03))[300:], starts)[1]).max() <= 1
    )


@pytest.mark.parametrize("name", ["cdl-train", "uma-uplink"])
def test_3gpp_recordings(recordings, name):
    samples = Recording(recordings / f"{name}.sigmf-meta").read()
    starts = np.load(recordings / f"{name}.truth.npz")["start"]
    assert np.abs(all_found(recordings / f"{name}.format.json", samples, starts)[1]).max() <= 1


@pytest.mark.parametrize(
    ("name", "fmt", "count", "starts"),
    [
        ("wifi/dot11a_6mbps.dat", "wifi/signal-field", 20, [179, 4442, 5381]),
        ("wifi/dot11a_24mbps.dat", "wifi/signal-field", 19, [171, 1600, 2470]),
        ("renew/simo_103_180_145.mat", "renew/simo_103_180_145", 1, [74]),
        ("renew/rx_mimo_data_08_02.mat", "renew/rx_mimo_data_08_02", 1, [73]),
        ("renew/mimo_60_145_try_3.mat", "renew/mimo_60_145_try_3", 1, [77]),
    ],
)
def test_radio_recordings(recordings, name, fmt, count, starts):
    options = {"datatype": "ci16_le", "antennas": 1} if name.endswith(".dat") else {}
    samples = Recording(recordings / name, **options).read()
    found = FrameDetector(recordings / f"{fmt}.format.json", samples.shape[1]).detect(samples)
    assert len(found) == count
    assert np.abs(timing_errors(found.start, starts)[0]).max() <= 2
