"""Results as a SigMF recording of their own, beside the one that they came from.

inspectrum takes its samples only from NAME.sigmf-data, and as one channel. So that file is a link
to a plain recording of one antenna, and otherwise a copy of the first antenna.
"""

from bisect import bisect_right
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .. import __version__
from ..errors import InputError
from ..files import PathLike, read_json, whole_file, write_json
from .reader import Recording
from .writer import SigmfWriter

_VIEWED_TYPES = ("cf32_le", "ci16_le", "ci8", "cu8")
_COPIED_AT_ONCE = 1 << 20


def _is_original(meta: Path) -> bool:
    try:
        section = read_json(meta).get("global")
    except InputError:
        return False
    return isinstance(section, dict) and "'arraysync'" not in str(section.get("core:extensions"))


class Annotations:
    def __init__(self, path: PathLike, recording: Recording, overwrite: bool) -> None:
        dataset = recording._dataset
        viewed = str(dataset.datatype) in _VIEWED_TYPES
        self._recording, self._overwrite = recording, overwrite
        self._linked = dataset.plain_file if viewed and recording.antennas == 1 else None
        self._writer = writer = SigmfWriter(
            path,
            1,
            sample_rate=recording.sample_rate,
            datatype=str(dataset.datatype) if viewed else "cf32_le",
            description=f"The first antenna of {dataset.name}, with what was received",
            overwrite=overwrite,
        )
        writer.extensions = [{"name": "arraysync", "version": __version__, "optional": True}]
        self.path = writer.meta_path
        self._starts = [capture.start for capture in recording.captures]
        own_data = writer.data_path.resolve() in recording._files
        if self.path.resolve() in recording._files or (
            own_data and not writer.data_path.is_symlink()
        ):
            raise InputError(f"{self.path} is the recording itself; give another name")
        if self.path.exists() and _is_original(self.path):  # It may be a stream of the collection.
            raise InputError(f"{self.path} is a recording, not annotations; give another name")

    def add(
        self,
        start: int,
        count: int,
        band: tuple[float, float] | None,
        label: str,
        comment: str,
        values: Mapping[str, Any],
    ) -> None:
        """`band` is in hertz from the centre. `values` become keys of our own extension."""
        start = min(max(start, 0), self._recording.samples - 1)
        annotation: dict[str, Any] = {
            "core:sample_start": start,
            "core:sample_count": min(count, self._recording.samples - start),
            "core:label": label,
            "core:comment": comment,
        }
        if band:
            centre = self._recording.captures[bisect_right(self._starts, start) - 1].frequency or 0
            annotation["core:freq_lower_edge"] = centre + min(band)
            annotation["core:freq_upper_edge"] = centre + max(band)
        annotation |= {f"arraysync:{key}": value for key, value in values.items()}
        self._writer.annotations.append(annotation)

    def save(self, samples: int) -> None:
        """A copy holds the first `samples`."""
        writer, recording = self._writer, self._recording
        writer.annotations.sort(key=lambda annotation: annotation["core:sample_start"])
        if writer.data_path.is_symlink():  # An earlier run's, through which we must not write.
            writer.data_path.unlink()
        if self._linked:
            with whole_file(writer.data_path, self._overwrite) as partial:
                partial.symlink_to(self._linked)
                write_json(self.path, writer.document(recording.captures), self._overwrite)
            return
        step = max(_COPIED_AT_ONCE // recording.antennas, 1)
        with writer:
            for capture, end in zip(recording.captures, [*self._starts[1:], samples], strict=True):
                writer.mark(frequency=capture.frequency, time=capture.time)
                for first in range(capture.start, min(end, samples), step):
                    writer.write(
                        recording.read(first, min(step, end - first, samples - first))[:, :1]
                    )
