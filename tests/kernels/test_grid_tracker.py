"""`track_grid` against the phases that were applied, and against its two filters in plain NumPy."""

import numpy as np
import pytest
from gnuradio.arraysync import _kernels

from support.signals import noise, points

pytestmark = pytest.mark.usefixtures("instruction_set")
FRAMES, USERS, SYMBOLS, DECIDED = 3, 3, 13, 5
RATE_VARIANCE, CLOCK_ERROR = 1e-3, 0.02


def half_distance(modulation):
    grid = points(modulation)
    return np.abs(grid[1:] - grid[0]).min() / 2


def slicer(modulation):
    step = half_distance(modulation)
    top = 0 if modulation == "psk8" else round(points(modulation).real.max() / step)
    return step, top, modulation == "bpsk"


class Grid:
    """Two runs of symbols with an SINR each, some empty carriers, and pilots that change."""

    def __init__(self, modulations, carriers, first=0, pilots=True, wander=0.02, snr=3e3):
        rng, shape = np.random.default_rng(carriers), (FRAMES, USERS, SYMBOLS, carriers)
        self.first, self.run_of = first, (np.arange(SYMBOLS) >= 4).astype(int)
        self.modulations = np.array(modulations)[self.run_of]
        self.sinr = (snr * rng.uniform(0.5, 2, (FRAMES, USERS, 2, carriers))).astype(np.float32)
        self.sinr[..., ::9] = 0
        self.occupied = None
        known = (rng.random(shape) < 0.15) & pilots
        self.pilots = (known * rng.choice(points("qpsk"), shape)).astype(np.complex64)
        data = [rng.choice(points(name), (FRAMES, USERS, carriers)) for name in self.modulations]
        self.sent = np.where(known, self.pilots, np.stack(data, axis=2))
        self.times = np.arange(SYMBOLS) - first + 0.5 + 0.1 * np.arange(USERS)[:, None]
        self.slopes = -2 * np.pi * np.fft.fftfreq(carriers)
        self.phases = rng.uniform(-0.04, 0.04, (FRAMES, USERS, 1)) * self.times
        self.phases += wander * rng.uniform(-1, 1, shape[:3])
        self.delays = rng.uniform(-0.02, 0.02, (FRAMES, USERS, 1)) * self.times
        self.clean = self.sent + noise(rng, shape, 1 / snr)

    @property
    def weights(self):
        each = self.sinr[:, :, self.run_of]
        return each if self.occupied is None else each * self.occupied[:, None]

    def turns(self, phases, delays):
        return np.exp(1j * (phases[..., None] + delays[..., None] * self.slopes))

    def received(self):
        return (self.clean * self.turns(self.phases, self.delays)).astype(np.complex64)

    def track(self, phase_noise=1e-3, jumps=False, symbols=None):
        symbols = self.received() if symbols is None else symbols
        found = _kernels.track_grid(
            symbols,
            self.sinr,
            self.run_of,
            self.pilots,
            self.occupied,
            np.tile([slicer(name) for name in self.modulations], (USERS, 1, 1)),
            self.times,
            self.first,
            np.full((FRAMES, USERS), RATE_VARIANCE),
            np.full((FRAMES, USERS), phase_noise),
            CLOCK_ERROR,
            jumps,
            DECIDED,
        )
        return symbols, *found


class Ramp:
    """A Kalman filter of a value and its rate, in matrix form."""

    def __init__(self, rate_variance):
        self.state, self.covariance = np.zeros(2), np.diag([0, rate_variance])

    def restart(self):
        self.state, self.covariance = self.state * [0, 1], self.covariance * np.diag([0, 1])

    def predict(self, steps, variance):
        move = np.array([[1, steps], [0, 1]])
        self.state = move @ self.state
        self.covariance = move @ self.covariance @ move.T + np.diag([variance, 0])

    def correct(self, error, information):
        gain = self.covariance[0] * information / (1 + information * self.covariance[0, 0])
        self.state = self.state + gain * error
        self.covariance = self.covariance - np.outer(gain, self.covariance[0])


def plain_track(grid, frame, user, phase_noise=1e-3):
    """The phase and the delay of each symbol."""
    phase, delay, time = Ramp(RATE_VARIANCE), Ramp(CLOCK_ERROR**2), 0
    found, received = np.zeros((2, SYMBOLS)), grid.received()[frame, user]
    for s in [*range(grid.first, SYMBOLS), *reversed(range(grid.first))]:
        if s == grid.first - 1:
            time = 0
            phase.restart()
            delay.restart()
        steps, time = grid.times[user, s] - time, grid.times[user, s]
        phase.predict(steps, phase_noise)
        delay.predict(steps, 0.01 * CLOCK_ERROR**2)
        weights, pilots = grid.weights[frame, user, s], grid.pilots[frame, user, s]
        held = received[s] / grid.turns(phase.state[0], delay.state[0])
        phase.correct(np.angle(np.vdot(pilots, weights * held)), 2 * weights @ np.abs(pilots) ** 2)

        held = received[s] / grid.turns(phase.state[0], delay.state[0])
        choices = points(grid.modulations[s])
        nearest = choices[np.abs(held[:, None] - choices).argmin(axis=1)]
        decided = np.where(pilots != 0, pilots, nearest)
        products, powers = weights * held * decided.conj(), weights * np.abs(decided) ** 2
        clarity = weights @ weights / weights.sum() * half_distance(grid.modulations[s]) ** 2
        trust, centre = 2 / (1 + 8 / clarity**3), np.average(grid.slopes, weights=powers)
        spread, before = powers @ (grid.slopes - centre) ** 2, delay.state[0]
        delay.correct(products.imag @ (grid.slopes - centre) / spread, trust * spread)
        error = np.angle(products.sum()) - centre * (delay.state[0] - before)
        phase.correct(error, trust * powers.sum())
        found[:, s] = phase.state[0], delay.state[0]
    return found


@pytest.mark.parametrize("first", [0, 6, SYMBOLS], ids=["forwards", "both ways", "backwards"])
@pytest.mark.parametrize(
    ("modulations", "carriers", "snr"),
    [(("bpsk", "qam64"), 67, 3e3), (("psk8", "psk8"), 23, 300), (("qpsk", "qam16"), 48, 100)],
)
def test_the_track_and_its_sums(modulations, carriers, snr, first):
    grid = Grid(modulations, carriers, first, snr=snr)
    grid.occupied = np.random.default_rng(0).random((FRAMES, SYMBOLS, carriers)) < 0.9
    symbols, decisions, phases, delays, by_symbol, by_carrier = grid.track()
    for frame, user in ((0, 0), (1, 2), (2, 2)):
        expected = plain_track(grid, frame, user)
        np.testing.assert_allclose([phases[frame, user], delays[frame, user]], expected, atol=2e-5)
    np.testing.assert_allclose(phases, grid.phases, atol=0.06)
    np.testing.assert_allclose(delays, grid.delays, atol=0.06)

    weights, used = grid.weights, grid.weights > 0
    corrected = used * grid.received() / grid.turns(phases, delays)
    np.testing.assert_allclose(symbols, corrected, atol=2e-5)
    np.testing.assert_allclose(decisions, (used * grid.sent)[:, :, :DECIDED], atol=1e-6)
    data = used & (grid.pilots == 0)
    misses = data * np.abs(corrected - grid.sent) ** 2
    units = np.array([[half_distance(name) ** 2] for name in grid.modulations])
    terms = (
        data,
        np.minimum(misses / units, 2),
        misses * weights,
        weights * np.abs(grid.pilots) ** 2,
        weights * (grid.pilots.conj() * corrected).real,
    )
    np.testing.assert_allclose(by_symbol, np.stack(terms, axis=-1).sum(axis=3), rtol=1e-3)
    by_cell = np.stack([data, misses * weights], axis=2)
    np.testing.assert_allclose(by_carrier, by_cell.sum(axis=3), rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("modulation", ["bpsk", "qam16", "qam64"])
def test_jumps_that_decisions_cannot_pull_in(modulation):
    grid = Grid([modulation] * 2, 251, pilots=False, wander=0.3)
    np.testing.assert_allclose(grid.track(0.06, jumps=True)[2], grid.phases, atol=0.03)
    if modulation == "qam64":
        assert np.abs(grid.track(0.06)[2] - grid.phases).max() > 0.2


def test_pilots_of_the_wrong_sign_show_in_the_sums_and_are_not_followed():
    grid = Grid(["qpsk"] * 2, 101)
    grid.pilots[:, :, 7] *= -1
    _, _, phases, _, by_symbol, _ = grid.track()
    np.testing.assert_allclose(phases, grid.phases, atol=0.03)
    matches = by_symbol[..., 4] / by_symbol[..., 3]
    assert np.abs(matches - np.where(np.arange(SYMBOLS) == 7, -1, 1)).max() < 0.05


def test_one_frame_of_pilots_serves_all():
    grid = Grid(["qpsk"] * 2, 19)
    grid.pilots[:], grid.clean[:] = grid.pilots[0], grid.clean[0]
    each = grid.track()
    grid.pilots = grid.pilots[:1]
    for shared, own in zip(grid.track(), each, strict=True):
        np.testing.assert_array_equal(shared, own)


def test_nan_and_empty_symbols_spoil_no_other():
    grid = Grid(["qam16"] * 2, 37)
    grid.occupied = np.ones((FRAMES, SYMBOLS, 37), bool)
    grid.occupied[0, 5] = False
    symbols = grid.received()
    symbols[0, :, 5], symbols[1, 1, 8] = np.nan, np.nan
    symbols, _, phases, *_ = grid.track(symbols=symbols)
    assert not symbols[0, :, 5].any()
    np.testing.assert_allclose(phases, grid.phases, atol=0.08)
