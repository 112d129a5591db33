"""`nav_msgs/Odometry` as one continuous planar pose of the base, whatever the driver sends."""

from typing import Any

import numpy as np

from ..model.frame import Odometry
from ..model.odometry import ORIGIN, Steps, composed, relative
from ..model.rotations import rpy_from_rotation
from ..model.site import MAX_COORDINATE
from ..model.types import Array
from .messages import rotation_of, seconds_of
from .timeline import LONGEST_GAP, Timeline

_FASTEST = 100.0  # m/s and rad/s; a twist beyond it is junk
_SPEED_SPAN = 0.1  # s


class Wheels:
    """Restarts and jumps are taken out, so that the tracker sees only motion."""

    def __init__(self, max_speed: float) -> None:
        self._steps = Steps(max_speed)
        self._poses, self.tilt = Timeline(), Timeline()
        self.pose = self._published = self._summed = ORIGIN
        self._twist = np.zeros(3)
        self._has_pose = False
        self.is_summed = False  # the pose is the sum of the twists, since the driver sends none
        self.frame_id, self.height = "", 0.0

    @property
    def newest(self) -> float | None:
        return self._poses.newest

    def add(self, message: Any, child_in_base: Array | None) -> bool:
        """Says whether the message was usable."""
        stamp, pose, newest = seconds_of(message.header.stamp), message.pose.pose, self.newest
        place, rotation = (
            (pose.position.x, pose.position.y, pose.position.z),
            rotation_of(pose.orientation),
        )
        if not sum(map(abs, place)) < 3 * MAX_COORDINATE or (rotation is None and any(place)):
            return False
        if newest is not None and newest - LONGEST_GAP / 2 <= stamp <= newest:
            return True
        seconds = 0.0 if newest is None else min(max(stamp - newest, 0.0), LONGEST_GAP)
        turned = rotation is not None and bool(
            pose.orientation.x or pose.orientation.y or pose.orientation.z
        )
        self._has_pose |= any(place) or turned
        if rotation is not None and self._has_pose:
            position = np.array(place)
            if child_in_base is not None:
                rotation = rotation @ child_in_base[:3, :3].T
                position -= rotation @ child_in_base[:3, 3]
            roll, pitch, yaw = rpy_from_rotation(rotation)
            x, y, self.height = position.tolist()
            self._published, self.is_summed = Odometry(x, y, yaw), False
            self.tilt.add(stamp, (roll, pitch))
        elif self._has_pose or not self._sum(message.twist.twist, seconds, child_in_base):
            return False
        if step := self._steps.to(self._published, seconds):
            self.pose = composed(self.pose, step)
        elif newest is None:
            self.pose = self._published
        self.frame_id = message.header.frame_id
        self._poses.add(stamp, self.pose)
        return True

    def pose_at(self, stamp: float) -> Odometry | None:
        """The continuous pose: interpolated, or carried on at the last speed for a moment."""
        if (around := self._poses.around(stamp)) is None:
            return None
        before, after, share = Odometry(*around[0]), Odometry(*around[1]), min(around[2], 20.0)
        if share == 1:
            return after
        return composed(before, Odometry(*(share * part for part in relative(before, after))))

    def velocity(self) -> Array:
        """The base's newest (3,), in its own frame."""
        newest = self.newest or 0.0
        now, before = self.pose_at(newest), self.pose_at(newest - _SPEED_SPAN)
        back = relative(now, before) if now and before else ORIGIN
        return np.array([back.x, back.y, 0.0]) / -_SPEED_SPAN

    def as_published(self, pose: Odometry) -> Odometry:
        """A continuous pose in the frame that odometry now uses."""
        return composed(self._published, relative(self.pose, pose))

    def _sum(self, twist: Any, seconds: float, child_in_base: Array | None) -> bool:
        linear, angular = (np.array([v.x, v.y, v.z]) for v in (twist.linear, twist.angular))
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
        self._summed = composed(composed(self._summed, half), Odometry(x, y, turn / 2))
        self._published, self.is_summed = composed(start, self._summed), self._summed != ORIGIN
        return True
