"""`calibrate`, and `sync` with a calibration or a device."""

import json
import os
import signal
import threading

import numpy as np
import pytest
from gnuradio.arraysync import Array, Calibration, FrameFormat
from gnuradio.arraysync.cli.symbol_file import GrowingArray

from support import radio
from support.command import arraysync_command
from support.references import (
    DELAY,
    GAIN_DB,
    PHASE_DEG,
    degrees_apart,
    frames_on_air,
    reference,
    through_channels,
)
from support.signals import noise

FORMAT = FrameFormat.preset("wifi")
PERIOD = FORMAT.frame_len + 400
TUNING = "--antennas 4 --frequency 2.4e9 --sample-rate 1e6"
DEVICE = f"--device type=fake {TUNING}"
SENDER = "--format wifi --device type=fake --frequency 2.4e9 --sample-rate 1e6"


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: arraysync_command(*line.split())


def device(air, **hardware):
    """The flags of a USRP that hears `air` over and over."""
    return f"--device {radio.usrp(**radio.hearing(air, '.'), speed=50, **hardware)} {TUNING}"


def splitter(kind, count):
    rng = np.random.default_rng(1)
    return through_channels(reference(kind, count, rng), 4, rng, 20)


def estimates(printed):
    return [json.loads(line) for line in printed.splitlines()]


def test_calibrate_saves_what_it_prints_and_overwrites_nothing_unasked(command):
    np.save("reference.npy", splitter("ofdm", 9000))
    status, out, _ = command("calibrate reference.npy --output found.json")
    found, table = Calibration.load("found.json"), np.loadtxt(out.splitlines()[1:])
    assert status == 0
    assert degrees_apart(found.phase_deg, PHASE_DEG[:4]).max() < 0.5
    np.testing.assert_allclose(
        table[:, 1:].T, [found.gain_db, found.phase_deg, DELAY[:4]], atol=0.01
    )
    np.save("reference.npy", splitter("tone", 9000))
    assert command("calibrate reference.npy --output found.json")[0] == 2
    assert Calibration.load("found.json") == found
    assert "too narrow" in command("calibrate reference.npy --output found.json --overwrite")[2]
    assert Calibration.load("found.json").delay is None


def test_calibrate_from_an_angle_takes_any_array(command):
    ring = Array.circular(4, 0.4)
    ring.save("ring.json")
    np.save("air.npy", splitter("noise", 5000) * ring.steering(250))
    _, out, _ = command("calibrate air.npy --array ring.json --angle 250 --json")
    assert degrees_apart(json.loads(out)["phase_deg"], PHASE_DEG[:4]).max() < 0.5


def test_channels_hundreds_of_samples_apart_are_found_and_joined(command):
    air, lags = frames_on_air(FORMAT, 6, 4, angle=60, gap=1000), [0, 700, -350, 1]
    np.save("air.npy", np.stack([np.roll(air[:, m], lag) for m, lag in enumerate(lags)], axis=1))
    command("calibrate air.npy --angle 60 --output found.json")
    np.testing.assert_allclose(Calibration.load("found.json").delay, lags, atol=0.01)
    found = estimates(
        command("sync uplink air.npy --format wifi --json --calibration found.json")[1]
    )
    np.testing.assert_allclose([e["doa"][0][0] for e in found], [60] * 6, atol=0.5)


def test_calibrate_takes_the_part_and_the_angle_that_it_is_given(command):
    air = frames_on_air(FORMAT, 1, 4, angle=60)
    np.save("air.npy", np.vstack([splitter("noise", 5000), air, splitter("noise", 5000)]))
    _, out, _ = command(f"calibrate air.npy --start 5000 --samples {len(air)} --angle 60 --json")
    assert np.abs(json.loads(out)["phase_deg"]).max() < 0.5


@pytest.mark.parametrize("level", [0, 0.4])
def test_calibrate_warns_of_a_second_signal(level, command):
    other = reference("noise", 5000, np.random.default_rng(2))[:, None] * [1, -1, 1, -1]
    np.save("air.npy", splitter("ofdm", 5000) + level * through_channels(other, 4))
    status, _, err = command("calibrate air.npy")
    assert (status, "agree poorly" in err) == (0, level > 0)


def test_calibrate_from_a_device_ends_by_itself(command):
    status, out, _ = command(f"calibrate {device(0.1 * splitter('noise', 30000))} --json")
    found = json.loads(out)
    assert (status, round(found["frequency_hz"]), found["sample_rate"]) == (0, 2.4e9, 1e6)
    assert degrees_apart(found["phase_deg"], PHASE_DEG[:4]).max() < 0.5


def test_calibration_keeps_frame_starts_and_the_last_frame(command):
    air = frames_on_air(FORMAT, 3, 4, angle=60)[:-400]
    np.save("ideal.npy", air)
    np.save("air.npy", through_channels(air, 4, delay=np.array([0, 12.5, 0.3, 20])))
    np.save("reference.npy", np.load("air.npy"))
    command("calibrate reference.npy --angle 60 --output found.json")
    ideal = estimates(command("sync hst ideal.npy --format wifi --json")[1])
    found = estimates(command("sync hst air.npy --format wifi --json --calibration found.json")[1])
    assert len(ideal) == 3
    assert [e["start"] for e in found] == [e["start"] for e in ideal]
    assert all(e["valid"] and not e["calibration_stale"] for e in found)
    assert max(e["evm_db"][0] for e in found[:2]) < -25


def test_an_overflow_costs_one_frame_and_keeps_the_calibration(command):
    air = through_channels(frames_on_air(FORMAT, 6, 4, angle=60), 4)
    Calibration(
        gain_db=GAIN_DB[:4], phase_deg=PHASE_DEG[:4], delay=DELAY[:4], frequency_hz=2.4e9
    ).save("true.json")
    line = f"sync uplink {device(air, overflow=PERIOD + 2000, lost=300)} --format wifi --json"
    status, out, _ = command(
        f"{line} --calibration true.json --datatype sc16 --duration {len(air) / 1e6}"
    )
    found = estimates(out)
    assert status == 0
    assert [e["dropped_frames"] for e in found] == [0, 1, 1, 1, 1]
    assert all(e["valid"] and not e["calibration_stale"] for e in found)
    np.testing.assert_allclose([e["cfo_hz"][0] for e in found], 0.1e6 / 64, atol=30)
    np.testing.assert_allclose([e["doa"][0][0] for e in found], 60, atol=0.5)
    times = np.array([np.sum(e["rx_time"]) for e in found])
    np.testing.assert_allclose(1e6 * (times - times[0]), PERIOD * np.r_[0, 2:6], atol=2)


@pytest.mark.parametrize("flags", ["cfo-doa --array ring.json", "interleaved", "cfo-doa"])
def test_a_calibration_is_checked_against_the_array_that_is_named(flags, command):
    ring = Array.circular(6, 0.5)
    ring.save("ring.json")
    signal = frames_on_air(FORMAT, 5, 1, angle=90) * ring.steering(200)
    np.save("air.npy", signal + noise(np.random.default_rng(0), signal.shape, 1e-5))
    Calibration(gain_db=[0] * 6, phase_deg=[0] * 6).save("flat.json")
    FrameFormat.preset("interleaved", users=2).save("blind.json")
    line = f"sync {flags} air.npy --format blind.json --period 15000 --calibration flat.json --json"
    outcome = command(line)
    assert outcome.frames, outcome.err
    assert outcome.frames[-1]["calibration_stale"] == (flags == "cfo-doa")


@pytest.mark.parametrize("soapy", [False, True])
def test_duration_ends_an_endless_device(soapy, command):
    air = frames_on_air(FORMAT, 1, 2, angle=60)[:-400]
    address = radio.usrp(**radio.hearing(air, "."), speed=50)
    if soapy:
        address = "soapy:" + radio.soapy(**radio.hearing(air, "."))
    tuning = f"--antennas 2 --frequency 1e9 --sample-rate 1.001e6 --duration {4.5 * PERIOD / 1e6}"
    status, out, err = command(f"sync hst --device {address} {tuning} --format wifi --json")
    assert (status, len(estimates(out))) == (0, 4)
    assert ("runs at --sample-rate 1000000, not 1001000" in err) != soapy


@pytest.mark.parametrize(("fault", "cause"), [("stall", "no samples"), ("unplug", "NO_DEVICE")])
def test_a_radio_that_fails_ends_it_in_one_line_with_the_symbols_saved(
    fault, cause, command, capfd
):
    flags = device(frames_on_air(FORMAT, 1, 4, angle=60)[:-400], **{fault: 3 * PERIOD + 2000})
    status, out, err = command(f"sync hst {flags} --format wifi --json --symbols out.npy")
    assert (status, len(err.splitlines())) == (2, 1)
    assert cause in err
    assert "error" not in "".join(capfd.readouterr())
    assert len(np.load("out.npy")) == len(estimates(out)) == 3


def test_ctrl_c_ends_it_with_the_symbols_saved(command, monkeypatch):
    flags = device(frames_on_air(FORMAT, 1, 4, angle=60))
    press, append = threading.Timer(0.1, os.kill, [os.getpid(), signal.SIGINT]), GrowingArray.append

    def append_then_press(self, grid):
        append(self, grid)
        if press.ident is None:
            press.start()

    monkeypatch.setattr(GrowingArray, "append", append_then_press)
    status, out, _ = command(f"sync hst {flags} --format wifi --json --symbols out.npy")
    assert status == 0
    assert len(np.load("out.npy")) == len(estimates(out)) > 0


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("calibrate", "name one source"),
        (f"calibrate noise.npy {DEVICE}", "name one source"),
        ("calibrate noise.npy", "no common signal"),
        ("calibrate noise.npy --start 5000", "not 0"),
        ("calibrate noise.npy --angle 200", "from 0 to 180"),
        ("calibrate noise.npy --gain 0", "--gain is for --device"),
        ("calibrate noise.npy --output noise.npy --overwrite", "is the recording"),
        ("calibrate --device type=fake --antennas 2", "add --frequency and --sample-rate"),
        ("sync hst noise.npy --format wifi --duration 1", "add --sample-rate"),
        ("sync hst noise.npy --format wifi --calibration two.json", "2 channels but"),
        (f"sync hst {DEVICE} --format wifi --calibration two.json", "2 channels but"),
        (f"sync hst {DEVICE} --format wifi --calibration absent.json", "cannot read"),
        (f"decode packet {DEVICE} --format wifi --frame-period 1", "add --timing"),
        (f"decode packet {DEVICE} --format wifi --timing pps --beacon-gain 3", "--timing beacon"),
        (f"decode packet {DEVICE} --format wifi --timing pps --shift 1e3", "leave out --shift"),
        (f"decode packet {DEVICE} --format wifi --timing pps --frame-period 0.3", "take 0.333"),
        (f"decode packet {DEVICE} --format wifi --timing pps --frame-period 1e-3", "do not fit"),
        (f"calibrate {DEVICE} --datatype ci8", "fc32 or sc16"),
        ("send two.json --format wifi", "name one destination"),
        ("send two.json --format wifi --to out --timing pps", "--timing is for --device"),
        (f"send absent {SENDER}", "cannot read"),
        (f"send two.json {SENDER} --emulate 2", "--emulate is for --to"),
        (f"send two.json {SENDER} --user 1", "the same --users"),
        (f"send two.json two.json {SENDER} --user 0", "once for each user"),
        (f"send two.json two.json {SENDER} --timing pps", "on one channel"),
        (f"send two.json {SENDER} --timing beacon --gap 7000", "do not fit"),
        (f"send two.json {SENDER} --timing pps --advance 1e9", "the advance"),
        (
            f"send two.json {SENDER} --timing pps".replace("type=", "soapy:driver=arraysync_"),
            "USRP",
        ),
    ],
)
def test_bad_input_gets_one_line_and_opens_no_device(line, cause, command, monkeypatch):
    for module in ("source", "sink", "base_station"):
        monkeypatch.setattr(f"gnuradio.arraysync.blocks.radio.{module}.open_radio", None)
    np.save("noise.npy", noise(np.random.default_rng(0), (2000, 4)))
    Calibration(gain_db=[0, 0], phase_deg=[0, 0]).save("two.json")
    status, out, err = command(line)
    assert (status, out, len(err.splitlines())) == (2, "", 1)
    assert cause in err
