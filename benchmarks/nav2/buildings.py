"""The buildings of the drives: the sample `rooms`, and two in which a lidar has little to see."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from vlc_localization.formats.sites.site_file import SiteFile
from vlc_localization.model.building.floor_plan import FREE, OCCUPIED, UNKNOWN, FloorPlan
from vlc_localization.model.frame import Odometry as Pose

# The lowest and highest x and y of goals in each room of the sample.
_ROOMS = {
    "hall": (0.8, 0.8, 12.2, 1.8),
    "west": (0.8, 3.6, 3.1, 7.2),
    "middle": (4.9, 3.6, 6.5, 7.2),
    "east": (9.9, 3.6, 12.2, 7.2),
}
TOUR = ("middle", "east", "hall", "west", "middle", "hall", "east", "middle", "west", "hall")

_CELL, _WALL, _MARGIN = 0.05, 0.2, 0.5  # m
_LAMP_HEIGHT, _LAMP_SPACING = 2.7, 2.0  # m

Rectangle = tuple[float, float, float, float]  # the lowest x and y, and the highest


def poses_in(seed: list[int], *rooms: str) -> list[Pose]:
    """A random pose in each of these rooms of the sample."""
    random = np.random.default_rng(seed)
    boxes = (np.reshape(_ROOMS[room], (2, 2)) for room in rooms)
    return [Pose(*random.uniform(*box).tolist(), random.uniform(-3.1, 3.1)) for box in boxes]


def write_rooms(path: Path) -> None:
    SiteFile("rooms").write_changed(path, {}, "")


def write_corridor(path: Path) -> None:
    """40 × 2.4 m with no doors, under one row of lamps."""
    lamps = [(x, 1.2) for x in np.arange(1.0, 40.0, _LAMP_SPACING)]
    _write(path, (40.0, 2.4), [], lamps)


def write_aisles(path: Path) -> None:
    """Five aisles of 14 × 2 m between racks, and one across each end. Each has a row of lamps."""
    racks = [(2.0, y, 16.0, y + 1.0) for y in (2.0, 5.0, 8.0, 11.0)]
    lamps = [(x, y) for y in np.arange(1.0, 14.0, 3.0) for x in np.arange(1.0, 18.0, _LAMP_SPACING)]
    _write(path, (18.0, 14.0), racks, lamps)


def _write(
    path: Path, size: tuple[float, float], racks: list[Rectangle], lamps: Iterable[tuple]
) -> None:
    """The sample's kind of lamp and its receiver, in another building."""
    sample = SiteFile("rooms", with_light=False)
    changes = {key: None for key in sample.parameters if key.startswith("map.vaps.")}
    changes["map.bounds_max"] = [*size, 2.0]
    for number, (x, y) in enumerate(lamps, 1):
        changes[f"map.vaps.lamp_{number}.position"] = [float(x), float(y), _LAMP_HEIGHT]
        changes[f"map.vaps.lamp_{number}.led_ids"] = [number]
    sample.write_changed(path, changes, "", replace(sample.site, floor_plan=None))
    written = SiteFile(path)
    written.write_changed(path, {}, "", replace(written.site, floor_plan=_floor_plan(size, racks)))


def _floor_plan(size: tuple[float, float], racks: list[Rectangle]) -> FloorPlan:
    width, depth = size
    cells = np.full([round((side + 2 * _MARGIN) / _CELL) for side in (depth, width)], UNKNOWN)
    shell = (OCCUPIED, (-_WALL, -_WALL, width + _WALL, depth + _WALL))
    floor = (FREE, (0.0, 0.0, width, depth))
    for kind, corners in (shell, floor, *((OCCUPIED, rack) for rack in racks)):
        left, bottom, right, top = (round((each + _MARGIN) / _CELL) for each in corners)
        cells[bottom:top, left:right] = kind
    return FloorPlan(cells.astype(np.int8), _CELL, (-_MARGIN, -_MARGIN, 0.0))
