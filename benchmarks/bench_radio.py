"""`sync uplink` on 8 antennas, from a USRP and from a file, over the release's speed."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import links
import numpy as np
from gnuradio.arraysync import Calibration, FrameFormat
from harness import Figure
from release import beside_release, command_seconds
from through_uhd import Signal, receive

ANTENNAS, FRAMES, REPEATS, ROUNDS = 8, 100, 20, 5


def usrp_seconds(command: list[object], signal: Signal) -> float:
    run = receive(command, signal, REPEATS)
    return run.cpu if run.lines >= FRAMES * REPEATS - 1 else np.nan


def measure() -> Iterator[Figure]:
    rng = np.random.default_rng(0)
    link = links.scenario("uplink", antennas=ANTENNAS, snr_db=20.0, format=links.wifi(2))
    faults = {
        "gain_db": rng.uniform(-2, 2, ANTENNAS),
        "phase_deg": rng.uniform(-180, 180, ANTENNAS),
        "delay": np.r_[0, rng.uniform(-0.5, 0.5, ANTENNAS - 1)],
    }
    undone = Calibration(**{name: -values for name, values in faults.items()})
    with tempfile.TemporaryDirectory() as folder:
        fmt, calibration = Path(folder, "format.json"), Path(folder, "calibration.json")
        FrameFormat.preset("wifi", users=2).save(fmt)
        Calibration(**faults).save(calibration)
        samples = undone.apply(links.stream(link, FRAMES))
        plain = ["sync", "uplink", "--format", fmt]
        calibrated = [*plain, "--calibration", calibration]
        signal = Signal.save(folder, samples)
        file = Signal.save(folder, np.tile(samples, (REPEATS // 2, 1)))
        rows = {
            "USRP, calibrated": (2, signal, usrp_seconds, calibrated, signal),
            "file, calibrated": (1.5, file, command_seconds, *calibrated, file.path, *file.flags),
            "file, uncalibrated": (1, file, command_seconds, *plain, file.path, *file.flags),
        }
        for name, (target, source, *work) in rows.items():
            ours, release = beside_release(*work, rounds=ROUNDS)
            count = source.samples * (REPEATS if source is signal else 1)
            yield Figure(name, count / np.median(ours) / 1e6, "MS/s an antenna")
            yield Figure(name, np.median(release / ours), "× the release's speed", at_least=target)
