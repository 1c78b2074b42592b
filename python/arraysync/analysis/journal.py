"""The finished batches of an experiment, kept on disk so that an interrupted run can resume."""

import json
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..geometry import Array
from ..scenarios.estimators import NamedEstimator
from ..waveform.format import FrameFormat
from .experiment import Experiment
from .monte_carlo import Batch, Sums

_VERSION = 1


def _plain(value: FrameFormat | Array | NamedEstimator) -> object:
    if isinstance(value, NamedEstimator):
        return value.identity()
    return repr(value) if isinstance(value, Array) else value.to_dict()


def _settings(heading: str) -> dict[str, Any] | None:
    """An option that is not set is left out, so that files from before it existed still resume."""
    try:
        settings = json.loads(heading)
        options = {name: value for name, value in settings["scenario"].items() if value is not None}
    except (ValueError, TypeError, KeyError, AttributeError):
        return None
    return settings | {"scenario": options}


class Journal:
    """A line of settings, then one line of JSON for each batch."""

    def __init__(self, path: Path, experiment: Experiment, seed: int, overwrite: bool) -> None:
        settings = {
            "version": _VERSION,
            "experiment": experiment.name,
            "scenario": vars(experiment.scenario),
            "sweep": [experiment.parameter, list(experiment.values)],
            "frames": [experiment.frames, experiment.batch],
            "seed": seed,
        }
        self.path, self._heading = path, json.dumps(settings, default=_plain)
        self.done: dict[Batch, Sums] = {}
        lines = path.read_text(errors="replace").splitlines() if path.exists() else []
        self._resuming = bool(lines) and _settings(lines[0]) == _settings(self._heading)
        if lines and not self._resuming and not overwrite:
            raise InputError(
                f"{path} holds an unfinished run with other settings; "
                "repeat those, choose another --output, or discard it with --overwrite"
            )
        for line in lines[1:] if self._resuming else []:
            try:
                batch, sums = json.loads(line)
                self.done[Batch(*batch)] = sums
            except (ValueError, TypeError):  # Cut short by the interruption: it runs again.
                continue

    def add(self, batch: Batch, sums: Sums) -> None:
        with self.path.open("a" if self._resuming else "w") as file:
            # The line break comes first, so that a line cut short cannot spoil the next.
            file.write(("" if self._resuming else self._heading) + "\n" + json.dumps([batch, sums]))
        self._resuming = True
        self.done[batch] = sums
