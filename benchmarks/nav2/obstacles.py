"""Robots in namespaces that steer by the localizer, and have a lidar only to see obstacles."""

from pathlib import Path

import numpy as np

from benchmarks.report import Report
from vlc_localization.model.frame import Odometry as Pose
from vlc_localization.model.types import Array

from .alone import FIRST_DRIVE
from .buildings import poses_in
from .robot import SEED, domain, rows_of
from .stack import RADIUS, Stack, report_goals

_PARAMETERS = Path(__file__).with_name("lidar.yaml")
_RATE = 10.0  # Hz, at which two robots fit on two cores
_POST_RADIUS = 0.1  # m
_BLOCKED_FOR = 6.0  # s
_STOPPED = 0.05  # m/s


class _Barrier:
    """A row of posts across the hall, which can be put in a robot's way."""

    def __init__(self, robot: Stack) -> None:
        self._robot = robot
        self.lift()

    def lift(self) -> None:
        self.posts = np.zeros((0, 3))

    def drop(self, gap: float) -> None:
        """This many metres ahead of the robot's rim."""
        x, _, yaw = self._robot.truth
        x += np.sign(np.cos(yaw)) * (RADIUS + gap + _POST_RADIUS)
        self.posts = np.array([(x, y, _POST_RADIUS) for y in np.arange(0.1, 2.6, 0.15)])
        self._dropped_at = self._robot.now

    def report_stop(self, report: Report, what: str) -> None:
        rows = rows_of(self._robot.truths)
        rows = rows[rows[:, 0] > self._dropped_at]
        stamps, places = rows[:, 0], rows[:, 1:3]
        to_posts = np.linalg.norm(places[:, None] - self.posts[:, :2], axis=2).min()
        gap = to_posts - _POST_RADIUS - RADIUS
        speeds = np.hypot(*np.diff(places, axis=0).T) / np.diff(stamps)
        result = (
            f"slows from {speeds.max():.2f} to {speeds.min():.2f} m/s, {100 * gap:.0f} cm clear"
        )
        has_stopped = speeds[speeds.argmax() :].min() < _STOPPED < speeds.max()
        report.row(what, result, "stops, no collision", has_stopped and gap > 0)


def two_robots(report: Report) -> None:
    """They drive down the hall toward each other, are barred, and go on to three more goals."""
    starts = Pose(1.0, 1.3, 0.0), Pose(12.0, 1.3, np.pi)
    tours = (
        [Pose(5.5, 1.3, 0.0), *poses_in([SEED, 3], "west", "middle", "west")],
        [Pose(7.5, 1.3, np.pi), *poses_in([SEED, 4], "east", "hall", "middle")],
    )
    with domain("two_robots") as ros:
        robots = [Stack(ros, f"r{number}", seed=SEED + number, rate=_RATE) for number in (1, 2)]
        barriers = [_Barrier(robot) for robot in robots]
        for robot, start in zip(robots, starts, strict=True):
            robot.switch_on(start)
        for robot, other, start in zip(robots, robots[::-1], starts, strict=True):

            def obstacles(other: Stack = other) -> Array:
                return np.vstack([(*other.truth[:2], RADIUS), *(x.posts for x in barriers)])

            robot.add_lidar(obstacles)
            robot.start_nav2(start, params_file=_PARAMETERS)
            robot.await_nav2()

        for robot, tour in zip(robots, tours, strict=True):
            robot.send(tour[0])
        ros.spin(3.0)
        for barrier in barriers:
            barrier.drop(0.6)
        ros.spin(_BLOCKED_FOR)
        for robot, barrier in zip(robots, barriers, strict=True):
            barrier.report_stop(report, f"{robot.namespace} is barred")
            barrier.lift()

        arrivals = []
        for goals in zip(*tours, strict=True):
            results = [robot.send(goal) for robot, goal in zip(robots, goals, strict=True)]
            arrivals.append(list(map(Stack.arrival, robots, results, goals)))
        for robot, own in zip(robots, zip(*arrivals, strict=True), strict=True):
            report_goals(report, robot.namespace, robot, list(own))
        first, second = (rows_of(robot.truths) for robot in robots)
        second_then = [np.interp(first[:, 0], second[:, 0], second[:, axis]) for axis in (1, 2)]
        gap = np.hypot(*(first[:, 1:3].T - second_then)).min() - 2 * RADIUS
        report.row("between the two", f"{100 * gap:.0f} cm at least", "no collision", gap > 0)


def barred_first_drive(report: Report) -> None:
    with domain("barred_first_drive") as ros:
        robot = Stack(ros, "r1")
        barrier = _Barrier(robot)
        robot.switch_on(Pose(3.0, 1.3, 0.0))
        barrier.drop(0.1)
        robot.add_lidar(lambda: barrier.posts)
        robot.start_nav2(first_drive=FIRST_DRIVE, params_file=_PARAMETERS)
        robot.wait(lambda: robot.commands, "the first drive")
        ros.spin(2 * _BLOCKED_FOR)
        barrier.report_stop(report, "the first drive is barred")
