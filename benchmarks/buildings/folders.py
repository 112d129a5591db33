"""A drawn building as a user would have it: a typed site, Nav2's map, and two drives."""

import math
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy import ndimage

from vlc_localization import Odometry, SimulationSettings
from vlc_localization.formats.sites.occupancy_map import write_floor_plan
from vlc_localization.model.building.floor_plan import FREE, OCCUPIED, UNKNOWN, FloorPlan
from vlc_localization.model.types import Array
from vlc_localization.simulation.free_space import FreeSpace
from vlc_localization.simulation.wheels import Wheels

from .drawing import Building, drawn
from .rendering import irradiance

_RATE, _TURN_RATE = 5.0, 1.2  # Hz and rad/s
_HEIGHT, _AREA = 0.2, 1e-4  # of the photodiode, m and m²
_NOISE, _RELATIVE_NOISE = 1e-7, 0.01
_RESOLUTION, _BORDER = 0.05, 0.2  # m
_CLEARANCE = 0.4  # m
_CHECK_FRAMES = 800


def write_building(folder: Path, kind: str, seed: int, rough: bool = False) -> float:
    """Returns the share of reflections in the light.

    A `rough` building is the same one as SLAM maps it: askew, with speckle, gaps and unknown cells.
    """
    building, random = drawn(kind, seed), np.random.default_rng([seed, 1])
    floor = np.array([(0, 0), building.size[:2]])
    space = FreeSpace(occupancy(building), floor, _CLEARANCE)
    survey = space.sweep(building.lane_spacing, building.lane_margin, random)
    errands = _errands(space, random)
    drives = _driven(survey, building.speed), _driven(errands, building.speed)[:_CHECK_FRAMES]
    poses = np.vstack(drives)
    places = np.column_stack([poses[:, :2], np.full(len(poses), _HEIGHT)])
    direct, reflected = irradiance(building, places)
    rss = _AREA * (direct + reflected)
    rss += np.hypot(_NOISE, _RELATIVE_NOISE * rss) * random.standard_normal(rss.shape)
    turn = np.random.default_rng([seed, 2]).uniform(0.1, 0.6) if rough else 0.0
    poses = np.column_stack([_turned(poses[:, :2], turn), poses[:, 2] + turn])
    folder.mkdir(parents=True, exist_ok=True)
    for name, rows in (("survey", slice(len(drives[0]))), ("check", slice(len(drives[0]), None))):
        _write_drive(folder / f"{name}.csv", poses[rows], rss[rows], random)
    plan = occupancy(building, turn)
    write_floor_plan(folder / "map.yaml", _as_scanned(plan, random) if rough else plan)
    _write_site(folder / "site.yaml", building, turn)
    return float(reflected.sum() / (direct + reflected).sum())


def occupancy(building: Building, turn: float = 0.0) -> FloorPlan:
    """The map, in a frame in which the building is turned about its origin."""
    low, high = _extent(building, turn) + np.array([[-_BORDER], [_BORDER]])
    columns, rows = np.ceil((high - low) / _RESOLUTION - 1e-6).astype(int)
    centres = low + (np.stack(np.indices((rows, columns))[::-1], axis=-1) + 0.5) * _RESOLUTION
    places = _turned(centres, -turn)
    inside = ((places > 0) & (places < building.size[:2])).all(axis=-1)
    cells = np.where(inside, FREE, UNKNOWN).astype(np.int8)
    for box in building.boxes:
        if box.mapped:
            cells[((places >= box.low[:2]) & (places <= box.high[:2])).all(axis=-1)] = OCCUPIED
    return FloorPlan(cells, _RESOLUTION, (*low.tolist(), 0.0))


def _as_scanned(plan: FloorPlan, random: np.random.Generator) -> FloorPlan:
    """A lidar sees only surfaces, a little thick, and misses some; passers-by leave specks."""
    free = plan.cells == FREE

    def spots(share: float, radius: int) -> Array:
        return ndimage.distance_transform_edt(random.random(free.shape) > share) <= radius

    surface = ndimage.binary_dilation(free, np.ones((3, 3))) & ~free
    cells = np.where(free, FREE, UNKNOWN).astype(np.int8)
    cells[free & spots(1e-4, 4)] = UNKNOWN
    cells[surface | (ndimage.binary_dilation(surface) & spots(0.3, 0))] = OCCUPIED
    cells[(cells == OCCUPIED) & spots(2e-3, 2)] = FREE
    cells[free & (spots(1e-3, 0) | spots(1e-4, 1))] = OCCUPIED
    return FloorPlan(cells, plan.resolution, plan.origin)


def _turned(places: Array, turn: float) -> Array:
    cos, sin = math.cos(turn), math.sin(turn)
    return places @ np.array([[cos, sin], [-sin, cos]])


def _extent(building: Building, turn: float) -> Array:
    corners = _turned(np.array([(0, 0), (0, 1), (1, 0), (1, 1)]) * building.size[:2], turn)
    return np.array([corners.min(axis=0), corners.max(axis=0)]).round(2)


def _errands(space: FreeSpace, random: np.random.Generator) -> Array:
    """Corners of a drive that heads for what it has not seen, and often stops near a wall."""
    closeness = 1 / space.room_at(space.nodes)
    corners = [random.choice(space.nodes)]
    for goals in random.choice(space.nodes, (60, 40), p=closeness / closeness.sum()):
        near = [goal for goal in goals if math.dist(goal, corners[-1]) < 7]
        seen = [goal for goal in near if space.is_clear(corners[-1], goal)] or goals[:1]
        corners.append(max(seen, key=lambda goal: min(math.dist(goal, old) for old in corners)))
    return space.through(np.array(corners))


def _driven(corners: Array, speed: float) -> Array:
    """Each frame's x, y and yaw, for a robot that turns on the spot at each corner."""
    corners = corners[np.append(True, np.abs(np.diff(corners, axis=0)).sum(axis=1) > 1e-6)]
    yaws = np.unwrap(np.arctan2(*np.diff(corners, axis=0).T[::-1]))
    keys = np.column_stack([np.repeat(corners, 2, axis=0)[1:-1], np.repeat(yaws, 2)])
    legs = []
    for start, end in pairwise(keys):
        seconds = math.dist(start[:2], end[:2]) / speed + abs(end[2] - start[2]) / _TURN_RATE
        legs.append(np.linspace(start, end, math.ceil(seconds * _RATE), endpoint=False))
    return np.vstack(legs)


def _write_drive(path: Path, poses: Array, rss: Array, random: np.random.Generator) -> None:
    settings = SimulationSettings(
        odometry_scale_error=0.01, odometry_noise=0.005, odometry_drift=random.normal(0, 0.003)
    )
    wheels, seconds = Wheels(settings, random), np.arange(len(poses)) / _RATE
    odometry = [wheels.pose(Odometry(*pose), at) for pose, at in zip(poses, seconds, strict=True)]
    poses[:, 2] = (poses[:, 2] + np.pi) % (2 * np.pi) - np.pi
    lamps = [f"rss_{number + 1}" for number in range(rss.shape[1])]
    header = ",".join(["t", *lamps, "odom_x,odom_y,odom_yaw,x,y,yaw"])
    formats = ["%.1f", *["%.4g"] * len(lamps), *["%.4f"] * 6]
    table = np.column_stack([seconds, rss, odometry, poses])
    np.savetxt(path, table, formats, ",", header=header, comments="")


def _write_site(path: Path, building: Building, turn: float) -> None:
    low, high = _extent(building, turn).tolist()
    places = np.column_stack([_turned(building.lamps[:, :2], turn), building.lamps[:, 2]])
    lamps = "".join(
        f"        l{number}: {{position: {place}, led_ids: [{number}]}}\n"
        for number, place in enumerate(places.round(3).tolist(), 1)
    )
    path.write_text(
        "/**:\n  ros__parameters:\n    map:\n"
        f"      bounds_min: {[*low, 0.0]}\n      bounds_max: {[*high, 2.0]}\n"
        f"      led_defaults: {{power: {building.power:.1f}, lambertian_order: {building.order}}}\n"
        f"      vaps:\n{lamps}"
        f"    receiver: {{fov_deg: 90.0, noise_variance: {_NOISE**2:.1e}, "
        f"relative_noise: {_RELATIVE_NOISE}, fixed_height: {_HEIGHT}}}\n"
    )
