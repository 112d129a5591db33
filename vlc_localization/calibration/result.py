"""What a calibration gives."""

from dataclasses import dataclass, field

import numpy as np

from ..model.site import Site
from ..model.types import Array
from .plan_fit import Finishes
from .problem.fit import Fit
from .survey import Survey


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
    located: Array  # (M,): the frames that the errors are of
    errors: Array  # (M,), m; inf where there was no fix
    headed_errors: Array  # the same, for a robot that knows its heading
    # Into `located`: frames whose light is plainly from another place than their truth.
    blunders: Array = field(default_factory=lambda: np.zeros(0, int))
    swapped: dict[int, int] = field(default_factory=dict)
    finishes: Finishes | None = None  # of the floor plan

    @property
    def has_truth(self) -> bool:
        return "pose" not in self.fit.priors
