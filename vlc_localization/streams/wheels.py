"""`nav_msgs/Odometry` as one continuous planar pose of the base, whatever the driver sends."""

from typing import Any

import numpy as np

from ..model.frame import Odometry
from ..model.odometry import ORIGIN, Steps, composed, relative
from ..model.rotations import rpy_from_rotation
from ..model.site import MAX_COORDINATE
from ..model.types import Array
from .messages import rotation_of, seconds_of, vector_of
from .timeline import LONGEST_GAP, Timeline

_FASTEST = 100.0  # m/s and rad/s; a twist beyond it is junk
_SPEED_SPAN = 0.1  # s
_MAX_EXTRAPOLATED_STEPS = 20.0


class Wheels:
    """Restarts and jumps are taken out of `pose`, so that the tracker sees only motion."""

    def __init__(self, max_speed: float) -> None:
        self._steps = Steps(max_speed)
        self._poses, self.tilt = Timeline(), Timeline()
        self.pose = self._published = self._integrated = ORIGIN
        self._twist = np.zeros(3)
        self._has_pose = False
        self.is_summed = False  # the driver sends no pose, so its twists are integrated
        self.frame_id, self.height = "", 0.0

    @property
    def newest(self) -> float | None:
        return self._poses.newest

    def add(self, message: Any, child_in_base: Array | None) -> bool:
        """Returns whether the message was usable. `child_in_base` is (4, 4), or None."""
        stamp, pose, newest = seconds_of(message.header.stamp), message.pose.pose, self.newest
        place = pose.position.x, pose.position.y, pose.position.z
        rotation = rotation_of(pose.orientation)
        is_in_range = sum(map(abs, place)) < 3 * MAX_COORDINATE
        if not is_in_range or (rotation is None and any(place)):
            return False
        if newest is not None and newest - LONGEST_GAP / 2 <= stamp <= newest:
            return True  # it is only late
        seconds = 0.0 if newest is None else min(max(stamp - newest, 0.0), LONGEST_GAP)

        # A driver that sends only twists leaves the pose at zero for good.
        axis = pose.orientation.x, pose.orientation.y, pose.orientation.z
        self._has_pose |= any(place) or (rotation is not None and any(axis))
        if not self._has_pose:
            if not self._integrate(message.twist.twist, seconds, child_in_base):
                return False
        elif rotation is None:
            return False
        else:
            self._take_pose(stamp, np.array(place), rotation, child_in_base)

        if step := self._steps.to(self._published, seconds):
            self.pose = composed(self.pose, step)
        elif newest is None:
            self.pose = self._published
        self.frame_id = message.header.frame_id
        self._poses.add(stamp, self.pose)
        return True

    def pose_at(self, stamp: float) -> Odometry | None:
        """The continuous pose: interpolated, or extrapolated at the last speed for a moment."""
        if (around := self._poses.around(stamp)) is None:
            return None
        before, after = Odometry(*around[0]), Odometry(*around[1])
        share = min(around[2], _MAX_EXTRAPOLATED_STEPS)
        if share == 1:
            return after
        return composed(before, Odometry(*(share * part for part in relative(before, after))))

    def velocity(self) -> Array:
        """The base's newest velocity (3,) in m/s, in its own frame."""
        newest = self.newest or 0.0
        now, before = self.pose_at(newest), self.pose_at(newest - _SPEED_SPAN)
        back = relative(now, before) if now and before else ORIGIN
        return np.array([back.x, back.y, 0.0]) / -_SPEED_SPAN

    def as_published(self, pose: Odometry) -> Odometry:
        """A continuous pose in the frame that odometry now uses."""
        return composed(self._published, relative(self.pose, pose))

    def _take_pose(
        self, stamp: float, position: Array, rotation: Array, child_in_base: Array | None
    ) -> None:
        if child_in_base is not None:
            rotation = rotation @ child_in_base[:3, :3].T
            position = position - rotation @ child_in_base[:3, 3]
        roll, pitch, yaw = rpy_from_rotation(rotation)
        x, y, self.height = position.tolist()
        self._published, self.is_summed = Odometry(x, y, yaw), False
        self.tilt.add(stamp, (roll, pitch))

    def _integrate(self, twist: Any, seconds: float, child_in_base: Array | None) -> bool:
        """Advance the pose by a twist, with the midpoint rule. Returns whether it was usable."""
        linear, angular = vector_of(twist.linear), vector_of(twist.angular)
        if not np.abs(linear).sum() + np.abs(angular).sum() < _FASTEST:
            return False
        start = ORIGIN
        if child_in_base is not None:
            rotation, shift = child_in_base[:3, :3], child_in_base[:3, 3]
            angular = rotation @ angular
            linear = rotation @ linear - np.cross(angular, shift)
            start = relative(Odometry(shift[0], shift[1], rpy_from_rotation(rotation)[2]), ORIGIN)
        before, self._twist = self._twist, np.array([linear[0], linear[1], angular[2]])
        x, y, turn = ((before + self._twist) * seconds / 2).tolist()
        half = Odometry(0.0, 0.0, turn / 2)
        self._integrated = composed(composed(self._integrated, half), Odometry(x, y, turn / 2))
        self._published = composed(start, self._integrated)
        self.is_summed = self._integrated != ORIGIN
        return True
