import subprocess
import sys

import numpy as np
import pytest
from gnuradio.arraysync import FrameFormat

from support.captures import capture
from support.command import arraysync_command
from support.signals import error_rate, noise


@pytest.fixture(scope="module")
def link(tmp_path_factory):
    stem = tmp_path_factory.mktemp("link") / "train.v1"
    options = ["--antennas", 32, "--snr-db", 20, "--frames", 5, "--datatype", "ci16_le"]
    assert arraysync_command("emulate", "hst", stem, *options).status == 0
    return stem


def sync(link, *options, recording=None):
    recording = recording or f"{link}.sigmf-meta"
    return arraysync_command("sync", "hst", recording, "--format", f"{link}.format.json", *options)


def samples_of(link):
    return np.fromfile(f"{link}.sigmf-data", "<i2").astype(np.float32).view("c8").reshape(-1, 32)


def test_json_symbols_and_plot_match_the_truth(link, tmp_path):
    outcome = sync(link, "--json", "--symbols", tmp_path / "s.npy", "--plot", tmp_path / "p.png")
    truth, frames = np.load(f"{link}.truth.npz"), outcome.frames
    assert (outcome.status, outcome.err) == (0, "")
    assert [(f["frame"], f["valid"]) for f in frames] == [(n, True) for n in range(5)]
    np.testing.assert_allclose([f["start"] for f in frames], truth["start"], atol=1)
    np.testing.assert_allclose([f["cfo"] for f in frames], truth["cfo"], atol=0.01)
    np.testing.assert_allclose([f["cfo_hz"] for f in frames], truth["cfo"] * 1e4, atol=100)
    np.testing.assert_allclose([f["doppler"] for f in frames], 0.4, atol=0.02)
    assert error_rate(np.load(tmp_path / "s.npy"), truth["symbols"], "qam16") < 0.01
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_nothing_but_json_reaches_standard_output(link):
    command = ["-m", "gnuradio.arraysync", "sync", "hst", f"{link}.sigmf-meta", "--format", "hst"]
    done = subprocess.run([sys.executable, *command, "--json"], capture_output=True, check=True)
    assert [line[:9] for line in done.stdout.splitlines()] == [b'{"frame":'] * 5


def test_table_has_a_heading_and_a_row_for_each_frame(link):
    heading, *rows = sync(link).out.splitlines()
    assert heading.split()[:3] == ["frame", "start", "offset"]
    assert [row.split()[0] for row in rows] == list("01234")


def test_nan_is_null_and_a_cut_frame_is_left_out(link, tmp_path):
    samples = samples_of(link)[:-150]
    samples[700] = np.nan
    np.save(tmp_path / "cut.npy", samples)
    frames = sync(link, "--json", recording=tmp_path / "cut.npy").frames
    assert [f["valid"] for f in frames] == [True, False, True, True]
    assert frames[1]["cfo"] == frames[0]["cfo_hz"] == [None]


def test_a_wide_offset_is_reported_whole(link, tmp_path):
    samples = samples_of(link)
    turn = np.exp(2j * np.pi * 2.3 * np.arange(len(samples)) / 64)
    np.save(tmp_path / "far.npy", samples * turn[:, None])
    frames = sync(link, "--json", "--max-cfo", 3, recording=tmp_path / "far.npy").frames
    expected = np.load(f"{link}.truth.npz")["cfo"] + 2.3
    np.testing.assert_allclose([f["cfo"] for f in frames], expected, atol=0.01)


@pytest.mark.parametrize("level", [0, 1])
def test_no_frame_is_status_1_and_leaves_no_file(link, tmp_path, level):
    np.save(tmp_path / "quiet.npy", noise(np.random.default_rng(0), (5000, 4), level))
    outputs = ["--symbols", tmp_path / "s.npy", "--plot", tmp_path / "p.png"]
    outcome = sync(link, *outputs, recording=tmp_path / "quiet.npy")
    assert (outcome.status, outcome.out) == (1, "")
    assert [path.name for path in tmp_path.iterdir()] == ["quiet.npy"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--method", "best"], "no-cobp"),
        (["--format", "nothing.json"], "neither a file nor a preset"),
        (["--format", "uplink"], "user"),
        (["--subarrays", 5], "divisor of 32"),
        (["--antennas", 8], "32"),
        (["--spacing", "wide"], "'wide' is not a number"),
        (["--plot", "plot.txt"], "image type"),
        (["--symbols", "no/such/folder.npy"], "does not exist"),
    ],
)
def test_bad_input_is_status_2_with_one_line(link, options, message):
    outcome = sync(link, *options)
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert message in outcome.err


def test_files_are_replaced_only_when_asked(link, tmp_path):
    path = tmp_path / "s.npy"
    path.write_text("mine")
    assert sync(link, "--symbols", path).status == 2
    assert path.read_text() == "mine"
    assert sync(link, "--symbols", path, "--overwrite").status == 0
    assert np.load(path).shape == (5, 1, 3, 64)
    assert arraysync_command("emulate", "hst", link).status == 2


@pytest.mark.parametrize("ending", ["", ".sigmf-meta", ".sigmf-data"])
def test_the_format_is_found_beside_the_recording(link, ending):
    assert arraysync_command("sync", "hst", f"{link}{ending}") == sync(link)


def test_a_missing_format_says_where_it_was_sought(tmp_path):
    outcome = arraysync_command("sync", "hst", tmp_path / "a.sigmf.gz")
    assert outcome.status == 2 and outcome.err.endswith(f"save it as {tmp_path}/a.format.json\n")


def test_the_summary_counts_reasons_and_gives_medians(tmp_path):
    samples = capture(FrameFormat.preset("wifi"), frames=7)
    samples[[2000, 10_000], 1] = np.nan
    np.save(tmp_path / "a.npy", samples)
    command = ["sync", "uplink", tmp_path / "a.npy", "--format", "wifi"]
    outcome, frames = arraysync_command(*command), arraysync_command(*command, "--json").frames
    snr, evm = (np.median([f[key] for f in frames if f["valid"]]) for key in ("snr_db", "evm_db"))
    assert outcome.err.splitlines() == [
        "7 frame(s), 2 invalid. Offsets are in subcarrier spacings.",
        f"Median: SNR {snr:.1f} dB; EVM {evm:.1f} dB.",
        f"2 frame(s), first frame 0: {frames[0]['reason']}.",
    ]
    heading, bad, good = outcome.out.splitlines()[:3]
    assert heading.split()[2:4] == ["offset", "±"] and bad.endswith("invalid, bad samples")
    assert float(good.split()[3]) == pytest.approx(frames[1]["cfo_std"][0], rel=0.34)
    assert 0 < frames[1]["doa_std"][0][0] < 1


def test_late_channels_are_named(tmp_path):
    samples = capture(FrameFormat.preset("wifi"), gap=1500)
    samples[:, 2:] = np.roll(samples[:, 2:], 1020, axis=0)
    np.save(tmp_path / "a.npy", samples)
    outcome = arraysync_command("sync", "uplink", tmp_path / "a.npy", "--format", "wifi")
    assert "channel(s) 2, 3 lag the others by 1020 samples" in outcome.err
