"""--jobs and --scheduler. Every scheduler and worker here is our own, on the loopback."""

import json
import os
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from gnuradio.arraysync import (
    Calibration,
    FrameDetector,
    FrameFormat,
    InputError,
    Recording,
    workers,
)
from gnuradio.arraysync.cli import parts
from gnuradio.arraysync.errors import InputWarning

from support.captures import capture, oversampled
from support.command import arraysync_command
from support.mortal import die_always, square_but_die_once
from support.reading import write_pair

FORMAT = FrameFormat.preset("wifi", data_symbols=10)
PERIOD = FORMAT.frame_len + 3000
LOOPBACK = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}


@pytest.fixture(autouse=True)
def short_parts(monkeypatch):
    monkeypatch.setattr(parts, "_PART_VALUES", 1)
    monkeypatch.setattr(parts, "_PART_OVERLAPS", 1)


@pytest.fixture
def in_this_process(monkeypatch):
    """Spares starting workers. Gives the parts that were received."""
    received = []

    def one_by_one(function, tasks, processes):
        received.extend(tasks)
        yield from map(function, tasks)

    monkeypatch.setattr(parts, "on_processes", one_by_one)
    return received


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """`a` has DC, a bad frame, and gaps and a retune inside frames, also where parts overlap."""
    folder = tmp_path_factory.mktemp("jobs")
    samples = capture(FORMAT, 2, frames=210, gap=3000) + np.complex64(0.05)
    samples[3500 + 100 * PERIOD] = np.nan
    captures = [{"sample_start": 0, "datetime": "2025-01-01T00:00:00Z", "frequency": 1e9}]
    for n in (5, 40, 66, 67, 110, 133, 190):
        start = 3400 + n * PERIOD
        captures.append({"sample_start": start, "global_index": start + 10 * n})
    captures[5]["frequency"] = 2e9
    write_pair(folder / "a", samples, captures, num_channels=2, sample_rate=20e6)
    FORMAT.save(folder / "a.format.json")
    Calibration(gain_db=[0, 1], phase_deg=[0, 20], delay=[0, 1.3], frequency_hz=1e9).save(
        folder / "array.json"
    )
    np.save(folder / "plain.npy", samples)
    np.save(folder / "fast.npy", oversampled(np.nan_to_num(samples), 1.25, 0.05))
    return folder


@pytest.fixture(scope="module")
def alone(folder):
    return arraysync_command("sync", "uplink", folder / "a")


def assert_same(parted, whole, atol=1e-6):
    """But for rounding."""
    assert len(whole) > 50
    for one, other in zip(parted, whole, strict=True):
        assert one.keys() == other.keys()
        for key, value in other.items():
            if isinstance(value, list | float):
                values = np.array(one[key], float), np.array(value, float)
                np.testing.assert_allclose(*values, rtol=atol * ("time" not in key), atol=atol)
            else:
                assert one[key] == value, key


def test_two_processes_print_what_one_prints(folder, alone, monkeypatch):
    monkeypatch.chdir(folder)
    assert "203 frame(s), 1 invalid, 7 dropped" in alone.err
    command = [sys.executable, "-m", "gnuradio.arraysync", "sync", "uplink", "a", "--jobs", "2"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == alone


def test_estimates_and_files_are_those_of_the_whole(folder, tmp_path, in_this_process):
    def sync(name, *options):
        stem = tmp_path / name
        files = ["--symbols", f"{stem}.npy", "--plot", f"{stem}.png", "--annotate", stem]
        outcome = arraysync_command("sync", "uplink", folder / "a", "--json", *files, *options)
        notes = json.loads(stem.with_suffix(".sigmf-meta").read_text())["annotations"]
        return outcome.frames, np.load(f"{stem}.npy"), [note["core:comment"] for note in notes]

    parted, whole = sync("parted", "--jobs", 2), sync("whole")
    assert len(in_this_process) == 2
    assert_same(parted[0], whole[0])
    np.testing.assert_allclose(parted[1], whole[1], atol=1e-5)
    assert parted[2] == whole[2]


@pytest.mark.parametrize(
    "options",
    [
        ["fast.npy", "--sample-rate", 25e6, "--signal-rate", 20e6, "--shift", 1.25e6],
        ["a", "--calibration", "array.json"],
        ["plain.npy", "--start", 2999, "--period", 2 * PERIOD],
    ],
)
def test_parts_keep_the_recordings_own_grid(folder, monkeypatch, in_this_process, options):
    monkeypatch.chdir(folder)
    command = ["sync", "uplink", "--format", "a.format.json", "--json", *options]
    parted = arraysync_command(*command, "--jobs", 3).frames
    assert len(in_this_process) >= 2
    assert_same(parted, arraysync_command(*command).frames, atol=1e-3)


def test_decode_gives_the_same_packets_file_and_losses(tmp_path, monkeypatch, in_this_process):
    monkeypatch.chdir(tmp_path)
    Path("sent.bin").write_bytes(np.random.default_rng(0).bytes(4000))
    FORMAT.save("short.json")
    send = [
        "send",
        "sent.bin",
        "--format",
        "short.json",
        "--to",
        "air",
        "--emulate",
        2,
        "--gap",
        6000,
    ]
    assert arraysync_command(*send, "--repeat", 2).status == 0
    samples = Recording("air").read()
    samples[6500::69_600] = np.nan
    np.save("air.npy", samples)

    def decode(name, *options):
        files = ["--format", "air.format.json", "--output", name, "--pcap", f"{name}.pcap"]
        outcome = arraysync_command("decode", "packet", "air.npy", *files, *options)
        return outcome, Path(name).read_bytes(), Path(f"{name}.pcap").read_bytes()

    whole = decode("whole")
    assert decode("parted", "--jobs", 4) == whole and len(in_this_process) >= 3
    assert "an invalid frame" in whole[0].err and whole[1] == Path("sent.bin").read_bytes()


@pytest.mark.parametrize(("first", "second"), [(999, 1000), (1000, 999), (1000, 1000)])
def test_a_frame_on_the_seam_comes_once_however_it_is_timed(first, second):
    plan = [parts._Part(0, 0, 1000, 1600, 0), parts._Part(400, 1000, 2000, 2600, 1600)]
    starts = [[500, first, 1500], [100, second - 400, 1100, 1500]]
    results = [(parts.Received(own, Counter(), own), Counter()) for own in starts]
    shares = parts._stitch(plan, iter(results), Counter())
    found = [share.first + start for share in shares for start in share.content[share.rows]]
    assert found == pytest.approx([500, 1000, 1500, 1900], abs=1)


def test_a_local_worker_that_dies_costs_only_time(tmp_path, monkeypatch):
    tasks = [(n, tmp_path / "died") for n in range(9)]
    with pytest.warns(InputWarning, match="a worker died"):
        squares = list(workers.on_processes(square_but_die_once, tasks, 2))
    assert squares == [n * n for n in range(9)]
    monkeypatch.setattr(workers, "_ATTEMPTS", 1)
    with pytest.raises(InputError, match="keep dying"):
        list(workers.on_processes(die_always, [0], 1))


def test_a_dask_cluster_prints_the_same_though_a_worker_dies(folder, alone, tmp_path, monkeypatch):
    import distributed

    stitch = parts._stitch

    def kill_a_worker_and_stitch(plan, results, lost):
        shares = stitch(plan, results, lost)
        yield next(shares)
        os.kill(victim, 9)
        yield from shares

    monkeypatch.setattr(parts, "_stitch", kill_a_worker_and_stitch)
    options = {"n_workers": 2, "threads_per_worker": 1, "local_directory": tmp_path, **LOOPBACK}
    with distributed.LocalCluster(silence_logs=50, **options) as cluster:
        victim = cluster.workers[0].pid
        monkeypatch.chdir(folder)
        outcome = arraysync_command("sync", "uplink", "a", "--scheduler", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks >= 2
    assert outcome == alone


def test_a_scheduler_that_lacks_the_package_is_named(folder, tmp_path):
    (tmp_path / "gnuradio").mkdir()
    (tmp_path / "gnuradio" / "__init__.py").touch()  # It hides any installation.
    place = tmp_path / "scheduler.json"
    command = [sys.executable, "-m", "distributed.cli.dask_scheduler", "--scheduler-file", place]
    command += ["--host", "127.0.0.1", "--port", "0", "--dashboard-address", "127.0.0.1:0"]
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    with subprocess.Popen([*command, "--no-dashboard"], env=environment) as scheduler:
        try:
            while not (place.exists() and place.read_text().endswith("}")):
                assert scheduler.poll() is None
                time.sleep(0.05)
            address = json.loads(place.read_text())["address"]
            for words in (
                ["sync", "uplink", folder / "a"],
                ["simulate", "hst-snr", "--output", tmp_path / "curves"],
            ):
                outcome = arraysync_command(*words, "--scheduler", address)
                assert outcome.status == 2
                assert f"scheduler at {address} lacks gr-arraysync" in outcome.err.splitlines()[-1]
        finally:
            scheduler.kill()


def test_a_worker_that_sees_another_file_says_so(folder, monkeypatch, in_this_process):
    monkeypatch.setattr(parts, "open_recording", lambda _: Recording(folder / "fast.npy"))
    outcome = arraysync_command("sync", "uplink", folder / "a", "--jobs", 2)
    assert outcome.status == 2 and "must see the same finished files" in outcome.err


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["a", "--jobs", 0], "from 1 to 1024"),
        (["a", "--jobs", 2, "--start", 5], "gaps"),
        (["pipe", "--format", "wifi", "--jobs", 2], "save the samples first"),
    ],
)
def test_what_cannot_be_cut_is_refused(folder, monkeypatch, options, words):
    monkeypatch.chdir(folder)
    if "pipe" in options:
        os.mkfifo("pipe")
    outcome = arraysync_command("sync", "uplink", *options)
    assert outcome.status == 2 and words in outcome.err


def test_nr_slots_keep_their_numbers(tmp_path, monkeypatch, in_this_process):
    monkeypatch.chdir(tmp_path)
    assert (
        arraysync_command("emulate", "nr-pusch", "a", "--antennas", 2, "--frames", 70).status == 0
    )
    command = ["decode", "nr-pusch", "a", "--cell", "a.cell.json", "--json"]
    assert_same(arraysync_command(*command, "--jobs", 2).frames, arraysync_command(*command).frames)
    assert len(in_this_process) == 2


@pytest.mark.parametrize(
    "link",
    [
        ["uplink", "--antennas", 4, "--gap", 0, "--clock-ppm", 20, "--frames", 1500],
        ["uplink", "--antennas", 2, "--users", 2, "--snr-db", 3, "--frames", 1000],
        ["hst", "--antennas", 2, "--snr-db", 0, "--frames", 1200],
    ],
    ids=["followed", "now and then", "too weak to follow"],
)
def test_the_detector_forgets_how_its_stream_began(tmp_path, link):
    assert arraysync_command("emulate", link[0], tmp_path / "a", *link[1:]).status == 0
    samples = Recording(tmp_path / "a").read()
    detector = FrameDetector(tmp_path / "a.format.json", samples.shape[1])
    whole = detector.detect(samples).cut
    first = detector._alignment
    part, settled = first + detector.detect(samples[first:]).cut, first + detector._memory
    assert np.count_nonzero(whole > settled) > 50
    np.testing.assert_array_equal(part[part > settled], whole[whole > settled])
