import os
from pathlib import Path

import pytest
from gnuradio.arraysync import _kernels
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("seeded")

_BESIDE_CHECKOUT = Path(__file__).parents[2] / "shared" / "recordings"


@pytest.fixture(params=_kernels.instruction_sets())
def instruction_set(request):
    """Runs the test once on each instruction set of this CPU."""
    before = _kernels.instruction_set()
    _kernels.use_instruction_set(request.param)
    yield request.param
    _kernels.use_instruction_set(before)


@pytest.fixture(scope="session")
def recordings():
    """The folder of third-party recordings, which are not part of the project."""
    folder = Path(os.environ.get("ARRAYSYNC_RECORDINGS", _BESIDE_CHECKOUT))
    if not folder.is_dir():
        pytest.skip(
            "the third-party recordings are absent; ARRAYSYNC_RECORDINGS names their folder"
        )
    return folder
