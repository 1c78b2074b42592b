"""`calibrate`, and `sync` with a calibration or a device."""

import json
import os
import signal
import threading

import numpy as np
import pytest
from gnuradio.arraysync import Calibration, FrameFormat
from gnuradio.arraysync.cli.symbol_file import GrowingArray

from support.command import arraysync_command
from support.references import (
    DELAY,
    PHASE_DEG,
    degrees_apart,
    frames_on_air,
    reference,
    through_channels,
)
from support.signals import noise
from support.usrp import bench_fixture  # noqa: F401

pytestmark = pytest.mark.usefixtures("bench")

FORMAT = FrameFormat.preset("wifi")
PERIOD = FORMAT.frame_len + 400
DEVICE = "--device type=stand-in --antennas 4 --frequency 2.4e9 --sample-rate 1e6"


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: arraysync_command(*line.split())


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


def test_calibrate_from_a_device_ends_by_itself(command, bench):
    bench.air, bench.repeat = splitter("noise", 30000), True
    status, out, _ = command(f"calibrate {DEVICE} --json")
    found = json.loads(out)
    assert (status, found["frequency_hz"], found["sample_rate"]) == (0, 2.4e9, 1e6)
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


def test_an_overflow_costs_one_frame_and_only_a_retune_spoils_the_calibration(command, bench):
    bench.air = frames_on_air(FORMAT, 6, 4, angle=60)
    bench.overflows, bench.retunes = {PERIOD + 2000: 300}, {4 * PERIOD + 200: 2.5e9}
    Calibration(gain_db=[0] * 4, phase_deg=[0] * 4, frequency_hz=2.4e9).save("flat.json")
    status, out, _ = command(f"sync hst {DEVICE} --format wifi --json --calibration flat.json")
    found = estimates(out)
    assert status == 0
    assert [e["dropped_frames"] for e in found] == [0, 1, 1, 1, 1]
    assert [e["calibration_stale"] for e in found] == [False, False, False, True, True]
    assert all(e["valid"] for e in found)
    np.testing.assert_allclose([e["cfo_hz"][0] for e in found], 0.1e6 / 64, atol=30)
    sent_at = 2.5 + (400 + PERIOD * np.array([0, 2, 3, 4, 5])) / 1e6
    np.testing.assert_allclose([np.sum(e["rx_time"]) for e in found], sent_at, atol=8e-6, rtol=0)


def test_duration_ends_an_endless_device(command, bench):
    bench.air, bench.repeat = frames_on_air(FORMAT, 1, 4, angle=60)[:-400], True
    line = f"sync hst {DEVICE} --format wifi --json --duration {4.5 * PERIOD / 1e6}"
    status, out, err = command(line.replace("1e6", "1.001e6"))
    assert (status, len(estimates(out))) == (0, 4)
    assert "runs at --sample-rate 1000000, not 1001000" in err


def test_ctrl_c_ends_it_with_the_symbols_saved(command, bench, monkeypatch):
    bench.air, bench.repeat = frames_on_air(FORMAT, 1, 4, angle=60), True
    press, append = threading.Timer(0.1, os.kill, [os.getpid(), signal.SIGINT]), GrowingArray.append

    def append_then_press(self, grid):
        append(self, grid)
        if press.ident is None:
            press.start()

    monkeypatch.setattr(GrowingArray, "append", append_then_press)
    status, out, _ = command(f"sync hst {DEVICE} --format wifi --json --symbols out.npy")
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
        ("calibrate --device type=stand-in --antennas 2", "add --frequency and --sample-rate"),
        ("sync hst noise.npy --format wifi --duration 1", "add --sample-rate"),
        ("sync hst noise.npy --format wifi --calibration two.json", "2 channels but"),
        (f"sync hst {DEVICE} --format wifi --calibration two.json", "2 channels but"),
        (f"sync hst {DEVICE} --format wifi --calibration absent.json", "cannot read"),
    ],
)
def test_bad_input_gets_one_line_and_opens_no_device(line, cause, command, bench):
    np.save("noise.npy", noise(np.random.default_rng(0), (2000, 4)))
    Calibration(gain_db=[0, 0], phase_deg=[0, 0]).save("two.json")
    status, out, err = command(line)
    assert (status, out, len(err.splitlines()), bench.opened) == (2, "", 1, [])
    assert cause in err
