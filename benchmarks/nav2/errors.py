"""The errors of the poses that a robot steers by."""

import math
from typing import NamedTuple

import numpy as np

from vlc_localization.model.protection import ALERT_LIMIT, ALERT_LIMIT_DEG
from vlc_localization.model.types import Array

_SAME_STAMP = 1e-3  # s
_LONGEST_GAP = 0.3  # s for which an error holds, if no further pose comes
_STAYING = 3.0  # s for which a pose must be right, to count as recovered


class PoseErrors(NamedTuple):
    """At each stamp of the truth; NaN where there was no pose."""

    stamps: Array
    metres: Array
    degrees: Array

    @classmethod
    def of(cls, poses: Array, truths: Array) -> "PoseErrors":
        """Both are rows (N, 4) of stamp, x, y and yaw. Poses have stamps that the truth has."""
        stamps = truths[:, 0]
        poses = poses[poses[:, 0] >= stamps[0]]
        true_then = truths[stamps.searchsorted(poses[:, 0] + _SAME_STAMP) - 1]
        _, x, y, yaw = (poses - true_then).T
        turn = np.degrees(np.abs((yaw + math.pi) % math.tau - math.pi))
        known = np.vstack(
            [np.full(3, np.nan), np.column_stack([poses[:, 0], np.hypot(x, y), turn])]
        )
        then, metres, degrees = known[poses[:, 0].searchsorted(stamps + _SAME_STAMP)].T
        is_fresh = stamps - then <= _LONGEST_GAP
        return cls(stamps, np.where(is_fresh, metres, np.nan), np.where(is_fresh, degrees, np.nan))

    def between(self, start: float, end: float = math.inf) -> "PoseErrors":
        chosen = (start <= self.stamps) & (self.stamps < end)
        return PoseErrors(*(column[chosen] for column in self))

    @property
    def is_missing(self) -> Array:
        return np.isnan(self.metres)

    @property
    def is_right(self) -> Array:
        """Within half the alert limits."""
        return (self.metres <= ALERT_LIMIT / 2) & (self.degrees <= ALERT_LIMIT_DEG / 2)

    @property
    def is_hazardous(self) -> Array:
        return (self.metres > ALERT_LIMIT) | (self.degrees > ALERT_LIMIT_DEG)

    def seconds(self, chosen: Array) -> float:
        return float(np.diff(self.stamps) @ chosen[:-1])

    def recovered_at(self) -> float:
        """The first stamp from which the pose stays right for a while; infinite if none is."""
        not_right = np.append(self.stamps[~self.is_right], self.stamps[-1])
        right_until = not_right[not_right.searchsorted(self.stamps)]
        return float(self.stamps[right_until - self.stamps >= _STAYING].min(initial=math.inf))
