"""`arraysync sync uplink` on signals that no one in this project modelled."""

import numpy as np
import pytest

from support.command import arraysync_command
from support.signals import error_rate


def sync(recording, *options):
    fmt = recording.with_suffix(".format.json")
    outcome = arraysync_command("sync", "uplink", recording, "--format", fmt, "--json", *options)
    assert outcome.status == 0
    return outcome.frames


def test_four_users_in_an_urban_macro_cell(recordings, tmp_path):
    truth = np.load(recordings / "uma-uplink.truth.npz")
    frames = sync(recordings / "uma-uplink.sigmf-meta", "--symbols", tmp_path / "symbols.npy")
    assert [frame["valid"] for frame in frames] == [True] * 10
    errors = np.array([frame["cfo"] for frame in frames]) - truth["cfo"]
    assert np.sqrt(np.mean(errors**2)) < 1e-3
    assert error_rate(np.load(tmp_path / "symbols.npy"), truth["symbols"], "qam16") < 0.01


@pytest.mark.parametrize(
    ("name", "offsets_hz", "zero_forcing_db", "mean_gain_db"),
    [
        ("rx_mimo_data_08_02", (176, 270), (-22.4, -18.6), 2),
        ("mimo_60_145_try_3", (69, 130), (-13.8, -15.3), 0.3),
    ],
)
def test_two_users_on_eight_real_antennas(
    recordings, name, offsets_hz, zero_forcing_db, mean_gain_db
):
    (frame,) = sync(recordings / "renew" / f"{name}.mat", "--sample-rate", 5e6)
    np.testing.assert_allclose(frame["cfo_hz"], offsets_hz, atol=20)
    gains = np.subtract(zero_forcing_db, frame["evm_db"])
    assert gains.min() > 0
    assert gains.mean() > mean_gain_db
