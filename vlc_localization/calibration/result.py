"""What a calibration gives."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..model.site import Site
from ..model.types import Array
from .building.finishes import Finishes
from .problem.fit import Fit
from .survey import Survey


class Misses(NamedTuple):
    """How far the fix of each of a survey's `rows` (M,) is off, in m and squared sigmas.

    Both are inf for no fix. `claims` are the errors that the fixes' covariances promise.
    """

    rows: Array
    errors: Array
    squares: Array
    claims: Array


@dataclass(frozen=True, eq=False)
class Calibration:
    """The fitted site, and what is known of its errors.

    With truth, predictions and errors are those of fits that did not see the frame. With none,
    the survey's poses are the fitted ones, and errors are measured against those; with no
    odometry either, they are what the site claims.
    """

    site: Site
    start: Site
    survey: Survey
    fit: Fit
    predicted: Array  # (R,)
    fixes: Misses
    headed_errors: Array  # the same, for a robot that knows its heading
    # Into `fixes`: frames whose light is plainly from another place than their truth.
    blunders: Array = field(default_factory=lambda: np.zeros(0, int))
    swapped: dict[int, int] = field(default_factory=dict)
    finishes: Finishes | None = None  # of the floor plan
    has_truth: bool = True
    tracked: Misses | None = None  # of a fitted path that has odometry

    @property
    def errors(self) -> Array:
        return self.fixes.errors
