"""The stream tags that the blocks exchange, as plain Python values."""

from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import pmt

#: On a frame's first item: how many items it has. Blocks take another name as `length_tag`.
LENGTH = "packet_len"
#: On a frame's first item: the index of its first sample in the detector's input.
FRAME_START = "frame_start"
#: On a frame's first item: that item's own index there, a little before the start.
FRAME_CUT = "frame_cut"
#: On a frame's first item: how many frames the detector has dropped so far.
DROPPED_FRAMES = "dropped_frames"
#: On a frame's first item: the coarse offset, in subcarrier spacings, that the detector took out.
REMOVED_CFO = "removed_cfo"
#: From the calibrator, whenever it changes; the detector repeats it on every frame.
CALIBRATION_STALE = "calibration_stale"
#: gr-uhd's tags: (whole seconds, fraction), hertz, samples a second. The detector repeats them on
#: every frame, with the time of that frame's first sample.
RX_TIME, RX_FREQ, RX_RATE = "rx_time", "rx_freq", "rx_rate"


class Tag(NamedTuple):
    position: int  #: counted from the first item of the array that the tag comes with
    key: str
    value: Any  #: a PMT is passed on as it is


symbol = cache(pmt.intern)


def from_pmt(value: Any) -> Any:
    """The Python form of a PMT, or the PMT itself where it has none."""
    try:
        return pmt.to_python(value)
    except (ValueError, TypeError, RuntimeError):
        return value


def to_pmt(value: Any) -> Any:
    """Like `pmt.to_pmt`, but much faster for the values that every frame carries."""
    kind = type(value)
    if kind is bool:
        return pmt.PMT_T if value else pmt.PMT_F
    if kind is int:
        return pmt.from_long(value)
    if kind is float:
        return pmt.from_double(value)
    if kind is list and value and type(value[0]) is float:
        return pmt.init_f64vector(len(value), value)
    if kind is list:
        vector = pmt.make_vector(len(value), pmt.PMT_NIL)
        for index, item in enumerate(value):
            pmt.vector_set(vector, index, to_pmt(item))
        return vector
    return value if isinstance(value, pmt.pmt_base) else pmt.to_pmt(value)


def entry_to_pmt(key: str, value: Any) -> Any:
    """The PMT for a tag or a dictionary entry, with the time in the types that gr-uhd uses."""
    if key == RX_TIME and isinstance(value, tuple):
        return pmt.make_tuple(pmt.from_uint64(int(value[0])), pmt.from_double(value[1]))
    return to_pmt(value)


def dict_to_pmt(entries: Mapping[str, Any]) -> Any:
    message = pmt.make_dict()
    for key, value in reversed(list(entries.items())):
        message = pmt.acons(symbol(key), entry_to_pmt(key, value), message)
    return message
