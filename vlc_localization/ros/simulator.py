"""The `simulator` node: a robot under the site's lamps."""

import math
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from ..formats.node_settings import SimulatorSettings
from ..model.frame import Truth
from ..simulation.routes import Driven, Route
from ..simulation.settings import SimulationSettings
from ..simulation.world import World
from ..streams.messages import pose_of, seconds_of
from .conversions import transform_message
from .parameters import declare_settings, declare_setup
from .runner import wall_timer
from .source import RECEIVER_FRAME, Source
from .topics import STATIC_TF, Warnings, publisher, subscribe

_IMU_YAW_OFFSET = 2.0  # rad; an IMU's yaw starts anywhere


class Simulator(Node):
    def __init__(self) -> None:
        super().__init__("simulator")
        settings = declare_settings(self, SimulatorSettings)
        simulation = declare_settings(self, SimulationSettings)
        site, self._warn = declare_setup(self, with_estimator=False).site, Warnings(self)
        self._world, self._period = World(site, simulation), 1 / simulation.rate
        self._source = Source(self, settings, site.region.frame_id)
        self._start: float | None = None
        self._last = -math.inf
        self._mover: Route | Driven = Route(site, simulation)

        self._static = publisher(self, TFMessage, "/tf_static", STATIC_TF)
        mount = site.receiver.mount_position, np.radians(site.receiver.mount_rpy_deg).tolist()
        self._static.publish(transform_message(Time(), settings.base_frame, RECEIVER_FRAME, *mount))
        if settings.motion == "follow":
            kind = Odometry if settings.true_pose_type == "odometry" else PoseStamped
            subscribe(self, kind, "true_pose", self._on_true_pose)
        else:
            self.create_timer(self._period, self._on_timer)
        if settings.motion == "cmd_vel":
            self._mover = Driven(site, self._mover.pose_at(0.0))
            subscribe(
                self,
                TwistStamped if settings.cmd_vel_stamped else Twist,
                "cmd_vel",
                self._on_command,
            )
        wall_timer(self, 5.0, self._check_started)

    def _check_started(self) -> None:
        if self._start is None:
            self._warn(
                "idle", "nothing to simulate yet: check true_pose, or use_sim_time and /clock"
            )

    def _on_command(self, message: Twist | TwistStamped) -> None:
        twist = getattr(message, "twist", message)
        assert isinstance(self._mover, Driven)
        seconds = self._elapsed(self.get_clock().now().nanoseconds / 1e9)
        if not self._mover.command(seconds, twist.linear.x, twist.linear.y, twist.angular.z):
            self._warn("cmd_vel", "cmd_vel is ignored: a speed is not finite, or is over 100")

    def _on_timer(self) -> None:
        stamp = self.get_clock().now().to_msg()
        seconds = self._elapsed(seconds_of(stamp))
        self._publish(stamp, seconds, self._mover.pose_at(seconds), self._world.tilt(seconds))

    def _on_true_pose(self, message: Any) -> None:
        pose, stamp = pose_of(message), message.header.stamp
        if pose is None:
            self._warn("true_pose", "true_pose is ignored: its position or quaternion is not valid")
            return
        stamp = stamp if seconds_of(stamp) else self.get_clock().now().to_msg()
        seconds = self._elapsed(seconds_of(stamp))
        if not 0 <= seconds - self._last < 0.95 * self._period:
            # Stay on the beat, so that poses at another rate still give the set one.
            self._last = (
                seconds
                if abs(seconds - self._last) > 2 * self._period
                else self._last + self._period
            )
            self._last = min(self._last, seconds)
            self._publish(stamp, seconds, *pose)

    def _elapsed(self, now: float) -> float:
        if self._start is None or now < self._start:
            self._start = now
        return now - self._start

    def _publish(
        self, stamp: Time, seconds: float, truth: Truth, tilt: tuple[float, float]
    ) -> None:
        frame, odometry = self._world.frame(seconds, truth, tilt), self._world.odometry(truth)
        self._source.publish(stamp, frame, odometry, (*tilt, odometry.yaw + _IMU_YAW_OFFSET), truth)
