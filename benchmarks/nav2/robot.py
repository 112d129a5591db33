"""A simulated robot that takes velocity commands, started as the manual says, and its logs."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from geometry_msgs.msg import PoseStamped, Twist
from nav_msgs.msg import Odometry as OdometryMessage
from scipy import ndimage
from sensor_msgs.msg import LaserScan
from tf2_msgs.msg import TFMessage

from benchmarks import lidar
from benchmarks.driven import SLIPPING, to_walls
from benchmarks.report import seed_and_parts
from benchmarks.rooms import ROOT
from benchmarks.ros_harness import PROFILE_VARIABLES, Process, Ros
from vlc_localization import load_site
from vlc_localization.formats.sites.occupancy_map import write_floor_plan
from vlc_localization.model.building.floor_plan import FREE, UNKNOWN
from vlc_localization.model.frame import Odometry as Pose
from vlc_localization.model.types import Array
from vlc_localization.ros.conversions import set_xyz, time_message, transform_message
from vlc_localization.ros.quaternions import quaternion
from vlc_localization.ros.topics import STATIC_TF
from vlc_localization.streams.messages import pose_of, seconds_of

from .buildings import write_rooms

SEED = seed_and_parts()[0]
FOLDER = ROOT / "build" / "nav2" / str(SEED)
PATIENCE = 120.0  # s

_FRAMES_PER_SCAN = 2
_LIDAR_HEIGHT = 0.25  # m


def rows_of(messages: list[Any]) -> Array:
    """The stamp, x, y and yaw (N, 4) of each."""
    return np.array([(seconds_of(x.header.stamp), *np.delete(pose_of(x)[0], 2)) for x in messages])


def message_of(pose: Pose) -> PoseStamped:
    message = PoseStamped()
    message.header.frame_id = "map"
    message.pose.orientation = quaternion(0.0, 0.0, pose.yaw)
    set_xyz(message.pose.position, (pose.x, pose.y, 0.0))
    return message


@contextmanager
def domain(name: str) -> Iterator[Ros]:
    """The processes' logs stay in the folder of this name."""
    (FOLDER / name).mkdir(parents=True, exist_ok=True)
    os.environ |= {"GZ_IP": "127.0.0.1", "GZ_PARTITION": f"vlc_nav2_{os.getpid()}"}
    for variable in PROFILE_VARIABLES:  # fast discovery is costly among Nav2's many processes
        os.environ.pop(variable, None)
    ros = Ros(FOLDER / name)
    try:
        yield ros
    finally:
        ros.close()


class Robot:
    def __init__(
        self,
        ros: Ros,
        namespace: str = "",
        write_site: Callable[[Path], None] = write_rooms,
        **keys: object,
    ) -> None:
        """`keys` are added to the site file, which the simulator and the localizer both read."""
        self.ros, self.namespace = ros, namespace
        self.path = ros.folder / f"site{namespace}.yaml"
        write_site(self.path)
        self.site = load_site(self.path)
        lines = yaml.dump({"seed": SEED, **SLIPPING, **keys}).splitlines()
        with self.path.open("a") as file:
            file.writelines(f"    {line}\n" for line in lines)
        self.truths = ros.listen(PoseStamped, self.topic("vlc/ground_truth"))
        self.odometry = ros.listen(OdometryMessage, self.topic("odom"))
        self.commands = ros.listen(Twist, self.topic("cmd_vel"))
        self._carries: Any = None

    def topic(self, name: str) -> str:
        return f"{self.namespace}/{name}".lstrip("/")

    def launch(self, name: str, **arguments: object) -> Process:
        arguments["site"] = self.path
        if self.namespace:
            arguments["namespace"] = self.namespace
        given = (f"{key}:={value}" for key, value in arguments.items())
        return self.ros.run("ros2", "launch", "vlc_localization", f"{name}.launch.xml", *given)

    def write_map(self) -> Path:
        """With only the walls' surfaces, as from SLAM. To AMCL, any ray into a solid wall fits."""
        plan = self.site.floor_plan
        assert plan is not None
        is_seen = ndimage.binary_dilation(plan.cells == FREE, np.ones((3, 3)))
        surfaces = replace(plan, cells=np.where(is_seen, plan.cells, UNKNOWN).astype(np.int8))
        write_floor_plan(path := self.ros.folder / "map.yaml", surfaces)
        return path

    def switch_on(self, pose: Pose) -> None:
        self.launch("simulation", motion="cmd_vel", localizer="false")
        self.carry_to(pose)
        self.switched_on_at = seconds_of(self.truths[0].header.stamp)
        for record in self.truths, self.odometry:
            del record[:-1]

    def carry_to(self, pose: Pose) -> None:
        self._carries = self._carries or self.ros.publisher(PoseStamped, self.topic("vlc/carry_to"))
        self._carries.publish(message_of(pose))
        self.ros.until(lambda: self.truths and math.dist(self.truth[:2], pose[:2]) < 0.1, "a move")

    def add_lidar(self, cylinders: Callable[[], Array] = lambda: np.zeros((0, 3))) -> None:
        """It sees the floor plan, and what `cylinders` gives: x, y and radius (N, 3)."""
        assert self.site.floor_plan is not None
        node, rays = self.ros.node, lidar.Lidar(self.site.floor_plan, SEED)
        scans = node.create_publisher(LaserScan, self.topic("scan"), 5)
        links = [
            transform_message(time_message(0.0), "base_link", name, (0.0, 0.0, z), (0.0,) * 3)
            for name, z in (("base_footprint", 0.0), ("base_scan", _LIDAR_HEIGHT))
        ]
        self._mounts = node.create_publisher(TFMessage, self.topic("tf_static"), STATIC_TF)
        self._mounts.publish(TFMessage(transforms=[link.transforms[0] for link in links]))

        def scan(truth: PoseStamped) -> None:
            if len(self.truths) % _FRAMES_PER_SCAN == 0:
                pose = Pose(*rows_of([truth])[0, 1:])
                scans.publish(_scan_message(truth.header.stamp, rays.ranges(pose, cylinders())))

        node.create_subscription(PoseStamped, self.topic("vlc/ground_truth"), scan, 1)

    def wait(self, condition: Callable[[], object], what: str) -> None:
        """For conditions that are too slow to ask after each message."""
        self.ros.until(lambda: self.ros.spin(0.1) or condition(), what, PATIENCE)

    @property
    def now(self) -> float:
        return seconds_of(self.truths[-1].header.stamp)

    @property
    def truth(self) -> Pose:
        return Pose(*rows_of(self.truths[-1:])[0, 1:].tolist())

    def driven(self, start: float, end: float = math.inf) -> float:
        """The metres that odometry has counted between two stamps."""
        stamps, x, y, _ = rows_of(self.odometry).T
        return float(np.hypot(np.diff(x), np.diff(y)) @ ((start < stamps) & (stamps <= end))[1:])

    def least_to_walls(self) -> float:
        """From the robot's middle, over all its path, m."""
        plan, path = self.site.floor_plan, rows_of(self.truths)[:, 1:3]
        assert plan is not None
        return float(to_walls(self.site, path).min() - plan.resolution / 2)


def _scan_message(stamp: Any, ranges: Array) -> LaserScan:
    message = LaserScan(range_min=lidar.MIN_RANGE, range_max=lidar.MAX_RANGE)
    message.header.stamp, message.header.frame_id = stamp, "base_scan"
    message.angle_min, message.angle_max = lidar.BEARINGS[[0, -1]].tolist()
    message.angle_increment = math.tau / len(ranges)
    message.ranges.fromlist(ranges.tolist())
    return message
