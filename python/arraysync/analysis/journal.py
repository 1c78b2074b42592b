"""The finished batches of an experiment, kept on disk so that an interrupted run can resume."""

import json
from pathlib import Path

from ..errors import InputError
from ..waveform.format import FrameFormat
from .experiment import Experiment
from .monte_carlo import Batch, Sums

_VERSION = 1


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
        self.path, self._heading = path, json.dumps(settings, default=FrameFormat.to_dict)
        self.done: dict[Batch, Sums] = {}
        lines = path.read_text(errors="replace").splitlines() if path.exists() else []
        self._resuming = lines[:1] == [self._heading]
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
