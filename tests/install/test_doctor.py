"""The doctor, on installations that are really broken."""

import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

import pytest
from gnuradio import arraysync
from gnuradio.arraysync.cli import doctor


def diagnose(path, python=sys.executable, command="doctor"):
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(map(str, path))}
    del environment["GRC_BLOCKS_PATH"]
    command = [python, "-m", "gnuradio.arraysync", command]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert "Traceback" not in done.stderr
    return done.returncode, done.stdout + done.stderr


@pytest.fixture
def packages():
    return Path(arraysync.__file__).parents[2]


def test_a_sound_installation(packages):
    status, report = diagnose([packages])
    assert status == 0 and "ok     kernels" in report and "BROKEN" not in report
    assert "the blocks are not on its path" in report or "another installation" in report


def test_wrong_interpreter(tmp_path, packages):
    venv.create(tmp_path)
    status, report = diagnose([packages], tmp_path / "bin/python")
    assert status == 1 and "wrong interpreter" in report and "--system-site-packages" in report
    status, report = diagnose([packages], tmp_path / "bin/python", "monitor")
    assert status == 2 and "arraysync doctor" in report


def test_another_numpy(tmp_path, packages):
    (tmp_path / "numpy").mkdir()
    (tmp_path / "numpy/__init__.py").write_text("__version__ = '99.0'")
    status, report = diagnose([tmp_path, packages])
    assert status == 1 and f"NumPy: 99.0 in {tmp_path}/numpy hides" in report
    assert "pip uninstall numpy" in report and "wrong interpreter" not in report


def test_missing_kernels_and_packages(tmp_path):
    without_kernels = shutil.ignore_patterns("*.so")
    shutil.copytree(arraysync.__path__[0], tmp_path / "gnuradio/arraysync", ignore=without_kernels)
    (tmp_path / "threadpoolctl.py").write_text("raise ModuleNotFoundError('threadpoolctl')")
    status, report = diagnose([tmp_path])
    assert status == 1 and "BROKEN kernels" in report
    assert "cure: sudo apt-get install python3-threadpoolctl\n" in report


def test_no_uhd_is_only_a_note(monkeypatch, capsys):
    def ask(code, *python):
        return doctor.Answer("uhd" not in code, "3.10.9")

    monkeypatch.setattr(doctor, "_ask", ask)
    assert doctor.run(None) == 0
    assert "note   UHD: gr-uhd does not load" in capsys.readouterr().out


@pytest.mark.parametrize(("version", "status"), [("3.10.1.1", 1), ("v3.10.5.1-8-g1", 0)])
def test_the_oldest_gnu_radio(version, status, monkeypatch, capsys):
    monkeypatch.setattr(doctor, "_ask", lambda code, *python: doctor.Answer(True, version))
    assert doctor.run(None) == status
    assert ("3.10.5 or later" in capsys.readouterr().out) == bool(status)
