"""`vlc-loc world`: write a site as a world for Gazebo, or as a map for Nav2."""

import argparse
import math

import numpy as np

from ..formats.gazebo import write_world
from ..formats.sites.occupancy_map import write_floor_plan
from ..formats.sites.site_file import SiteFile
from ..model.building.floor_plan import FREE, OCCUPIED, FloorPlan
from ..model.building.turning import axis_aligned
from ..model.site import MAX_COORDINATE, Site
from ..model.types import InputError
from ..simulation.free_space import FreeSpace
from .arguments import add_site, number
from .outputs import add_output, check_output
from .progress import warn

# Of the plan that is made for a site that has none.
_CELL = 0.05  # m
_MAX_CELLS = 2000  # along a side


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add_output(parser, "the .sdf world to write, or a .yaml map for Nav2's map server")
    parser.add_argument(
        "--start",
        nargs=3,
        type=number(-MAX_COORDINATE, MAX_COORDINATE),
        metavar=("X", "Y", "YAW"),
        help="the robot's place in metres and heading in radians; default: free floor, mid-site",
    )
    parser.add_argument(
        "--shadows",
        nargs="?",
        choices=("true", "false"),
        type=str.lower,
        const="true",
        help="give the robot the depth camera by which objects cast shadows",
    )


def run(arguments: argparse.Namespace) -> None:
    output = arguments.output
    suffix = arguments.output.suffix.lower()
    if suffix not in (".sdf", ".world", ".yaml", ".yml"):
        raise InputError(f"{output}: name an .sdf file for Gazebo, or a .yaml file for Nav2")
    file = SiteFile(arguments.site, with_light=False)
    check_output(output, file.file.path)
    site = file.site
    shadows = arguments.shadows == "true"
    plan = site.floor_plan or _walled_bounds(site)
    walls = "its floor plan" if site.floor_plan else "walls at its bounds"
    if suffix in (".yaml", ".yml"):
        if arguments.start or shadows:
            raise InputError("--start and --shadows are for a Gazebo world; name an .sdf file")
        image = write_floor_plan(output, axis_aligned(plan))
        print(f"wrote the site's map, of {walls}, to {output} and {image}")
        return
    x, y, yaw = start = _start(site, plan, arguments.start)
    if (cell := write_world(output, site, plan, start, shadows)) > plan.resolution:
        warn(f"the floor plan is too ragged for Gazebo, so its walls are made of {cell:g} m cells")
    print(
        f"wrote {len(site.leds)} LEDs, {walls} and a robot at x {x:.10g}, y {y:.10g}, yaw {yaw:g} "
        f"to {output}"
    )


def _walled_bounds(site: Site) -> FloorPlan:
    size = np.ptp(site.bounds[:, :2], axis=0)
    cell = _CELL * max(math.ceil(size.max() / _CELL / _MAX_CELLS), 1)
    floor = np.full(np.ceil(size[::-1] / cell - 1e-6).astype(int), FREE, np.int8)
    x, y = (site.bounds[0, :2] - 2 * cell).tolist()
    return FloorPlan(np.pad(floor, 2, constant_values=OCCUPIED), cell, (x, y, 0.0))


def _start(site: Site, plan: FloorPlan, given: list[float] | None) -> tuple[float, float, float]:
    free = FreeSpace(plan, site.bounds[:, :2])
    place = np.array(given[:2]) if given else site.bounds[:, :2].mean(axis=0)
    if not free.fits(place[None]):
        x, y = place = free.nearest(place).round(3)
        if given:
            raise InputError(
                "--start is in or beside a wall, or out of bounds; the robot fits at "
                f"{x:.10g} {y:.10g}"
            )
    return float(place[0]), float(place[1]), given[2] if given else 0.0
