"""What a Monte Carlo experiment is."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

#: One value a frame, by (metric, curve): for instance ("offset MSE", "auto"). NaN marks a frame
#: without a value, which is left out of the mean and counted.
Measurements = Mapping[tuple[str, str], ArrayLike]


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """A sweep of one scenario parameter. Each metric gets a panel, with the mean of each curve.

    Curves with "bound" or "analysis" in their name are drawn dashed.
    """

    name: str
    title: str
    scenario: Any  #: a `Scenario`, or a dataclass with its `frame_format` and `channel_model`
    parameter: str  #: the scenario's field to sweep
    values: Sequence[Any]
    #: Runs this many frames of the scenario. It is a module-level function, so that workers can
    #: import it, and takes all its randomness from the generator.
    trial: Callable[[Any, np.random.Generator, int], Measurements]
    frames: int = 200  #: at each value
    batch: int = 20  #: frames in one unit of work
    unit: str = "frames"  #: what `frames` and `batch` count, where that is something else
    linear_metrics: frozenset[str] = frozenset()  #: the rest plot as logarithms
