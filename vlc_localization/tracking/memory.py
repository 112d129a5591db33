"""What is worth keeping from one start of the tracker to the next."""

import math
from typing import NamedTuple

import numpy as np

from ..model.frame import Estimate, Odometry
from ..model.odometry import composed
from ..model.types import Array
from .path_fit import Path
from .summary import Errors
from .trail import Trail

_RECALL_GATE = 14.0  # squared Mahalanobis distance from a remembered pose to the first fix
_SHORT_PATH = 8  # frames; over so few, a wrong mount has not turned the heading
_FIRM_FIT = 0.07  # rad
_SETTLING = 0.02  # m by which a robot may shift while it is off


class Memory(NamedTuple):
    pose: tuple[float, ...] | None  # x, y, z, yaw and its sigma; None with no firm heading
    errors: Errors
    gains: dict[int, tuple[float, float]]  # by LED id: the log gain, and its sigma


class Hint:
    """A pose from before a start. It follows odometry until a fix comes to check it against.

    A heading that was found under a wrong mount is found again, from the `path` that gave it.
    """

    def __init__(
        self, trail: Trail, pose: Odometry, sigma: float, z: float | None, path: Path | None = None
    ) -> None:
        self._path = path if path and len(path) > _SHORT_PATH else None
        self._trail, self._since = trail, (trail.place, trail.yaw)
        self._pose, self._sigma, self._z = pose, sigma, z
        self.given = None if z is None else (pose.x, pose.y, z, pose.yaw, sigma)

    def yaw_at(self, seen: Estimate, mount: Array, axes: int) -> tuple[float, float] | None:
        """The yaw and its sigma, if the place agrees with `seen`. With no z, any place does."""
        if self._path:
            fit = self._path.remounted(mount).fit(self._trail)
            return fit.yaw if fit and fit.misfit <= 1 and fit.yaw[1] < _FIRM_FIT else None
        place, yaw = self._since
        shift = (self._trail.place - place) * complex(math.cos(yaw), -math.sin(yaw))
        pose = composed(self._pose, Odometry(shift.real, shift.imag, self._trail.yaw - yaw))
        if self._z is not None:
            x, y, _ = composed(pose, Odometry(mount[0, 0], mount[0, 1], 0.0))
            gap = (seen.position - [x, y, self._z + mount[0, 2]])[:axes]
            spread = seen.covariance[:axes, :axes] + _SETTLING**2 * np.eye(axes)
            if gap @ np.linalg.solve(spread, gap) > _RECALL_GATE:
                return None
        return pose.yaw, self._sigma
