"""The field tracker against the same recursion in dense NumPy, and its model against Jakes'."""

from types import SimpleNamespace

import numpy as np
import pytest
from gnuradio.arraysync import FrameFormat, LinearArray, _kernels
from gnuradio.arraysync.backend.track import CLOCK_ERROR, PHASE_NOISE
from gnuradio.arraysync.receivers.hst.field import FieldModel, Sampling
from gnuradio.arraysync.receivers.hst.training import Training
from numpy.polynomial.legendre import legvander
from scipy.special import j0

from support.train import train_link

LENGTH, ADVANCE, DOPPLER, CFO = 135, 7, 0.3, 0.07
FORMAT = FrameFormat.preset(
    "hst", fft_len=LENGTH, cp_len=24, channel_taps=3, data_symbols=2, modulation="qpsk"
)
TRAINING = Training(FORMAT)
TIMES = (np.arange(LENGTH) + 0.5) / LENGTH - 0.5
#: Tells the kernel that there is next to no noise, so that its solvers run to the end.
QUIET = 1e-7


def setup(antennas, size):
    array = LinearArray(antennas, 0.45)
    link = train_link(FORMAT, array, 1, 35, doppler=DOPPLER, cfo=CFO, delays=[0, 1, 2], rays=8)
    layout = Sampling(0.45, LENGTH, FORMAT.symbol_len, [1.0], FORMAT.data_symbols)
    model = FieldModel(layout, np.ones((1, antennas), bool), 0.31, 100, size)
    delays = ADVANCE + np.arange(size)
    shapes = np.exp(-2j * np.pi * np.outer(TRAINING.frequencies, delays)) / np.sqrt(LENGTH)
    waveform = SimpleNamespace(
        symbol_len=FORMAT.symbol_len,
        pilots=np.zeros((2, LENGTH)),
        slicers=TRAINING.cells.slicers[0],
        phase_noise=PHASE_NOISE,
        clock_error=CLOCK_ERROR * FORMAT.symbol_len,
        training=TRAINING.known,
        shapes=shapes,
        used=TRAINING.used,
    )
    kernel = _kernels.FieldTracker(model, waveform)
    return link.frames[0, FORMAT.cp_len - ADVANCE :], model, shapes, kernel


def samples_of(model, shapes, doppler, sent, state):
    """(antennas, fft_len) for carriers `sent` (..., fft_len) and `state` (..., modes, shapes)."""
    windows = legvander(2 * TIMES * doppler / model.doppler, model.orders - 1)
    windows *= np.sqrt(2 * np.arange(model.orders) + 1)
    observe = model.observe[0].reshape(-1, model.orders, len(model.passed))
    delayed = np.fft.ifft(sent[..., None] * shapes, axis=-2, norm="ortho")
    return np.einsum("nk,mkr,...rb,...nb->...mn", windows, observe, state, delayed, optimize=True)


def dense_update(model, shapes, step, doppler, sent):
    """The matrix from a symbol's error to the update's `a`, and that from `a` to the samples."""
    root = model.root[step, 0]
    units = np.eye(len(root) * shapes.shape[1]).reshape(-1, len(root), shapes.shape[1])
    heard = samples_of(model, shapes, doppler, sent, root @ units).reshape(len(units), -1).T
    prior = np.kron(model.pull[step, 0] @ root, np.eye(shapes.shape[1]))
    return np.linalg.solve(prior + heard.conj().T @ heard, heard.conj().T), heard


def slide(model, state, distance):
    cosines, sines = np.split(model.to_waves @ state, 2)
    c, s = (f(model.wavenumbers * distance)[:, None] for f in (np.cos, np.sin))
    return model.to_waves.T @ np.vstack([c * cosines + s * sines, c * sines - s * cosines])


def dense_decide(model, shapes, doppler, delay, state, y, trust):
    """The soft symbols, their decisions as they arrive, the common phase and the new delay."""
    weights, ramp = np.sqrt(trust)[:, None], np.exp(-2j * np.pi * delay * TRAINING.frequencies)
    matrix = samples_of(model, shapes, doppler, np.diag(ramp), state) * weights
    matrix = matrix.reshape(LENGTH, -1)
    soft = np.linalg.lstsq(matrix.T, (y * weights).ravel(), None)[0].astype(np.complex64)
    snr = np.sum(np.abs(matrix) ** 2, axis=1) / QUIET
    track = TRAINING.tracker(
        None, soft[None, None, None], snr[None, None, None], np.zeros((1, 1)), decided=1, only=0
    )
    delay += track.delays.item()
    sent = track.decisions[0, 0, 0] * np.exp(-2j * np.pi * delay * TRAINING.frequencies)
    return soft, sent, track.phases.item(), delay


def dense_follow(frame, model, shapes, rounds):
    """At this SNR, a second round changes no decision."""
    stride, rates = FORMAT.symbol_len / LENGTH, np.array([DOPPLER, CFO])
    state = np.zeros((len(model.passed), shapes.shape[1]), complex)
    places, delay, symbols = [np.zeros(2)], 0, []
    for step in range(3):
        y = frame[step * FORMAT.symbol_len :][:LENGTH].T * np.exp(-2j * np.pi * rates[1] * TIMES)
        sent, doppler, trust = TRAINING.known[0], rates[0], model.trust[step, 0]
        if step:
            state = slide(model, state, doppler * stride) * np.exp(2j * np.pi * rates[1] * stride)
            soft, sent, phase, delay = dense_decide(model, shapes, doppler, delay, state, y, trust)
            state = state * np.exp(1j * phase)
            places.append(places[-1] + rates * stride + (0, phase / (2 * np.pi)))
        error = y - samples_of(model, shapes, doppler, sent, state)
        a = dense_update(model, shapes, step, doppler, sent)[0] @ error.ravel()
        a = a.reshape(state.shape)
        if step:
            moves = np.array([model.gradient @ state, 2j * np.pi * state])
            pulls = model.pull[step, 0] @ moves
            information = np.einsum("irb,krb->ik", moves.conj(), model.information[step, 0] @ moves)
            slip = np.linalg.solve(information.real, np.einsum("irb,rb->i", pulls.conj(), a).real)
            a, places[-1] = a + np.tensordot(slip, pulls, 1), places[-1] + slip
            times = stride * (np.arange(step + 1) - step / 2)
            rates = (times @ places + np.array([DOPPLER, CFO]) / 48) / (times @ times + 1 / 48)
        state = state + model.root[step, 0] @ a
        if step and rounds > 1:
            soft, _, _, delay = dense_decide(model, shapes, doppler, delay, state, y, trust**0)
        if step:
            symbols.append(soft)
    return np.array(symbols), rates


def arguments(kernel, frame):
    """The frame is the second of a batch, and begins at its fourth sample."""
    frames = np.pad(frame[None], ((1, 0), (3, 0), (0, 0)), constant_values=np.nan)
    return [kernel], frames, 3, [1], [DOPPLER], [CFO], [QUIET]


#: Between them, these take both ways to equalise and both ways to form the normal equations.
SIZES = [(2, 17), (3, 9), (5, 3), (19, 5)]


@pytest.mark.parametrize("rounds", [1, 2])
@pytest.mark.parametrize(("antennas", "size"), SIZES)
def test_follow(instruction_set, antennas, size, rounds):
    frame, model, shapes, kernel = setup(antennas, size)
    symbols, rates = dense_follow(frame, model, shapes, rounds)
    found = _kernels.follow_fields(*arguments(kernel, frame), rounds, size)
    # On two antennas the solvers run out of iterations first.
    np.testing.assert_allclose(found[0][0], symbols, atol=2e-3 if antennas > 2 else 5e-3)
    np.testing.assert_allclose(found[4][0, :2], rates, atol=2e-5)
    _kernels.follow_fields(*arguments(kernel, frame * np.nan), 2, size)
    np.testing.assert_equal(_kernels.follow_fields(*arguments(kernel, frame), rounds, size), found)


@pytest.mark.parametrize(("antennas", "size"), [(5, 3), (9, 10)])
def test_slopes(instruction_set, antennas, size):
    frame, model, shapes, kernel = setup(antennas, size)
    sent, y = TRAINING.known[0], frame[:LENGTH].T * np.exp(-2j * np.pi * CFO * TIMES)
    solve, heard = dense_update(model, shapes, 0, DOPPLER, sent)
    state = model.root[0, 0] @ (solve @ y.ravel()).reshape(-1, size)
    states = np.array([state, model.gradient @ state, 2j * np.pi * state])
    fitted, *moves = samples_of(model, shapes, DOPPLER, sent, states)
    moves, error = (np.array(moves) * TIMES).reshape(2, -1).T, (y - fitted).ravel()
    (found,) = _kernels.field_slopes(*arguments(kernel, frame))
    score, information, residual = found[:2], found[2:6].reshape(2, 2), found[6]
    expected = (moves.conj().T @ (moves - heard @ solve @ moves)).real
    np.testing.assert_allclose(score, (moves.conj().T @ error).real, atol=1e-4 * expected.max())
    np.testing.assert_allclose(information, expected, atol=5e-3 * expected.max())
    assert residual == pytest.approx(np.vdot(error, error).real, rel=1e-3)


def test_the_model_has_jakes_correlation_across_antennas_and_symbols():
    model = FieldModel(Sampling(0.45, 64, 80, [1.0], 3), np.ones((1, 8), bool), 0.01, 100, 8)
    means, places = model.observe[0, :: model.orders], 0.45 * np.arange(8)
    later = means @ slide(model, np.eye(means.shape[1]), 0.1)
    expected = j0(2 * np.pi * (places[:, None] + 0.1 - places))
    np.testing.assert_allclose(later @ means.T, expected, atol=1e-3)


def test_samples_that_do_not_fit_are_refused():
    frame, _, _, kernel = setup(5, 3)
    with pytest.raises(ValueError, match="end before the frame"):
        _kernels.follow_fields(*arguments(kernel, frame[:100]), 1, 3)
    with pytest.raises(ValueError, match="groups"):
        _kernels.field_slopes(*arguments(kernel, frame[:, :4]))
    with pytest.raises(ValueError, match="one of the frames"):
        _kernels.field_slopes([kernel], frame[None], 0, [1], [DOPPLER], [CFO], [QUIET])
    with pytest.raises(ValueError, match="share their sizes"):
        _kernels.follow_fields(*arguments(kernel, frame), 1, 2)
