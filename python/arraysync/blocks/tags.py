"""The stream tags that the blocks exchange, as plain Python values."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, lru_cache
from itertools import cycle, groupby, islice, repeat
from operator import itemgetter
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
#: From a radio's block, at the start and whenever it changes: the gain in dB.
RX_GAIN = "rx_gain"


class Tag(NamedTuple):
    position: int  #: counted from the first item of the array that the tag comes with
    key: str
    value: Any  #: a PMT is passed on as it is


#: A `Tag` whose key and value are PMTs.
PmtTag = tuple[int, Any, Any]

symbol = cache(pmt.intern)


@lru_cache(256)
def name_of(key: Any) -> str | None:
    """The text of a symbol; None for any other PMT."""
    return pmt.symbol_to_string(key) if pmt.is_symbol(key) else None


def from_pmt(value: Any) -> Any:
    """The Python form of a PMT, or the PMT itself where it has none."""
    if pmt.is_integer(value):
        return pmt.to_long(value)
    # A radio's tags come with every frame, and `to_python` tries type after type.
    if pmt.is_real(value):
        return pmt.to_double(value)
    if pmt.is_uint64(value):
        return pmt.to_uint64(value)
    if pmt.is_tuple(value):
        return tuple(from_pmt(pmt.tuple_ref(value, n)) for n in range(pmt.length(value)))
    try:
        return pmt.to_python(value)
    except (ValueError, TypeError, RuntimeError):
        return value


def _list_to_pmt(items: list[Any]) -> Any:
    if items and type(items[0]) is float:
        return pmt.init_f64vector(len(items), items)
    vector = pmt.make_vector(len(items), pmt.PMT_NIL)
    for index, item in enumerate(items):
        pmt.vector_set(vector, index, to_pmt(item))
    return vector


_CONVERTERS: dict[type, Callable[[Any], Any]] = {
    bool: (pmt.PMT_F, pmt.PMT_T).__getitem__,
    int: pmt.from_long,
    float: pmt.from_double,
    list: _list_to_pmt,
}


def to_pmt(value: Any) -> Any:
    """Like `pmt.to_pmt`, but much faster for the values that every frame carries."""
    if convert := _CONVERTERS.get(type(value)):
        return convert(value)
    return value if isinstance(value, pmt.pmt_base) else pmt.to_pmt(value)


def entry_to_pmt(key: str, value: Any) -> Any:
    """The PMT for a tag or a dictionary entry, with the time in the types that gr-uhd uses."""
    if key == RX_TIME and isinstance(value, tuple):
        return pmt.make_tuple(pmt.from_uint64(int(value[0])), pmt.from_double(value[1]))
    return to_pmt(value)


def _column_to_pmts(key: str, values: Sequence[Any]) -> list[Any]:
    """`entry_to_pmt` of each value, or just one PMT if all are plainly the same."""
    kind, *others = set(map(type, values)) or [object]
    if others or kind not in _CONVERTERS:
        return [entry_to_pmt(key, value) for value in values]
    same = not any(values) if kind is list else len(set(values)) == 1
    return list(map(_CONVERTERS[kind], values[:1] if same else values))


def dicts_to_pmts(rows: Iterable[Mapping[str, Any]]) -> list[Any]:
    """Converts one key at a time. Entries at the end in which rows agree are shared by them."""
    messages: list[Any] = []
    for keys, group in groupby(rows, tuple):
        table, tails = [row.values() for row in group], [pmt.make_dict()]
        for key, column in reversed(list(zip(keys, zip(*table, strict=True), strict=True))):
            values = _column_to_pmts(key, column)
            heads = repeat(symbol(key), max(len(values), len(tails)))
            tails = list(map(pmt.acons, heads, cycle(values), cycle(tails)))
        messages += islice(cycle(tails), len(table))
    return messages


def dict_to_pmt(entries: Mapping[str, Any]) -> Any:
    return dicts_to_pmts([entries])[0]


def tags_of_frames(frame_len: int, columns: Mapping[str, Sequence[Any]]) -> list[PmtTag]:
    """The tags of consecutive frames, in order, from each key's values. None gives no tag."""
    tags: list[PmtTag] = []
    for key, values in columns.items():
        known = {n * frame_len: value for n, value in enumerate(values) if value is not None}
        tags += zip(known, repeat(symbol(key)), cycle(_column_to_pmts(key, list(known.values()))))
    return sorted(tags, key=itemgetter(0))
