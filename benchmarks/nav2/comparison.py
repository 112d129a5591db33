"""AMCL alone, the light alone, and both, on one drive. It steers by the truth, not by any of them.

All start at the true pose. After some errands, the robot is carried off several times. Poses are
scored as they are published. Through map→odom, Nav2 would get each change a second later.
"""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped, Twist

from benchmarks.report import Report
from benchmarks.ros_harness import executable
from vlc_localization.model.frame import Odometry as Pose
from vlc_localization.model.odometry import composed, relative
from vlc_localization.model.planar_pose import PlanarPose
from vlc_localization.model.protection import AlertGate
from vlc_localization.model.types import Array
from vlc_localization.ros.conversions import planar_pose_message, planar_pose_of
from vlc_localization.ros.topics import LATCHED
from vlc_localization.simulation.free_space import FreeSpace
from vlc_localization.simulation.obstacles import Obstacles

from .buildings import write_aisles, write_corridor, write_rooms
from .errors import PoseErrors
from .outcome import Outcome
from .picture import draw_comparison
from .robot import FOLDER, SEED, Robot, domain, rows_of

_BUILDINGS = {"rooms": write_rooms, "corridor": write_corridor, "aisles": write_aisles}
# Each AMCL by its namespace. The supervisor watches the last. The recovery rates are those that
# AMCL's documentation suggests.
_AMCLS = {
    "defaults": {},
    "recovery": {"recovery_alpha_slow": 0.001, "recovery_alpha_fast": 0.1},
    "": {},
}
_ERRANDS, _AFTER_A_CARRY, _AFTER_A_RESET = 180.0, 40.0, 10.0  # s
_CARRIES = 6
_SHORTEST_WAY = 4.0  # m, of a carry and of an errand
_SPEED, _TURN_RATE = 0.5, 1.0  # m/s and rad/s
_CLEARANCE = 0.5  # m
_PEOPLE, _LEGS = 6, 0.15  # how many, and their radius at the lidar's height in m


class _Driver:
    """Drives from one random place to the next."""

    def __init__(self, robot: Robot) -> None:
        assert robot.site.floor_plan is not None
        self._robot, self._random = robot, np.random.default_rng([SEED, 10])
        self._space = FreeSpace(robot.site.floor_plan, robot.site.bounds[:, :2], _CLEARANCE)
        self._commands = robot.ros.node.create_publisher(Twist, "cmd_vel", 1)
        self._corners: list[Array] = []

    def pose_away_from(self, pose: Pose) -> Pose:
        nodes = self._space.nodes
        far = nodes[np.hypot(*(nodes - pose[:2]).T) > _SHORTEST_WAY]
        return Pose(*self._random.choice(far).tolist(), self._random.uniform(-math.pi, math.pi))

    def carry_off(self) -> None:
        self._robot.carry_to(self.pose_away_from(self._robot.truth))
        self._corners.clear()

    def drive(self, seconds: float) -> None:
        end = self._robot.now + seconds
        while self._robot.now < end:
            self._commands.publish(self._command(self._robot.truth))
            self._robot.ros.spin(0.1)

    def _command(self, truth: Pose) -> Twist:
        if self._corners and math.dist(self._corners[0], truth[:2]) < 0.2:
            del self._corners[0]
        if not self._corners:
            ends = np.array([truth[:2], self.pose_away_from(truth)[:2]])
            self._corners = list(self._space.through(ends)[1:])
        ahead, left, _ = relative(truth, Pose(*self._corners[0], 0.0))
        bearing = math.atan2(left, ahead)
        command = Twist()
        command.linear.x = _SPEED * max(1 - abs(bearing), 0.0)
        command.angular.z = float(np.clip(2 * bearing, -_TURN_RATE, _TURN_RATE))
        return command


def _start_amcls(robot: Robot, start: Pose) -> None:
    """None sends map→odom, since they share the robot's TF."""

    def run(package: str, program: str, namespace: str = "", **parameters: object) -> None:
        flags = [word for key, value in parameters.items() for word in ("-p", f"{key}:={value}")]
        robot.ros.run(
            executable(package, program), "--ros-args", "-r", f"__ns:=/{namespace}", *flags
        )

    run("nav2_map_server", "map_server", yaml_filename=robot.write_map())
    shared = {"scan_topic": "/scan", "map_topic": "/map", "tf_broadcast": False}
    for namespace, own in _AMCLS.items():
        run("nav2_amcl", "amcl", namespace, **shared, **_initial_pose(start), **own)
    names = ["map_server", *(f"{namespace}/amcl".lstrip("/") for namespace in _AMCLS)]
    run(
        "nav2_lifecycle_manager",
        "lifecycle_manager",
        node_names=names,
        autostart=True,
        bond_timeout=0.0,
    )


def _initial_pose(start: Pose) -> dict[str, object]:
    """AMCL and the localizer take the same parameters."""
    keys = {f"initial_pose.{name}": value for name, value in start._asdict().items()}
    return {"set_initial_pose": True, **keys}


def _of_amcl(messages: list[Any], odometry: Array) -> Array:
    """Rows (N, 4) of its last pose plus the odometry since."""
    poses, rows = rows_of(messages), []
    odometry_then = odometry[
        odometry[:, 0].searchsorted(poses[:, 0] - 1e-3).clip(max=len(odometry) - 1)
    ]
    for stamp, *wheels in odometry[odometry[:, 0] >= poses[0, 0]]:
        last = poses[:, 0].searchsorted(stamp, side="right") - 1
        since = relative(Pose(*odometry_then[last, 1:]), Pose(*wheels))
        rows.append((stamp, *composed(Pose(*poses[last, 1:]), since)))
    return np.array(rows)


def _of_light(messages: list[Any]) -> Array:
    """Rows (N, 4) of the poses that are within the alert limits."""
    gate, poses = AlertGate(), filter(None, map(planar_pose_of, messages))
    return np.array([(x.stamp, *x.mean) for x in poses if gate.take(x.stamp, x.levels)])


def _drive(name: str, write_site: Callable[[Path], None]) -> Outcome:
    kind = PoseWithCovarianceStamped
    with domain(name) as ros:
        start = Pose(1.0, 1.0, 0.0)
        robot = Robot(ros, "", write_site, obstacles=_PEOPLE, **_initial_pose(start))
        driver = _Driver(robot)
        robot.switch_on(start)
        people = Obstacles(robot.site.bounds, _PEOPLE, 1.8, np.random.default_rng([SEED, 11]))
        robot.add_lidar(lambda: _legs(people, robot))
        amcls = [ros.listen(kind, f"{each}/amcl_pose", LATCHED) for each in _AMCLS]
        ours, seeds = ros.listen(kind, "vlc/tracked_pose"), ros.listen(kind, "initialpose")
        resets = [
            ros.node.create_publisher(kind, f"{each}/initialpose", 1) for each in _AMCLS if each
        ]
        _start_amcls(robot, start)
        ros.until(lambda: all(amcls), "AMCL")
        robot.launch("amcl")
        ros.until(lambda: len(ours) > 40, "the localizer")

        began, carries = robot.now, []
        driver.drive(_ERRANDS)
        for _ in range(_CARRIES):
            driver.carry_off()
            carries.append(robot.now)
            driver.drive(_AFTER_A_CARRY)
            # As a person would, so that an AMCL that stayed lost starts the next carry afresh.
            for publisher in resets:
                publisher.publish(_given(robot))
            driver.drive(_AFTER_A_RESET)

        truths, odometry = rows_of(robot.truths), rows_of(robot.odometry)
        defaults, recovery, both = (_of_amcl(messages, odometry) for messages in amcls)
        poses = {
            "AMCL": defaults,
            "AMCL with recovery": recovery,
            "the light": _of_light(ours),
            "both": both,
        }
        errors = {
            label: PoseErrors.of(rows, truths).between(began) for label, rows in poses.items()
        }
        return Outcome(
            errors, carries, _AFTER_A_CARRY, rows_of(seeds)[:, 0] if seeds else [], robot.path
        )


def _legs(people: Obstacles, robot: Robot) -> Array:
    """The simulated people walk through the robot, so any who would touch it are left out."""
    centres = people.centres(robot.now)
    is_clear = np.hypot(*(centres - robot.truth[:2]).T) > _CLEARANCE
    return np.insert(centres[is_clear], 2, _LEGS, axis=1)


def _given(robot: Robot) -> PoseWithCovarianceStamped:
    pose = PlanarPose(robot.now, *robot.truth, np.diag([0.01, 0.01, 0.003]))
    return planar_pose_message(pose, robot.truths[-1].header)


def _compare(report: Report, name: str) -> None:
    outcome = _drive(name, _BUILDINGS[name])
    outcome.save(FOLDER / f"{name}.pickle")
    for label in outcome.errors:
        report.row(f"{name}, {label}", outcome.summary(label))
    early = sum(stamp < outcome.carries[0] for stamp in outcome.rescues)
    report.row(
        f"{name}, rescues", f"{early} on the errands, and {len(outcome.rescues) - early} later"
    )


def in_rooms(report: Report) -> None:
    _compare(report, "rooms")


def in_corridor(report: Report) -> None:
    _compare(report, "corridor")


def in_aisles(report: Report) -> None:
    _compare(report, "aisles")


def picture(_: Report) -> None:
    """Of the last three parts, which may have run apart."""
    outcomes = {name: Outcome.load(FOLDER / f"{name}.pickle") for name in _BUILDINGS}
    draw_comparison(FOLDER / "comparison.png", outcomes)
