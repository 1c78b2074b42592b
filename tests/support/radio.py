"""Fake radios under the real libuhd and SoapySDR, built from fake_radio/ on first use.

Open no other address in a test: UHD would search the network for it. `usrp` takes:

    boards, channels     how many, and how many on each (1, 4)
    b210                 refuses to stream two channels one way and one the other
    twinrx, gps          two channels a slot, with oscillators to share; a GPS fix
    ppm, time            the crystal's error, and the radio's time when the air's is 0
    file, width          cf32 snapshots to hear over and over, in place of the air
    air, radios, start   a folder in which so many radios meet; when this one is switched on
    angle, path, noise   where it stands (degrees, seconds of flight), and its noise's amplitude
    speed                the most that time may outrun the wall clock
    pace, log            samples a second of the wall clock ("inf": as fast as they are taken), with
                         an overflow if the host lags; a file for the stream's start and overflows
    exact                any sample rate, and not only divisors of 100 MHz
    overflow, lost       lose `lost` samples after so many
    stall, unplug        fail after so many samples
    transport            seconds that samples take to reach the transmitter
    most                 the highest rate of all channels together (61.44e6)
    no_pps, pps_ends     the board without a PPS cable; the time of the last pulse
    unlocked, absent     no reference clock; no device at all
"""

import ctypes
import fcntl
import hashlib
import itertools
import os
import subprocess
from functools import cache
from pathlib import Path

import numpy as np

_SOURCES = Path(__file__).with_name("fake_radio")
_BUILD = Path(__file__).parents[2] / ".build" / "fake-radio"
_SERIALS = itertools.count()
_HEADER = np.dtype(
    [*[(name, "f8") for name in ("start", "rate", "carrier")], ("count", "u8"), ("place", "f8", 2)]
)


def _module(name, sources, library):
    """A folder with nothing but the module, which is built again when its sources change."""
    texts = [path.read_bytes() for path in sorted(_SOURCES.iterdir())]
    version = subprocess.check_output(["g++", f"-print-file-name=lib{library}.so"], text=True)
    digest = hashlib.sha256(b"".join([*texts, bytes(Path(version.strip()).resolve())]))
    module = _BUILD / f"{name}-{digest.hexdigest()[:12]}" / f"{name}.so"
    module.parent.mkdir(parents=True, exist_ok=True)
    with (_BUILD / f"{name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not module.exists():
            partial = _BUILD / f"{name}.partial"
            flags = ["-std=c++17", "-O1", "-fcx-limited-range", "-fno-math-errno", "-Wall"]
            command = ["g++", *flags, "-shared", "-fPIC", *sources, f"-l{library}", "-o", partial]
            subprocess.run(command, cwd=_SOURCES, check=True)
            partial.rename(module)
    return module


@cache
def _load_usrp():
    from gnuradio import uhd  # noqa: F401 (libuhd must be whole before the module registers.)

    module = _module("usrp", ["usrp.cc", "air.cc"], "uhd")
    os.environ["UHD_MODULE_PATH"] = str(module.parent)  # For child processes.
    return ctypes.CDLL(module)


@cache
def _load_soapy():
    os.environ["SOAPY_SDR_PLUGIN_PATH"] = str(_module("soapy", ["soapy.cc"], "SoapySDR").parent)


def _settings(settings):
    """A driver gives the same device for the same address, so each gets a serial number."""
    return ",".join(f"{k}={v}" for k, v in {"serial": next(_SERIALS), **settings}.items())


def usrp(**settings):
    """The address of a new fake USRP."""
    _load_usrp()
    return f"type=fake,{_settings(settings)}"


def soapy(**settings):
    """The address of a new fake Soapy radio, with `file`, `out`, `stall`, `unplug` or `absent`."""
    _load_soapy()
    return f"driver=arraysync_fake,{_settings(settings)}"


def hearing(samples, folder):
    """The settings of a radio that hears `samples` (samples, channels) over and over."""
    path = Path(folder, f"heard-{next(_SERIALS)}.cf32").resolve()
    np.asarray(samples, np.complex64).tofile(path)
    return {"file": path, "width": samples.shape[1]}


def transmitted(air):
    """Each piece that was sent on `air` so far: its header, in true time and hertz, and samples."""
    data, pieces, at = Path(air, "bursts").read_bytes(), [], 0
    while at + _HEADER.itemsize <= len(data):
        (header,) = np.frombuffer(data, _HEADER, 1, at)
        first = at + _HEADER.itemsize
        at = first + 8 * int(header["count"])
        if at <= len(data):
            pieces.append((header, np.frombuffer(data[first:at], np.complex64)))
    return pieces
