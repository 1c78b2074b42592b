"""Stand-ins for gr-uhd's USRP Source and Sink, after its source code and UHD's manual.

They have the ports, tags and method names of the real blocks, and take UHD's own argument types.
No test may open a real device, since UHD searches for one by broadcasting on the network.
"""

import time
from dataclasses import dataclass, field
from types import SimpleNamespace

import numpy as np
import pmt
import pytest
from gnuradio import gr

uhd = pytest.importorskip("gnuradio.uhd")
_REAL_SOURCE = uhd.usrp_source
_CLOCK_RATE = 100e6
_PACKET = 1996


@dataclass
class Bench:
    """The hardware and what it hears. Tests set this up before the device is opened."""

    air: np.ndarray = field(default_factory=lambda: np.zeros((1000, 4), np.complex64))
    repeat: bool = False
    boards: int = 1
    reference_cabled: bool = True
    pps_cabled: bool = True
    twinrx: bool = False
    #: Samples lost, by the index in `air` of the first.
    overflows: dict[int, int] = field(default_factory=dict)
    #: The new frequency, by the index in `air` where it is asked for.
    retunes: dict[int, float] = field(default_factory=dict)
    opened: list = field(default_factory=list)


class _Device:
    """Channels keep the phases of `air` only if they were last tuned at one common instant."""

    def _open(self, bench, address, stream_args):
        if "absent" in address:
            raise RuntimeError(f"LookupError: KeyError: No devices found for ----->\n{address}")
        assert stream_args.cpu_format == "fc32"
        bench.opened.append(self)
        self.bench, self.address, self.channels = bench, address, len(stream_args.channels)
        self.rate, self.frequency = 1e6, 0.0
        self.clock, self.pps = ["internal"] * bench.boards, ["internal"] * bench.boards
        self.command_time = [None] * bench.boards
        self.time_is_common = bench.boards == 1
        self.tuned_at = [None] * self.channels
        self.gain, self.port, self.lo, self.lo_export, self.subdev = {}, {}, {}, {}, {}
        self._epoch, self._tag_now = time.monotonic(), True

    def _boards(self, board):
        return range(self.bench.boards) if board == uhd.ALL_MBOARDS else [board]

    def _coherent(self):
        one_instant = len(set(self.tuned_at)) == 1 and self.tuned_at[0] is not None
        shared = ["internal", "companion", *["external"] * 30][: self.channels]
        lo_shared = list(self.lo.values()) == shared and self.lo_export[0]
        return one_instant and self.time_is_common and (lo_shared or not self.bench.twinrx)

    def get_num_mboards(self):
        return self.bench.boards

    def set_subdev_spec(self, spec, mboard=0):
        self.subdev[mboard] = spec

    def set_clock_source(self, source, mboard=0):
        for board in self._boards(mboard):
            self.clock[board] = source

    def get_clock_source(self, mboard):
        return self.clock[mboard]

    def set_time_source(self, source, mboard=0):
        for board in self._boards(mboard):
            self.pps[board] = source

    def get_mboard_sensor_names(self, mboard=0):
        return ["ref_locked"]

    def get_mboard_sensor(self, name, mboard=0):
        return SimpleNamespace(to_bool=lambda: self.bench.reference_cabled)

    def set_time_unknown_pps(self, time_spec):
        if self.pps[0] == "external" and not self.bench.pps_cabled:
            raise RuntimeError("RuntimeError: Board 0 may not be getting a PPS signal!\n")
        self._epoch = time.monotonic() - time_spec.get_real_secs()
        self.time_is_common |= set(self.pps + self.clock) == {"external"}
        self.tuned_at = [None] * self.channels

    def get_time_now(self, mboard=0):
        return uhd.time_spec(time.monotonic() - self._epoch)

    def set_command_time(self, time_spec, mboard=0):
        for board in self._boards(mboard):
            self.command_time[board] = time_spec.get_real_secs()

    def clear_command_time(self, mboard=0):
        for board in self._boards(mboard):
            self.command_time[board] = None

    def set_samp_rate(self, rate):
        if self.channels > self.bench.air.shape[1]:
            raise RuntimeError("LookupError: IndexError: multi_usrp: RX channel out of range")
        self.rate, self._tag_now = _CLOCK_RATE / round(_CLOCK_RATE / rate), True

    def get_samp_rate(self):
        return self.rate

    def set_center_freq(self, request, chan=0):
        self.frequency, self._tag_now = float(request), True
        when = self.command_time[chan * self.bench.boards // self.channels]
        self.tuned_at[chan] = when if when and when > self.get_time_now().get_real_secs() else None
        return SimpleNamespace(target_rf_freq=self.frequency, actual_dsp_freq=0.0)

    def get_center_freq(self, chan=0):
        return self.frequency

    def set_gain(self, gain, chan=0):
        self.gain[chan] = gain

    def set_normalized_gain(self, gain, chan=0):
        assert 0 <= gain <= 1
        self.gain[chan] = 30 * gain

    def set_antenna(self, name, chan=0):
        if name not in ("TX/RX", "RX2"):
            raise RuntimeError(f"ValueError: Invalid antenna option {name}")
        self.port[chan] = name

    def set_lo_source(self, source, name, chan=0):
        if not self.bench.twinrx:
            raise RuntimeError("RuntimeError: This device only supports setting internal source")
        self.lo[chan] = source

    def set_lo_export_enabled(self, enabled, name, chan=0):
        self.lo_export[chan] = enabled


assert all(hasattr(_REAL_SOURCE, name) for name in vars(_Device) if name[0] != "_")


class Source(_Device, gr.sync_block):
    """Tags every channel at the start, after an overflow and after tuning, with all three tags."""

    def __init__(self, bench, address, stream_args):
        self._open(bench, address, stream_args)
        gr.sync_block.__init__(self, "usrp_source", None, [np.complex64] * self.channels)
        self._position = 0

    def start(self):
        assert self.command_time == [None] * self.bench.boards
        self._phases = self._drawn_phases(self.channels == 1 or self._coherent())
        self._tag_now = True
        return True

    def _drawn_phases(self, coherent):
        turns = np.random.default_rng(self._position).random(self.channels)
        return np.exp(2j * np.pi * turns * (not coherent)).astype(np.complex64)

    def work(self, _, outputs):
        bench = self.bench
        if self._position in bench.overflows:
            self._position, self._tag_now = self._position + bench.overflows[self._position], True
        if self._position in bench.retunes:
            self.frequency, self._tag_now = bench.retunes[self._position], True
            self._phases = self._drawn_phases(False)
        events = [at - self._position for at in (*bench.overflows, *bench.retunes)]
        count = min(len(outputs[0]), _PACKET, *(ahead for ahead in events if ahead > 0))
        first = self._position % len(bench.air) if bench.repeat else self._position
        samples = bench.air[first : first + count, : self.channels] * self._phases
        if not len(samples):
            return -1
        for channel, output in enumerate(outputs):
            output[: len(samples)] = samples[:, channel]
            if self._tag_now:
                self._tag(channel)
        self._position, self._tag_now = self._position + len(samples), False
        time.sleep(5e-3 * bench.repeat)
        return len(samples)

    def _tag(self, channel):
        whole, fraction = divmod(2.5 + self._position / self.rate, 1)
        values = {
            "rx_time": pmt.make_tuple(pmt.from_uint64(int(whole)), pmt.from_double(fraction)),
            "rx_rate": pmt.from_double(self.rate),
            "rx_freq": pmt.from_double(self.frequency),
        }
        for key, value in values.items():
            self.add_item_tag(channel, self.nitems_written(0), pmt.intern(key), value)


class Sink(_Device, gr.sync_block):
    def __init__(self, bench, address, stream_args, length_tag=""):
        self._open(bench, address, stream_args)
        gr.sync_block.__init__(self, "usrp_sink", [np.complex64] * self.channels, None)
        self.sent = []

    def work(self, inputs, _):
        self.sent.append(np.stack(inputs, axis=1)[:_PACKET])
        time.sleep(5e-3)
        return len(self.sent[-1])


@pytest.fixture(name="bench")
def bench_fixture(monkeypatch):
    """Puts the stand-ins in the place of gr-uhd's blocks."""
    bench = Bench()
    monkeypatch.setattr(uhd, "usrp_source", lambda *arguments: Source(bench, *arguments))
    monkeypatch.setattr(uhd, "usrp_sink", lambda *arguments: Sink(bench, *arguments))
    return bench
