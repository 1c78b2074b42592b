"""`arraysync sync hst` on signals that this project did not model."""

import numpy as np
import pytest

from support.command import arraysync_command
from support.signals import error_rate


def sync(recording, fmt, *options):
    outcome = arraysync_command("sync", "hst", recording, "--format", fmt, "--json", *options)
    assert outcome.status == 0, outcome.err
    assert all(frame["valid"] for frame in outcome.frames)
    return {key: np.array([frame[key] for frame in outcome.frames]) for key in outcome.frames[0]}


def test_train_through_3gpp_channels(recordings, tmp_path):
    truth, saved = np.load(recordings / "cdl-train.truth.npz"), tmp_path / "symbols.npy"
    found = sync(
        recordings / "cdl-train.sigmf-meta",
        recordings / "cdl-train.format.json",
        "--symbols",
        saved,
    )
    np.testing.assert_allclose(found["start"], truth["start"], atol=6)
    assert np.sqrt(np.mean((found["doppler"] - truth["doppler"]) ** 2)) < 1e-3
    assert np.sqrt(np.mean((found["cfo"] - truth["cfo"]) ** 2)) < 1e-3
    assert error_rate(np.load(saved), truth["symbols"], "qam16") <= 0.01


@pytest.mark.parametrize(
    ("name", "count", "starts", "khz"),
    [
        ("dot11a_6mbps.dat", 20, (179, 4442, 5381), (-36.5, -34.6)),
        ("dot11a_24mbps.dat", 19, (171, 1600, 2470), (-36.4, -34.2)),
    ],
)
def test_wifi_access_point(recordings, name, count, starts, khz):
    folder, options = recordings / "wifi", ("--datatype", "ci16_le", "--sample-rate", "20e6")
    found = sync(folder / name, folder / "signal-field.format.json", *options)
    assert len(found["start"]) == count
    np.testing.assert_allclose(found["start"][:3], starts, atol=6)
    # The range is that of a plain receiver on these frames, rounded to 0.1 kHz.
    assert (khz[0] - 0.05 < found["cfo_hz"] / 1e3).all() and (
        found["cfo_hz"] / 1e3 < khz[1] + 0.05
    ).all()
    assert np.median(found["evm_db"]) <= -29
    assert all(doppler is None for doppler in found["doppler"])


def test_uncalibrated_pair_over_the_air(recordings):
    stem = recordings / "renew" / "simo_103_180_145"
    found = sync(stem.with_suffix(".mat"), stem.with_suffix(".format.json"), "--sample-rate", "5e6")
    assert found["start"] == pytest.approx([74], abs=6)
    assert found["cfo_hz"].item() == pytest.approx(107, abs=30)
    assert found["evm_db"].item() <= -21
