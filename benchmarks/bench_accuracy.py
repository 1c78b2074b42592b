"""The tables of docs/accuracy.md, against what release 0.1.0 gave, and the stated deviations.

A target is the release's figure plus three deviations of the difference between two runs. That
deviation follows from the counts alone, so that an outlier cannot widen its own target.
"""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import arraysync
from gnuradio.arraysync import FrameFormat, LinearArray, PhaseNoise
from harness import Figure

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support import mmwave, ofdma, references, signals, train, uplink

Figures = Iterator[Figure]
preset = FrameFormat.preset

#: Subarrays and SNR; then each method's Doppler MSE, offset MSE and SER.
TRAIN = {
    (1, 0): {"no-cobp": (9.0e-5, 4.6e-5, 0.086), "auto": (1.1e-6, 5.0e-7, 0.0036)},
    (1, 10): {"no-cobp": (1.3e-5, 6.5e-6, 1e-4), "auto": (1.4e-7, 3.8e-8, 0)},
    (4, 0): {"auto": (1.3e-6, 5.4e-7, 0.0063)},
    (4, 10): {
        "no-cobp": (4.3e-5, 2.0e-5, 0.042),
        "cobp": (1.6e-5, 8.0e-6, 2e-4),
        "auto": (3.0e-7, 5.2e-8, 0),
    },
}
#: Users, antennas, angles, SNR and frames; then each method's offset MSE and SER.
UPLINK = {
    "four apart": ((4, 128, uplink.FOUR, 10, 300), {"fs-beam": (2.5e-6, 0), "auto": (2.9e-8, 0)}),
    "ten": ((10, 128, uplink.TEN, 10, 100), {"fs-beam": (6.0e-6, 4e-4), "auto": (3.6e-8, 0)}),
    "four at random": (
        (4, 128, uplink.random_angles, 10, 300),
        {"fs-beam": (6.6e-5, 0.093), "fs-beam-ug": (3.0e-6, 4e-6), "auto": (3.0e-8, 0)},
    ),
    "two on 4 antennas": (
        (2, 4, (60, 120), 20, 1000),
        {"fs-beam": (2.1e-5, 0.079), "auto": (1.0e-7, 0.013)},
    ),
}
#: Paths and SNR; then each method's median error, and its share above 0.05.
INTERLEAVED = {
    ((2, 2, 2, 2), 20): {"gsse": (1.1e-3, 0), "gmle": (9.9e-4, 0), "auto": (9.4e-5, 0)},
    ((2, 2, 12, 12), 20): {"gsse": (2.3e-3, 0), "gmle": (1.5e-3, 0), "auto": (9.3e-5, 0)},
    ((4, 4, 8, 8), 20): {"gsse": (3.3e-3, 1e-3), "gmle": (1.8e-3, 0), "auto": (9.5e-5, 0)},
    ((2, 2, 12, 12), 10): {"gsse": (6.4e-3, 1.5e-3), "gmle": (4.9e-3, 5e-4), "auto": (3.0e-4, 0)},
}
#: Clusters, SNR of all together, and whether static; then each method's RMSE of offset and angle.
#: The release's own on these very frames, where its manual had offsets 8 to 16 % lower.
CFO_DOA = {
    (1, 20, False): {"rank-reduction": (1.8e-3, 0.095), "auto": (1.3e-3, 0.095)},
    (2, 23, False): {"rank-reduction": (1.3e-3, 0.082), "auto": (6.9e-4, 0.082)},
    (2, 20, False): {"rank-reduction": (1.9e-3, 0.12), "auto": (1.0e-3, 0.12)},
    (2, 23, True): {"rank-reduction": (8.7e-4, 0.098), "auto": (6.5e-6, 0.098)},
}
#: Phase noise and SNR; then the offset MSE of `auto`, and of the paper's methods.
MMWAVE = {
    (-85, -10): (2.3e-4, 3.1e-4),
    (-85, 0): (1.1e-4, 1.1e-4),
    (-85, 20): (8.8e-5, 1.0e-4),
    (-95, 20): (9.2e-6, 1.0e-5),
}


def margin(count: int) -> float:
    """For the mean square of `count` Gaussian errors."""
    return 1 + 3 * np.sqrt(4 / count)


def mse(name: str, errors: np.ndarray, released: float, root: bool = False) -> Figures:
    power = 0.5 if root else 1
    value, limit = np.nanmean(errors**2) ** power, released * margin(errors.size) ** power
    yield Figure(f"{name} {'RMSE' if root else 'MSE'}", value, "", at_most=float(f"{limit:.2g}"))
    if lost := np.isnan(errors).sum():
        yield Figure(f"{name} missing", 100 * lost / errors.size, "%", at_most=0.5)


def share(name: str, value: float, released: float, frames: int, count: int) -> Figure:
    """Of `count` chances. Frames differ in their rates, and rare events are Poisson's."""
    limit = released * margin(frames) + 3 * (1 + np.sqrt(2 * released * count)) / count
    return Figure(name, value, "", at_most=float(f"{limit:.2g}"))


def ser(name: str, fmt: FrameFormat, result: Any, sent: np.ndarray, released: float) -> Figures:
    value = signals.error_rate(result.symbols, sent, fmt.modulation)
    yield share(f"{name} SER", value, released, len(sent), np.count_nonzero(sent))
    yield from stated_noise(name, result, sent)


def stated_noise(name: str, result: Any, sent: np.ndarray) -> Figures:
    errors = np.abs(result.symbols - sent)[sent != 0] ** 2
    ratio = 10 * np.log10(np.nanmean(errors / result.noise_variance[sent != 0]))
    yield Figure(f"{name} symbol error over `noise_variance`", ratio, "dB", at_most=1, at_least=-1)


def coverage(name: str, errors: np.ndarray, deviations: np.ndarray) -> Figures:
    scores = np.abs(errors / deviations)[np.isfinite(errors)]
    yield Figure(f"{name} within two deviations", 100 * np.mean(scores < 2), "%", at_least=85)
    yield Figure(f"{name} beyond half of one", 100 * np.mean(scores > 0.5), "%", at_least=25)


def train_table(frames: int = 400) -> Figures:
    fmt = preset("hst")
    for (subarrays, snr_db), methods in TRAIN.items():
        array = LinearArray(64, 0.45, subarrays)
        link = train.train_link(fmt, array, frames, snr_db)
        for method, (doppler, offset, rate) in methods.items():
            name = f"`hst` `{method}`, {subarrays} subarray(s), {snr_db} dB:"
            result = arraysync.HstReceiver(fmt, array, method).process(link.frames)
            for what, errors, deviations, released in (
                ("Doppler", result.doppler - link.doppler, result.doppler_std, doppler),
                ("offset", result.cfo[:, 0] - link.cfo, result.cfo_std[:, 0], offset),
            ):
                yield from mse(f"{name} {what}", errors, released)
                yield from coverage(f"{name} {what}", errors, deviations)
            yield from ser(name, fmt, result, link.sent, rate)
    for antennas, doppler in ((8, 0.4), (4, 0.1)):
        array = LinearArray(antennas, 0.45)
        link = train.train_link(fmt, array, frames // 2, 20, doppler=doppler)
        result = arraysync.HstReceiver(fmt, array).process(link.frames)
        yield from ser(f"`hst` `auto`, {antennas} antennas:", fmt, result, link.sent, 1e-3)


def uplink_table() -> Figures:
    for setup, ((users, antennas, angles, snr_db, count), methods) in UPLINK.items():
        fmt = preset("uplink", users=users)
        frames, truth = uplink.uplink(fmt, antennas, angles, snr_db, count)
        for method, (offset, rate) in methods.items():
            name = f"`uplink` `{method}`, {setup}:"
            receiver = arraysync.UplinkReceiver(fmt, LinearArray(antennas), method=method)
            result = receiver.process(frames)
            yield from mse(f"{name} offset", result.cfo - truth.cfo, offset)
            yield from coverage(f"{name} offset", result.cfo - truth.cfo, result.cfo_std)
            yield from ser(name, fmt, result, truth.symbols, rate)


def interleaved_table(count: int = 500) -> Figures:
    def receive(fmt: FrameFormat, method: str) -> Any:
        told = None if method == "auto" else paths
        return arraysync.InterleavedReceiver(fmt, 8, told, method).process(frames)

    fmt, rng = preset("interleaved"), np.random.default_rng(0)
    for (paths, snr_db), methods in INTERLEAVED.items():
        frames, cfo, _ = ofdma.multipath_frames(fmt, count, paths, rng, snr_db=snr_db)
        for method, (median, outliers) in methods.items():
            name, result = f"`interleaved` `{method}`, {paths}, {snr_db} dB:", receive(fmt, method)
            errors = np.nan_to_num(np.abs(result.cfo - cfo), nan=1)
            limit = float(f"{median * margin(cfo.size):.2g}")
            yield Figure(f"{name} median error", np.median(errors), "", at_most=limit)
            yield share(f"{name} above 0.05", np.mean(errors > 0.05), outliers, count, cfo.size)
            yield from coverage(f"{name} offset", result.cfo - cfo, result.cfo_std)
    fmt = preset("interleaved", training_symbols=1)
    frames, _, sent = ofdma.multipath_frames(fmt, count // 10, paths, rng)
    for method in methods:
        yield from stated_noise(f"`interleaved` `{method}`, trained:", receive(fmt, method), sent)


def cfo_doa_table(count: int = 200) -> Figures:
    def receive(fmt: FrameFormat, method: str) -> Any:
        told = None if method == "auto" else clusters
        return arraysync.CfoDoaReceiver(fmt, array, told, method).process(frames)

    fmt, rng = preset("cfo-doa"), np.random.default_rng(0)
    for (clusters, snr_db, static), methods in CFO_DOA.items():
        array, angles = LinearArray(2 * clusters), ofdma.ANGLES[clusters]
        frames, cfo, _ = ofdma.cluster_frames(
            fmt, count, angles, rng, array.antennas, snr_db, static
        )
        for method, (offset, angle) in methods.items():
            name = f"`cfo-doa` `{method}`, {clusters} cluster(s), {snr_db} dB{', static' * static}:"
            result = receive(fmt, method)
            for what, errors, deviations, released in (
                ("offset", result.cfo - cfo, result.cfo_std, offset),
                (
                    "angle",
                    result.doa[..., :clusters] - angles,
                    result.doa_std[..., :clusters],
                    angle,
                ),
            ):
                yield from mse(f"{name} {what}", errors, released, root=True)
                yield from coverage(f"{name} {what}", errors, deviations)
            if method == "auto":
                miscounted = np.mean(result.clusters != clusters)
                yield share(f"{name} miscounted", miscounted, 0, count, cfo.size)
    fmt = preset("cfo-doa", training_symbols=1)
    frames, _, sent = ofdma.cluster_frames(fmt, count // 10, angles, rng)
    for method in methods:
        yield from stated_noise(f"`cfo-doa` `{method}`, trained:", receive(fmt, method), sent)


def mmwave_table(count: int = 2000) -> Figures:
    fmt, methods = preset("mmwave", data_symbols=0), arraysync.MmwaveReceiver.METHODS
    for (level, snr_db), (own, papers) in MMWAVE.items():
        link = mmwave.link(fmt, count, 4, snr_db, level)
        for method in methods:
            name, auto = (
                f"`mmwave` `{method}`, {level} dBc/Hz, {snr_db} dB: offset",
                method == "auto",
            )
            some = slice(count if auto else count // 2)
            receiver = arraysync.MmwaveReceiver(fmt, 4, method, PhaseNoise(level))
            result = receiver.process(link.received[some])
            errors = result.cfo[:, 0] - link.cfo[some]
            yield from mse(name, errors, own if auto else papers)
            yield from coverage(name, errors, result.cfo_std[:, 0])
    fmt = preset("mmwave")
    link = mmwave.link(fmt, count // 40, snr_db=10)
    for method in methods:
        result = arraysync.MmwaveReceiver(fmt, 4, method, PhaseNoise()).process(link.received)
        yield from stated_noise(f"`mmwave` `{method}`, with data:", result, link.sent)


def mmwave_timing(count: int = 3000, gap: int = 300) -> Figures:
    fmt, rng = preset("mmwave", data_symbols=0), np.random.default_rng(1)
    frames = mmwave.link(fmt, count, snr_db=-5).received
    gaps = signals.noise(rng, (count, gap, 4), 10**0.5)
    starts = arraysync.FrameDetector(fmt, 4).detect(np.hstack([gaps, frames]).reshape(-1, 4)).cut
    early = -starts % (gap + fmt.frame_len) - fmt.frame_len
    clean = np.count_nonzero((early >= 0) & (early <= fmt.cp_len + 1 - fmt.channel_taps))
    name = "`mmwave` at -5 dB: frames missed, or cut with interference"
    yield share(name, 1 - clean / count, 4 / 3000, count, count)


def calibration_errors(trials: int = 20) -> Figures:
    rng, errors = np.random.default_rng(0), []
    for kind in ["noise", "ofdm", "tone"] * trials:
        samples = references.through_channels(references.reference(kind, 16384, rng), 4, rng, 20)
        known = {"delay": references.DELAY[:4]} if kind == "tone" else {}
        found = arraysync.Calibration.measure(samples, **known).phase_deg
        errors.append(references.degrees_apart(found, references.PHASE_DEG[:4])[1:])
    yield from mse("calibration: phase in degrees,", np.array(errors), 0.06, root=True)
    yield Figure("calibration: worst phase error", np.max(errors), "°")


TABLES = (
    train_table,
    uplink_table,
    interleaved_table,
    cfo_doa_table,
    mmwave_table,
    mmwave_timing,
    calibration_errors,
)


def measure() -> Figures:
    for table in TABLES:
        yield from table()
