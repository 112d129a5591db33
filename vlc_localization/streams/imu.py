"""The base's tilt from `sensor_msgs/Imu`: from its orientation, or else from gravity."""

import math
from typing import Any

import numpy as np

from ..model.rotations import rpy_from_rotation
from ..model.types import Array
from .messages import rotation_of, seconds_of
from .timeline import Timeline
from .wheels import Wheels

_WITH_GYRO, _WITHOUT_GYRO = 1.0, 0.25  # s over which the accelerometer is averaged
_GRAVITY = (0.5, 30.0)  # m/s²; some drivers give it in g
_UNKNOWN_YAW = 1.0  # rad²


class Imu:
    """`angles` holds roll, pitch and yaw. The yaw is NaN where the IMU has none."""

    def __init__(self) -> None:
        self.angles = Timeline()
        self._up: Array | None = None  # in the base's frame
        self._velocity, self._count = np.zeros(3), 0

    def add(self, message: Any, imu_in_base: Array | None, wheels: Wheels) -> bool:
        """Says whether the message gave a tilt."""
        stamp, turn, variances = (
            seconds_of(message.header.stamp),
            message.orientation,
            message.orientation_covariance,
        )
        mount = np.eye(3) if imu_in_base is None else imu_in_base[:3, :3]
        rotation = rotation_of(turn) if variances[0] >= 0 else None  # REP 145: −1 is none
        # Many drivers that have no orientation leave the identity there.
        blank = rotation is None or not (turn.x or turn.y or turn.z)
        if blank and (tilt := self._by_gravity(message, mount, stamp, wheels)):
            self.angles.add(stamp, (*tilt, math.nan))
        elif rotation is not None and (not blank or any(variances) or mount[2, 2] > 0.9999):
            roll, pitch, yaw = rpy_from_rotation(rotation @ mount.T)
            self.angles.add(stamp, (roll, pitch, yaw if variances[8] < _UNKNOWN_YAW else math.nan))
        else:
            return False
        return True

    def _by_gravity(
        self, message: Any, mount: Array, stamp: float, wheels: Wheels
    ) -> tuple[float, float] | None:
        force, rate = (
            mount @ [v.x, v.y, v.z] for v in (message.linear_acceleration, message.angular_velocity)
        )
        if (
            message.linear_acceleration_covariance[0] < 0
            or not _GRAVITY[0] < math.hypot(*force) < _GRAVITY[1]
        ):
            return None
        seconds, velocity = stamp - (self.angles.newest or -math.inf), wheels.velocity()
        has_gyro = message.angular_velocity_covariance[0] >= 0 and 0 < math.hypot(*rate) < 100
        if self._up is None or not 0 <= seconds < _WITH_GYRO:
            self._up, self._count = force, 1
        elif seconds:
            self._count += 1
            if has_gyro:
                self._up = self._up - np.cross(rate, self._up) * seconds
            if has_gyro and math.hypot(*self._up) > 5:
                # What odometry shows of the base's own acceleration is not gravity.
                force = force - np.cross(rate, velocity) - (velocity - self._velocity) / seconds
            share = -math.expm1(-seconds / (_WITH_GYRO if has_gyro else _WITHOUT_GYRO))
            self._up = self._up + max(share, 1 / self._count) * (force - self._up)
        self._velocity, (x, y, z) = velocity, self._up.tolist()
        return math.atan2(y, z), math.atan2(-x, math.hypot(y, z))
