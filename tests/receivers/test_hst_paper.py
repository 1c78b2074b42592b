"""The paper's two methods on the paper's setup."""

from functools import cache

import numpy as np
import pytest
from gnuradio.arraysync import FrameFormat, HstReceiver, LinearArray

from support.signals import error_rate
from support.train import train_link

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
