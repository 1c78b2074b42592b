import pytest
from gnuradio import arraysync
from gnuradio.arraysync.blas import blas_libraries, single_threaded_blas
from gnuradio.arraysync.receivers.base import Receiver
from gnuradio.arraysync.scenarios import NAMES, scenario_type
from threadpoolctl import threadpool_info, threadpool_limits


def threads():
    return {found["num_threads"] for found in threadpool_info() if found["user_api"] == "blas"}


def test_the_limit_holds_until_its_last_holder_leaves():
    with threadpool_limits(2, "blas"):
        with single_threaded_blas():
            with single_threaded_blas():
                assert threads() == {1}
            assert threads() == {1}
        assert threads() == {2}


@pytest.mark.parametrize("name", NAMES)
def test_receivers_are_built_under_the_limit(name, monkeypatch):
    seen, build = [], Receiver.__init__

    def watched(*arguments):
        seen.append(threads())
        build(*arguments)

    monkeypatch.setattr(Receiver, "__init__", watched)
    link = scenario_type(name)()
    with threadpool_limits(2, "blas"):
        link.receiver(link.frame_format())
        assert (seen, threads()) == ([{1}], {2})


def test_a_block_finds_the_libraries_before_its_thread_runs():
    blas_libraries.cache_clear()
    arraysync.blocks.channel_emulator("wifi", arraysync.MultipathModel(2))
    assert blas_libraries.cache_info().currsize == 1
