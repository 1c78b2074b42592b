"""The blind receivers' kernels against dense matrices in double precision."""

import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from gnuradio.arraysync import FrameFormat, _kernels
from gnuradio.arraysync.algebra import adjoint
from gnuradio.arraysync.receivers.ofdma.assignment import Assignment
from gnuradio.arraysync.receivers.ofdma.fit import Fit

from support.signals import noise

NAN = np.nan


def assign(fft_len, carriers):
    users = [{"training": [], "data_carriers": list(map(int, own))} for own in carriers]
    document = FrameFormat.preset("cfo-doa", fft_len=fft_len, cp_len=2, channel_taps=1).to_dict()
    return Assignment(FrameFormat.from_dict(document | {"users": users}))


def scattered(fft_len, users, empty=0):
    order = np.random.default_rng(fft_len).permutation(fft_len - empty)
    return assign(fft_len, np.array_split(order, users))


def tones(frequencies, length):
    return np.nan_to_num(np.exp(2j * np.pi * np.outer(np.arange(length), frequencies) / length))


def turns(count, period):
    return 2j * np.pi * (np.arange(count) - (count - 1) / 2) / period


class Mixing:
    def __init__(self, frequencies, length):
        self.matrix = tones(frequencies, length) / np.sqrt(length)
        gram = adjoint(self.matrix) @ self.matrix + 1e-6 * np.eye(len(frequencies))
        self.correlation = np.linalg.inv(gram) * np.isfinite(frequencies)
        self.unmixing = self.correlation @ adjoint(self.matrix)
        self.gains = np.where(np.isfinite(frequencies), self.correlation.diagonal().real, 1)
        self.turning = turns(length, length)[:, None] * self.matrix
        self.leaks = self.unmixing @ self.turning


@dataclass
class Case:
    assignment: Assignment
    cfo: list
    symbols: int
    antennas: int

    def __post_init__(self):
        own, rng = self.assignment, np.random.default_rng(self.symbols)
        self.cfo = np.array(self.cfo)
        frequencies = own.bins + self.cfo[own.owners]
        self.active = own.used & np.isfinite(frequencies)
        self.mixing = Mixing(frequencies, own.fft_len)
        paths = noise(rng, (own.users, 2, self.antennas))[own.owners]
        sent = noise(rng, (len(own.bins), self.symbols, 1)) * self.active[:, None, None]
        sent = sent * (noise(rng, (len(own.bins), 1, 2), 0.5) @ paths)
        sent = np.tensordot(tones(frequencies + 0.03, own.fft_len), sent, 1) / own.fft_len**0.5
        self.bodies = (sent + noise(rng, sent.shape, 0.01)).astype(np.complex64)
        self.carriers = np.tensordot(self.mixing.unmixing, self.bodies, 1)
        self.leftover = self.bodies - np.tensordot(self.mixing.matrix, self.carriers, 1)
        _, self.singular, vectors = np.linalg.svd(self.carriers)
        self.signatures = vectors[:, 0] * self.active[:, None]
        self.ranks = np.resize([1, min(2, self.antennas)], own.users)

    def fit(self, pooled):
        live, cfo = np.ones((1, self.antennas), bool), self.cfo[None]
        return Fit(
            self.assignment, self.bodies[None], live, cfo, np.array([pooled]), self.ranks[None]
        )

    def covariances(self):
        weighted = self.carriers * (self.active / np.sqrt(self.mixing.gains))[:, None, None]
        rows = [weighted[slots].reshape(-1, self.antennas) for slots in self.assignment.slots]
        return np.stack([own.T @ own.conj() / len(own) for own in rows])

    def projectors(self, pooled):
        """Those of the model and of each carrier's signal, and the unknowns that it fits."""
        if not pooled:
            outer = self.signatures[:, :, None] * self.signatures[:, None].conj()
            return outer, outer, self.active.sum() * (self.symbols + self.antennas - 1)
        (values, vectors), own = np.linalg.eigh(self.covariances()), self.assignment
        ranks = self.ranks * np.isfinite(self.cfo)
        inside = np.arange(self.antennas)[::-1] < ranks[:, None]
        shares = values * inside / np.maximum((values * inside).sum(axis=1, keepdims=True), 1e-30)
        pair = [(vectors * w[:, None] @ adjoint(vectors))[own.owners] for w in (inside, shares)]
        return *pair, ranks @ (own.sizes * self.symbols + self.antennas - ranks)


CASES = {
    "interleaved": Case(assign(64, np.arange(64).reshape(-1, 4).T), [0.3, -0.2, 0.1, 0.4], 9, 8),
    "guard and gaps": Case(
        assign(42, [range(6, 42, 6), range(1, 30, 6), range(3, 42, 6)]), [0.3, NAN, -0.4], 3, 5
    ),
    "one antenna": Case(assign(20, [range(1, 20, 4), range(2, 20, 4)]), [0.2, -0.3], 7, 1),
    "prime length": Case(scattered(37, 3), [0.35, -0.3, 0.1], 5, 3),
    "many users": Case(scattered(32, 9, 3), np.linspace(-0.4, 0.4, 9), 2, 19),
    "by transforms": Case(scattered(96, 3), [0.35, -0.3, 0.35], 11, 3),
    "by transforms, with gaps": Case(scattered(128, 4, 21), [0, -0.45, NAN, 0.4], 5, 4),
    "by transforms, crowded": Case(scattered(64, 2), [0.46, -0.46], 6, 3),
}


@pytest.fixture(params=CASES)
def case(request):
    return CASES[request.param]


def assert_near(found, expected, share=1e-3):
    np.testing.assert_allclose(found, expected, atol=share * np.abs(expected).max() + 1e-6)


def test_what_the_separated_carriers_hold(instruction_set, case):
    survey, active = case.fit(False).survey, case.active
    assert_near(survey.noise_gains[0], case.mixing.gains, 5e-3)
    values = case.singular**2
    assert_near(survey.powers[0], values.sum(axis=1), 5e-3)
    expected = values[:, 0], values[:, 1:].sum(axis=1), np.square(values[:, 1:]).sum(axis=1)
    for found, wanted in zip(survey.spectra[0], expected, strict=True):
        np.testing.assert_allclose(found[active], wanted[active], 0.02, 1e-4)
    alike = np.abs((survey.signatures[0] * case.signatures.conj()).sum(axis=1))
    np.testing.assert_allclose(alike, active, atol=1e-4)
    assert_near(survey.covariances[0], case.covariances())
    assert_near(survey.eigenvalues[0], np.linalg.eigvalsh(case.covariances()))


@pytest.mark.parametrize("pooled", [False, True])
def test_noise_and_slopes(instruction_set, case, pooled):
    own, full, teeth = case.assignment, case.mixing, case.assignment.per_subchannel
    projectors, shapes, unknowns = case.projectors(pooled)
    signal = case.carriers @ projectors.conj() * case.active[:, None, None]
    errors = (case.carriers - signal) / full.gains[:, None, None]
    left = np.vdot(errors, case.carriers - signal).real + np.vdot(case.leftover, case.leftover).real
    freedom = max(case.bodies.size - unknowns, 1)
    level = max(left / freedom, 1e-6)
    traced = np.tensordot(adjoint(full.leaks), errors, 1)
    traced += np.tensordot(adjoint(full.turning), case.leftover, 1)

    short = Mixing(own.subchannels + case.cfo[own.owners[::teeth]], own.period)
    projectors, shapes = (
        x.reshape(-1, teeth, x[0].size).mean(axis=1) for x in (projectors, shapes)
    )
    alike, hidden = ((projectors @ adjoint(x)).real for x in (projectors, shapes))
    s, m = case.symbols, case.antennas
    visible, shared = (
        (1 - alike) * (1 - 1 / s),
        (s - 1) * (m - 1) - (s - 2 + 1 / s) * (m - 2 + alike),
    )
    if pooled:
        visible, shared = 1 - hidden, s * (alike.diagonal() - alike)
    eye, weights = np.eye(len(alike)), 1 / short.gains[:, None]
    strength = np.abs(short.leaks) ** 2 + eye * np.mean(np.abs(turns(teeth, own.fft_len)) ** 2)
    curvatures = (weights * strength * np.maximum(visible, 0)).sum(axis=0) + 0.01
    curvatures += np.square(np.abs(short.turning - short.matrix @ short.leaks)).sum(axis=0)
    curvatures = curvatures.repeat(teeth) * np.square(np.abs(signal)).sum(axis=(1, 2))
    bias = ((weights * short.leaks * short.correlation.conj()).real * shared * (1 - eye)).sum(
        axis=0
    )
    slopes = (traced.conj() * signal).real.sum(axis=(1, 2)) - level * bias.repeat(teeth)
    sharing = (np.abs(short.correlation) ** 2 * weights * weights.T).sum(axis=1).mean()

    fit = case.fit(pooled)
    survey, frames = fit.survey, np.arange(1)
    np.testing.assert_allclose(survey.residuals[0, int(pooled)], [level, freedom], 2e-3)
    assert_near(survey.slopes[0], slopes, 5e-3)
    assert_near(survey.curvatures[0], curvatures, 5e-3)
    assert_near(survey.redundancy[0], max(sharing, 1), 5e-3)
    sums = own.user_sums(np.array([slopes, curvatures]))
    assert_near(survey.steps[0], sums[0] / np.maximum(sums[1], 1e-9), 5e-3)
    np.testing.assert_allclose(level / (2 * survey.variances[0]), sums[1], 5e-3, 1e-9)
    np.testing.assert_allclose(fit.steps_at(fit.cfo, frames)[0], survey.steps, 0, 1e-6 * pooled)
    alone = own.kernel.noise(fit.bodies, fit.antennas, fit.ranks, fit.pooled, fit.cfo, frames)
    np.testing.assert_allclose(alone, level, 2e-3)


@pytest.mark.parametrize("jointly", [False, True])
def test_combining(instruction_set, case, jointly):
    weights, loading = case.signatures.conj(), np.linspace(0.01, 0.3, len(case.active))
    values, gains = (case.carriers @ weights[..., None])[..., 0], case.mixing.gains
    if jointly:
        matrix = case.mixing.matrix
        matched = (np.tensordot(adjoint(matrix), case.bodies, 1) @ weights[..., None])[..., 0]
        gram = (weights @ adjoint(weights)) * (adjoint(matrix) @ matrix)
        inverse = np.linalg.inv(gram + np.diag(loading))
        kept = np.maximum(1 - inverse.diagonal().real * loading, 1e-3)
        values, gains = inverse @ matched / kept[:, None], inverse.diagonal().real / kept
    found = case.assignment.kernel.combine(
        case.bodies[None], case.cfo[None], case.signatures[None], loading[None], [jointly]
    )
    assert_near(found[0][0], values.T, 2e-3)
    assert_near(found[1][0][case.active], gains[case.active], 5e-3)


def test_carriers_on_one_frequency_show_in_the_noise_gains(instruction_set):
    case = CASES["by transforms, crowded"]
    survey = case.fit(False).at(np.array([[0.5, -0.5]])).survey
    assert survey.noise_gains.max() > 1e5
    assert np.isfinite(survey.residuals).all()


def test_a_frame_that_is_not_finite_spoils_no_other(instruction_set, case):
    alone, bodies = case.fit(False), np.stack([case.bodies * NAN, case.bodies, case.bodies])
    cfo, live = np.stack([case.cfo, case.cfo * NAN, case.cfo]), alone.live.repeat(3, axis=0)
    fit = Fit(case.assignment, bodies, live, cfo, np.zeros(3, bool), alone.ranks.repeat(3, axis=0))
    assert np.isnan(fit.noise[0])
    assert fit.noise[1] == pytest.approx(np.mean(np.abs(case.bodies) ** 2), 1e-4)
    assert not fit.survey.steps[:2].any()
    for found, expected in zip(fit.survey, alone.survey, strict=True):
        np.testing.assert_array_equal(found[2], expected[0])


@pytest.mark.parametrize("fourth_power", [False, True])
def test_tones(instruction_set, case, fourth_power):
    own = case.assignment
    values = noise(np.random.default_rng(0), (2, 12, len(own.bins)))
    data = values[:, 1:]
    raised = (data**4 / np.abs(data) ** 2 if fourth_power else data**2) * own.used
    spectra = np.abs(np.fft.fft(raised, 24, axis=1)).swapaxes(1, 2) ** 2
    moments, periodograms = _kernels.measure_tones(own.kernel, values, 1, fourth_power, 24)
    assert_near(periodograms, own.user_sums(spectra), 1e-5)
    expected = np.stack([np.mean(np.abs(data) ** n, axis=1) * own.used for n in (2, 4)], axis=1)
    assert_near(moments, expected, 1e-5)


@pytest.mark.parametrize(("antennas", "start", "step"), [(1, 0, 5), (3, 4, 7), (19, 2, 6)])
def test_gathering_bodies_in_place(instruction_set, antennas, start, step):
    frames = noise(np.random.default_rng(0), (3, start + 3 * step + 5, antennas))
    expected = frames[:, start + np.arange(5)[:, None] + step * np.arange(4)]
    energies = _kernels.gather_bodies(frames, start, 4, step, 5)
    np.testing.assert_array_equal(frames.ravel()[: expected.size], expected.ravel())
    assert_near(energies, np.square(np.abs(expected)).sum(axis=(1, 2)), 1e-5)
    with pytest.raises(ValueError, match="within a frame"):
        _kernels.gather_bodies(frames, start + 1, 4, step, 5)


def test_placing_carriers(instruction_set, case):
    own, rng = case.assignment, np.random.default_rng(0)
    values, bins = noise(rng, (2, 5, len(own.bins))), np.zeros((2, 1, 3, own.fft_len), complex)
    factors, turning = noise(rng, (2, own.users, own.fft_len)), noise(rng, (2, own.users, 3))
    bins[..., own.bins] = values[:, None, 2:]
    found = _kernels.place_carriers(own.kernel, values, factors, turning)
    assert_near(found, bins * factors[:, :, None] * turning[..., None], 1e-5)


def test_a_comb_survives_pickling():
    case = CASES["guard and gaps"]
    copied = pickle.loads(pickle.dumps(case))
    np.testing.assert_array_equal(copied.fit(False).noise, case.fit(False).noise)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ((8, 3, [0], [0, 1], [True] * 2), "period must divide"),
        ((8, 4, [1, 4], [0, 1, 2], [True] * 4), "distinct remainders"),
        ((8, 8, [1, 2], [0, 2, 2], [True] * 2), "firsts must rise"),
        ((8, 4, [1, 2], [0, 2], [True] * 4), "one subchannel each"),
        ((8, 4, [1, 2], [0, 1, 2], [True] * 3), "one entry a slot"),
    ],
)
def test_wrong_combs_are_refused(arguments, complaint):
    with pytest.raises(ValueError, match=complaint):
        _kernels.CarrierComb(*arguments)


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"bodies": np.ones((1, 7, 2, 2))}, r"bodies must have shape \(1, 8, 2, 2\)"),
        ({"chosen": [1]}, "within the bodies"),
        ({"ranks": [[3]]}, "between zero and the antennas"),
        ({"ranks": None}, "needs ranks"),
    ],
)
def test_wrong_frames_are_refused(changes, complaint):
    good = {"bodies": np.ones((1, 8, 2, 2)), "live": [2], "ranks": [[1]], "pooled": [True]}
    good |= {"cfo": [[0.0]], "chosen": [0]}
    with pytest.raises(ValueError, match=complaint):
        _kernels.CarrierComb(8, 4, [1], [0, 1], [True] * 2).survey(**good | changes)
