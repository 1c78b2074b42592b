"""SigMF's `core:datetime` and gr-uhd's `rx_time`, without the loss of one float or microseconds."""

import math
import re
from datetime import datetime, timedelta, timezone
from typing import Any

import numpy as np

from ..errors import InputError

#: (whole seconds, fraction), as in gr-uhd's `rx_time` tag.
Time = tuple[int, float]

_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
_PATTERN = re.compile(r"(.{10}[T ]\d\d:\d\d):([0-5]\d|60)(\.\d+)?(?:Z|([+-]\d\d):?(\d\d))?")
#: The end of the year 9999.
MAX_SECONDS = 253402300799


def parse_time(text: Any, where: str) -> Time:
    if isinstance(text, str) and (match := _PATTERN.fullmatch(text.strip().upper())):
        try:
            minute = datetime.fromisoformat(f"{match[1]}{match[4] or '+00'}:{match[5] or '00'}")
        except ValueError:
            pass
        else:
            seconds = (minute - _EPOCH) // timedelta(seconds=1) + int(match[2])
            # `rx_time` is unsigned. Such dates come from an unset clock in an eastern time zone.
            return later((max(seconds, 0), 0.0), float(match[3] or 0))
    raise InputError(f"{where} is {text!r:.40}; write it like 2025-01-31T23:59:59.25Z")


def format_time(time: Time) -> str:
    whole = (_EPOCH + timedelta(seconds=time[0])).strftime("%Y-%m-%dT%H:%M:%S")
    return f"{whole}{np.format_float_positional(time[1], precision=30, trim='0')[1:]}Z"


def later(time: Time, seconds: float) -> Time:
    """`time` plus `seconds`, with its fraction from 0 to below 1."""
    fraction = time[1] + seconds
    whole = math.floor(fraction)
    return time[0] + whole, min(fraction - whole, math.nextafter(1, 0))


def seconds_between(first: Time, second: Time) -> float:
    return (second[0] - first[0]) + (second[1] - first[1])
