"""Each way of installing, from a copy of the sources, used from elsewhere in a bare environment.

The kernels come out of ccache, which ./run has filled: the copies are built at the same relative
paths and with the same options. pip fetches its build backend from the package index.
"""

import ast
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from gnuradio import arraysync

pytestmark = pytest.mark.timeout(1200)  # With an empty cache, these compile everything.

CHECKOUT = Path(__file__).parents[2]
SOURCES = ["CMakeLists.txt", "pyproject.toml", "README.md", "LICENSE", ".gitignore"]
SOURCE_FOLDERS = ["cmake", "examples", "grc", "include", "lib", "python"]
BLOCKS = sorted(path.name.split(".")[0] for path in (CHECKOUT / "grc").glob("*.block.yml"))
# In place of Companion's window: its own library of blocks, and what its Run button would import.
COMPANION = """#!/usr/bin/python3
from gnuradio import arraysync, gr
from gnuradio.grc.core.platform import Platform
platform = Platform(version=gr.version(), prefs=gr.prefs())
platform.build_library()
print(arraysync.__file__, *sorted(key for key in platform.blocks if "arraysync" in key))
"""


class Machine:
    """A folder with the sources in `source`, where commands run without the checkout's paths."""

    def __init__(self, folder):
        self.folder, self.source = folder, folder / "source"
        ignored = shutil.ignore_patterns("*.so", "__pycache__", "build")
        for name in SOURCE_FOLDERS:
            shutil.copytree(CHECKOUT / name, self.source / name, ignore=ignored)
        for name in SOURCES:
            shutil.copy(CHECKOUT / name, self.source)
        for name in ("tools", "tmp"):
            (folder / name).mkdir()
        # The first python3 on PATH is not GNU Radio's.
        for name, text in (("python3", "#!/bin/sh\nexit 1\n"), ("gnuradio-companion", COMPANION)):
            (folder / "tools" / name).write_text(text)
            (folder / "tools" / name).chmod(0o755)
        ours = (str(CHECKOUT), sys.prefix)
        path = [entry for entry in os.get_exec_path() if not entry.startswith(ours)]
        cache = (CHECKOUT / ".build" / "CMakeCache.txt").read_text()
        self.werror = "-DARRAYSYNC_WERROR=" + re.search("ARRAYSYNC_WERROR:BOOL=(.*)", cache)[1]
        self.environment = {
            **{k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "GRC_BLOCKS_PATH")},
            "PATH": os.pathsep.join([str(folder / "tools"), *path]),
            "DISPLAY": "unused",
            "TMPDIR": str(folder / "tmp"),
            "CXX": re.search("^CMAKE_CXX_COMPILER:[A-Z]+=(.*)", cache, re.MULTILINE)[1],
            "CMAKE_GENERATOR": "Ninja",
            "CMAKE_CXX_COMPILER_LAUNCHER": shutil.which("ccache") or "",
            "CCACHE_BASEDIR": str(folder),
            "CMAKE_ARGS": self.werror,
            "SKBUILD_BUILD_DIR": "build",
        }

    def run(self, *command):
        done = subprocess.run(
            command, cwd=self.folder, env=self.environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def make_venv(self):
        self.run(sys.executable, "-m", "venv", "--system-site-packages", "venv")
        return self.folder / "venv"

    def check(self, prefix):
        hidden = self.source.rename(self.folder / "hidden")
        command = prefix / "bin" / "arraysync"
        assert "Doppler" in self.run(command, "demo")
        package, *blocks = self.run(command, "companion").splitlines()[-1].split()
        assert Path(package).is_relative_to(prefix) and blocks == BLOCKS
        examples = prefix / "share/gnuradio/examples/arraysync"
        assert (examples / "zmq_receiver.grc").is_file()
        assert not list(prefix.rglob("gnuradio/__init__.py"))
        hidden.rename(self.source)

    def check_venv(self, venv):
        self.check(venv)
        code = "import numpy, importlib.metadata as m\n"
        code += "print(numpy.__file__, m.version('gr-arraysync'))"
        found = self.run(venv / "bin/python", "-c", code).split()
        assert found == [np.__file__, arraysync.__version__]


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path)


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    machine = Machine(tmp_path_factory.mktemp("built"))
    build = machine.source / "build"
    machine.run("cmake", "-S", machine.source, "-B", build, machine.werror)
    machine.run("cmake", "--build", build, "--parallel", "2")
    return machine, build


def test_cmake_install_serves_python_and_cpp_and_uninstalls(built):
    machine, build = built
    prefix = machine.folder / "prefix"
    machine.run("cmake", "--install", build, "--prefix", prefix)
    assert list(prefix.rglob(f"libgnuradio-arraysync.so.{arraysync.__version__}"))

    example = prefix / "share/gnuradio/examples/arraysync/cpp"
    machine.run("cmake", "-S", example, "-B", "cpp", f"-DCMAKE_PREFIX_PATH={prefix}")
    machine.run("cmake", "--build", "cpp")
    assert "strongest beam: 60 degrees" in machine.run("cpp/strongest_beam")

    machine.run(
        "cmake", "-S", CHECKOUT / "tests/cpp", "-B", "tests", f"-DCMAKE_PREFIX_PATH={prefix}"
    )
    machine.run("cmake", "--build", "tests")
    machine.run("tests/test_library")

    machine.check(prefix)
    report = machine.run(prefix / "bin/arraysync", "doctor")
    assert f"export GRC_BLOCKS_PATH={prefix}/share/gnuradio/grc/blocks" in report or (
        "another installation" in report
    )

    machine.run("cmake", "--build", build, "--target", "uninstall")
    assert [path for path in prefix.rglob("*") if "arraysync" in path.name or path.is_file()] == []


def imported_modules(package):
    trees = [ast.parse(path.read_text()) for path in package.rglob("*.py")]
    for node in (node for tree in trees for node in ast.walk(tree)):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.split(".")[0]


@pytest.mark.skipif(not shutil.which("dpkg-shlibdeps"), reason="this is no Debian")
def test_debian_package(built):
    machine, build = built
    machine.run("cpack", "--config", build / "CPackConfig.cmake")
    (deb,) = machine.folder.glob("gr-arraysync_*.deb")
    machine.run("dpkg-deb", "--extract", deb, "root")
    root = machine.folder / "root"
    machine.check(root / "usr")

    (package,) = root.glob("usr/lib/*/*/gnuradio/arraysync")
    searched = machine.run("/usr/bin/python3", "-c", "import site; print(*site.getsitepackages())")
    assert f"/{package.parents[1].relative_to(root)}" in searched.split()

    fields = machine.run("dpkg-deb", "--field", deb, "Depends", "Suggests")
    named = set(re.findall(r"[a-z][\w.+-]+", fields))
    others = set(imported_modules(package)) - sys.stdlib_module_names - {"gnuradio", "pmt"}
    assert {"gnuradio", "libstdc++6", *(f"python3-{name.lower()}" for name in others)} <= named
    # apt finds all of them, in versions that fit.
    assert "Inst gr-arraysync" in machine.run(
        "apt-get", "install", "--simulate", "--reinstall", deb
    )


def test_wheel(machine):
    venv = machine.make_venv()
    machine.run(venv / "bin/pip", "wheel", "--no-deps", machine.source)
    (wheel,) = machine.folder.glob("*.whl")
    machine.run(venv / "bin/pip", "install", wheel)
    machine.check_venv(venv)


def test_pip_install_from_git(machine):
    git = ["git", "-C", machine.source, "-c", "user.name=test", "-c", "user.email=test@localhost"]
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "--message=Sources"]):
        machine.run(*git, *step)
    venv = machine.make_venv()
    machine.run(venv / "bin/pip", "install", f"git+{machine.source.as_uri()}")
    machine.check_venv(venv)
