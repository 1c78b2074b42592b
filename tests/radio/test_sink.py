"""Transmitting, as samples come and on a frame clock, through the real gr-uhd and gr-soapy."""

import os
import signal
import threading
from pathlib import Path

import numpy as np
import pmt
import pytest
from gnuradio import arraysync, blocks, gr
from gnuradio.arraysync import InputError
from gnuradio.arraysync.links.packet import PacketLink, packet_format

from support import radio
from support.command import arraysync_command
from support.companion import running, wait_until
from support.flowgraphs import messages, tag

TUNING = {"frequency": 2.4e9, "sample_rate": 1e6}
SEND = "--format wifi --frequency 2.4e9 --sample-rate 1e6 --device"
FILES = [bytes(range(256)) * 4, b"second"]


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for number, content in enumerate(FILES):
        Path(f"file{number}").write_bytes(content)


def on_air(**hardware):
    return radio.usrp(air=Path.cwd(), speed=50, **hardware)


def send(line):
    return arraysync_command("send", *line.split())


def bursts(count, length=100, repeat=False):
    tags = [tag(n * length, "packet_len", length) for n in range(count)]
    return blocks.vector_source_c([0.1] * count * length, repeat, 1, tags)


def decoded(samples, users):
    packets = PacketLink(packet_format("wifi", users), samples.shape[1]).decode(samples)
    return [b"".join(p.data for p in packets if p.user == user) for user in range(users)]


def test_one_radio_sends_a_file_on_each_channel_twice():
    status, out, _ = send(f"file0 file1 --repeat 2 {SEND} {on_air()}")
    assert (status, out) == (0, "Sent 10 frame(s) on 2 channel(s).\n")
    pieces = [samples for _, samples in radio.transmitted(".")]
    channels = np.stack([np.concatenate(pieces[0::2]), np.concatenate(pieces[1::2])], axis=1)
    assert np.abs(channels).max() < 1
    assert decoded(channels, 2) == [2 * content for content in FILES]


def test_a_soapy_radio_sends_one_user_of_two():
    address = "soapy:" + radio.soapy(out=Path("sent.cf32").resolve())
    assert send(f"file0 --users 2 --user 1 {SEND} {address}").status == 0
    samples = np.fromfile("sent.cf32", np.complex64)
    assert decoded(np.outer(samples, [1, 1j]), 2) == [b"", FILES[0]]


@pytest.mark.parametrize("advance", [0, 12.5])
def test_bursts_leave_on_the_pps_whatever_the_radios_time_and_crystal(advance):
    address = on_air(ppm=-15, time=1.7e9 + 0.123)
    sink = arraysync.blocks.radio_sink(
        address, timing="pps", period=0.05, advance=advance, **TUNING
    )
    top = gr.top_block()
    top.connect(bursts(25), sink)
    top.run()
    headers, sent = zip(*radio.transmitted("."), strict=True)
    slots = (np.array([header["start"] for header in headers]) + advance / 1e6) / 0.05
    # A double holds this radio's time to a quarter of a sample.
    np.testing.assert_allclose(slots, round(slots[0]) + np.arange(25), atol=0.6e-6 / 0.05, rtol=0)
    shift = np.angle(sent[0][1] / sent[0][0]) / (2 * np.pi) * 1e6
    assert headers[0]["carrier"] + shift == pytest.approx(2.4e9, abs=600)
    assert (sink.late, sink.error) == (0, None)


def test_late_bursts_are_counted_and_fail_the_command():
    status, out, err = send(f"file0 --timing pps {SEND} {on_air(transport=0.2)}")
    assert (status, radio.transmitted(".")) == (1, [])
    assert out.startswith("Sent 0 frame(s)")
    assert "5 frame(s) came too late" in err


@pytest.mark.parametrize(
    ("flags", "hardware", "cause"),
    [
        ("", {"stall": 5000}, "taken no samples"),
        ("", {"unplug": 5000}, "NO_DEVICE"),
        ("", {"soapy": True, "unplug": 5000}, "taken no samples"),
        ("--timing pps", {"stall": 5000}, "taken no samples"),
        ("--timing pps", {"no_pps": 0}, "no steady PPS"),
        ("--timing pps --frame-period 0.5", {"pps_ends": 3}, "PPS has stopped"),
        ("file1", {"most": 1.5e6}, "lower the sample rate"),
    ],
)
def test_a_radio_that_fails_ends_the_command_in_one_line(flags, hardware, cause):
    soapy = hardware.pop("soapy", False)
    address = "soapy:" + radio.soapy(**hardware) if soapy else radio.usrp(speed=50, **hardware)
    status, out, err = send(f"file0 {flags} --repeat 1000 {SEND} {address}")
    assert (status, out, len(err.splitlines())) == (2, "", 1)
    assert cause in err


def test_a_user_without_a_beacon_says_so_and_sends_nothing_until_ctrl_c(capfd):
    said = []

    def press_after_the_warning():
        while "no beacon is heard" not in "".join(said) and not done.wait(0.05):
            said.extend(capfd.readouterr())
        if not done.is_set():
            os.kill(os.getpid(), signal.SIGINT)

    done, presser = threading.Event(), threading.Thread(target=press_after_the_warning)
    presser.start()
    try:
        status, _, err = send(f"file0 --timing beacon {SEND} {on_air()}".replace("1e6", "5e5"))
    finally:
        done.set()
        presser.join()
    assert (status, radio.transmitted(".")) == (130, [])
    assert "not all was sent" in err


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (lambda: blocks.vector_source_c([0.1] * 100), "must come in bursts"),
        (lambda: bursts(1, 20_000), "lengthen the frame period"),
    ],
)
def test_samples_that_fit_no_slot_end_the_flowgraph(source, cause):
    sink = arraysync.blocks.radio_sink(radio.usrp(speed=50), timing="beacon", **TUNING)
    top = gr.top_block()
    top.connect(source(), sink)
    top.run()
    assert isinstance(sink.error, InputError)
    assert cause in str(sink.error)


def test_the_reported_error_as_an_advance_brings_a_distant_user_in_also_after_a_restart():
    fmt = arraysync.FrameFormat.preset("wifi", data_symbols=2)
    base = arraysync.blocks.base_station(on_air(b210=1), 2, fmt, **TUNING)
    user = arraysync.blocks.radio_sink(on_air(ppm=8, path=20e-6), timing="beacon", **TUNING)
    top, reports = gr.top_block(), blocks.message_debug()
    command = blocks.message_strobe(pmt.to_pmt({"advance": 0}), 20)
    top.connect(base, blocks.null_sink(16))
    top.connect(arraysync.blocks.transmitter(fmt, "random", gain_db=-15), user)
    top.msg_connect(base, "timing", reports, "store")
    top.msg_connect(command, "strobe", user, "command")
    with running(top):
        wait_until(reports.num_messages)
        (error,) = messages(reports)[0]["timing_error"]
        assert error == pytest.approx(40, abs=0.5)
        command.set_msg(pmt.to_pmt({"advance": float(error)}))
    with running(top):
        wait_until(lambda: abs(base.timing_error[0]) < 0.5)
    assert abs(messages(reports)[0]["cfo_hz"][0]) < 100
    assert (base.error, user.error) == (None, None)
