import os
import re
import shlex
import threading

import numpy as np
import pytest
from gnuradio.arraysync import FrameFormat, Recording

from support import radio
from support.captures import capture, guarded_format, oversampled
from support.command import arraysync_command
from support.signals import noise

FORMATS = {"wifi": FrameFormat.preset("wifi"), "guarded": guarded_format()}


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(samples, name="a.npy"):
    np.save(name, samples) if name.endswith(".npy") else samples.tofile(name)
    return name


def retrained(fmt, change):
    reference = fmt.reference.copy()
    reference[:, :2] = change(reference[:, :2])
    return FrameFormat.from_grid(reference, fmt.data, fmt.cp_len, fmt.modulation, fmt.channel_taps)


def as_bytes(samples, scale, zero, dtype):
    return np.round(samples.view(np.float32) * scale + zero).astype(dtype)


# Each gives the source's arguments and the format to state, for the format that was sent.
MISTAKES = {
    "mirrored: I and Q": lambda f: ([saved(capture(f).conj())], f),
    "mirrored on channels 1 and 3": lambda f: (
        [saved(np.where([0, 1, 0, 1], capture(f).conj(), capture(f)))],
        f,
    ),
    "training is conjugated": lambda f: ([saved(capture(f))], retrained(f, np.conj)),
    "shifted by half the band": lambda f: (
        [saved(capture(f))],
        retrained(f, lambda training: np.fft.fftshift(training, axes=-1)),
    ),
    "one carrier too high": lambda f: (
        [saved(capture(f))],
        retrained(f, lambda training: np.roll(training, 1, axis=-1)),
    ),
    r"offset, \+2.12 spacings, is out": lambda f: ([saved(capture(f, cfo=2.12))], f),
    r"offset, -\d+.\d\d spacings, is out": lambda f: ([saved(capture(f, cfo=-13.3))], f),
    "sample rate is 20 MS/s": lambda f: (
        [saved(oversampled(capture(f), 1.25)), "--sample-rate", 25e6],
        f,
    ),
    "sample rate is 1.005 times": lambda f: ([saved(oversampled(capture(f), 1.005))], f),
    r"20 MS/s.*\n.*lies \+2.(5|49) MHz off": lambda f: (
        [saved(oversampled(capture(f, cfo=0.05), 1.4, 2.5 / 28)), "--sample-rate", 28e6],
        f,
    ),
    r"mirrored: I.*\n.*is 2 times": lambda f: (
        [saved(oversampled(capture(f), 2).conj(), "a.cf32"), "--antennas", 4],
        f,
    ),
    "prefix has 24 samples": lambda f: ([saved(capture(f, cp_len=24))], f),
    "samples are cu8": lambda f: (
        [
            saved(as_bytes(capture(f), 20, 127.5, "u1"), "a.bin"),
            "--antennas",
            4,
            "--datatype",
            "ci8",
        ],
        f,
    ),
    "holds 4 antenna.s., not 1": lambda f: ([saved(capture(f), "a.cf32")], f),
    "holds 3 antenna.s., not 2": lambda f: ([saved(capture(f, 3), "a.cf32"), "--antennas", 2], f),
    r"samples are ci16_le.*\n.*holds 8 antenna": lambda f: (
        [saved(as_bytes(capture(f, 8), 3000, 0, "<i2"), "a.dat")],
        f,
    ),
}


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("cause", MISTAKES)
def test_each_mistake_is_named_and_the_command_works(name, cause):
    source, stated = MISTAKES[cause](FORMATS[name])
    stated.save("stated.json")
    outcome = arraysync_command("inspect", *source, "--format", "stated.json")
    causes = "\n".join(line for line in outcome.out.splitlines() if line.startswith("Cause: "))
    assert re.search(cause, causes), outcome.out
    assert causes.count("\n") == cause.count(r"\n"), outcome.out
    frames = arraysync_command(*shlex.split(outcome.out.splitlines()[-1])[1:], "--json").frames
    assert [frame["valid"] for frame in frames] == [True] * 6
    assert np.max([frame["evm_db"] for frame in frames]) < -20


@pytest.mark.parametrize(("name", "snr_db"), [("wifi", 25), ("wifi", 0), ("guarded", 8)])
def test_no_mistake_is_invented(name, snr_db):
    FORMATS[name].save("f.json")
    recording = saved(capture(FORMATS[name], snr_db=snr_db))
    outcome = arraysync_command("inspect", recording, "--format", "f.json")
    assert outcome.status == 0 and "Cause" not in outcome.out
    assert outcome.out.endswith("  arraysync sync uplink a.npy --format f.json\n")


def test_another_waveform_is_described_and_not_mended():
    recording = saved(capture(FORMATS["guarded"], frames=3))
    outcome = arraysync_command("inspect", recording, "--format", "wifi")
    assert outcome.status == 1 and "arraysync sync" not in outcome.out
    assert re.search(r"have 256.0 \+ 3[12].\d samples, and the format's 64 \+ 16", outcome.out)


@pytest.mark.parametrize(
    ("cause", "samples"),
    [
        ("use --antennas 4", lambda y: y),
        ("use --mirror", lambda y: y[:, 0].conj()),
        ("all zero", np.zeros_like),
        ("all NaN", lambda y: y * np.nan),
        ("noise alone", lambda y: noise(np.random.default_rng(0), (30000,), 1)),
        ("one frame takes 3360", lambda y: y[:2000, 0]),
    ],
)
def test_sync_names_the_cause_in_one_line(cause, samples):
    recording = saved(samples(capture(FORMATS["wifi"])).astype(np.complex64), "a.cf32")
    outcome = arraysync_command("sync", "uplink", recording, "--format", "wifi")
    assert (outcome.status, outcome.err.count("\n")) == (1, 1)
    assert cause in outcome.err and "arraysync inspect" in outcome.err


@pytest.mark.parametrize("length", [1, 5, 63, 64, 200, 5000])
@pytest.mark.parametrize("value", [None, 0, 1, np.inf, 1e30])
def test_any_samples_are_described(length, value):
    samples = capture(FORMATS["wifi"], 2, frames=2, gap=0)[:length]
    samples[:, 0] = samples[:, 0] if value is None else value
    outcome = arraysync_command("inspect", saved(samples), "--antennas", 2, "--format", "wifi")
    assert outcome.status in (0, 1) and f"2 antenna(s), {length} samples" in outcome.out


def test_the_report_and_the_plot(tmp_path):
    samples = oversampled(capture(FORMATS["wifi"]), 1.25, 0.04)
    samples[:, 3] = 0
    options = ["--sample-rate", 25e6, "--plot", "p.png"]
    outcome = arraysync_command("inspect", saved(samples), *options)
    assert (outcome.status, outcome.err) == (0, "")
    assert re.search(r"centre \+1.0\d* MHz, width 16.\d* MHz", outcome.out)
    assert "FFT length 80.0, prefix 20.0" in outcome.out and "Channel 3: dead" in outcome.out
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    assert arraysync_command("inspect", "a.npy", *options).status == 2


@pytest.mark.parametrize(
    ("link", "cause"),
    [
        (["hst", "--antennas", 4, "--doppler", 0.05], "prefix has 16 samples"),
        (["uplink", "--antennas", 8, "--users", 2], "rate is 1.25 times"),
        (["uplink", "--antennas", 1, "--format", "wifi", "--seed", 3], "mirrored"),
        (["interleaved"], "mirrored"),
    ],
)
def test_short_frames_in_multipath_get_one_cause_and_no_other(link, cause):
    arraysync_command("emulate", link[0], "a", *link[1:], "--snr-db", 16, "--frames", 20)
    samples, stated = Recording("a").read(), FrameFormat.load("a.format.json").to_dict()
    if "prefix" in cause:
        stated["cp_len"] *= 2
    else:
        samples = oversampled(samples, 1.25) if "rate" in cause else samples.conj()
    FrameFormat.from_dict(stated).save("f.json")
    options = ["--antennas", samples.shape[1], "--format", "f.json"]
    report = arraysync_command("inspect", saved(samples, "b.cf32"), *options).out
    assert cause in report and report.count("Cause: ") == 1, report


def test_a_radio_is_diagnosed():
    address = radio.usrp(**radio.hearing(capture(FORMATS["wifi"], 2).conj() / 10, "."), speed=50)
    tuning = ["--antennas", 2, "--frequency", 2.4e9, "--sample-rate", 1e6, "--duration", 0.04]
    outcome = arraysync_command("inspect", "--device", address, *tuning, "--format", "wifi")
    assert outcome.status == 0 and "radio, 2 antenna(s), 40000 samples" in outcome.out
    words = shlex.split(outcome.out.splitlines()[-1])
    assert words[words.index("--device") + 1] == address and words[-1] == "--mirror"


def test_a_pipe_is_described(tmp_path):
    os.mkfifo("pipe")
    sent = capture(FORMATS["wifi"]).tobytes()
    threading.Thread(target=(tmp_path / "pipe").write_bytes, args=[sent], daemon=True).start()
    assert "Bursts:  6, of about 33" in arraysync_command("inspect", "pipe", "--antennas", 4).out
