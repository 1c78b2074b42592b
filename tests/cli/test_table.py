import math

from gnuradio.arraysync.cli.table import Table
from hypothesis import given
from hypothesis import strategies as st

NUMBERS = st.sampled_from([0.25] * 9 + [-0.125, 7, 1e12, math.nan, math.inf, None, [1.5, 2.5]])
PAIRS = st.lists(NUMBERS, min_size=2, max_size=2)
ESTIMATES = st.fixed_dictionaries(
    {"frame": st.integers(0, 9), "valid": st.booleans(), "cfo": PAIRS}, optional={"doa": PAIRS}
)


@given(st.lists(ESTIMATES, min_size=5))
def test_the_quick_way_prints_what_the_careful_way_does(estimates):
    quick, careful = Table(), Table()
    careful._as_before = lambda values, users: None
    for estimate in estimates:
        for _ in range(2):
            assert quick.lines(estimate) == careful.lines(estimate)
