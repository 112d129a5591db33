"""Values out of ROS-shaped messages. rclpy's and a bag reader's have the same fields."""

from typing import Any

from .frame import Frame, Odometry
from .rotations import is_rotation, rotation_from_quaternion, rpy_from_rotation
from .site import MAX_COORDINATE
from .types import Array


def seconds_of(stamp: Any) -> float:
    return stamp.sec + stamp.nanosec / 1e9


def frame_of(message: Any) -> Frame:
    """The frame in an `RssArray`."""
    return Frame(seconds_of(message.header.stamp), message.led_id, message.rss, message.variance)


def rotation_of(quaternion: Any) -> Array | None:
    """The matrix of a `Quaternion`; None if it is not a rotation."""
    values = (quaternion.x, quaternion.y, quaternion.z, quaternion.w)
    return rotation_from_quaternion(values) if is_rotation(values) else None


def planar_pose_of(pose: Any) -> Odometry | None:
    """x, y and yaw of a `Pose`; None if it holds junk."""
    rotation, x, y = rotation_of(pose.orientation), pose.position.x, pose.position.y
    if rotation is None or not abs(x) + abs(y) < 2 * MAX_COORDINATE:
        return None
    return Odometry(x, y, rpy_from_rotation(rotation)[2])
