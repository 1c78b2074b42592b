import re

import pytest
from gnuradio.arraysync.scenarios import NAMES

from support.command import arraysync_command


def figure(text, label):
    return float(re.search(rf"{label}: +(\S+)", text)[1])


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
