"""The short, straight drive by which a robot with one photodiode finds its heading, if asked to."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from geometry_msgs.msg import Twist, TwistStamped
from rclpy.node import Node

from ..model.building.floor_plan import FloorPlan
from ..model.frame import Fix, Odometry
from ..model.types import Array
from .topics import publisher

_SPEED = 0.15  # m/s
_AT_REST = 2.0  # s of light first, in which the heading may come with no drive
_STALE = 0.5  # s for which the light, or odometry, may be missing before the robot stops
_SPARE_TIME = 2.0  # s beyond what the way takes; then the wheels or their odometry are stuck
_CLEARANCE, _NEARER = 0.4, 0.1  # m from a wall; and nearer than it was, if it began within that
_RADII = np.linspace(0.0, _CLEARANCE, 17)
_RINGS = (_RADII[:, None] * np.exp(1j * np.linspace(0, math.tau, 64)))[..., None].view(float)


class FirstDrive:
    """It drives once at most, and then leaves `cmd_vel` to others for good."""

    def __init__(
        self, node: Node, metres: float, plan: FloorPlan | None, warn: Callable[[str, str], None]
    ) -> None:
        self._node, self._metres, self._plan, self._warn = node, metres, plan, warn
        self._commands: Any = None
        self._lit_since: float | None = None
        self._start: Odometry | None = None
        self._driven, self._most_room = 0.0, 0.0  # s and m
        self._stamp, self._advanced = -math.inf, 0.0  # odometry's, and when it last did
        self._is_moving = self._is_over = False

    def tick(self, lit: Fix | None, stamp: float | None, odometry: Odometry | None) -> None:
        """`lit` is the last pose that light bore out; `odometry` is the newest, of `stamp`."""
        if self._is_over or stamp is None:
            return
        if stamp != self._stamp:
            self._driven += self._is_moving * min(abs(stamp - self._stamp), _STALE)
            self._stamp, self._advanced = stamp, time.monotonic()
        is_live = time.monotonic() - self._advanced < _STALE
        if not (is_live and lit and odometry and stamp - lit.stamp < _STALE):
            self.halt()
            return
        self._lit_since = stamp if self._lit_since is None else min(self._lit_since, stamp)
        if stamp - self._lit_since < _AT_REST or not self._has_a_base():
            return
        if self._start is None:
            self._start = odometry
            self._node.get_logger().info(f"driving up to {self._metres:g} m, to find the heading")
        assert lit.position is not None
        if obstacle := self._obstacle(lit.position, math.dist(odometry[:2], self._start[:2])):
            self.end()
            self._warn(
                "first_drive",
                f"first_drive has ended with no heading, since {obstacle}. Drive the robot on, "
                "or send initialpose",
            )
        else:
            self._send(math.copysign(_SPEED, self._metres))

    def halt(self) -> None:
        if self._is_moving:
            self._send(0.0)

    def end(self) -> None:
        self.halt()
        self._is_over = True

    def _obstacle(self, place: Array, way: float) -> str:
        if way >= abs(self._metres):
            return f"its {abs(self._metres):g} m were not enough"
        if self._driven > 1.2 * way / _SPEED + _SPARE_TIME:
            return "odometry shows that the robot is not moving as told"
        if self._plan is not None:
            # With no heading, any wall may be the one ahead: only coming nearer shows it.
            room = _RADII[self._plan.in_wall(place[:2] + _RINGS).any(axis=1)].min(initial=np.inf)
            self._most_room = max(self._most_room, min(room, _CLEARANCE + _NEARER))
            if room <= max(self._most_room - _NEARER, 0.0):
                return "a wall has come near"
        return ""

    def _has_a_base(self) -> bool:
        """Whether something takes `cmd_vel`. That tells which of the two types it wants."""
        if self._commands is None:
            topic = self._node.resolve_topic_name("cmd_vel")
            takers = self._node.get_subscriptions_info_by_topic(topic)
            if not takers:
                self._warn("cmd_vel", f"first_drive waits, since no node subscribes to {topic}")
                return False
            stamped = any(taker.topic_type.endswith("TwistStamped") for taker in takers)
            self._commands = publisher(self._node, TwistStamped if stamped else Twist, "cmd_vel")
        return bool(self._commands.get_subscription_count())

    def _send(self, speed: float) -> None:
        command = self._commands.msg_type()
        if isinstance(command, TwistStamped):
            command.header.stamp = self._node.get_clock().now().to_msg()
        getattr(command, "twist", command).linear.x = speed
        self._commands.publish(command)
        self._is_moving = bool(speed)
