from gnuradio.arraysync.blas import single_threaded_blas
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
