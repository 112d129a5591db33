"""With no odometry a track is no check on the fixes, so it keeps what doubt they leave."""

import numpy as np

from ..model.frame import Estimate, Reason
from ..model.types import Array

UNSURE = Reason.AMBIGUOUS, Reason.LITTLE_LIGHT, Reason.INCONSISTENT
NO_SHADOW = Reason.NONE, Reason.DIMMED, Reason.UNCHECKED

_CHOOSING_SIGMA = 0.2  # m; a vaguer track cannot tell a frame's solutions apart
_GAP_FRAMES = 4


def cannot_choose(predicted: Estimate, within_reach: int) -> bool:
    """Whether the way so far does not say which of the places that fit a frame is right."""
    return bool(predicted.covariance.trace() > _CHOOSING_SIGMA**2 or within_reach > 1)


class LastingDoubt:
    """The part of the fixes' error that averaging does not remove."""

    def __init__(self) -> None:
        self._gap = np.zeros(3)
        self.covariance: Array = np.zeros((3, 3))

    def add(self, seen: Estimate, tracked: Estimate, repeats: bool) -> None:
        """`repeats` says that a fix's own error is much that of the one before."""
        self._gap += (seen.position - tracked.position - self._gap) / _GAP_FRAMES
        self.covariance = float(repeats) * seen.covariance + np.outer(self._gap, self._gap) / 2
