import numpy as np
import pytest
from gnuradio.arraysync import ClusterModel, FrameFormat, InputError, LinearArray, MultipathModel

from support.signals import noise

FORMAT = FrameFormat.preset("interleaved")


def draws(model, count):
    rng = np.random.default_rng(0)
    return [model.draw(FORMAT, rng, frame) for frame in range(count)]


def test_multipath_has_the_paths_powers_and_offsets_asked_for():
    model = MultipathModel(4, (1, 2, 12, 16), [0.1, (-0.2, 0.3), 0, 0], (0, -10, 0, 3))
    channels = draws(model, 400)
    taps = np.array([channel.taps for channel in channels])
    assert (taps.any(axis=-1).sum(axis=-1) == [1, 2, 12, 16]).all()
    power = np.square(np.abs(taps)).sum(axis=2).mean(axis=(0, 2))
    np.testing.assert_allclose(power, [1, 0.1, 1, 2], rtol=0.08)
    cfo = np.array([channel.truth["cfo"] for channel in channels])
    np.testing.assert_allclose(
        np.percentile(cfo[:, :2], [0, 100], axis=0), [[0.1, -0.2], [0.1, 0.3]], atol=0.01
    )


def test_clusters_share_a_users_power_between_its_directions():
    model = ClusterModel(LinearArray(3, 0.4), [[120, 60], 30, 90, [10, 20]], power_db=(0, 0, 0, -6))
    channels = draws(model, 200)
    np.testing.assert_equal(channels[0].truth["doa"][:2], [[60, 120], [30, np.nan]])
    taps = np.array([channel.taps[0] for channel in channels])
    covariance = np.einsum("fdm,fdn->mn", taps, taps.conj()) / len(taps)
    lags = np.subtract.outer(np.arange(3), np.arange(3))
    np.testing.assert_allclose(covariance, np.cos(2 * np.pi * 0.4 * 0.5 * lags), atol=0.08)


@pytest.mark.parametrize("static", [True, False])
def test_taps_change_between_symbols_only_and_only_if_asked(static):
    (channel,) = draws(ClusterModel(LinearArray(2), static=static, cfo=0, taps=1), 1)
    gains = channel.apply(np.ones((FORMAT.frame_len, 4), np.complex64)).reshape(8, 80, 2)
    np.testing.assert_allclose(gains - gains[:, :1], 0, atol=1e-6)
    assert len(np.unique(gains[:, 0, 0].round(4))) == (1 if static else 8)


def test_a_changing_channel_may_be_applied_in_pieces():
    (channel,) = draws(ClusterModel(LinearArray(2), static=False), 1)
    sent = noise(np.random.default_rng(1), (channel.memory + 300, 4))
    pieces = [channel.apply(sent[: channel.memory + 97]), channel.apply(sent[97:], 97)]
    np.testing.assert_allclose(np.concatenate(pieces), channel.apply(sent), atol=1e-5)


@pytest.mark.parametrize(
    ("make", "complaint"),
    [
        (lambda: MultipathModel(8, (2, 2)), "paths has 2 entries but the format has 4"),
        (lambda: MultipathModel(8, 0), "paths must be a whole number"),
        (lambda: MultipathModel(8, cfo=(0.2, 0.1)), "cfo must be a number or a range"),
        (lambda: ClusterModel(4), "must be a LinearArray"),
        (lambda: ClusterModel(LinearArray(4), [30, 200, 30, 30]), "from 0 to 180"),
        (lambda: ClusterModel(LinearArray(4), [30, [], 30, 30]), "no angles"),
    ],
)
def test_bad_parameters_are_named(make, complaint):
    with pytest.raises(InputError, match=complaint):
        draws(make(), 1)
