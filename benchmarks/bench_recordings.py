"""Others' signals: the recordings of docs/accuracy.md through `sync`, and its mmWave sweeps.

ARRAYSYNC_RECORDINGS names their folder. A target is what release 0.1.0 gave, with 20 % more for an
RMSE, 0.5 dB for an EVM, and two of Poisson's deviations for a count of symbol errors.
"""

import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio.arraysync import FrameFormat, HybridModel, TrainingSchedule
from gnuradio.arraysync.channel.emulator import random_link
from gnuradio.arraysync.receivers.compressive import SweepReceiver, spectral_efficiency
from harness import Figure

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.command import arraysync_command
from support.signals import error_rate

FOLDER = Path(
    os.environ.get("ARRAYSYNC_RECORDINGS", Path(__file__).parents[2] / "shared" / "recordings")
)


def sync(receiver: str, name: str, *options: Any) -> dict[str, np.ndarray]:
    path = FOLDER / name
    beside = () if "--format" in options else ("--format", path.with_suffix(".format.json"))
    outcome = arraysync_command("sync", receiver, path, "--json", *beside, *options)
    valid = [frame for frame in outcome.frames if frame["valid"]]
    return {key: np.array([frame[key] for frame in valid]) for key in valid[0]}


def count(name: str, found: dict[str, np.ndarray], frames: int) -> Iterator[Figure]:
    yield Figure(f"{name}: valid", len(found["valid"]), "frames", frames, frames)
    yield Figure(f"{name}: with a reason", np.count_nonzero(found["reason"]), "frames")


def over_radios() -> Iterator[Figure]:
    options = "--datatype", "ci16_le", "--sample-rate", 20e6
    header = "--format", FOLDER / "wifi/signal-field.format.json"
    for mbps, frames, evm in ((6, 20, -33.6), (24, 19, -33.5)):
        name = f"802.11a at {mbps} Mb/s"
        found = sync("hst", f"wifi/dot11a_{mbps}mbps.dat", *options, *header)
        yield from count(name, found, frames)
        for end in (np.min, np.max):
            yield Figure(f"{name}: offset", end(found["cfo_hz"]) / 1e3, "kHz", -33.2, -37.2)
        yield Figure(f"{name}: median EVM", np.median(found["evm_db"]), "dB", evm + 0.5)
    for receiver, name, users in (
        ("hst", "simo_103_180_145", [(107, -22.7)]),
        ("uplink", "rx_mimo_data_08_02", [(176, -25.5), (270, -21.7)]),
    ):
        found = sync(receiver, f"renew/{name}.mat", "--sample-rate", 5e6)
        yield from count(name, found, 1)
        for k, (drift, evm) in enumerate(users):
            user = f"{name}, user {k}"
            yield Figure(f"{user}: offset", found["cfo_hz"][0, k], "Hz", drift + 20, drift - 20)
            yield Figure(f"{user}: EVM", found["evm_db"][0, k], "dB", evm + 0.5)


def through_3gpp_channels() -> Iterator[Figure]:
    for receiver, name, key, rmse, ser in (
        ("hst", "cdl-train", "doppler", 4.6e-4, 0.0043),
        ("uplink", "uma-uplink", "cfo", 3.3e-4, 0.0014),
    ):
        truth = np.load(FOLDER / f"{name}.truth.npz")
        with tempfile.TemporaryDirectory() as folder:
            found = sync(receiver, f"{name}.sigmf-meta", "--symbols", f"{folder}/symbols.npy")
            rate = error_rate(np.load(f"{folder}/symbols.npy"), truth["symbols"], "qam16")
        yield from count(name, found, len(truth["start"]))
        errors = found[key].astype(float) - truth[key]
        yield Figure(f"{name}: `{key}` RMSE", np.sqrt(np.mean(errors**2)), "", 1.2 * rmse)
        chance = 2 * np.sqrt(ser / np.count_nonzero(truth["symbols"]))
        yield Figure(f"{name}: SER", 100 * rate, "%", round(100 * (ser + chance), 2))


def sweep_shares(name: str, model: HybridModel, sweeps: int = 3) -> Iterator[Figure]:
    """The spectral efficiency on the estimate, over that on the true channel at its best cut."""
    fmt, some, shares = FrameFormat.preset("mmwave"), np.arange(0, 256, 32), []
    for seed in range(sweeps):
        received, _, truth = random_link(fmt, model, 0, seed, 65)
        found = SweepReceiver(fmt, TrainingSchedule()).process(received.reshape(-1, 4))
        paths = model.propagation(fmt, truth["link"][0])
        cuts = paths.good_cuts(fmt)
        best = max(spectral_efficiency(paths.response(fmt, cut, some), 0) for cut in cuts)
        whole = spectral_efficiency(paths.response(fmt, None, some), 0)
        channel = paths.response(fmt, found.origin + found.lag * fmt.frame_len, some)
        reached = spectral_efficiency(channel, 0, estimate=found.channel[some])
        shares.append([reached / best, reached / whole])
    of_best, of_whole = 100 * np.mean(shares, axis=0)
    yield Figure(f"sweep, {name}: share", of_best, "%")
    yield Figure(f"sweep, {name}: if paths beyond the prefix count in full", of_whole, "%")


def sweeps() -> Iterator[Figure]:
    yield from sweep_shares("the module's clusters", HybridModel())
    for drop in range(4 * FOLDER.is_dir()):
        model = HybridModel(paths=FOLDER / "umi-60ghz.npz", drop=drop)
        yield from sweep_shares(f"urban micro, drop {drop}", model)


def measure() -> Iterator[Figure]:
    if FOLDER.is_dir():
        yield from over_radios()
        yield from through_3gpp_channels()
    else:
        print("skipping the recordings; ARRAYSYNC_RECORDINGS names their folder", file=sys.stderr)
    yield from sweeps()
