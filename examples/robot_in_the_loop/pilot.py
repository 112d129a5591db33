"""A node that steers to waypoints. All it knows of its place is map→odom and `odom`.

python3 pilot.py X Y [X Y ...]
"""

import math
import sys
from contextlib import suppress

import rclpy
from builtin_interfaces.msg import Time
from geometry_msgs.msg import PointStamped, Quaternion, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rclpy.utilities import remove_ros_args
from tf2_msgs.msg import TFMessage

SPEED, TURN_RATE = 0.5, 1.2  # m/s and rad/s, at most
SEARCH_SPEED, SEARCH_LEG = 0.3, 3.0  # m/s, and s each way
ARRIVED = 0.02  # m
STALE = 0.3  # s by which map→odom may be older than the odometry


def heading(q: Quaternion) -> complex:
    """A turn about z as a complex number, which makes poses in the plane easy to compose."""
    return complex(q.w, q.z) ** 2


def seconds(stamp: Time) -> float:
    return stamp.sec + stamp.nanosec / 1e9


class Pilot(Node):
    def __init__(self, waypoints: list[complex]) -> None:
        super().__init__("pilot")
        self._waypoints = waypoints
        self._odom_in_map: tuple[complex, complex] | None = None
        self._valid_until: float | None = None
        self._commands = self.create_publisher(TwistStamped, "cmd_vel", 10)
        self._arrivals = self.create_publisher(PointStamped, "reached", 10)
        self.create_subscription(TFMessage, "/tf", self._on_transforms, 100)
        self.create_subscription(Odometry, "odom", self._on_odometry, 10)

    def _on_transforms(self, message: TFMessage) -> None:
        for link in message.transforms:
            if (link.header.frame_id, link.child_frame_id) == ("map", "odom"):
                self._valid_until = seconds(link.header.stamp) + STALE
                shift = link.transform.translation
                self._odom_in_map = complex(shift.x, shift.y), heading(link.transform.rotation)

    def _on_odometry(self, message: Odometry) -> None:
        command = TwistStamped(header=message.header)
        command.twist.linear.x, command.twist.angular.z = self._velocity(message)
        self._commands.publish(command)

    def _velocity(self, odometry: Odometry) -> tuple[float, float]:
        if not self._waypoints:
            return 0.0, 0.0
        now = seconds(odometry.header.stamp)
        self._valid_until = self._valid_until or now
        if self._odom_in_map is None or now > self._valid_until:
            # The localizer finds the heading from straight driving. To and fro needs little room,
            # and a robot that has lost its way first goes back where it has been.
            leg = (now - self._valid_until) // SEARCH_LEG + (self._odom_in_map is not None)
            return -SEARCH_SPEED if leg % 2 else SEARCH_SPEED, 0.0
        (origin, turn), pose = self._odom_in_map, odometry.pose.pose
        place = origin + turn * complex(pose.position.x, pose.position.y)
        ahead = (self._waypoints[0] - place) / (turn * heading(pose.orientation))
        if abs(ahead) < ARRIVED:
            arrival, goal = PointStamped(), self._waypoints.pop(0)
            arrival.header.stamp, arrival.header.frame_id = odometry.header.stamp, "map"
            arrival.point.x, arrival.point.y = goal.real, goal.imag
            self._arrivals.publish(arrival)
            return 0.0, 0.0
        bearing = math.atan2(ahead.imag, ahead.real)
        forward = min(SPEED, 0.03 + abs(ahead)) * max(1 - abs(bearing) / 0.6, 0.0)
        return forward, min(max(3 * bearing, -TURN_RATE), TURN_RATE)


def main() -> None:
    numbers = [float(word) for word in remove_ros_args(sys.argv)[1:]]
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    pilot = Pilot([complex(x, y) for x, y in zip(numbers[::2], numbers[1::2], strict=True)])
    with suppress(KeyboardInterrupt):
        while True:
            rclpy.spin_once(pilot, timeout_sec=0.2)


if __name__ == "__main__":
    main()
