"""The detector on a stream: pieces, ends, breaks, fixed timing, memory and bad input."""

import tracemalloc

import numpy as np
import pytest
from gnuradio.arraysync import FrameDetector, FrameFormat, InputError
from hypothesis import given, settings
from hypothesis import strategies as st

from support.signals import noise
from support.streams import in_pieces, stream

preset = FrameFormat.preset
HST = preset("hst")
FORMATS = {
    "trained": HST,
    "turns": preset("wifi", users=2, data_symbols=6),
    "short": preset("wifi", data_symbols=1),
    "Golay": preset("mmwave"),
    "blind": preset("interleaved"),
    "sparse": preset("interleaved", training_symbols=1),
}
each_format = pytest.mark.parametrize("fmt", FORMATS.values(), ids=FORMATS)


def link(fmt, frames=6, **changes):
    return stream(fmt, 8, frames, **{"taps": 3, "cfo": (-0.35, 0.35)} | changes)[:2]


@each_format
@settings(max_examples=8)
@given(
    seed=st.integers(0, 999), size=st.sampled_from([7, 100, 1500]), snr_db=st.sampled_from([-3, 20])
)
def test_pieces_make_no_difference(fmt, seed, size, snr_db):
    rng = np.random.default_rng(seed)
    samples, _ = link(fmt, seed=seed, snr_db=snr_db, gaps=(0, rng.choice([0, 100, 2000])))
    samples = np.delete(samples + np.complex64(0.4), rng.integers(1200) + np.arange(150), axis=0)
    breaks = rng.integers(1, len(samples), 2).tolist()
    detector = FrameDetector(fmt, 8, false_alarm_rate=1e-5)
    whole = in_pieces(detector, samples, [], breaks)
    edges = rng.integers(1, len(samples), len(samples) // size).tolist()
    np.testing.assert_equal(in_pieces(detector, samples, edges, breaks), whole)


@each_format
@pytest.mark.parametrize("delay", [0, 2])
def test_frames_at_both_ends_are_delivered_and_cut_ones_are_not(fmt, delay):
    samples, starts = link(fmt, gaps=(0, 0))
    samples, detector = np.roll(samples, delay, axis=0), FrameDetector(fmt, 8)
    np.testing.assert_allclose(detector.detect(samples).start, starts + delay, atol=2)
    np.testing.assert_allclose(detector.detect(samples[20:-20]).start + 20, starts[1:-1], atol=4)
    assert len(detector.detect(samples[:0])) == len(detector.detect(samples[:100])) == 0


@pytest.mark.parametrize("fmt", [HST, preset("wifi", users=2)])
@pytest.mark.parametrize("gaps", [(0, 0), (0, 900)])
def test_a_frame_comes_with_its_last_sample(fmt, gaps):
    (samples, starts), detector = link(fmt, gaps=gaps), FrameDetector(fmt, 8)
    pieces = np.split(samples, starts[:-1] + fmt.frame_len)
    assert [len(detector.feed(piece)) for piece in pieces] == [1] * 6


@each_format
@pytest.mark.parametrize("gaps", [(0, 0), (30, 200)])
@pytest.mark.parametrize("lost", [0, 30, 70])
def test_a_break_drops_and_counts_the_frame_that_spans_it(fmt, gaps, lost):
    samples, starts = link(fmt, gaps=gaps)
    at = starts[2] + fmt.frame_len - 70
    samples = np.delete(samples, at + np.arange(lost), axis=0)
    found = in_pieces(FrameDetector(fmt, 8), samples, [], [at])
    np.testing.assert_allclose(found["start"], [*starts[:2], *(starts[3:] - lost)], atol=2)
    assert found["dropped"].tolist() == [0, 0, 1, 1, 1]


@pytest.mark.parametrize("name", ["trained", "turns", "Golay"])
@pytest.mark.parametrize("gap", [0, 7])
def test_a_break_in_the_training_costs_no_other_frame(name, gap):
    fmt = FORMATS[name]
    samples, starts = link(fmt, 4, gaps=(gap, gap))
    training = fmt.frame_len - fmt.data_symbols * fmt.symbol_len
    for at in starts[1] + np.linspace(10, training + 10, 12).astype(int):
        for lost in (0, starts[2] - gap - at):
            rest = np.delete(samples, at + np.arange(lost), axis=0)
            found = in_pieces(FrameDetector(fmt, 8), rest, [], [at])
            np.testing.assert_allclose(found["start"], [starts[0], *(starts[2:] - lost)], atol=2)
            assert lost or found["dropped"][-1] == 1


@pytest.mark.parametrize("gap", [0, 90])
def test_the_rest_of_a_training_after_a_break_starts_no_frame(gap):
    fmt = FORMATS["turns"]
    samples, starts = link(fmt, 5, gaps=(gap, gap))
    at = starts[1] + fmt.frame_len - 100
    for resumed in starts[2] + np.arange(100, 260, 7):
        rest = np.delete(samples, np.arange(at, resumed), axis=0)
        found = in_pieces(FrameDetector(fmt, 8), rest, [], [at])
        np.testing.assert_allclose(found["start"], [starts[0], *starts[3:] - resumed + at], atol=2)


@pytest.mark.parametrize("piece", [100, 10_000])
@pytest.mark.parametrize(("into", "lost"), [(300, 403), (10, 693), (500, 1111), (200, 0)])
def test_touching_blind_frames_keep_their_rhythm_across_a_known_loss(into, lost, piece):
    fmt = FORMATS["blind"]
    samples = link(preset("interleaved", data_symbols=80), 1, gaps=(0, 0))[0]  # one steady channel
    at, detector, found = 3 * 640 + into, FrameDetector(fmt, 8), []
    for part in samples[:at], samples[at + lost :]:
        found += [detector.feed(part[n : n + piece]).start for n in range(0, len(part), piece)]
        detector.interrupt(lost)
    starts = 640 * np.arange(10)
    expected = [*starts[:3], *starts[starts >= at + lost] - lost]
    np.testing.assert_allclose(np.concatenate([*found, detector.finish().start]), expected, atol=2)


@each_format
def test_a_break_between_frames_drops_none(fmt):
    samples, starts = link(fmt, gaps=(0, 0))
    found = in_pieces(FrameDetector(fmt, 8), samples, [], starts[1:].tolist())
    assert found["dropped"].tolist() == [0] * 6


@each_format
@pytest.mark.parametrize("gaps", [(0, 0), (30, 200)])
@pytest.mark.parametrize("damage", [np.nan, np.inf, 0, None])
def test_damage_costs_only_the_frame_that_it_touches(fmt, gaps, damage):
    samples, starts = link(fmt, gaps=gaps)
    touched = np.arange(starts[2] + fmt.frame_len - 70, starts[2] + fmt.frame_len)
    if damage is None:
        samples, starts[3:] = np.delete(samples, touched, axis=0), starts[3:] - 70
    else:
        samples[touched] = damage
    found = FrameDetector(fmt, 8).detect(samples)
    others = np.abs(found.start - starts[2]) > 40
    np.testing.assert_allclose(found.start[others], np.delete(starts, 2), atol=2)
    assert np.isfinite(found.frames[others]).all()


def test_fixed_timing_takes_exactly_those_samples():
    samples = noise(np.random.default_rng(0), (2650, 2))
    found = FrameDetector(HST, 2, start=330, period=500).detect(samples)
    assert found.start.tolist() == found.cut.tolist() == [330, 830, 1330, 1830, 2330]
    np.testing.assert_array_equal(found.frames[-1], samples[-320:])
    assert FrameDetector(HST, 2, start=2011).detect(samples).start.tolist() == [2011]
    detector = FrameDetector(HST, 2, period=900)
    assert in_pieces(detector, samples, range(1, 2650, 13))["start"].tolist() == [0, 900, 1800]


def test_a_fixed_period_allows_for_lost_samples():
    detector, piece = FrameDetector(HST, 1, period=400), np.ones(900)
    assert detector.feed(piece).start.tolist() == [0, 400]
    detector.interrupt(lost=650)
    assert detector.feed(piece).start.tolist() == [950, 1350]
    assert detector.dropped == 1


@pytest.mark.parametrize("name", ["trained", "blind"])
def test_memory_stays_flat(name):
    fmt = FORMATS[name]
    samples = np.concatenate([link(fmt)[0], noise(np.random.default_rng(0), (3000, 8), 0.01)])
    detector, used = FrameDetector(fmt, 8), []
    tracemalloc.start()
    for _ in range(20):
        detector.interrupt()
        assert len(detector.feed(samples)) == 6
        used.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert used[-1] - used[9] < samples.nbytes / 4


def test_frames_that_are_kept_are_not_overwritten():
    samples, detector = link(HST)[0], FrameDetector(HST, 8)
    kept = detector.detect(samples).frames[2]
    copy = kept.copy()
    detector.detect(2 * samples)
    np.testing.assert_array_equal(kept, copy)


@pytest.mark.parametrize(
    ("fmt", "options", "message"),
    [
        (HST, {"antennas": 0}, "antennas must be"),
        (HST, {"max_cfo": 40}, "max_cfo must be"),
        (HST, {"false_alarm_rate": 0}, "false_alarm_rate must be"),
        (HST, {"period": 319}, "period must be a whole number from 320"),
        (HST, {"start": -1}, "start must be"),
        (HST, {"start": 0, "max_cfo": 2}, "leave max_cfo"),
        (FORMATS["blind"], {"max_cfo": 2}, "leave max_cfo"),
        (preset("interleaved", cp_len=0), {}, "give start and period"),
        (preset("interleaved", users=32, training_symbols=1), {}, "train at least 4"),
    ],
)
def test_bad_options_are_refused(fmt, options, message):
    with pytest.raises(InputError, match=message):
        FrameDetector(fmt, **{"antennas": 2} | options)


@pytest.mark.parametrize("samples", [np.ones((9, 3)), np.ones(9), [["a", "b"]]])
def test_bad_samples_are_refused(samples):
    with pytest.raises(InputError, match="samples"):
        FrameDetector(HST, 2).feed(samples)
