"""What `simulator` and `player` both publish: one record as RSS, odometry, IMU and truth."""

import math

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry as OdometryMessage
from rclpy.node import Node
from sensor_msgs.msg import Imu
from tf2_msgs.msg import TFMessage

from vlc_localization.msg import RssArray

from ..formats.node_settings import SourceSettings
from ..model.frame import Frame, Odometry, Truth
from ..model.odometry import relative
from ..streams.messages import seconds_of
from .conversions import UNOBSERVED_VARIANCE, set_xyz, transform_message
from .quaternions import quaternion
from .topics import publisher

RECEIVER_FRAME = "vlc_receiver"

# Nominal, for filters that fuse these topics.
_TWIST_VARIANCES = [1e-3, 1e-3, 1e-3, UNOBSERVED_VARIANCE, UNOBSERVED_VARIANCE, 1e-3]
_ORIENTATION_VARIANCE = 1e-4


class Source:
    def __init__(self, node: Node, settings: SourceSettings, map_frame: str) -> None:
        self._settings, self._odom_frame = settings, settings.odom_frame or "odom"
        self.rss = publisher(node, RssArray, "vlc/rss")
        self._truths = publisher(node, PoseStamped, "vlc/ground_truth")
        if settings.publish_odometry:
            self._odometries = publisher(node, OdometryMessage, "odom")
            self._imus, self._transforms = (
                publisher(node, Imu, "imu"),
                publisher(node, TFMessage, "/tf"),
            )
        self._map_frame = map_frame
        self._last: tuple[float, Odometry] | None = None

    def publish(
        self,
        stamp: Time,
        frame: Frame | None,
        odometry: Odometry | None,
        imu_rpy: tuple[float, float, float] | None,
        truth: Truth | None,
    ) -> None:
        """The RSS goes last, so that its motion data is there when it arrives."""
        if odometry and self._settings.publish_odometry:
            self._publish_odometry(stamp, odometry)
        if imu_rpy and self._settings.publish_odometry:
            imu = Imu(orientation=quaternion(*imu_rpy))
            imu.header.stamp, imu.header.frame_id = stamp, self._settings.base_frame
            imu.orientation_covariance = _ORIENTATION_VARIANCE * np.eye(3).ravel()
            imu.angular_velocity_covariance[0] = imu.linear_acceleration_covariance[0] = -1.0
            self._imus.publish(imu)
        if truth:
            pose, (roll, pitch, _) = PoseStamped(), imu_rpy or (0.0, 0.0, 0.0)
            x, y, z, yaw = (0.0 if math.isnan(value) else value for value in truth)
            pose.header.stamp, pose.header.frame_id = stamp, self._map_frame
            pose.pose.orientation = quaternion(roll, pitch, yaw)
            set_xyz(pose.pose.position, (x, y, z))
            self._truths.publish(pose)
        if frame:
            variance = [] if frame.variance is None else frame.variance.tolist()
            message = RssArray(led_id=frame.led_ids.tolist(), variance=variance)
            # Through the array, since the setter of some distributions refuses inf.
            message.rss.fromlist(frame.rss.tolist())
            message.header.stamp, message.header.frame_id = stamp, RECEIVER_FRAME
            self.rss.publish(message)

    def _publish_odometry(self, stamp: Time, pose: Odometry) -> None:
        message = OdometryMessage(child_frame_id=self._settings.base_frame)
        message.header.stamp, message.header.frame_id = stamp, self._odom_frame
        place, angles = (pose.x, pose.y, 0.0), (0.0, 0.0, pose.yaw)
        set_xyz(message.pose.pose.position, place)
        message.pose.pose.orientation = quaternion(*angles)
        message.pose.covariance = UNOBSERVED_VARIANCE * np.eye(6).ravel()  # it drifts without bound
        message.twist.covariance = np.diag(_TWIST_VARIANCES).ravel()
        last, self._last = self._last, (seconds_of(stamp), pose)
        if last and (seconds := self._last[0] - last[0]) > 0:
            step, twist = relative(last[1], pose), message.twist.twist
            twist.linear.x, twist.linear.y, twist.angular.z = (part / seconds for part in step)
        self._odometries.publish(message)
        frames = (self._odom_frame, self._settings.base_frame)
        self._transforms.publish(transform_message(stamp, *frames, place, angles))
