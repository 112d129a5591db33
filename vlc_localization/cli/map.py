"""`vlc-loc map`: find the lamps from one drive, and write their site."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..calibration.building.gaps import Gaps, gaps_of
from ..calibration.logged_poses import LoggedPoses
from ..calibration.mapping.association import associated
from ..calibration.mapping.findings import MappedLamp, advice, map_warnings, mapped_lamps
from ..calibration.mapping.frame import OWN_FRAME
from ..calibration.mapping.lamps import bare_site
from ..calibration.mapping.mapper import LampMap, map_lamps
from ..calibration.trial import PathSource, check_site
from ..formats.sites.site_file import SiteFile, write_new_site
from ..formats.tables.table import write_table
from ..model.codes import by_led
from ..model.site import MAX_COORDINATE, Site
from ..model.types import Array, InputError
from .arguments import floor_plan_from, number
from .fitted import (
    BUILDING_FILES,
    add_report,
    building_lines,
    fit_lines,
    fitted_keys,
    fitting,
    percent,
    plot_building,
    report_paths,
    reported,
    table_lines,
    warning_lines,
    without_variances,
)
from .logs import add_log, add_truth, mounted_as_in_log, records_from
from .outputs import add_output, check_site_output
from .plots.calibration import plot_led_fits
from .plots.mapping import plot_map
from .replaced_site import ReplacedSite

_PLOTS = ("map.png", "leds.png", *BUILDING_FILES)
_LOWEST, _HIGHEST = 0.3, 50.0  # m from the photodiode to the lamps
_TALLEST_ROBOT = 2.5  # m; a photodiode at another z is on another storey
_MIN_APART = 0.3  # m, of the lamps that fix the frame


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_log(parser, "drive")
    place = number(-MAX_COORDINATE, MAX_COORDINATE)
    parser.add_argument("--ceiling", type=place, metavar="Z", help="the lamps' map z, m")
    parser.add_argument("--height", type=place, metavar="H", help="the photodiode's map z, m")
    add_output(parser, "the site file to write; if it has tones, they are kept", replaces_site=True)
    frame = parser.add_mutually_exclusive_group()
    text = "the place of a lamp, m. Two or more fix the map's frame and size"
    lamp: Any = {"action": "append", "default": [], "nargs": 3, "metavar": ("ID", "X", "Y")}
    frame.add_argument("--lamp", type=number(-1e10, 1e10), help=text, **lamp)
    text = "add this drive's new lamps to SITE, and refresh the rest; it gives the heights"
    frame.add_argument("--extend", metavar="SITE", help=text)
    add_truth(parser)
    text = "Nav2's occupancy map. The site is made in its frame, and keeps it"
    parser.add_argument("--floor-plan", type=Path, metavar="MAP.yaml", help=text)
    add_report(parser)


def run(arguments: argparse.Namespace) -> None:
    file, output = SiteFile(arguments.extend) if arguments.extend else None, arguments.output
    logs = [each for each in (arguments.log, arguments.truth) if each]
    sites = [file.file.path] if file else []
    check_site_output(arguments, file.file.path if file else None, arguments.floor_plan, *logs)
    text, table, plan, leds, *building = report_paths(arguments, _PLOTS, *logs, *sites)
    (base, ceiling), anchors = _base(arguments, file), _anchors(arguments.lamp)
    floor_plan, logged = floor_plan_from(arguments), LoggedPoses()
    with fitting(arguments.log) as progress:
        posed = not (anchors or file)
        records = records_from(arguments, with_truth=posed, slam_frame=base.region.frame_id)
        records = logged.noting(without_variances(records))
        codes: dict[int, int] = {}
        if file:
            base, records = by_led(base, records)
        else:
            named, codes = associated(records, ceiling - base.bounds[0, 2])
            records = iter(named)
        found = map_lamps(base, ceiling, records, progress, anchors, bool(file), floor_plan)
        check_site(found.result)
    gaps, may_be_mirrored = gaps_of(found.result), found.frame == OWN_FRAME or len(anchors) == 2
    report = _report(found, gaps, logged, ceiling, may_be_mirrored)
    with reported(report, text, output):
        write_table(table, MappedLamp._fields, mapped_lamps(found))
        plot_map(plan, found)
        plot_led_fits(leds, found.result)
        _write_site(output, found, file, codes)
        plot_building(building, found.result, gaps)


def _base(arguments: argparse.Namespace, file: SiteFile | None) -> tuple[Site, float]:
    """The site to start from, and the z of the lamps."""
    ceiling, height = arguments.ceiling, arguments.height
    if file:
        if file.site.axes == 3 or height not in (None, file.site.bounds[0, 2]):
            raise InputError(
                f"{file.file.path}: set receiver.fixed_height to this drive's --height"
            )
        height = file.site.bounds[0, 2]
        ceiling = np.median(file.site.leds.position[:, 2]) if ceiling is None else ceiling
    if ceiling is None or height is None:
        raise InputError(
            "give --ceiling and --height: the map z of the lamps and of the photodiode"
        )
    if not _LOWEST <= ceiling - height <= _HIGHEST:
        raise InputError(
            f"--ceiling is {ceiling - height:g} m above --height; expected {_LOWEST} to "
            f"{_HIGHEST:g}. Both are map z, in metres"
        )
    site = mounted_as_in_log(file.site if file else bare_site(ceiling, height), arguments)
    if not file and not any(site.receiver.mount_position):
        mount = (0.0, 0.0, height if 0 <= height <= _TALLEST_ROBOT else 0.0)
        site = replace(site, receiver=replace(site.receiver, mount_position=mount))
    return site, float(ceiling)


def _anchors(lamps: list[list[float]]) -> dict[int, Array]:
    anchors = {int(led_id): np.array(place) for led_id, *place in lamps}
    if len(anchors) != len(lamps) or any(led_id != int(led_id) for led_id, _, _ in lamps):
        raise InputError("--lamp takes ID X Y, and each whole-numbered ID once")
    if anchors and np.ptp(list(anchors.values()), axis=0).max() < _MIN_APART:
        raise InputError("--lamp must be given for two or more lamps, as far apart as you can")
    return anchors


def _write_site(path: Path, found: LampMap, file: SiteFile | None, codes: dict[int, int]) -> None:
    site, start = found.result.site, found.result.start
    keys: dict[str, Any] = {
        "receiver.fixed_height": site.receiver.fixed_height,
        "map.frame_id": site.region.frame_id,
        "map.bounds_min": list(site.region.bounds_min),
        "map.bounds_max": list(site.region.bounds_max),
    }
    for key in ("place_sigma", "scale_sigma"):
        keys[f"map.{key}"] = round(getattr(site.region, key), 4)
    names, written = list(site.vaps), start.leds.position.copy()
    for index in np.flatnonzero(found.new):
        vap, written[index] = f"map.vaps.{names[site.leds.vap[index]]}", site.leds.position[index]
        keys[f"{vap}.position"] = written[index].round(4).tolist()
        keys[f"{vap}.led_ids"] = [int(site.leds.ids[index])]
    keys |= {f"map.leds.{led}.code": codes[led] for led in site.leds.ids.tolist() if led in codes}
    keys |= fitted_keys(site, replace(start, leds=replace(start.leds, position=written)))
    replaced = ReplacedSite(path)
    sent = dict(zip(site.leds.ids.tolist(), site.codes.tolist(), strict=True)) | codes
    keys |= replaced.tone_keys({led: sent[led] for led in site.leds.ids[found.new].tolist()})
    replaced.keep_unless_mapped({sent[led] for led in site.leds.ids.tolist()})
    if file:
        file.write_changed(path, keys, "Extended by vlc-loc map.", site=site)
    else:
        write_new_site(
            path, replaced.settings() | keys, "Made from one drive by vlc-loc map.", site=site
        )


def _report(
    found: LampMap, gaps: Gaps | None, logged: LoggedPoses, ceiling: float, may_be_mirrored: bool
) -> str:
    result, lamps = found.result, mapped_lamps(found)
    way = np.linalg.norm(np.diff(result.survey.poses[:, :2], axis=0), axis=1).sum()
    distance, turn, drift, _ = found.wheels
    heading = "       LED        x        y       z  sigma m      power  order  misfit"
    sigmas = [
        f"{x.sigma_m:.3f}" if is_new else "-" for x, is_new in zip(lamps, found.new, strict=True)
    ]
    rows = [
        f"{lamp.led_id:>10}{lamp.x:>9.3f}{lamp.y:>9.3f}{lamp.z:>8.2f}{sigma:>9}"
        f"{lamp.power:>11.4g}{lamp.lambertian_order:>7.2f}{percent(lamp.misfit):>8}  {lamp.note}"
        for lamp, sigma in zip(lamps, sigmas, strict=True)
    ]
    mirror = "Not checked: odometry that takes left for right gives a mirror image. Look at map.png"
    lines = [
        f"Drive: {way:.0f} m, thinned to {len(result.survey.frames)} frames that are spaced along "
        f"it; {found.new.sum()} new lamps",
        f"Map frame: {found.frame}" + f", from {PathSource.TF.value}" * logged.are_from_tf,
        f"Odometry, as corrected: distance {distance:+.1%}, turns {turn:+.1%}, {drift:+.4f} rad/m",
        *fit_lines(result, "held out, against the fitted path"),
        *building_lines(result, gaps),
        *table_lines(heading, [row.rstrip() for row in rows], [lamp.sigma_m for lamp in lamps]),
        *advice(found),
        *[mirror] * may_be_mirrored,
        *warning_lines([*logged.warnings(), *map_warnings(found, ceiling)]),
    ]
    return "\n".join(lines)
