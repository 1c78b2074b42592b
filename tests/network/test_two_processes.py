"""The ZeroMQ examples as their user runs them: capture, receiver and monitor, each a process."""

import json
import socket
import subprocess
import sys
from contextlib import ExitStack

import numpy as np

from support import companion


def free_addresses(count):
    with ExitStack() as stack:
        servers = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [f"tcp://127.0.0.1:{server.getsockname()[1]}" for server in servers]


def test_estimates_keep_the_capture_s_antennas_and_time(tmp_path):
    capture, receiver = (
        companion.generate(companion.load(name), tmp_path)
        for name in ("zmq_capture", "zmq_receiver")
    )
    samples, estimates = free_addresses(2)
    monitor = ["-m", "gnuradio.arraysync", "monitor", estimates, "--json", "--frames", "10"]
    with ExitStack() as stack:
        for program in ([capture], [receiver, "--estimates-address", estimates]):
            process = subprocess.Popen([sys.executable, *program, "--samples-address", samples])
            stack.callback(process.wait, 20)
            stack.callback(process.terminate)
        output = subprocess.check_output([sys.executable, *monitor, "--timeout", "60"])

    frames = [json.loads(line) for line in output.splitlines()]
    assert len(frames) == 10 and all(frame["valid"] for frame in frames)
    np.testing.assert_allclose([frame["cfo"][0] for frame in frames], 0.1, atol=0.02)
    assert np.median([frame["evm_db"] for frame in frames]) < -15
    # Only the capture's first sample had a time, and no sample was lost since.
    for frame in frames:
        assert abs(sum(frame["rx_time"]) - frame["start"] / 100e3) < 1e-9
