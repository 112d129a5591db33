"""Nav2 steers by the localizer alone."""

import signal
import sys
import time

import numpy as np
from geometry_msgs.msg import Twist

from benchmarks.report import Report
from benchmarks.rooms import ROOT
from vlc_localization.model.frame import Odometry as Pose

from .buildings import TOUR, poses_in
from .picture import draw_drive
from .robot import FOLDER, PATIENCE, SEED, domain, rows_of
from .stack import Stack, report_goals, stack

FIRST_DRIVE = 10.0  # m
_LIGHT_TIMEOUT, _STOP = 10.0, 2.5  # s; the last is `transform_tolerance`, and time to brake
_DUSK = 60.0  # s after the simulator's start


def _start(robot: Stack, start: Pose, **arguments: object) -> None:
    robot.switch_on(start)
    robot.start_nav2(start, **arguments)
    robot.await_nav2()


def _report_transform(report: Report, robot: Stack, since: float) -> None:
    errors = robot.errors().between(since)
    hazardous, missing = errors.seconds(errors.is_hazardous), errors.seconds(errors.is_missing)
    result = (
        f"at worst {100 * np.nanmax(errors.metres):.0f} cm and {np.nanmax(errors.degrees):.1f}° "
        f"off, and missing for {missing:.1f} s of {np.ptp(errors.stamps):.0f} s"
    )
    report.row("its map→odom", result, "never past the alert limits", not hazardous)


def goals(report: Report) -> None:
    start, *goals = poses_in([SEED, 0], "west", *TOUR)
    with stack("goals") as robot:
        _start(robot, start)
        since = robot.now
        report_goals(report, "goals", robot, [robot.go_to(goal) for goal in goals], 0.05, 3.0)
        _report_transform(report, robot, since)
        draw_drive(FOLDER / "goals.png", robot, goals)


def dimmed(report: Report, tours: int = 1) -> None:
    """Among six people, with the lamps halved."""
    start, *goals = poses_in([SEED, 0], "west", *TOUR * tours)
    with stack(f"dimmed_{tours}", dimmed_to=0.5, fault_time=150.0, obstacles=6) as robot:
        _start(robot, start)
        since = robot.now
        arrivals = [robot.go_to(goal) for goal in goals]
        report_goals(report, "dimmed", robot, arrivals[: len(TOUR)], 0.10)
        if tours > 1:
            report_goals(report, "dimmed, in all", robot, arrivals, may_miss=1)
        _report_transform(report, robot, since)


def thirty(report: Report) -> None:
    dimmed(report, tours=3)


def parked(report: Report) -> None:
    """The state file is that of the run with no start."""
    start, first, second, third = poses_in([SEED, 1], "east", "hall", "middle", "east")
    state = FOLDER / "parked" / "state.json"
    state.unlink(missing_ok=True)
    with stack("parked") as robot:
        robot.switch_on(start)
        robot.start_nav2(first_drive=FIRST_DRIVE, state_file=state)
        robot.await_nav2()
        what = f"parked, with no start ({robot.driven(0.0):.1f} m)"
        report_goals(report, what, robot, [robot.go_to(first)])

        robot.nav2.stop()
        robot.start_nav2(state_file=state)
        robot.await_nav2()
        report_goals(report, "parked, with a state file", robot, [robot.go_to(second)])

        robot.nav2.stop()
        robot.start_nav2(robot.truth)
        robot.await_nav2()
        report_goals(report, "parked, with a start", robot, [robot.go_to(third)])


def carried(report: Report) -> None:
    start, first, put, second, put_again, third = poses_in(
        [SEED, 2], "hall", "middle", "east", "hall", "west", "middle"
    )
    with stack("carried") as robot:
        _start(robot, start, first_drive=FIRST_DRIVE)
        robot.go_to(first)
        for what, place, goal in ("at rest", put, second), ("under way", put_again, third):
            if what == "under way":
                robot.send(first)
                robot.ros.spin(4.0)
            robot.carry_to(place)
            since = robot.now
            robot.await_pose()
            seconds = robot.now - since
            report_goals(report, f"carried {what} ({seconds:.0f} s)", robot, [robot.go_to(goal)])
            _report_transform(report, robot, since + _STOP)


def _stops(report: Report, what: str, robot: Stack, fault: float, within: float) -> None:
    """It is watched for long enough that Nav2's recoveries would show."""
    robot.ros.spin(fault + within + 20 - time.time())
    rows = rows_of(robot.truths)
    rows = rows[rows[:, 0] > fault]
    steps = np.abs(np.diff(rows[:, 1:], axis=0))
    seconds = rows[1:, 0][steps.max(axis=1) > 1e-6].max(initial=fault) - fault
    last = robot.commands[-1]
    result = (
        f"stops after {seconds:.1f} s and {np.hypot(*steps.T[:2]).sum():.2f} m; "
        f"the last command is {last.linear.x:.2f} m/s"
    )
    met = 0 < seconds <= within and last == Twist() and robot.clearance() > 0
    report.row(what, result, f"told to stop, ≤ {within:g} s", met)


def dark(report: Report) -> None:
    start, goal = Pose(1.0, 7.0, 0.0), Pose(12.0, 7.0, 0.0)
    with stack("dark", dimmed_to=0.0, fault_time=_DUSK) as robot:
        _start(robot, start, light_timeout=_LIGHT_TIMEOUT)
        dusk = robot.switched_on_at + _DUSK
        robot.ros.spin(dusk - 12 - time.time())
        result = robot.send(goal)
        _stops(report, "the light is lost", robot, dusk, _LIGHT_TIMEOUT + _STOP)
        report.row("its goal", f"fails with the code {result.result().result.error_code}")


def dead(report: Report) -> None:
    start, goal = Pose(1.0, 1.3, 0.0), Pose(12.0, 1.3, 0.0)
    for what, number in ("is killed", signal.SIGKILL), ("hangs", signal.SIGSTOP):
        with stack(what.split()[-1]) as robot:
            _start(robot, start)
            robot.send(goal)
            robot.ros.spin(5.0)
            _stops(report, f"the localizer {what}", robot, robot.signal_localizer(number), _STOP)
            if number == signal.SIGSTOP:
                robot.signal_localizer(signal.SIGCONT)
            else:
                robot.wait(lambda robot=robot: robot.nav2.popen.poll() is not None, "the end")


def basic_navigator(report: Report) -> None:
    """The manual's own commands and script."""
    launch = "ros2", "launch", "vlc_localization"
    with domain("basic_navigator") as ros:
        ros.run(
            *launch, "simulation.launch.xml", "site:=rooms", "motion:=cmd_vel", "localizer:=false"
        )
        ros.run(*launch, "nav2.launch.xml", "site:=rooms", f"first_drive:={FIRST_DRIVE}")
        script = ros.run(sys.executable, ROOT / "examples" / "send_goal.py", 11.0, 5.0)
        ros.until(lambda: script.popen.poll() is not None, "the script's end", PATIENCE)
        result = script.output.split()[-1]
        report.row("BasicNavigator", result, "succeeds", result.endswith("SUCCEEDED"))


def gazebo(report: Report) -> None:
    start, goals = Pose(6.5, 4.0, 0.0), poses_in([SEED, 0], "west", *TOUR)[1:]
    with stack("gazebo") as robot:
        robot.launch("gazebo", headless="true", localizer="false")
        robot.start_nav2(start, use_sim_time="true")
        robot.await_nav2()
        report_goals(report, "gazebo", robot, [robot.go_to(goal) for goal in goals], 0.05, 3.0)
        draw_drive(FOLDER / "gazebo.png", robot, goals)
