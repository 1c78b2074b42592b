"""Every socket here is the test's own, on a port of the loopback that the system chose."""

import itertools
import json
import subprocess
import sys
import time

import numpy as np
import pmt
import pytest
import zmq
from gnuradio import arraysync, blocks, gr
from gnuradio.arraysync import cli, network

FREE_PORT = "tcp://127.0.0.1:*"


class estimate_source(gr.sync_block):
    """Publishes a message for each item, as a receiver does for each frame."""

    def __init__(self, messages):
        super().__init__("estimates", [np.uint8], None)
        self._messages = iter(messages)
        self.message_port_register_out(pmt.intern("estimates"))

    def work(self, inputs, _):
        for _ in inputs[0]:
            self.message_port_pub(pmt.intern("estimates"), next(self._messages))
        return len(inputs[0])


def estimate(frame, **more):
    return pmt.to_pmt({"frame": frame, "valid": True, "cfo": np.array([0.25, np.nan]), **more})


def received(socket):
    messages = []
    while socket.poll(300):
        messages.append(json.loads(socket.recv()))
    return [message for message in messages if message["frame"] >= 0]


@pytest.mark.parametrize("given", [6001, "6001", ":6001", "localhost:6001", "tcp://127.0.0.1:6001"])
def test_addresses_are_loopback_unless_a_host_is_named(given):
    assert network.endpoint(given) == "tcp://127.0.0.1:6001"
    assert network.DEFAULT_ADDRESS.startswith("tcp://127.0.0.1:")


@pytest.mark.parametrize("given", ["", "localhost", "tcp://127.0.0.1:70000", "http://localhost:1"])
def test_what_is_no_address(given):
    with pytest.raises(arraysync.InputError, match="is no address"):
        network.endpoint(given)


def test_a_taken_port_or_file_is_refused(tmp_path):
    first = arraysync.blocks.estimate_publisher("*")
    assert first.address.startswith("tcp://127.0.0.1:")
    with pytest.raises(arraysync.InputError, match="already in use"):
        arraysync.blocks.estimate_publisher(first.address)
    first.stop()
    (tmp_path / "a").write_text("kept")
    with pytest.raises(arraysync.InputError, match="no socket"):
        arraysync.blocks.estimate_publisher(f"ipc://{tmp_path}/a")
    assert (tmp_path / "a").read_text() == "kept"


def test_a_flowgraph_that_ends_delivers_every_estimate():
    publisher = arraysync.blocks.estimate_publisher(FREE_PORT)
    source = estimate_source([pmt.intern("stray"), *map(estimate, range(300))])
    with network.subscriber(publisher.address) as socket:
        while not socket.poll(20):
            publisher._publish(estimate(-1))
        top = gr.top_block()
        top.connect(blocks.vector_source_b([0] * 301), source)
        top.msg_connect(source, "estimates", publisher, "estimates")
        top.run()
        expected = [{"frame": f, "valid": True, "cfo": [0.25, None]} for f in range(300)]
        assert received(socket) == expected
    assert publisher.skipped == 1


def test_a_subscriber_stays_through_a_restart():
    publisher = arraysync.blocks.estimate_publisher(FREE_PORT)
    source, top = estimate_source(map(estimate, itertools.count())), gr.top_block()
    throttle = blocks.throttle(1, 200)
    throttle.set_max_noutput_items(4)
    top.connect(blocks.vector_source_b([0], True), throttle, source)
    top.msg_connect(source, "estimates", publisher, "estimates")
    with network.subscriber(publisher.address) as socket:
        for _ in range(2):
            top.start()
            heard = socket.poll(20000)
            top.stop()
            top.wait()
            assert heard and received(socket)


def test_what_a_stalled_subscriber_misses_is_dropped_not_kept():
    publisher, sent = arraysync.blocks.estimate_publisher(FREE_PORT), 5000
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.setsockopt(zmq.RCVHWM, 1)
        socket.setsockopt(zmq.SUBSCRIBE, b"")
        socket.connect(publisher.address)
        while not socket.poll(20):
            publisher._publish(estimate(-1))
        large = estimate(0, padding="x" * 20000)
        for _ in range(sent):
            publisher._publish(large)
        assert 0 < len(received(socket)) < 2 * network.QUEUE_LENGTH
    publisher.stop()


@pytest.mark.parametrize("as_json", [False, True])
def test_monitor_shows_estimates_and_survives_other_messages(as_json):
    good = {"frame": 7, "valid": True, "cfo": [0.25, None]}
    with network.publisher(FREE_PORT) as socket:
        address = socket.getsockopt_string(zmq.LAST_ENDPOINT)
        command = [sys.executable, "-m", "gnuradio.arraysync", "monitor", address, "--frames", "2"]
        command += ["--timeout", "30"] + ["--json"] * as_json
        monitor = subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
        )
        while monitor.poll() is None:
            for message in (b"\x80\x04junk", b"[1]", json.dumps(good).encode()):
                socket.send(message)
            time.sleep(0.02)
        output, remarks = monitor.communicate()
    assert monitor.returncode == 0 and remarks.count("skipping") == 1
    if as_json:
        assert [json.loads(line) for line in output.splitlines()] == [good, good]
    else:
        assert output.split()[:8] == ["frame", "user", "offset", "7", "0", "+0.2500", "1", "-"]


def test_monitor_says_when_nothing_came(capsys):
    with network.publisher(FREE_PORT) as socket:
        address = socket.getsockopt_string(zmq.LAST_ENDPOINT)
        assert cli.main(["monitor", address, "--timeout", "0.05"]) == 1
    assert "no estimate came" in capsys.readouterr().err
