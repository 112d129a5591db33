"""Nav2 on a simulated robot: its goals, and the pose that it steers by."""

import math
import os
import re
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import yaml
from action_msgs.msg import GoalStatus
from ament_index_python import get_package_share_path
from nav2_msgs.action import NavigateToPose
from rclpy.time import Time
from tf2_msgs.msg import TFMessage
from tf2_ros import Buffer, TransformException

from benchmarks.report import Report
from vlc_localization.model.frame import Odometry as Pose
from vlc_localization.model.rotations import rpy_from_rotation
from vlc_localization.streams.messages import rotation_of, seconds_of

from .errors import PoseErrors
from .robot import PATIENCE, Robot, domain, message_of, rows_of

RADIUS = 0.27  # m, as in config/nav2/params.yaml
_STOCK_RADIUS = 0.22  # m, as in Nav2's own nav2_params.yaml
_SERVER_TIMEOUT = 500  # ms
_ACTIVE = re.compile("lifecycle_manager_navigation.*Managed nodes are active")


class Arrival(NamedTuple):
    """How a goal ended, and the error of the pose then."""

    is_reached: bool
    error: float  # m
    heading_error_deg: float


class Stack(Robot):
    def __init__(self, *arguments: Any, **keys: Any) -> None:
        super().__init__(*arguments, **keys)
        self.radius = RADIUS
        self.poses: list[tuple[float, ...]] = []  # the stamp, x, y and yaw, as tf2 gives them
        self._transforms = Buffer()
        node = self.ros.node
        node.create_subscription(TFMessage, self.topic("tf"), self._on_transforms, 100)
        # An ActionClient would also take the feedback, which at 100 Hz costs a tenth of a core.
        action, services = self.topic("navigate_to_pose/_action"), NavigateToPose.Impl
        self._goals = node.create_client(services.SendGoalService, f"{action}/send_goal")
        self._results = node.create_client(services.GetResultService, f"{action}/get_result")

    def start_nav2(self, start: Pose | None = None, **arguments: object) -> None:
        """With the localizer in AMCL's place."""
        if start:
            arguments |= {"set_initial_pose": "true", **start._asdict()}
        self.nav2 = self.launch("nav2", **arguments)

    def start_stock_nav2(self) -> None:
        """With AMCL. Only one timeout is changed, at which goals fail on a busy computer."""
        stock = get_package_share_path("nav2_bringup") / "params" / "nav2_params.yaml"
        parameters = yaml.safe_load(stock.read_text())
        parameters["bt_navigator"]["ros__parameters"]["default_server_timeout"] = _SERVER_TIMEOUT
        path = self.ros.folder / "nav2_params.yaml"
        path.write_text(yaml.safe_dump(parameters))
        arguments = f"map:={self.write_map()}", f"params_file:={path}"
        self.radius = _STOCK_RADIUS
        self.nav2 = self.ros.run("ros2", "launch", "nav2_bringup", "bringup_launch.py", *arguments)

    def await_nav2(self) -> None:
        self.wait(lambda: _ACTIVE.search(self.nav2.output), "Nav2")

    def await_pose(self) -> None:
        """Wait until map→odom has come for a second, after any that was sent ahead has run out."""
        self.ros.spin(2.0)
        count = len(self.poses)
        self.wait(lambda: len(self.poses) > count + 20, "map→odom")

    def send(self, goal: Pose) -> Any:
        """The future of its result."""
        clients = self._goals, self._results
        self.ros.until(lambda: all(each.service_is_ready() for each in clients), "the navigator")
        request = self._goals.srv_type.Request(goal=NavigateToPose.Goal(pose=message_of(goal)))
        request.goal_id.uuid = list(uuid.uuid4().bytes)
        self.ros.until(self._goals.call_async(request).done, "the goal's acceptance")
        return self._results.call_async(self._results.srv_type.Request(goal_id=request.goal_id))

    def go_to(self, goal: Pose) -> Arrival:
        return self.arrival(self.send(goal), goal)

    def arrival(self, result: Any, goal: Pose) -> Arrival:
        self.ros.until(result.done, "the goal's end", 2 * PATIENCE)
        self.ros.spin(1.0)
        errors = PoseErrors.of(np.array(self.poses[-20:]), rows_of(self.truths[-10:]))
        # Nav2 judges by its pose, so the truth is checked too. Its own tolerance is 0.25 m.
        reached = result.result().status == GoalStatus.STATUS_SUCCEEDED
        reached &= math.dist(self.truth[:2], goal[:2]) < 0.4
        return Arrival(reached, errors.metres[-1], errors.degrees[-1])

    def errors(self) -> PoseErrors:
        return PoseErrors.of(np.array(self.poses), rows_of(self.truths))

    def signal_localizer(self, number: int) -> float:
        """Send it a signal, and return the time of that."""
        os.kill(int(re.findall(r"\[localizer-\d+\].* pid \[(\d+)", self.nav2.output)[0]), number)
        return time.time()

    def clearance(self) -> float:
        """The least gap so far between the robot's rim and a wall, m."""
        return self.least_to_walls() - self.radius

    def _on_transforms(self, message: TFMessage) -> None:
        for transform in message.transforms:
            self._transforms.set_transform(transform, "probe")
        if message.transforms[0].header.frame_id == "map":
            return
        try:
            found = self._transforms.lookup_transform(
                "map", "base_link", Time.from_msg(message.transforms[0].header.stamp)
            )
        except TransformException:
            return
        place = found.transform.translation
        yaw = rpy_from_rotation(rotation_of(found.transform.rotation))[2]
        self.poses.append((seconds_of(found.header.stamp), place.x, place.y, yaw))


@contextmanager
def stack(name: str, **keys: object) -> Iterator[Stack]:
    """One robot in `rooms`. `keys` are the simulator's."""
    with domain(name) as ros:
        yield Stack(ros, **keys)


def report_goals(
    report: Report,
    what: str,
    robot: Stack,
    arrivals: list[Arrival],
    max_error: float = math.inf,
    max_turn_deg: float = math.inf,
    may_miss: int = 0,
) -> None:
    reached, error, turn = np.array(arrivals).T
    clearance = robot.clearance()
    result = (
        f"{reached.sum():.0f} of {len(reached)} reached, {100 * clearance:.0f} cm clear of walls; "
        f"median {100 * np.median(error):.1f} cm and {np.median(turn):.1f}°, "
        f"worst {100 * error.max():.1f} cm and {turn.max():.1f}°"
    )
    needed = len(reached) - may_miss
    target = f"{needed} reached, no collision"
    target += f", ≤ {100 * max_error:.0f} cm" * (max_error < math.inf)
    target += f" and {max_turn_deg:g}°" * (max_turn_deg < math.inf)
    is_near = error.max() <= max_error and turn.max() <= max_turn_deg
    report.row(what, result, target, reached.sum() >= needed and clearance > 0 and is_near)
