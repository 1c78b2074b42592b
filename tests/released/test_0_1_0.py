"""What release 0.1.0 wrote and what was written for it. Never change the files in 0.1.0/.

The programs are from its manual and examples. Its `emulate`, `Calibration.measure`, `sync` and
`simulate` wrote the rest: two users at 60° and 120°, on four channels with unequal cables.
"""

import csv
import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from gnuradio import arraysync

from support import companion
from support.command import arraysync_command
from support.signals import error_rate


@pytest.fixture(autouse=True)
def among_the_files(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).with_name("0.1.0"), tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def stored(name):
    return json.loads(Path(name).read_text())


def test_format_and_calibration_are_saved_as_they_were():
    fmt = arraysync.FrameFormat.load("link.format.json")
    assert fmt == arraysync.FrameFormat.preset("wifi", users=2, data_symbols=4)
    fmt.save("format.json")
    assert stored("format.json") == stored("link.format.json")
    arraysync.Calibration.load("calibration.json").save("again.json")
    assert stored("again.json") == stored("calibration.json")


def test_sync_reads_the_recording_and_writes_what_it_wrote():
    options = "--format link.format.json --calibration calibration.json --json --symbols now.npy"
    frames = arraysync_command("sync", "uplink", "link.sigmf-meta", *options.split()).frames
    truth, earlier = np.load("link.truth.npz"), Path("estimates.jsonl").read_text().splitlines()
    for now, then in zip(frames, map(json.loads, earlier), strict=True):
        assert {key: np.shape(now[key]) for key in then} == {
            k: np.shape(v) for k, v in then.items()
        }
        assert now["valid"]
        np.testing.assert_allclose(now["cfo_hz"], then["cfo_hz"], atol=100)
        np.testing.assert_allclose(now["doa"], [[60], [120]], atol=4)
    np.testing.assert_allclose([frame["start"] for frame in frames], truth["start"], atol=1)
    np.testing.assert_allclose([frame["cfo"] for frame in frames], truth["cfo"], atol=3e-3)
    now, then = np.load("now.npy"), np.load("symbols.npy")
    assert (now.shape, now.dtype) == (then.shape, then.dtype)
    data = arraysync.FrameFormat.load("link.format.json").users[0].data_carriers
    assert error_rate(now[..., data], truth["symbols"][..., data], "qpsk") < 0.01


def test_emulate_writes_the_same_truth():
    options = "--format link.format.json --antennas 4 --snr-db 25 --angles 60,120 --frames 3"
    assert arraysync_command("emulate", "uplink", "now", *options.split()).status == 0
    now = np.load("now.truth.npz")
    for name, then in np.load("link.truth.npz").items():
        np.testing.assert_allclose(now[name], then, atol=1e-6, err_msg=name)


def test_an_interrupted_simulation_resumes_and_its_table_keeps_its_columns():
    options = "--antennas 8 --doppler 0.05 --values 10 20 --frames 2 --workers 1 --output curve"
    Path("curve.csv").rename("then.csv")
    assert arraysync_command("simulate", "hst-snr", *options.split()).status == 0
    now, then = (
        list(csv.reader(Path(name).read_text().splitlines())) for name in ("curve.csv", "then.csv")
    )
    assert now[0] == then[0]
    assert {tuple(row[:3]) for row in now} >= {tuple(row[:3]) for row in then}
    finished = [row for row in then if row[0] == "10"]
    assert [row[:4] for row in now if row[0] == "10"] == [row[:4] for row in finished]


def test_the_program_on_arrays(capsys):
    names = runpy.run_path("classes.py")
    assert capsys.readouterr().out.splitlines()[-2:] == ["b'from user 0'", "b'from user 1'"]
    np.testing.assert_allclose(names["result"].cfo, names["truth"]["cfo"], atol=1e-3)


def test_the_program_with_blocks():
    names = runpy.run_path("flowgraph.py")
    fmt = names["fmt"]
    sent = np.load("link.truth.npz")["symbols"][:, 0][..., fmt.users[0].data_carriers]
    assert error_rate(fmt.constellation.points[names["values"].data()], sent.ravel(), "qpsk") < 0.01
    assert names["estimates"].num_messages() == 3


def test_the_companion_flowgraph(tmp_path):
    top = companion.build(companion.platform().make_flow_graph("uplink.grc"), tmp_path)
    (estimates,) = companion.watch_estimates(top)
    with companion.running(top):
        companion.wait_until(lambda: len(estimates()) >= 4)
    offsets = np.median([estimate["cfo"] for estimate in estimates()], axis=0)
    np.testing.assert_allclose(offsets, [0.2, -0.15, 0.05, -0.3], atol=0.02)
