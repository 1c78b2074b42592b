import numpy as np
import pytest
from gnuradio.arraysync import FrameFormat, _kernels

from support.signals import noise
from support.streams import stream
from support.symbol_run import judge_run


@pytest.mark.parametrize("antennas", [1, 2, 3, 4, 8, 13])
def test_search_prefix(instruction_set, antennas):
    rng, symbols = np.random.default_rng(3), 5
    bodies = noise(rng, (symbols + 2, 32, antennas))
    samples = np.concatenate([1j * bodies[:, -8:], bodies], axis=1).reshape(-1, antennas)
    samples = samples[26:][: symbols * 40 + 32] + np.complex64(1)
    values, phases = _kernels.search_prefix(samples, 32, 8, symbols, 1, 1)
    assert phases[0] == 14

    variances = samples.var(axis=0)
    level = (samples - samples.mean(axis=0)) / np.maximum(
        variances, np.sort(variances)[antennas // 2]
    ) ** 0.5
    products = np.einsum("ni,nj->nij", level[32:], level[:-32].conj())
    folded = products.reshape(symbols, 40, antennas, antennas).sum(axis=0)
    matrix = (folded - folded.mean(axis=0))[14:22].sum(axis=0)
    together = np.equal.outer(np.arange(antennas) // 8, np.arange(antennas) // 8)
    powers, terms = level.var(axis=0), symbols * 8 * 32 / 40
    entry_noise = terms * np.outer(powers, powers)[together].mean()
    expected = (np.abs(matrix[together]) ** 2).sum() / entry_noise
    np.testing.assert_allclose(
        values[0], [expected, abs(matrix.trace()) ** 2 / (terms * powers @ powers)], rtol=1e-3
    )


@pytest.mark.parametrize(
    ("antennas", "fft_len", "cp_len"), [(1, 64, 16), (3, 45, 11), (8, 64, 16), (13, 60, 7)]
)
def test_judge_run(instruction_set, antennas, fft_len, cp_len):
    """On runs that slide over the ends of bursts, a gap, and a change of channel."""
    fmt = FrameFormat.preset("interleaved", fft_len=fft_len, cp_len=cp_len, users=2, channel_taps=4)
    samples = stream(fmt, antennas, 3, snr_db=12, gaps=(0, 0))[0] + np.complex64(0.5)
    samples[-3 * fmt.symbol_len :] *= 0.1
    samples[100, 0] = np.nan
    margin, lengths = cp_len, set()
    for symbol in range(1, 16):
        run = samples[symbol * fmt.symbol_len - margin - 1 :][: fmt.frame_len + fft_len]
        doubt_first = symbol % 2 == 1
        score, *verdict = _kernels.judge_run(run, fft_len, cp_len, 8, margin, doubt_first)
        expected_score, *expected = judge_run(run, fmt, margin, doubt_first)
        assert score == pytest.approx(expected_score, rel=2e-3)
        assert verdict == expected
        lengths.add(verdict[1])
    assert len(lengths) > 2


@pytest.mark.parametrize("antennas", [2, 9])
@pytest.mark.parametrize("value", [0, 1, np.nan, np.inf])
def test_a_blank_run_scores_nothing(instruction_set, antennas, value):
    assert _kernels.judge_run(np.full((152, antennas), value), 32, 8, 3, 8, True)[0] == 0


def test_a_noiseless_run_on_a_large_array_has_one_direction(instruction_set):
    fmt, rng = FrameFormat.preset("interleaved"), np.random.default_rng(0)
    run = stream(fmt, 1, 2, snr_db=None, gaps=(0, 0), taps=1)[0][624:][:704]
    run = np.pad(run, ((0, 704 - len(run)), (0, 0)))
    alone, spread = (
        _kernels.judge_run(x, 64, 16, 8, 16, False) for x in (run, run * noise(rng, 12))
    )
    assert spread == pytest.approx(alone, rel=1e-3)


def test_samples_of_the_wrong_length_are_refused():
    samples = np.ones((100, 2), np.complex64)
    with pytest.raises(ValueError, match="outside the samples"):
        _kernels.search_prefix(samples, 32, 8, 2, 1, 1)
    with pytest.raises(ValueError, match="must have shape"):
        _kernels.judge_run(samples, 32, 8, 3, 8, False)
