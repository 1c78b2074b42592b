import numpy as np
import pytest
from gnuradio.arraysync import _kernels

from support.signals import noise


def run(kind, held, samples, first, taps, weights, count):
    out = np.empty((count, samples.shape[1]), np.complex64)
    streams = {
        "snapshots": samples,
        "fc32": list(samples.T.astype(np.complex64)),
        "sc16": list(np.stack([samples.T.real, samples.T.imag], axis=-1)),
    }
    kernel = getattr(_kernels, f"filter_{kind}")
    return kernel(held, streams[kind], first, taps, weights, out), out


@pytest.mark.parametrize("kind", ["snapshots", "fc32", "sc16"])
@pytest.mark.parametrize(
    ("count", "channels", "length"),
    [(1, 1, 1), (37, 3, 5), (801, 2, 32), (777, 5, 32), (791, 8, 32), (703, 19, 7)],
)
@pytest.mark.parametrize("spread", [2, 9])
def test_filter_streams(instruction_set, kind, spread, count, channels, length):
    rng = np.random.default_rng(count)
    known = rng.integers(-32768, 32768, (count + 3, channels, 2)) @ [1, 1j]
    weights, seam = noise(rng, channels) / 32768, count // 3
    taps = rng.standard_normal((channels, length)).astype(np.float32)
    taps[-1, 2:] = taps[:, : length // 4] = 0
    first = rng.integers(-spread, spread, channels) * (count > 1)
    padded = np.pad(known, ((50, 50), (0, 0)))
    expected = [
        weights[m] * np.correlate(padded[50 + first[m] :, m], taps[m])[:count]
        for m in range(channels)
    ]
    finite, out = run(kind, known[:seam], known[seam:], first, taps, weights, count)
    assert finite
    np.testing.assert_allclose(out.T, expected, atol=2e-5)


@pytest.mark.parametrize("bad", [np.nan, np.inf, complex(0, -np.inf)])
@pytest.mark.parametrize("place", [(0, 0), (250, 1), (299, 2)])
def test_a_bad_sample_is_reported(instruction_set, bad, place):
    samples = np.ones((300, 3), np.complex64)
    samples[place] = bad
    assert not run("fc32", samples[:0], samples, [0] * 3, np.ones((3, 1)), np.ones(3), 300)[0]


def test_shapes_are_checked():
    held, taps, out = np.ones((0, 2)), np.ones((2, 3)), np.ones((4, 2), np.complex64)
    with pytest.raises(ValueError, match="weights"):
        _kernels.filter_snapshots(held, np.ones((9, 2)), [0, 0], taps, np.ones(3), out)
    with pytest.raises(ValueError, match="every stream"):
        _kernels.filter_fc32(held, [np.ones(9), np.ones(8)], [0, 0], taps, np.ones(2), out)
