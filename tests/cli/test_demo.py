import re
from types import SimpleNamespace

import pytest
from gnuradio.arraysync import FrameFormat
from gnuradio.arraysync.blocks.base import QueuedBlock
from gnuradio.arraysync.cli import demo
from gnuradio.arraysync.scenarios import NAMES

from support.command import arraysync_command


@pytest.fixture(autouse=True)
def brief_timing(monkeypatch):
    monkeypatch.setattr(demo, "_TIMED_SECONDS", 1e-9)


def figure(text, label):
    return float(re.search(rf"{label}: +(\S+)", text)[1])


def test_users_apply_to_a_preset_and_a_file_keeps_its_own(tmp_path):
    flags = "--antennas", 4, "--frames", 1
    link, saved = tmp_path / "link", tmp_path / "link.format.json"
    arraysync_command("emulate", "uplink", link, "--format", "wifi", "--users", 2, *flags)
    assert FrameFormat.load(saved) == FrameFormat.preset("wifi", users=2)
    outcome = arraysync_command("demo", "uplink", "--format", saved, "--users", 3, *flags)
    assert outcome.status == 0
    assert "--users is ignored, since the format has 2 user(s)" in outcome.err


@pytest.mark.parametrize("name", NAMES)
def test_every_demo_decodes(name, tmp_path):
    outcome = arraysync_command("demo", name, "--frames", 8, "--plot", tmp_path / "demo.png")
    assert outcome.status == 0
    assert "8 sent, 8 found, 8 valid" in outcome.out
    assert figure(outcome.out, "Offset RMSE") < 0.03
    assert figure(outcome.out, "Symbol error rate") < 0.1
    assert (tmp_path / "demo.png").stat().st_size > 10_000


def test_a_second_demo_keeps_the_first_plot(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "arraysync-demo-hst.png").write_text("mine")
    assert "arraysync-demo-hst-2.png" in arraysync_command("demo", "--frames", 2).out
    assert (tmp_path / "arraysync-demo-hst.png").read_text() == "mine"


def test_the_steady_rate_leaves_start_up_out(tmp_path, monkeypatch):
    """On a clock that charges 3 s for the first run and 1 µs for each sample."""
    run_chain, clock = demo.run_chain, [0.0]

    def charged(chain):
        run_chain(chain)
        clock[0] += 3 * (not clock[0]) + 1e-6 * chain[0]._played

    def emit(self, port, items, tags):
        self._played = getattr(self, "_played", 0) + len(items)
        QueuedBlock._emit(self, port, items, tags)

    monkeypatch.setattr(demo, "_TIMED_SECONDS", 10)
    monkeypatch.setattr(demo, "run_chain", charged)
    monkeypatch.setattr(demo, "time", SimpleNamespace(process_time=lambda: clock[0]))
    monkeypatch.setattr(demo.recording_source, "_emit", emit)
    out = arraysync_command("demo", "--frames", 2, "--plot", tmp_path / "demo.png").out
    assert "1 MS/s an antenna on one core, after 3.00 s of start-up" in out
    assert figure(out, "Real-time factor") == 1.6
