"""Rotation matrices, in plain NumPy so that `locate` starts without importing SciPy."""

import math
from collections.abc import Sequence

import numpy as np

from .types import Array


def rotation_from_rpy(roll: float, pitch: float, yaw: float) -> Array:
    """The (3, 3) rotation about fixed x, then y, then z (REP 103)."""
    return rotation_from_quaternion(quaternion_from_rpy(roll, pitch, yaw))


def rpy_from_rotation(rotation: Array) -> tuple[float, float, float]:
    """The inverse of `rotation_from_rpy`. At a pitch of 90 degrees, roll is taken as 0."""
    level = math.hypot(rotation[0, 0], rotation[1, 0])
    pitch = math.atan2(-rotation[2, 0], level)
    if level < 1e-9:
        return 0.0, pitch, math.atan2(-rotation[0, 1], rotation[1, 1])
    roll = math.atan2(rotation[2, 1], rotation[2, 2])
    return roll, pitch, math.atan2(rotation[1, 0], rotation[0, 0])


def quaternion_from_rpy(roll: float, pitch: float, yaw: float) -> tuple[float, ...]:
    """The unit quaternion (x, y, z, w)."""
    cr, cp, cy = (math.cos(angle / 2) for angle in (roll, pitch, yaw))
    sr, sp, sy = (math.sin(angle / 2) for angle in (roll, pitch, yaw))
    return (
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
        cr * cp * cy + sr * sp * sy,
    )


def is_rotation(quaternion: Sequence[float]) -> bool:
    """Whether a quaternion is finite and near enough to unit length to be meant as one."""
    return 0.9 < math.hypot(*quaternion) < 1.1


def rotation_from_quaternion(quaternion: Sequence[float]) -> Array:
    """The (3, 3) rotation of a quaternion (x, y, z, w), which is normalised first."""
    x, y, z, w = quaternion
    s = 2 / (x * x + y * y + z * z + w * w)
    return np.array(
        [
            [1 - s * (y * y + z * z), s * (x * y - z * w), s * (x * z + y * w)],
            [s * (x * y + z * w), 1 - s * (x * x + z * z), s * (y * z - x * w)],
            [s * (x * z - y * w), s * (y * z + x * w), 1 - s * (x * x + y * y)],
        ]
    )


def perpendiculars(direction: Array) -> tuple[Array, Array]:
    """Two unit vectors (..., 3) at right angles to each unit `direction` and to each other."""
    helper = np.where(np.abs(direction[..., :1]) < 0.9, [1.0, 0.0, 0.0], [0.0, 1.0, 0.0])
    first = unit(np.cross(direction, helper))
    return first, np.cross(direction, first)


def unit(vector: Array) -> Array:
    """Vectors (..., 3) scaled to length 1."""
    return vector / np.linalg.norm(vector, axis=-1, keepdims=True)
