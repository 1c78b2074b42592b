"""The paper's two methods on the paper's setup."""

from functools import cache

import numpy as np
import pytest
from gnuradio.arraysync import FrameFormat, HstReceiver, LinearArray

from support.signals import error_rate
from support.train import data_error_rate, train_link

PAPER = FrameFormat.preset("hst")
MARGIN = 10 ** (1.5 / 10)


@cache
def paper_link(subarrays, snr_db):
    array = LinearArray(64, 0.45, subarrays)
    return array, train_link(PAPER, array, 200, snr_db)


@pytest.mark.parametrize(
    ("method", "subarrays", "snr_db", "doppler_mse", "cfo_mse", "ser"),
    [  # What a plain NumPy version of each method reaches.
        ("no-cobp", 1, 0, 1.5e-4, 5.6e-5, 0.11),
        ("no-cobp", 1, 10, 1.5e-5, 5.0e-6, 1e-4),
        ("no-cobp", 4, 10, 4.3e-5, 2.8e-5, 0.052),
        ("cobp", 4, 10, 1.9e-5, 1.0e-5, 6e-4),
    ],
)
def test_accuracy(method, subarrays, snr_db, doppler_mse, cfo_mse, ser):
    array, link = paper_link(subarrays, snr_db)
    result = HstReceiver(PAPER, array, method).process(link.frames)
    assert result.valid.all()
    assert np.mean((result.doppler - link.doppler) ** 2) < MARGIN * doppler_mse
    assert np.mean((result.cfo[:, 0] - link.cfo) ** 2) < MARGIN * cfo_mse
    assert error_rate(result.symbols, link.sent, "qam16") < MARGIN * ser + 2e-4
    assert np.median(result.snr_db) == pytest.approx(snr_db, abs=0.5)


@pytest.mark.parametrize(("method", "subarrays"), [("no-cobp", 1), ("cobp", 4), ("auto", 4)])
def test_no_divergence_over_the_whole_range(method, subarrays):
    dopplers, cfos = np.meshgrid(np.linspace(-0.8, 0.8, 9), (-0.5, 0.03, 0.5))
    array = LinearArray(64, 0.45, subarrays)
    link = train_link(PAPER, array, dopplers.size, 10, doppler=dopplers.ravel(), cfo=cfos.ravel())
    result = HstReceiver(PAPER, array, method).process(link.frames)
    np.testing.assert_allclose(result.doppler, link.doppler, atol=0.03)
    np.testing.assert_allclose(result.cfo[:, 0], link.cfo, atol=0.03)


def scores(subarrays, snr_db, method):
    array, link = paper_link(subarrays, snr_db)
    result = HstReceiver(PAPER, array, method).process(link.frames[:100])
    errors = result.doppler - link.doppler[:100], result.cfo[:, 0] - link.cfo[:100]
    return np.array(
        [*np.mean(np.square(errors), axis=1), error_rate(result.symbols, link.sent[:100], "qam16")]
    )


def test_auto_on_the_calibrated_array():
    assert scores(1, 10, "auto")[0] <= 5e-7
    assert scores(1, 0, "auto")[2] <= 0.02


@pytest.mark.parametrize("snr_db", [0, 10])
def test_auto_with_subarrays_is_no_worse_than_either_named_method(snr_db):
    named = np.minimum(scores(4, snr_db, "no-cobp"), scores(4, snr_db, "cobp"))
    assert (scores(4, snr_db, "auto") <= named).all()


def test_longer_training_lowers_the_error():
    fmt, array = FrameFormat.preset("hst", training_symbols=5), LinearArray(64, 0.45)
    link = train_link(fmt, array, 20, 0)
    result = HstReceiver(fmt, array, "no-cobp").process(link.frames)
    assert np.mean((result.doppler - link.doppler) ** 2) < 1.5e-4 / 25
    assert error_rate(result.symbols, link.sent, "qam16") < 0.05


@pytest.mark.parametrize(("training_symbols", "track"), [(2, False), (1, True)])
def test_cobp_joins_the_subarrays_when_it_fits_the_taps_again(training_symbols, track):
    fmt = FrameFormat.preset("hst", training_symbols=training_symbols)
    array, gains = LinearArray(64, 0.45, 4), [1, 1j, -1, np.exp(2j)]
    link = train_link(fmt, array, 8, 15, cfo=0.05, gains=gains, rays=8)
    result = HstReceiver(fmt, array, "cobp", track=track).process(link.frames)
    assert data_error_rate(fmt, result, link) < 2e-3
