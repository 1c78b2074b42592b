import subprocess
import sys

import pytest
from gnuradio import arraysync


@pytest.mark.parametrize("package", [arraysync, arraysync.blocks, arraysync.analysis.bounds])
def test_every_export_loads(package):
    assert all(getattr(package, name).__name__.endswith(name) for name in dir(package))


def test_algorithms_load_without_gnu_radio():
    script = (
        "import sys; from gnuradio import arraysync\n"
        "for name in set(dir(arraysync)) - {'blocks'}: getattr(arraysync, name)\n"
        "print(sorted({'pmt', 'gnuradio.gr'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"
