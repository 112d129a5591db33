"""What a method says of one frame, before the mount is taken off."""

from typing import NamedTuple

from ..model.frame import Estimate, Reason
from ..model.types import Array


class Outcome(NamedTuple):
    """A state (D,) with its covariance (D, D); or with no covariance, the reason for no fix."""

    reason: Reason
    state: Array | None = None
    covariance: Array | None = None
    set_aside: Array | None = None  # (L,) over the problem's LEDs
    solutions: tuple[Estimate, ...] = ()  # as `Fix.solutions`
    strained: bool = False  # some lit LEDs read other than the site says
