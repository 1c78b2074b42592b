"""Faults that radio users report, through `sync`: the answer is right, or it says why not."""

from types import SimpleNamespace

import numpy as np
import pytest
from gnuradio.arraysync import FrameFormat

from support.captures import oversampled
from support.command import arraysync_command
from support.rays import error_rates
from support.resource_grids import grid_frames, zadoff_chu_turns
from support.signals import noise, points

FRAMES, GAP, CFO = 6, 530, -0.21
BAND, PILOTS = np.r_[-50:0, 1:51], [-39, -13, 13, 39]
both = pytest.mark.parametrize("receiver", ["hst", "uplink"])


def layout(users=1, modulation="qpsk", symbols=24, signs=1):
    """128 carriers with guard bands and pilots. Users train in turn, with one sequence."""
    reference = np.zeros((users, 2 * users + symbols, 128), complex)
    data = np.zeros(reference.shape, bool)
    training = np.random.default_rng(3).choice(points("qpsk"), (2, len(BAND)))
    for user in range(users):
        reference[user, 2 * user : 2 * user + 2][:, BAND] = training
    reference[:, -symbols:, PILOTS] = np.outer(signs, [1, -1, 1, 1])
    data[:, -symbols:, np.setdiff1d(BAND, PILOTS)] = True
    return FrameFormat.from_grid(reference, data, 24, modulation, 10)


ONE, TWO = layout(), layout(2, "qam16")


class Air:
    """Frames of `fmt` with gaps between, on their way to a line of antennas."""

    def __init__(self, fmt=ONE, antennas=5):
        self.format, self.antennas, self.rng = fmt, antennas, np.random.default_rng(21)
        frames, cells = grid_frames(fmt, FRAMES, self.rng)
        self.sent = (cells * fmt.data)[:, :, fmt.payload_symbols]
        streams = np.pad(frames, ((0, 0), (GAP, 0), (0, 0))).reshape(-1, len(fmt.users))
        self._streams = np.pad(streams, ((0, 4 * GAP), (0, 0))).T * np.sqrt(1.28)
        self.length = self._streams.shape[1]

    def wave(self, signal, angle, cfo):
        turn = np.exp(2j * np.pi * cfo * np.arange(self.length) / self.format.fft_len)
        steering = np.exp(1j * np.pi * np.arange(self.antennas) * np.cos(np.radians(angle)))
        return np.outer(signal * turn, steering)

    def ray(self, angle=75, cfo=CFO, delay=0.0, user=0):
        ramp = np.exp(-2j * np.pi * delay * np.fft.fftfreq(self.length))
        return self.wave(np.fft.ifft(np.fft.fft(self._streams[user]) * ramp), angle, cfo)

    def scattered(self, angle, spread, cfo, doppler, user=0):
        """From a terminal that moves, so that each ray has a shift of its own."""
        angles, courses, delays = self.rng.uniform(-1, 1, (3, 14))
        shifts = cfo + doppler * np.cos(np.pi * courses)
        rays = zip(angle + spread * angles, shifts, 3 + 3 * delays, strict=True)
        return sum(noise(self.rng, 1, 1 / 14) * self.ray(*ray, user) for ray in rays)

    def noisy(self, samples, snr_db=23):
        return samples + noise(self.rng, samples.shape, 10 ** (-snr_db / 10))

    def in_frame(self, frame, sample):
        return GAP + frame * (self.format.frame_len + GAP) + sample


@pytest.fixture
def sync(tmp_path):
    def run(receiver, air, samples, *options, fmt=None):
        recording, described, saved = (tmp_path / name for name in ("a.npy", "f.json", "s.npy"))
        np.save(recording, samples.astype(np.complex64))
        (fmt or air.format).save(described, overwrite=True)
        flags = "--format", described, "--json", "--symbols", saved, "--overwrite"
        outcome = arraysync_command("sync", receiver, recording, *flags, *options)
        assert outcome.status in (0, 1), outcome.err
        frames = outcome.frames
        found = SimpleNamespace(
            **{
                key: np.array([frame.get(key) for frame in frames], float)
                for key in ("cfo", "doppler")
            },
            valid=np.array([frame["valid"] for frame in frames], bool),
            flagged=np.array([bool(frame["reason"]) for frame in frames], bool),
            errors=np.ones((len(frames), 1)),
        )
        if found.valid.any() and (symbols := np.load(saved)).shape == air.sent.shape:
            found.errors = error_rates(air.format, symbols, air.sent)
        return found

    return run


def assert_right(found, cfo=CFO, errors=0.0, atol=2e-3):
    assert found.valid.tolist() == [True] * FRAMES
    np.testing.assert_allclose(found.cfo, np.broadcast_to(cfo, found.cfo.shape), atol=atol)
    assert found.errors.mean(axis=0).max() <= errors


@pytest.mark.parametrize("delay", [7.3, 15.6])
def test_a_stronger_late_user_keeps_its_index(sync, delay):
    air = Air(TWO)
    samples = air.ray(70, 0.17, 0.6) + 3 * air.ray(125, -0.08, delay, user=1)
    found = sync("uplink", air, air.noisy(samples))
    assert_right(found, [0.17, -0.08])
    assert not found.flagged.any()


@both
def test_pilot_signs_that_the_format_lacks(sync, receiver):
    air = Air(layout(signs=np.random.default_rng(1).choice([-1, 1], 24)))
    samples = air.noisy(air.ray())
    assert_right(sync(receiver, air, samples))
    found = sync(receiver, air, samples, fmt=ONE)
    assert found.flagged.tolist() == [True] * FRAMES
    np.testing.assert_allclose(found.cfo[found.valid], CFO, atol=5e-3)


@both
@pytest.mark.parametrize("carriers", [3, -11])
def test_whole_carriers_of_offset(sync, receiver, carriers):
    air = Air()
    samples = air.noisy(air.ray(cfo=CFO + carriers))
    assert not sync(receiver, air, samples).valid.any()
    assert_right(sync(receiver, air, samples, "--max-cfo", 12), CFO + carriers)


@pytest.mark.parametrize("options", [(), ("--max-cfo", 1), ("--max-cfo", 5)], ids=str)
def test_zadoff_chu_training_beyond_half_a_spacing(sync, options):
    air = Air(zadoff_chu_turns((19, 40), 128, 100, 107))
    samples = air.ray(70, -0.65, 0.4) + air.ray(115, -0.58, 0.4, user=1)
    assert_right(sync("uplink", air, air.noisy(samples), *options), [-0.65, -0.58])


@both
def test_swapped_i_and_q(sync, receiver):
    air = Air()
    samples = air.noisy(air.ray()).conj()
    assert not sync(receiver, air, samples, "--max-cfo", 8).valid.any()
    assert_right(sync(receiver, air, samples, "--mirror"))


@both
@pytest.mark.parametrize("ratio", [1.001, 1.005])
def test_a_wrong_sample_rate_is_right_or_flagged(sync, receiver, ratio):
    air = Air()
    found = sync(receiver, air, air.noisy(oversampled(air.ray(), ratio)))
    right = (np.abs(found.cfo[:, 0] - CFO) < 5e-3) & (found.errors[:, 0] < 0.01)
    assert (right | found.flagged).all()


@both
def test_a_format_that_is_too_long(sync, receiver):
    air = Air()
    found = sync(receiver, air, air.noisy(air.ray()), fmt=layout(symbols=27))
    assert (found.valid & found.flagged).tolist() == [True] * FRAMES
    np.testing.assert_allclose(found.cfo, CFO, atol=1e-3)


@both
@pytest.mark.parametrize("gain", [0.5, 1.6])
def test_a_gain_step_in_mid_frame(sync, receiver, gain):
    air = Air(layout(modulation="qam16"))
    stepped = np.arange(air.length) % (air.format.frame_len + GAP) > GAP + 1900
    samples = air.noisy(air.ray()) * np.where(stepped, gain, 1)[:, None]
    assert_right(sync(receiver, air, samples), errors=0.03)


@both
@pytest.mark.parametrize("lost", [61, 152])
def test_the_frame_that_lost_samples_is_flagged(sync, receiver, lost):
    air = Air()
    samples = np.delete(air.noisy(air.ray()), air.in_frame(2, 2100) + np.arange(lost), axis=0)
    found = sync(receiver, air, samples)
    assert found.flagged.tolist() == [frame == 2 for frame in range(FRAMES)]
    assert not found.errors[~found.flagged].any()


def test_moving_users(sync):
    air = Air(TWO, 7)
    samples = air.scattered(55, 30, 0.2, 0.01) + air.scattered(115, 30, -0.1, 0.01, user=1)
    assert_right(sync("uplink", air, air.noisy(samples, 25)), [0.2, -0.1], 0.01, atol=0.01)


def test_a_spur_gives_a_still_array_no_doppler(sync):
    air = Air()
    found = sync("hst", air, air.noisy(air.ray() + air.wave(0.1, 130, -17.6)))
    assert_right(found)
    assert not (np.abs(found.doppler) > 5e-3).any()


def test_two_masts_give_the_doppler_or_none(sync):
    air = Air()
    echoes = noise(air.rng, 10, 0.05**2), air.rng.uniform(0, 180, 10), air.rng.uniform(0, 5, 10)
    paths = [(1, 14, 0), (0.9, 168, 3.7), *zip(*echoes, strict=True)]
    samples = sum(
        gain * air.ray(angle, CFO - 0.08 * np.cos(np.radians(angle)), delay)
        for gain, angle, delay in paths
    )
    found = sync("hst", air, air.noisy(samples, 20))
    assert found.valid.tolist() == [True] * FRAMES
    given = np.isfinite(found.doppler)
    np.testing.assert_allclose(found.doppler[given], -0.08, atol=0.01)
    np.testing.assert_allclose(found.cfo[given], CFO, atol=0.01)


def test_a_moving_terminal_gives_no_doppler_but_the_mean_shift(sync):
    air = Air()
    samples = air.ray(cfo=CFO + 0.07) + 0.3 * air.scattered(90, 90, CFO, 0.09)
    found = sync("hst", air, air.noisy(samples))
    assert np.isnan(found.doppler).all()
    assert_right(found, CFO + 0.065, errors=0.01, atol=0.015)


@both
@pytest.mark.parametrize(
    ("carrier", "power_db"), [(None, 12), (-17.6, 8), (57, 2)], ids=["noise", "tone", "in guard"]
)
def test_an_interferer_costs_no_frame_and_no_symbol(sync, receiver, carrier, power_db):
    air = Air()
    source = 10 ** (power_db / 20) * (1 if carrier else noise(air.rng, air.length))
    assert_right(sync(receiver, air, air.noisy(air.ray() + air.wave(source, 130, carrier or 0))))


@both
def test_a_weak_user_on_many_antennas(sync, receiver):
    air = Air(layout(symbols=6), 48)
    found = sync(receiver, air, air.noisy(air.ray(), -11))
    assert_right(found, errors=0.15, atol=0.02)
    assert not found.flagged.any()


def test_users_more_than_a_spacing_apart(sync):
    air = Air(TWO)
    samples = air.noisy(air.ray(70, 0.3) + air.ray(125, -1.45, user=1))
    assert_right(sync("uplink", air, samples, "--max-cfo", 2), [0.3, -1.45])
