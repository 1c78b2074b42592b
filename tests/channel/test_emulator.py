from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import pytest
from gnuradio import arraysync
from gnuradio.arraysync import Emulator, FrontEnd, InputError, JakesModel, LinearArray
from gnuradio.arraysync.channel.emulator import random_link
from gnuradio.arraysync.channel.model import StaticChannel
from hypothesis import given
from hypothesis import strategies as st

from support.signals import noise

FORMAT = arraysync.FrameFormat.preset("hst")
JAKES = JakesModel(LinearArray(3), rays=4)
SIGNAL = noise(np.random.default_rng(0), (6000, 1))


@dataclass(frozen=True)
class Echo:
    delay: int = 5
    cfo: float = 0.0
    antennas = 1

    def draw(self, fmt, rng, frame):
        taps = np.eye(self.delay + 1)[-1].reshape(1, -1, 1)
        return StaticChannel(taps, fmt.fft_len, {"cfo": np.array([self.cfo])})


@dataclass
class Spy:
    """A lasting model, its link and its channel in one. It passes nothing but doubled noise."""

    calls: list = field(default_factory=list)
    antennas, memory = 2, 0
    truth = property(lambda self: {"cfo": np.zeros(1)})

    def link(self, fmt, rng):
        return self

    def draw(self, rng, frame, start):
        self.calls.append((frame, start))
        return self

    def apply(self, sent, time=0):
        return np.zeros((len(sent), 2), np.complex64)

    def colour_noise(self, white):
        return white[:, [0, 0]] * 2


def test_snr_is_unit_power_over_the_noise_on_each_antenna():
    clean, grid, _ = random_link(FORMAT, JAKES, None, 4, 400)
    noisy, same_grid, _ = random_link(FORMAT, JAKES, 7, 4, 400)
    np.testing.assert_array_equal(grid, same_grid)
    added = (noisy - clean).reshape(-1, 3)
    np.testing.assert_allclose(added.T @ added.conj() / len(added), np.eye(3) / 10**0.7, atol=3e-3)
    assert np.mean(np.abs(clean) ** 2) == pytest.approx(1, abs=0.06)


def test_a_seed_fixes_the_output_however_frames_are_batched():
    sent = SIGNAL.reshape(15, 400, 1)
    whole, truth = Emulator(FORMAT, JAKES, seed=1).frames(sent)
    emulator = Emulator(FORMAT, JAKES, seed=1)
    parts = [emulator.frames(part)[0] for part in (sent[:4], sent[:0], sent[4:])]
    np.testing.assert_array_equal(np.concatenate(parts), whole)
    assert (Emulator(FORMAT, JAKES, seed=2).frames(sent)[0] != whole).all()
    assert truth["start"].tolist() == list(range(0, 6000, 400))
    assert len(np.unique(truth["cfo"])) == 15


@pytest.mark.parametrize("delay", [0, 5, 900])
def test_echoes_reach_into_later_frames(delay):
    received, _ = Emulator(FORMAT, Echo(delay), None).frames(SIGNAL.reshape(15, 400, 1))
    np.testing.assert_array_equal(received.ravel(), np.pad(SIGNAL[:, 0], (delay, 0))[:6000])


@pytest.mark.parametrize("model", [JAKES, Echo(cfo=0.3)])
def test_a_held_channel_runs_on_like_one_long_frame(model):
    held, truth = Emulator(FORMAT, model, None, hold=True).frames(SIGNAL.reshape(15, 400, 1))
    long, _ = Emulator(FORMAT, model, None).frames(SIGNAL[None])
    untagged = Emulator(FORMAT, model, None).stream(SIGNAL, last=True)
    np.testing.assert_allclose(held.reshape(long.shape), long, atol=1e-5)
    np.testing.assert_allclose(untagged.samples, long[0], atol=1e-5)
    assert len(np.unique(truth["cfo"])) == 1


@given(st.sets(st.integers(1, 5999), max_size=8))
def test_a_stream_gives_the_same_bits_however_it_is_cut(cuts):
    frames = {30: 320, 350: 400, 600: 320, 5500: 9000}
    faults = FrontEnd(clock_ppm=900, delay=[0, 1.5, -2], phase_deg=9, drops=[(340, 5), (4000, 99)])

    def receive(edges):
        emulator, parts = Emulator(FORMAT, JAKES, front_end=faults), []
        for begin, end in pairwise(edges):
            inside = {at - begin: length for at, length in frames.items() if begin <= at < end}
            parts.append(emulator.stream(SIGNAL[begin:end], inside, last=end == 6000))
        starts = [int(truth["start"]) for part in parts for truth in part.truths]
        breaks = [found for part in parts for found in part.breaks]
        return np.concatenate([part.samples for part in parts]), starts, breaks

    samples, starts, breaks = receive([0, *sorted(cuts), 6000])
    np.testing.assert_array_equal(samples, receive([0, 6000])[0])
    assert starts == [0, 30, 345, 596, 5401]
    assert breaks == [(340, 345), (3995, 4099)]


def test_a_link_learns_each_frames_start_and_its_channel_colours_the_noise():
    spy = Spy()
    out = Emulator(FORMAT, spy, 0).stream(SIGNAL, {0: 320, 777: 320}, last=True).samples
    assert spy.calls == [(0, 0), (1, 777)]
    np.testing.assert_allclose(out.T @ out.conj() / 6000, np.full((2, 2), 4), rtol=0.05)


def test_changes_apply_from_the_next_frame_and_keep_what_lasts():
    emulator = Emulator(FORMAT, JakesModel(LinearArray(4, subarrays=2)))
    _, before = emulator.frames(SIGNAL[None, :320])
    emulator.update(doppler=0.1, cfo=0.2, snr_db=-20, dead_antennas=[1])
    received, after = emulator.frames(SIGNAL[None, :2000])
    assert (before["doppler"], after["doppler"], after["cfo"]) == (0.4, 0.1, 0.2)
    np.testing.assert_array_equal(after["mismatch"], before["mismatch"])
    np.testing.assert_allclose(np.var(received[0], axis=0), [101, 0, 101, 101], rtol=0.1)


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"dopler": 1}, "did you mean 'doppler'"),
        ({"array": LinearArray(4)}, "antennas cannot change"),
        ({"doppler": 0.1, "snr_db": np.nan}, "snr_db"),
        ({"doppler": 0.1, "gain_db": [1, 2]}, "2 values for 3 antennas"),
        ({"model": JakesModel}, "channel model"),
        ({"front_end": 3}, "FrontEnd"),
    ],
)
def test_a_refused_change_changes_nothing(changes, complaint):
    emulator = Emulator(FORMAT, JAKES)
    with pytest.raises(InputError, match=complaint):
        emulator.update(**changes)
    wanted, _ = Emulator(FORMAT, JAKES).frames(SIGNAL[None, :320])
    np.testing.assert_array_equal(emulator.frames(SIGNAL[None, :320])[0], wanted)


def test_unusable_input_is_refused():
    with pytest.raises(InputError, match=r"for 1 user\(s\)"):
        Emulator(FORMAT, JAKES).frames(np.zeros((1, 320, 2)))
    with pytest.raises(InputError, match="use stream"):
        Emulator(FORMAT, JAKES, front_end=FrontEnd(drops=[(1, 1)])).frames(SIGNAL[None])
