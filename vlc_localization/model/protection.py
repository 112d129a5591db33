"""Protection levels, which bound a pose's error, and the alert limits that they must meet."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from .frame import Fix
from .types import Array

INTEGRITY_RISK = 1e-3
"""The chance that an error exceeds its protection level."""

ALERT_LIMIT, ALERT_LIMIT_DEG = 1.0, 30.0  # the defaults, in m and in degrees

# The chi-squared quantiles at that risk, for two degrees of freedom and for one.
GATE_OF_POSITION = -2 * math.log(INTEGRITY_RISK)
GATE_OF_HEADING = NormalDist().inv_cdf(INTEGRITY_RISK / 2) ** 2

_CLEARLY_WITHIN = 0.8  # of the limits
_SETTLING_TIME = 3.0  # s


class ProtectionLevels(NamedTuple):
    """The 99.9 % bounds on the error of a pose: in the plane in metres, and in radians."""

    position: float
    heading: float


def protection_levels(fix: Fix) -> ProtectionLevels:
    """Each is infinite where the fix has no position, or no heading."""
    if fix.covariance is None:
        return ProtectionLevels(math.inf, math.inf)
    yaw_variance = math.inf if fix.pose_covariance is None else fix.pose_covariance[3, 3]
    return levels_of(fix.covariance[:2, :2], yaw_variance)


def levels_of(planar_covariance: Array, yaw_variance: float) -> ProtectionLevels:
    """The semi-major axis of the 99.9 % ellipse of a covariance (2, 2), and the heading's bound."""
    (xx, xy), (_, yy) = planar_covariance
    widest = (xx + yy) / 2 + math.hypot((xx - yy) / 2, xy)
    squares = np.array([GATE_OF_POSITION * widest, GATE_OF_HEADING * yaw_variance])
    return ProtectionLevels(*np.sqrt(np.where(squares >= 0, squares, math.inf)).tolist())


class AlertGate:
    """Says whether the protection levels of a stream of poses are within the alert limits.

    It shuts at the first pose that is past a limit. So as not to chatter at the edge, it opens
    only for a pose that is clearly within both, or once the poses have stayed within for a while.
    """

    def __init__(
        self, alert_limit: float = ALERT_LIMIT, alert_limit_deg: float = ALERT_LIMIT_DEG
    ) -> None:
        self.limits = ProtectionLevels(alert_limit, math.radians(alert_limit_deg))
        self.levels = ProtectionLevels(math.inf, math.inf)  # of the last pose
        self.is_open = False
        self._within_since = math.inf

    @property
    def is_within(self) -> bool:
        """Whether the last pose was within both limits, though the gate may not have opened yet."""
        return self._within_since < math.inf

    def update(self, fix: Fix) -> bool:
        """Take the next pose, and say whether it is fit to steer by."""
        return self.take(fix.stamp, protection_levels(fix))

    def take(self, stamp: float, levels: ProtectionLevels) -> bool:
        """The same for a pose whose levels are known."""
        self.levels = levels
        share = max(levels.position / self.limits.position, levels.heading / self.limits.heading)
        if share <= 1:
            self._within_since = min(self._within_since, stamp)
            has_settled = stamp - self._within_since >= _SETTLING_TIME
            self.is_open = self.is_open or share <= _CLEARLY_WITHIN or has_settled
        else:
            self.is_open, self._within_since = False, math.inf
        return self.is_open
