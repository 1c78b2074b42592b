"""Recordings as users bring them: other rates, other files, pipes, and Ctrl-C."""

import json
import os
import pty
import re
import signal
import subprocess
import sys
import termios
import threading

import numpy as np
import pytest
import scipy.io.wavfile
import sigmf
from gnuradio.arraysync import FrameFormat, Recording

from support.captures import capture, oversampled
from support.command import arraysync_command
from support.reading import write_pair
from support.signals import noise

SAMPLES = capture(FrameFormat.preset("wifi"))
STARTS = 700 + 4060 * np.arange(6)
SYNC = ["sync", "uplink", "--format", "wifi"]


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def sync(*arguments):
    return arraysync_command(*SYNC, "--json", *arguments)


def assert_received(frames, ratio=1):
    assert [frame["valid"] for frame in frames] == [True] * 6
    np.testing.assert_allclose([frame["start"] for frame in frames], STARTS * ratio, atol=2 * ratio)
    np.testing.assert_allclose([frame["cfo"] for frame in frames], 0.12, atol=2e-3)
    assert np.max([frame["evm_db"] for frame in frames]) < -22


def test_indices_times_and_directions_survive_conditioning(tmp_path):
    samples = oversampled(SAMPLES, 1.4, 2.5 / 28)
    samples[:, 1::2] = samples[:, 1::2].conj()
    captures = [{"datetime": "1970-01-01T00:00:09Z", "frequency": 1e9}]
    meta = write_pair(tmp_path / "a", samples, captures, num_channels=4, sample_rate=28e6)
    frames = sync(meta, "--signal-rate", 20e6, "--shift", 2.5e6, "--mirror", 1, 3).frames
    assert_received(frames, 1.4)
    for frame in frames:
        assert frame["rx_time"] == [9, pytest.approx(frame["start"] / 28e6, abs=1 / 28e6)]
        assert frame["cfo_hz"][0] == pytest.approx(37500, abs=600)
        assert frame["doa"][0][0] == pytest.approx(60, abs=0.5)


def test_a_numpy_file_under_another_suffix():
    with open("a.dat", "wb") as file:  # noqa: PTH123
        np.save(file, SAMPLES.T)
    assert_received(sync("a.dat").frames)


def test_a_wav_file_brings_its_rate():
    parts = SAMPLES[:, :1].copy().view(np.float32)
    scipy.io.wavfile.write("a.wav", 2_000_000, np.round(parts * 4000).astype("i2"))
    assert_received(frames := sync("a.wav").frames)
    assert frames[0]["cfo_hz"][0] == pytest.approx(3750, abs=60)


def test_a_file_cut_inside_a_sample_gives_a_warning():
    SAMPLES.view(np.float32).ravel()[:-1].tofile("a.cf32")
    outcome = sync("a.cf32", "--antennas", 4, "--datatype", "float")
    assert_received(outcome.frames)
    assert outcome.err.startswith("arraysync: warning: a.cf32 ends inside a sample")


def test_bytes_from_rtl_sdr_are_told_by_their_values():
    np.round(SAMPLES[:, 0].copy().view(np.float32) * 30 + 127.5).astype("u1").tofile("a.bin")
    outcome = sync("a.bin")
    assert outcome.status == 2 and "looks like cu8" in outcome.err
    assert "looks like cu8" in sync("a.bin", "--datatype", "ci8").err
    assert_received(sync("a.bin", "--datatype", "cu8").frames)


def test_standard_input():
    shorts = np.round(SAMPLES.view(np.float32) * 4000).astype("<i2").tobytes()
    command = [*SYNC, "-", "--json", "--antennas", "4", "--datatype", "short"]
    done = subprocess.run(
        [sys.executable, "-m", "gnuradio.arraysync", *command], input=shorts, capture_output=True
    )
    assert (done.returncode, done.stderr) == (0, b"")
    assert_received([json.loads(line) for line in done.stdout.splitlines()])


@pytest.mark.parametrize(
    ("sent", "status", "words"),
    [
        (SAMPLES.tobytes()[:-3], 0, "ended inside a sample"),
        (b"", 2, "is empty"),
        (b"RIFF\0\0\0\0WAVEfmt ", 2, "holds a WAV file"),
    ],
    ids=range(3),
)
def test_a_named_pipe(tmp_path, sent, status, words):
    os.mkfifo("pipe")
    threading.Thread(target=(tmp_path / "pipe").write_bytes, args=[sent], daemon=True).start()
    outcome = sync("pipe", "--antennas", 4)
    assert outcome.status == status and words in outcome.err
    assert len(outcome.frames) == (0 if status else 6)


@pytest.mark.parametrize("antennas", [1, 4])
def test_annotations_are_a_sigmf_recording_beside_the_original(tmp_path, antennas):
    samples = oversampled(SAMPLES[:, :antennas], 1.25, 0.1)
    fields = {"num_channels": antennas, "sample_rate": 25e6}
    meta = write_pair(tmp_path / "a", samples, [{"frequency": 1e9}], **fields)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    options = [meta, "--signal-rate", 20e6, "--shift", 2.5e6, "--annotate"]
    frames = sync(*options).frames
    assert sync(*options).status == 2
    assert sync(*options, "a", "--overwrite").status == 2
    assert sync(*options, "--overwrite").status == 0
    assert {path: path.read_bytes() for path in before} == before

    annotated = sigmf.fromfile("a.annotated.sigmf-meta")
    annotated.validate()
    np.testing.assert_array_equal(annotated.read_samples(), samples[:, 0])
    for note, frame in zip(annotated.get_annotations(), frames, strict=True):
        assert (note["core:sample_start"], note["core:sample_count"]) == (frame["start"], 4200)
        edges = [note[f"core:freq_{side}_edge"] - 1.0025e9 for side in ("lower", "upper")]
        assert edges == pytest.approx([-26.5 * 312500, 26.5 * 312500])
        assert (note["arraysync:cfo"], note.get("arraysync:doa")) == (
            frame["cfo"],
            frame.get("doa"),
        )
        assert "offset +0.1" in note["core:comment"]


def test_ctrl_c_says_how_far_it_got_and_leaves_no_file(tmp_path, monkeypatch):
    np.save("a.npy", SAMPLES)
    monkeypatch.setattr("gnuradio.arraysync.blocks.replay._SAMPLES_A_READ", 4 * 10_000)
    read, handled = Recording._read_into, threading.Event()

    def read_and_interrupt(recording, start, items):
        handler = signal.getsignal(signal.SIGINT)
        if not handled.is_set():
            handler(signal.SIGINT, None)
            handled.set()
        return read(recording, start, items)

    monkeypatch.setattr(Recording, "_read_into", read_and_interrupt)
    outcome = sync("a.npy", "--symbols", "s.npy", "--plot", "p.png", "--annotate")
    assert (outcome.status, len(outcome.frames)) == (130, 2)
    assert "after 10000 of 25060 samples (39 %)" in outcome.err
    assert [path.name for path in tmp_path.iterdir()] == ["a.npy"]


@pytest.mark.parametrize(
    "command", [[*SYNC, "a.npy"], ["emulate", "uplink", "b", "--frames", 2, "--antennas", 4]]
)
def test_a_terminal_shows_progress(command):
    from gnuradio.arraysync.cli import main

    np.save("a.npy", SAMPLES)
    master, slave = pty.openpty()
    termios.tcsetwinsize(slave, (24, 80)) if hasattr(termios, "tcsetwinsize") else None
    with open(slave, "w") as terminal, pytest.MonkeyPatch.context() as patch:  # noqa: PTH123
        patch.setattr(sys, "stderr", terminal)
        assert main(list(map(str, command))) == 0
    shown = os.read(master, 1 << 16)
    os.close(master)
    assert b"0 %|" in shown and b" left" in shown


@pytest.mark.parametrize("rate", [25e6, 28e6])
@pytest.mark.parametrize(("name", "packets"), [("dot11a_6mbps", 20), ("dot11a_24mbps", 19)])
def test_real_wifi_at_another_rate_and_centre(recordings, rate, name, packets):
    parts = np.fromfile(recordings / "wifi" / f"{name}.dat", "<i2").astype(np.float32)
    moved = oversampled(parts.view(np.complex64)[:, None], rate / 20e6, 2.5e6 / rate)
    scipy.io.wavfile.write("a.wav", int(rate), np.round(moved.view(np.float32) / 2).astype("i2"))
    found = arraysync_command("decode", "wifi", "a.wav", "--shift", 2.5e6, "--json").frames
    assert [packet["crc_ok"] for packet in found] == [True] * packets
    assert re.search(
        r"use .*--shift 2\.[45]\d*e6", arraysync_command("decode", "wifi", "a.wav").err
    )


def test_directions_follow_the_positions_in_the_recording(tmp_path):
    around = 2 * np.pi * np.arange(5) / 5
    steering = np.exp(2j * np.pi * 0.28 * np.cos(np.radians(200) - around))
    clean = capture(FrameFormat.preset("wifi"), 1, snr_db=99) * steering
    samples = (clean + noise(np.random.default_rng(0), clean.shape, 0.01)).astype(np.complex64)
    meta = write_pair(tmp_path / "a", samples, [{"frequency": 299_792_458}], num_channels=5)
    document = json.loads(meta.read_text())
    points = [{"point": [0.28 * np.cos(a), 0.28 * np.sin(a), 0]} for a in around]
    document["captures"][0]["spatial:element_geometry"] = points
    meta.write_text(json.dumps(document))
    np.testing.assert_allclose([frame["doa"][0][0] for frame in sync(meta).frames], 200, atol=1)
