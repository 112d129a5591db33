"""`vlc-loc check`: validate a site file, and sum it up."""

import argparse
from pathlib import Path

import numpy as np

from ..estimation.region import halton
from ..floors.files import SiteFiles
from ..floors.tones import check_tones
from ..formats.sites.node_settings import IN_SITE_FILES, FloorList, stray_keys
from ..formats.sites.site_file import SiteFile
from ..formats.sites.site_keys import section
from ..model.crlb import crlb
from ..model.site import Site
from ..model.types import InputError
from ..planning.coverage import on_floor
from ..signals.floors import floor_warnings, tones_by_code
from ..signals.reuse import code_warnings
from ..signals.tones import collisions
from .advice import site_warnings
from .arguments import add_site
from .floors import add_floors, other_floors
from .progress import warn


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add_floors(parser, "to warn of any that looks like this one")


def run(arguments: argparse.Namespace) -> None:
    file = SiteFile(arguments.site)
    if faults := file.file.ros_faults + file.misreadings:
        raise InputError("\n  ".join(faults[:10]))
    site, receiver = file.site, file.site.receiver
    if "/**" not in file.node_names():
        warn(f"only the node {file.node_names()[0]} will get this site; key it by `/**:` instead")
    _check_node_settings(file)
    for message in (*site_warnings(site), *collisions(site), *code_warnings(site)):
        warn(message)
    _check_floors(file, other_floors(arguments, file))
    low, high = site.bounds
    plan = site.floor_plan
    points = low + halton(400) * (high - low)
    if not (counted := on_floor(site, points)).any():
        raise InputError(f"{file.file.path}: the bounds hold none of the floor plan's free floor")
    bound = np.concatenate([crlb(site, part) for part in np.split(points, 20)])[counted]
    median = float(np.sort(bound)[len(bound) // 2])
    print(f"ok: {len(site.leds)} LEDs on {len(site.vaps)} VAPs, in frame {site.region.frame_id}")
    print(f"bounds: {low.tolist()} to {high.tolist()} m; solving {', '.join('xyz'[: site.axes])}")
    print(
        f"noise: sigma {receiver.noise_variance**0.5:.3g} and {receiver.relative_noise:.1%} of a "
        f"reading; mount {list(receiver.mount_position)} m"
    )
    if plan is not None:
        depth, width = np.multiply(plan.cells.shape, plan.resolution)
        print(f"floor plan: {width:.1f} x {depth:.1f} m, in cells of {plan.resolution:g} m")
    if name := section(file.parameters, "map").get("companion"):
        print(f"companion: {name}; keep it beside the site")
    where = "bounds" if plan is None else "floor"
    print(
        f"CRLB: median {median:.3g} m; under 0.25 m in {np.mean(bound < 0.25):.0%} of the {where}"
    )
    if not median < 1:
        warn("most of the site gives no fix; check heights, aim, power and noise, or calibrate")


def _check_floors(file: SiteFile, given: dict[str, Site]) -> None:
    """Those that are `given`, and those that the site lists for the nodes."""
    files = SiteFiles([file.file.path], {})
    try:
        setups = files.with_floors(file.setup, FloorList.among(file.parameters).floors)
    except InputError as error:
        raise InputError(f"{file.file.path}: {error}") from None
    floors = {name: setup.site for name, setup in setups.items()}
    floors |= {files.name_of(str(Path(name).absolute()), floors): given[name] for name in given}
    if len(floors) > 1 and any(map(tones_by_code, floors.values())):
        try:
            check_tones(floors)
        except InputError as error:
            warn(f"the receiver node will refuse these floors: {error}")
    del floors[files.first]
    for message in floor_warnings(file.site, floors):
        warn(message)


def _check_node_settings(file: SiteFile) -> None:
    for table in IN_SITE_FILES:
        table.among(file.parameters, f"{file.file.path}: ")
    if not isinstance(file.parameters.get("use_sim_time", False), bool):
        raise InputError(f"{file.file.path}: use_sim_time must be true or false, with no quotes")
    for message in stray_keys(file.parameters):
        warn(message)
