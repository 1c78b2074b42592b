import numpy as np
import pmt
from gnuradio.arraysync.blocks.tags import dicts_to_pmts, from_pmt, tags_of_frames
from hypothesis import given
from hypothesis import strategies as st

# Few values, so that rows often agree in some entries and not in others.
VALUES = st.sampled_from([0, 1, False, True, 1.0, 2.5, [], [3], [0.5, 1.5], [[1.5], [2.5]], "text"])
ROWS = st.fixed_dictionaries({"a": VALUES, "b": st.integers(0, 1)}, optional={"c": VALUES})


@given(st.lists(ROWS | st.just({}), max_size=6))
def test_dictionaries_come_out_as_if_converted_one_at_a_time(rows):
    for message, row in zip(dicts_to_pmts(rows), rows, strict=True):
        assert pmt.is_dict(message)
        assert pmt.length(message) == len(row)
        for key, value in row.items():
            found = pmt.to_python(pmt.dict_ref(message, pmt.intern(key), pmt.PMT_NIL))
            np.testing.assert_equal(np.array(found), np.array(value))
            assert isinstance(value, list) or type(found) is type(value)


def test_frames_get_their_tags_in_order_and_none_for_what_is_missing():
    tags = tags_of_frames(10, {"len": [10, 10, 10], "odd": [None, [np.ones(2)], [np.ones(2)]]})
    names = [(position, pmt.to_python(key)) for position, key, _ in tags]
    assert names == [(0, "len"), (10, "len"), (10, "odd"), (20, "len"), (20, "odd")]
    assert [pmt.to_python(tags[i][2]) for i in (0, 1, 3)] == [10, 10, 10]


def test_values_are_read_as_gnu_radio_reads_them():
    time = pmt.make_tuple(pmt.from_uint64(2**63), pmt.from_double(0.5))
    for value in (time, *map(pmt.to_pmt, (3, 2.0, True, 1j, "text", (1, "a"), None))):
        assert repr(from_pmt(value)) == repr(pmt.to_python(value))
