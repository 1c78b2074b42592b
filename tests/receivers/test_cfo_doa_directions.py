"""Several directions a user on any array, from covariances of waves written here."""

import numpy as np
import pytest
from gnuradio.arraysync import Array, CfoDoaReceiver, FrameFormat, InputError, LinearArray
from gnuradio.arraysync.receivers.cfo_doa.directions import ClusterFinder

from support.signals import noise, ofdm_frames

SNAPSHOTS = 256
CIRCLE = Array.circular(6, 0.45)


def waves(array, degrees):
    radians = np.radians(degrees)[..., None]
    x, y = array.positions.T
    return np.exp(2j * np.pi * (x * np.cos(radians) + y * np.sin(radians)))


def find(array, angles, coherent=False, spread=0, clusters=None, frames=100):
    rng, rows = np.random.default_rng(0), 1 if coherent else 10
    rays = np.array(angles)[:, None] + rng.uniform(-spread, spread, (frames, rows, len(angles), 8))
    gains = noise(rng, (*rays.shape, 1), 1 / 8)
    if coherent:
        gains = np.exp(2j * np.pi * rng.random((frames, 1, len(angles), 1, 1))) / 8
        gains[:, :, 1:] *= 0.6
    taps = (gains * waves(array, rays)).sum(axis=(2, 3))
    turns = np.exp(2j * np.pi * rng.random(array.subarrays)).repeat(
        array.antennas // array.subarrays
    )
    x = noise(rng, (frames, SNAPSHOTS, rows), 1 / rows) @ taps * turns
    x += noise(rng, x.shape, 0.01)
    covariances = (x.swapaxes(1, 2) @ x.conj())[:, None] / SNAPSHOTS
    finder = ClusterFinder(array, clusters and np.array([clusters]), clusters or 3)
    return finder(
        covariances, np.full(frames, 0.01), np.array([SNAPSHOTS]), np.ones((frames, 1), bool)
    )


@pytest.mark.parametrize(
    ("array", "angles", "options"),
    [
        (LinearArray(4), [60, 75], {}),
        (LinearArray(6), [40, 100], {"coherent": True}),
        (LinearArray(4), [70], {"spread": 5, "clusters": 1}),
        (CIRCLE, [20, 200], {}),
        (CIRCLE, [100, 115, 300], {}),
        (CIRCLE, [45, 250], {"coherent": True}),
        (CIRCLE, [200], {"spread": 5, "clusters": 1}),
        (Array.rectangular(4, 3, 0.45, subarrays=2), [130, 310], {}),
        (Array([[0, 0], [0.5, 0], [2, 0], [3, 0]]), [50, 120], {}),
    ],
)
def test_directions_and_their_deviations(array, angles, options):
    found = find(array, angles, **options)
    right = (found.counts[:, 0] == len(angles)) & (found.reason[:, 0] == "")
    errors = np.abs(found.doa[right, 0, : len(angles)] - angles)
    deviations = found.doa_std[right, 0, : len(angles)]
    assert right.mean() > 0.9
    assert np.median(errors) < 1
    assert np.mean(errors < 2 * deviations) >= 0.85
    assert np.mean(errors > deviations / 2) >= 0.25


def test_an_alias_is_withheld_and_named_and_the_other_cluster_stays():
    found = find(LinearArray(6, 0.8), [40, 88], frames=5)
    np.testing.assert_allclose(found.doa[:, 0], [[88, np.nan, np.nan]] * 5, atol=0.2)
    assert found.ambiguous.all()
    assert all("40° and 119°" in reason for reason in found.reason[:, 0])


def test_auto_takes_a_circle_and_the_papers_method_refuses_it():
    fmt, rng = FrameFormat.preset("cfo-doa", data_symbols=16), np.random.default_rng(1)
    angles = np.array([10, 110, 200, 300])
    turns = np.exp(2j * np.pi * np.outer(np.arange(fmt.frame_len), [0.1, -0.2, 0.3, 0]) / 64)
    frames = (ofdm_frames(fmt, 3, rng)[0] * turns) @ waves(CIRCLE, angles)
    result = CfoDoaReceiver(fmt, CIRCLE).process(frames + noise(rng, frames.shape, 0.01))
    np.testing.assert_allclose(result.doa[..., 0], [angles] * 3, atol=0.5)
    with pytest.raises(InputError, match="rank-reduction needs a uniform line"):
        CfoDoaReceiver(fmt, CIRCLE, method="rank-reduction")
