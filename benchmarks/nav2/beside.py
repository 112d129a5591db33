"""Stock Nav2 steers by AMCL, with amcl.launch.xml beside it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped

from benchmarks.report import Report
from vlc_localization.model.frame import Odometry as Pose

from .buildings import TOUR, poses_in
from .robot import SEED
from .stack import Stack, report_goals, stack

_IN_TIME, _IN_METRES = 5.0, 1.0  # s and m, within which AMCL should be right


@contextmanager
def _started(name: str, start: Pose) -> Iterator[tuple[Stack, list[Any]]]:
    """With no initial pose. The list fills with what is sent on `initialpose`."""
    with stack(name) as robot:
        seeds = robot.ros.listen(PoseWithCovarianceStamped, "initialpose")
        robot.switch_on(start)
        robot.add_lidar()
        robot.start_stock_nav2()
        robot.wait(lambda: "Please set the initial pose" in robot.nav2.output, "AMCL")
        robot.launch("amcl")
        yield robot, seeds


def _recovery(robot: Stack, since: float) -> tuple[float, float]:
    """The seconds and the metres of driving until AMCL was right."""
    then = robot.errors().between(since).recovered_at()
    return then - since, robot.driven(since, then)


def rescues(report: Report) -> None:
    """Each goal is sent 5 s after the robot was put down, whether AMCL is right or not."""
    start, first = poses_in([SEED, 5], "west", "hall")
    with _started("rescues", start) as (robot, seeds):
        ours = robot.ros.listen(PoseWithCovarianceStamped, "vlc/tracked_pose")
        robot.ros.until(lambda: ours, "the localizer's start")
        since = robot.now
        robot.await_nav2()
        report_goals(report, "the goal after the start", robot, [robot.go_to(first)])
        _report_recoveries(report, "a start with no pose", [_recovery(robot, since)])

        recoveries, arrivals, room = [], [], "hall"
        rooms = ("hall", "west", "middle", "east")
        random = np.random.default_rng([SEED, 7])
        for number in range(10):
            put_in = random.choice([each for each in rooms if each != room])
            room = random.choice([each for each in rooms if each != put_in])
            place, goal = poses_in([SEED, 8, number], put_in, room)
            robot.carry_to(place)
            since = robot.now
            robot.ros.spin(_IN_TIME)
            arrivals.append(robot.go_to(goal))
            recoveries.append(_recovery(robot, since))
        _report_recoveries(report, "ten carries", recoveries)
        report_goals(report, "the goals after them", robot, arrivals)
        report.row("poses sent to AMCL", str(len(seeds)))


def _report_recoveries(report: Report, what: str, recoveries: list[tuple[float, float]]) -> None:
    each = ", ".join(f"{seconds:.1f} s and {metres:.1f} m" for seconds, metres in recoveries)
    seconds, metres = np.max(recoveries, axis=0)
    target = f"≤ {_IN_TIME:g} s and {_IN_METRES:g} m"
    report.row(what, f"right after {each}", target, seconds <= _IN_TIME and metres <= _IN_METRES)


def undisturbed(report: Report) -> None:
    start, *goals = poses_in([SEED, 9], "west", *TOUR * 3)
    with _started("undisturbed", start) as (robot, seeds):
        robot.await_nav2()
        report_goals(report, "by AMCL", robot, [robot.go_to(goal) for goal in goals])
        later = len(seeds) - 1
        report.row("poses sent to AMCL after its first", str(later), "none", not later)
