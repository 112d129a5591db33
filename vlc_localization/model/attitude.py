"""What is known of the base's orientation, and where that puts the photodiode.

Heading is held as the mean and covariance of (cos yaw, sin yaw). The photodiode's offset and
normal are both linear in that pair, so one form serves from "unknown" to "exact".
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .rotations import is_rotation, rotation_from_quaternion, rotation_from_rpy, rpy_from_rotation
from .site import Receiver
from .types import Array, InputError


@dataclass(frozen=True, eq=False)
class Heading:
    """Mean (2,) and covariance (2, 2) of (cos yaw, sin yaw). The default is unknown."""

    mean: Array = field(default_factory=lambda: np.zeros(2))
    covariance: Array = field(default_factory=lambda: np.eye(2) / 2)

    @classmethod
    def from_yaw(cls, yaw: float, variance: float = 0.0) -> "Heading":
        """The heading of a yaw that is normally distributed, in rad and rad²."""
        direction = np.array([math.cos(yaw), math.sin(yaw)])
        mean = direction * math.exp(-variance / 2)
        # As the variance grows, the second moment fades to that of a uniform yaw.
        uniform = np.eye(2) / 2
        share = math.exp(-2 * variance)
        second_moment = share * np.outer(direction, direction) + (1 - share) * uniform
        return cls(mean, second_moment - np.outer(mean, mean))


UNKNOWN_HEADING = Heading()


@dataclass(frozen=True, eq=False)
class Attitude:
    """The base's roll and pitch, in radians, and its heading in the map."""

    roll: float = 0.0
    pitch: float = 0.0
    heading: Heading = UNKNOWN_HEADING

    @classmethod
    def from_quaternion(cls, quaternion: Sequence[float], map_yaw: bool = True) -> "Attitude":
        """From (x, y, z, w). Pass `map_yaw=False` if its yaw is not in the map frame."""
        if not is_rotation(quaternion):
            raise InputError(f"qx, qy, qz, qw are {tuple(quaternion)}; expected a unit quaternion")
        roll, pitch, yaw = rpy_from_rotation(rotation_from_quaternion(quaternion))
        return cls(roll, pitch, Heading.from_yaw(yaw) if map_yaw else UNKNOWN_HEADING)

    def tilted_mount(self, receiver: Receiver) -> Array:
        """The photodiode's offset and normal (2, 3), rotated by roll and pitch but not by yaw."""
        mount = np.array([receiver.mount_position, receiver.normal_in_base])
        if self.roll or self.pitch:
            return mount @ rotation_from_rpy(self.roll, self.pitch, 0.0).T
        return mount


LEVEL = Attitude()


def heading_jacobian(vector: Array) -> Array:
    """The matrix (2, 2) that takes (cos yaw, sin yaw) to `vector`'s x and y, rotated by yaw."""
    x, y = vector[:2].tolist()
    return np.array([[x, -y], [y, x]])


class Placement(NamedTuple):
    """The photodiode relative to the base, in map axes.

    The true offset is `offset + offset_spread @ u` and the true normal is
    `normal + normal_spread @ u`, for one unknown u (2,) of zero mean and unit covariance.
    """

    offset: Array  # (3,), m
    normal: Array  # (3,)
    offset_spread: Array  # (3, 2): a square root of the offset's covariance
    normal_spread: Array  # (3, 2): the same for the normal


def place_receiver(receiver: Receiver, attitude: Attitude) -> Placement:
    """Where the photodiode is, and which way it faces, on a base with this attitude."""
    mount = attitude.tilted_mount(receiver)
    spread = np.zeros((2, 3, 2))
    depends_on_heading = mount[:, :2].any()
    if depends_on_heading:
        jacobians = np.array([heading_jacobian(vector) for vector in mount])
        mount[:, :2] = jacobians @ attitude.heading.mean
        if attitude.heading.covariance.any():
            variances, axes = np.linalg.eigh(attitude.heading.covariance)
            sqrt_covariance = axes * np.sqrt(variances.clip(0))
            spread[:, :2] = jacobians @ sqrt_covariance
    return Placement(
        offset=mount[0], normal=mount[1], offset_spread=spread[0], normal_spread=spread[1]
    )
