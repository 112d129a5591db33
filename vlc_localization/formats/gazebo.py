"""A site as a world for Gazebo Harmonic, whose frame is the site's map frame."""

import math
import xml.etree.ElementTree as ET
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..model.building.floor_plan import OCCUPIED, FloorPlan
from ..model.leds import Leds
from ..model.site import Site
from ..model.types import Array
from .outputs import write_text
from .sites.node_settings import SimulatorSettings

MAX_BOXES = 1500  # with more, one core no longer keeps Gazebo in real time

_WALL_HEIGHT = 1.0  # m; low, to keep the robot in view; wall shadows come from the site
_ORIGIN = (0, 0, 0)

# Colours, as RGBA.
_FLOOR_COLOUR = "0.8 0.8 0.8 1"
_WALL_COLOUR = "0.5 0.5 0.6 1"
_LAMP_COLOUR = "1 0.85 0.1 1"
_BODY_COLOUR = "0.1 0.4 0.8 1"
_TYRE_COLOUR = "0.1 0.1 0.1 1"

# A step of 4 ms, since /clock at the usual 1 kHz costs each Python node a quarter of a core.
_WORLD = """<sdf version="1.9"><world name="room">
  <physics name="steps" type="ignored"><max_step_size>0.004</max_step_size></physics>
  <plugin filename="gz-sim-physics-system" name="gz::sim::systems::Physics"/>
  <plugin filename="gz-sim-user-commands-system" name="gz::sim::systems::UserCommands"/>
  <plugin filename="gz-sim-scene-broadcaster-system" name="gz::sim::systems::SceneBroadcaster"/>
  <light name="daylight" type="directional"><direction>0.3 0.5 -1</direction></light>
  <model name="room"><static>true</static><link name="shell"/><link name="lamps"/></model>
  <model name="robot">
    <link name="base_link"/>
    <plugin filename="gz-sim-diff-drive-system" name="gz::sim::systems::DiffDrive">
      <left_joint>left_axle</left_joint>
      <right_joint>right_axle</right_joint>
      <wheel_separation>0.34</wheel_separation>
      <wheel_radius>0.05</wheel_radius>
      <max_linear_acceleration>1</max_linear_acceleration>
      <min_linear_acceleration>-1</min_linear_acceleration>
      <topic>/robot/cmd_vel</topic>
    </plugin>
    <plugin filename="gz-sim-odometry-publisher-system" name="gz::sim::systems::OdometryPublisher">
      <odom_topic>/robot/true_pose</odom_topic>
      <odom_frame>map</odom_frame>
      <robot_base_frame>base_link</robot_base_frame>
      <odom_publish_frequency>50</odom_publish_frequency>
      <dimensions>3</dimensions>
    </plugin>
  </model>
</world></sdf>"""

_SENSORS = """<plugin filename="gz-sim-sensors-system" name="gz::sim::systems::Sensors">
  <render_engine>ogre2</render_engine>
</plugin>"""

_CAMERA = """<sensor name="vlc_shadows" type="depth_camera">
  <pose>{position} 0 -1.5708 0</pose>
  <topic>/robot/depth</topic>
  <update_rate>10</update_rate>
  <always_on>true</always_on>
  <camera>
    <horizontal_fov>{fov:.4g}</horizontal_fov>
    <image><width>256</width><height>256</height><format>R_FLOAT32</format></image>
    <clip><near>0.02</near><far>30</far></clip>
  </camera>
</sensor>"""


class _Rectangle(NamedTuple):
    """A block of grid cells. `right` and `top` are exclusive."""

    left: int
    right: int
    bottom: int
    top: int


def write_world(
    path: Path, site: Site, plan: FloorPlan, start: tuple[float, float, float], shadows: bool
) -> float:
    """Write the lamps, the walls of `plan`, and a robot at x, y and yaw `start`.

    With `shadows`, the robot has an upward depth camera, to see what hides the lamps.
    Returns the walls' resolution in m, which is coarser than the plan's if they need many boxes.
    """
    root = ET.fromstring(_WORLD)
    (world,) = root.findall("world")
    room, robot = world.findall("model")
    shell, lamps = room.findall("link")
    # The floor is at z = 0, unless that would put the photodiode outside the site's bounds.
    min_floor_z, max_floor_z = site.bounds[:, 2] - site.receiver.mount_position[2]
    floor_z = min(max(0.0, min_floor_z), max_floor_z)
    resolution = _add_floor_and_walls(shell, plan, floor_z)
    _add_lamps(lamps, site.leds)
    x, y, yaw = start
    robot.insert(0, ET.fromstring(_pose((x, y, floor_z, 0, 0, yaw))))
    base = _add_chassis(robot)
    if shadows:
        world.insert(2, ET.fromstring(_SENSORS))  # among the other plugins
        fov = math.radians(SimulatorSettings().depth_fov_deg)
        _add(base, _CAMERA.format(position=_numbers(site.receiver.mount_position), fov=fov))
    ET.indent(root)
    with write_text(path) as file:
        file.write('<?xml version="1.0"?>\n<!-- Written by `vlc-loc world`. -->\n')
        file.write(f"{ET.tostring(root, 'unicode')}\n")
    return resolution


def _add_lamps(link: ET.Element, leds: Leds) -> None:
    """A glowing disc for each LED, facing the way it shines."""
    disc = _cylinder(radius=0.1, length=0.03)
    for led_id, position, (x, y, z) in zip(leds.ids, leds.position, leds.direction, strict=True):
        pitch = math.atan2(math.hypot(x, y), z)
        yaw = math.atan2(y, x)
        pose = (*position, 0, pitch, yaw)
        visual = _add_shape(link, "visual", f"led_{led_id}", pose, disc, _LAMP_COLOUR)
        _add(visual, "<cast_shadows>false</cast_shadows>")
        (material,) = visual.findall("material")
        _add(material, f"<emissive>{_LAMP_COLOUR}</emissive>")


def _add_floor_and_walls(link: ET.Element, plan: FloorPlan, floor_z: float) -> float:
    """Returns the walls' resolution, in m."""
    walls = plan.cells == OCCUPIED
    resolution = plan.resolution
    while (rectangles := _rectangles(walls)) is None:
        walls = _downsampled(walls)
        resolution = 2 * resolution
    x, y, yaw = plan.origin
    _add(link, _pose((x, y, floor_z, 0, 0, yaw)))
    size_y, size_x = plan.resolution * np.array(plan.cells.shape)
    slab = _box(size_x, size_y, 0.1)
    _add_solid(link, "floor", (size_x / 2, size_y / 2, -0.05), slab, _FLOOR_COLOUR)
    for number, rectangle in enumerate(rectangles):
        left, right, bottom, top = resolution * np.array(rectangle)
        centre = (left + right) / 2, (bottom + top) / 2, _WALL_HEIGHT / 2
        shape = _box(right - left, top - bottom, _WALL_HEIGHT)
        _add_solid(link, f"wall_{number}", centre, shape, _WALL_COLOUR)
    return resolution


def _downsampled(occupied: Array) -> Array:
    """Merge each 2 × 2 block of cells into one, which is occupied if any of them is."""
    padded = np.pad(occupied, [(0, side % 2) for side in occupied.shape])
    rows, columns = padded.shape
    return padded.reshape(rows // 2, 2, columns // 2, 2).any(axis=(1, 3))


def _rectangles(occupied: Array) -> list[_Rectangle] | None:
    """Rectangles that tile the occupied cells; None if that takes too many.

    A run of cells in one row grows upward for as long as the next row has the same run.
    """
    finished: list[_Rectangle] = []
    growing: dict[tuple[int, int], int] = {}  # the bottom row of each (left, right) run
    # The empty border ends every run, and its top row finishes every rectangle.
    padded = np.pad(occupied, ((0, 1), (1, 1)))
    for row_index, row in enumerate(padded):
        edges = np.flatnonzero(np.diff(row)).tolist()
        runs = zip(edges[::2], edges[1::2], strict=True)
        still_growing = {run: growing.get(run, row_index) for run in runs}
        for (left, right), bottom in growing.items():
            if (left, right) not in still_growing:
                finished.append(_Rectangle(left, right, bottom, top=row_index))
        growing = still_growing
        if len(finished) > MAX_BOXES:
            return None
    return finished


def _add_chassis(robot: ET.Element) -> ET.Element:
    """Add a body, two wheels and a caster, and return the base link.

    The origin is on the floor between the wheels, which must match DiffDrive's in `_WORLD`.
    """
    (base,) = robot.findall("link")
    _add(base, _inertial(mass=4, moment=0.04, centre=(-0.04, 0, 0.1)))
    _add_solid(base, "body", (-0.04, 0, 0.12), _box(0.36, 0.3, 0.16), _BODY_COLOUR)
    ball = "<sphere><radius>0.03</radius></sphere>"
    caster = _add_solid(base, "caster", (-0.18, 0, 0.03), ball, _TYRE_COLOUR)
    _add(caster, "<surface><friction><ode><mu>0</mu><mu2>0</mu2></ode></friction></surface>")
    for side, y in ("left", 0.17), ("right", -0.17):
        pose = _pose((0, y, 0.05, -math.pi / 2))
        inertial = _inertial(mass=0.3, moment=0.0003, centre=_ORIGIN)
        wheel = _add(robot, f'<link name="{side}_wheel">{pose}{inertial}</link>')
        _add_solid(wheel, "tyre", _ORIGIN, _cylinder(radius=0.05, length=0.03), _TYRE_COLOUR)
        _add(
            robot,
            f'<joint name="{side}_axle" type="revolute"><parent>base_link</parent>'
            f"<child>{side}_wheel</child><axis><xyz>0 0 1</xyz></axis></joint>",
        )
    return base


def _add_solid(
    link: ET.Element, name: str, pose: tuple[float, ...], shape: str, colour: str
) -> ET.Element:
    """Add a visual and a collision of the same shape, and return the collision."""
    _add_shape(link, "visual", f"{name}_look", pose, shape, colour)
    return _add_shape(link, "collision", name, pose, shape)


def _add_shape(
    link: ET.Element, kind: str, name: str, pose: tuple[float, ...], shape: str, colour: str = ""
) -> ET.Element:
    part = _add(link, f'<{kind} name="{name}">{_pose(pose)}<geometry>{shape}</geometry></{kind}>')
    if colour:
        _add(part, f"<material><ambient>{colour}</ambient><diffuse>{colour}</diffuse></material>")
    return part


def _add(parent: ET.Element, text: str) -> ET.Element:
    child = ET.fromstring(text)
    parent.append(child)
    return child


def _inertial(mass: float, moment: float, centre: tuple[float, ...]) -> str:
    moments = "".join(f"<i{axis}>{moment}</i{axis}>" for axis in ("xx", "yy", "zz"))
    return f"<inertial>{_pose(centre)}<mass>{mass}</mass><inertia>{moments}</inertia></inertial>"


def _box(*size: float) -> str:
    return f"<box><size>{_numbers(size)}</size></box>"


def _cylinder(radius: float, length: float) -> str:
    return f"<cylinder><radius>{radius}</radius><length>{length}</length></cylinder>"


def _pose(values: tuple[float, ...]) -> str:
    """A pose of x, y, z, roll, pitch and yaw. Values left off the end are zero."""
    zeros = [0] * (6 - len(values))
    return f"<pose>{_numbers([*values, *zeros])}</pose>"


def _numbers(values: Iterable[float]) -> str:
    # Adding 0.0 turns -0.0 into 0.0.
    return " ".join(f"{round(value, 6) + 0.0:.12g}" for value in values)
