"""What a `.sigmf-meta` document says about its samples, checked."""

import difflib
from collections.abc import Collection
from typing import Any

from ..errors import InputError, check_integer, check_keys, check_number
from ..limits import MAX_ANTENNAS
from .dataset import Capture
from .datatype import Datatype
from .spatial import read_spatial
from .timestamps import MAX_SECONDS, later, parse_time, seconds_between

#: `core:recorder` in what we write. Each of its captures stands for a tag from the radio.
RECORDER = "gr-arraysync"

_GLOBAL_KEYS = (
    *("author", "collection", "data_doi", "dataset", "datatype", "description", "extensions"),
    *("geolocation", "hw", "license", "meta_doi", "metadata_only", "num_channels", "offset"),
    *("recorder", "sample_rate", "sha512", "trailing_bytes", "version"),
)
_CAPTURE_KEYS = (
    *("datetime", "frequency", "geolocation", "global_index", "header_bytes", "sample_start"),
)
_MAX_INDEX = (1 << 63) - 1


def core_fields(where: str, section: Any, known: Collection[str]) -> dict[str, Any]:
    """The `core:` fields of `section`, without the prefix.

    Other keys belong to extensions or later versions and are passed over, unless they look like
    a misspelling, which would otherwise change the samples' meaning in silence.
    """
    if not isinstance(section, dict):
        raise InputError(f"{where} must be a JSON object, in braces")
    fields = {}
    for key, value in section.items():
        space, _, name = key.rpartition(":")
        if space == "core" and name in known:
            if value is not None:
                fields[name] = value
        elif not space or difflib.get_close_matches(space.lower(), ["core"], cutoff=0.75):
            for close in difflib.get_close_matches(name.lower(), known, n=1, cutoff=0.7):
                raise InputError(
                    f"{where} has an unknown key {key!r:.40}; did you mean 'core:{close}'?"
                )
    return fields


def check_extensions(name: str, declared: Any) -> None:
    """An extension that is not optional may change what the samples mean."""
    if isinstance(declared, dict) and "name" in declared:
        declared = [declared]  # MATLAB's jsonencode drops the brackets around a single one.
    for entry in declared if isinstance(declared, list) else []:
        required = isinstance(entry, dict) and entry.get("optional") is False
        if required and entry.get("name") != "spatial":
            raise InputError(
                f"{name} requires the SigMF extension {entry.get('name')!r:.40}, and we know only "
                "'spatial'; if the samples can be read without it, set its \"optional\" to true"
            )


class Metadata:
    def __init__(self, document: dict[str, Any], name: str, sample_rate: float | None) -> None:
        """`sample_rate`, if given, replaces the document's."""
        sections = [key for key in document if ":" not in key]
        check_keys(name, sections, ["global"], ["captures", "annotations"])
        self._name = name
        self.fields = fields = core_fields(f"'global' in {name}", document["global"], _GLOBAL_KEYS)
        if "datatype" not in fields:
            raise InputError(f"'global' in {name} lacks the key 'core:datatype'; add it")
        check_extensions(name, fields.get("extensions"))
        self.datatype = Datatype.parse(fields["datatype"], f"core:datatype in {name}")
        self.antennas = self._integer(fields, "num_channels", 1, MAX_ANTENNAS)
        self.trailing_bytes = self._integer(fields, "trailing_bytes")
        if sample_rate is None and "sample_rate" in fields:
            sample_rate = check_number(f"core:sample_rate in {name}", fields["sample_rate"], 1e-6)
        self.sample_rate = sample_rate

        listed = document.get("captures") or []
        if not isinstance(listed, list):
            listed = [listed]  # MATLAB's jsonencode drops the brackets around a single one.
        self._segments = [
            core_fields(f"capture {index} in {name}", segment, _CAPTURE_KEYS)
            for index, segment in enumerate(listed)
        ]
        starts = [self._integer(segment, "sample_start") for segment in self._segments]
        if starts != sorted(starts):
            raise InputError(f"the captures in {name} are out of order; sort by core:sample_start")
        # Indices are meant to include core:offset, but some writers count from the file's start.
        offset = self._integer(fields, "offset")
        self._offset = offset if starts and starts[0] >= offset else 0
        self._starts = [start - self._offset for start in starts]
        #: (sample, bytes that precede it and are not samples)
        self.headers = [
            (start, length)
            for start, segment in zip(self._starts, self._segments, strict=True)
            if (length := self._integer(segment, "header_bytes"))
        ]
        self.captures = self._find_breaks()
        captures = list(zip(self._starts, listed, strict=True))
        self.spatial = read_spatial(name, document["global"], captures)

    def _integer(
        self, fields: dict[str, Any], key: str, low: int = 0, high: int = _MAX_INDEX
    ) -> int:
        return check_integer(f"core:{key} in {self._name}", fields.get(key, low), low, high)

    def _find_breaks(self) -> list[Capture]:
        """The segments at which the frequency changes or samples were lost."""
        rate = self.sample_rate or 1.0
        ours = str(self.fields.get("recorder")).startswith(RECORDER)
        captures = {0: Capture(0)}
        last, lost_so_far = captures[0], 0
        clock_start, clock = 0, None
        for start, segment in zip(self._starts, self._segments, strict=True):
            frequency, time, lost = last.frequency, None, 0
            if "frequency" in segment:
                frequency = check_number(f"core:frequency in {self._name}", segment["frequency"])
            if "global_index" in segment:
                lost = self._integer(segment, "global_index") - self._offset - start - lost_so_far
                lost_so_far += lost
            expected = later(clock or (0, 0.0), (start + lost - clock_start) / rate)
            if "datetime" in segment:
                time = parse_time(segment["datetime"], f"core:datetime in {self._name}")
            elif lost and start:
                time = min(max(expected[0], 0), MAX_SECONDS), expected[1]
            jumped = time and clock and abs(seconds_between(expected, time)) * rate > 0.5
            if time:
                clock_start, clock = start, time
            if ours or lost or jumped or frequency != last.frequency or start == 0:
                last = captures[start] = Capture(start, frequency, time)
        return list(captures.values())
