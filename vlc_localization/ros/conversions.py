"""Our values as ROS messages."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from vlc_localization.msg import FixStatus

from ..model.frame import MAX_POSE_VALUE, Fix, Status
from ..model.planar_pose import PlanarPose
from ..streams.messages import pose_of, seconds_of
from .quaternions import quaternion

UNOBSERVED_VARIANCE = 1e3
"""Large and finite: robot_localization checks a covariance for neither NaN nor inf."""

_STATUS = {
    Status.OK: FixStatus.OK,
    Status.DEGRADED: FixStatus.DEGRADED,
    Status.NO_FIX: FixStatus.NO_FIX,
}
_UNOBSERVED = UNOBSERVED_VARIANCE * np.eye(6)
_PLANE_AND_HEIGHT = np.array([[1.0, 1.0, 0.0], [1.0, 1.0, 0.0], [0.0, 0.0, 1.0]])
_WITH_YAW = np.ix_([0, 1, 2, 5], [0, 1, 2, 5])
_PLANAR = np.ix_([0, 1, 5], [0, 1, 5])


def time_message(seconds: float) -> Time:
    whole = math.floor(seconds)
    return Time(sec=min(whole, 2**31 - 1), nanosec=min(round((seconds - whole) * 1e9), 10**9 - 1))


def set_xyz(target: Any, values: Sequence[float]) -> None:
    target.x, target.y, target.z = map(float, values)


def planar_pose_of(message: Any) -> PlanarPose | None:
    """Of a stamped pose with a covariance, or of odometry; None if either part is not valid."""
    covariance = np.reshape(message.pose.covariance, (6, 6))[_PLANAR]
    if (found := pose_of(message)) is None or not np.abs(covariance).max() < MAX_POSE_VALUE:
        return None
    covariance = (covariance + covariance.T) / 2
    if np.linalg.eigvalsh(covariance)[0] < -1e-9:
        return None
    x, y, _, yaw = found[0]
    return PlanarPose(seconds_of(message.header.stamp), x, y, yaw, covariance)


def planar_pose_message(pose: PlanarPose, header: Header) -> PoseWithCovarianceStamped:
    message = PoseWithCovarianceStamped(header=header)
    covariance = _UNOBSERVED.copy()
    covariance[_PLANAR] = pose.covariance
    set_xyz(message.pose.pose.position, (pose.x, pose.y, 0.0))
    message.pose.pose.orientation = quaternion(0, 0, pose.yaw)
    message.pose.covariance = covariance.ravel()
    return message


def _without_height_correlation(covariance: Any) -> Any:
    """The covariance (3, 3) with its xz and yz terms set to zero.

    robot_localization's `two_d_mode` overwrites the z variance and keeps those terms. What is left
    is no covariance, and its filter diverges.
    """
    return covariance * _PLANE_AND_HEIGHT


class FixMessages:
    """Fills one pose and one status message again and again: making new ones is slow."""

    def __init__(self, map_frame: str) -> None:
        self._pose = PoseWithCovarianceStamped()
        self._status = FixStatus()
        self._pose.header.frame_id = self._status.header.frame_id = map_frame
        self._pose.pose.covariance[:] = _UNOBSERVED.ravel()

    def pose(self, fix: Fix, stamp: Time) -> PoseWithCovarianceStamped:
        """Use one instance for fixes that have a yaw, and another for those that have none."""
        assert fix.position is not None
        self._pose.header.stamp = stamp
        pose = self._pose.pose
        set_xyz(pose.pose.position, fix.position.tolist())
        covariance = pose.covariance.reshape(6, 6)
        if fix.yaw is None:
            covariance[:3, :3] = _without_height_correlation(fix.covariance)
        else:
            covariance[_WITH_YAW] = fix.pose_covariance
            pose.pose.orientation = quaternion(0, 0, fix.yaw)
        return self._pose

    def status(self, fix: Fix, stamp: Time, solve_time: float, dropped: int) -> FixStatus:
        status = self._status
        status.header.stamp = stamp
        status.status = _STATUS[fix.status]
        status.reason = fix.reason.value
        status.used_led_ids = list(fix.used_ids)
        status.rejected_led_ids = list(fix.rejected_ids)
        status.sigma = fix.sigma
        status.solve_time = solve_time
        status.dropped_frames = dropped
        return status


def transform_message(
    stamp: Time, parent: str, child: str, position: Sequence[float], rpy: Sequence[float]
) -> TFMessage:
    link = TransformStamped(header=Header(stamp=stamp, frame_id=parent), child_frame_id=child)
    link.transform.rotation = quaternion(*rpy)
    set_xyz(link.transform.translation, position)
    return TFMessage(transforms=[link])
