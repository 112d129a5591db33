"""What a building costs, from one office to a floor of 100 × 50 m. Name sizes, as 2x2, for others.

The light is the product's own radiosity, which will do for timing. Each size is calibrated apart.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from vlc_localization import EstimatorSettings, Frame, Odometry, Record, TrackerSettings, load_site
from vlc_localization.calibration.calibrate import calibrate
from vlc_localization.cli.fitted import fitted_keys
from vlc_localization.formats.sites.site_file import write_new_site
from vlc_localization.model.building.floor_plan import FREE, OCCUPIED, FloorPlan
from vlc_localization.model.building.ordinary import with_ordinary_light
from vlc_localization.model.channel import Light
from vlc_localization.model.frame import Truth
from vlc_localization.model.health import Health
from vlc_localization.model.site import Emission, Receiver, Region, Site, Vap, build_site
from vlc_localization.model.types import Array
from vlc_localization.pipeline import Pipeline

from .report import Report

_ROOM, _LAMPS, _CEILING, _HEIGHT = 10, (5, 4), 2.7, 0.2  # m; lamps a room
_CELL = 0.05
_HEARD = 20  # lamps in a frame


def floor(columns: int, rows: int) -> Site:
    """Rooms that each have a door in every inner wall, and a table."""
    side = round(_ROOM / _CELL)
    room = np.full((side, side), OCCUPIED, np.int8)
    room[1:-1, 1:-1] = room[88:112] = room[:, 88:112] = FREE
    room[52:68, 48:72] = OCCUPIED
    cells = np.pad(np.tile(room, (rows, columns)), 2, constant_values=OCCUPIED)
    counts = np.multiply(_LAMPS, (columns, rows))
    places = (np.indices(counts).reshape(2, -1).T + 0.5) * _ROOM / _LAMPS
    vaps = {f"lamp_{n}": Vap((*place, _CEILING), (n,)) for n, place in enumerate(places.tolist())}
    receiver = Receiver(noise_variance=1e-14, relative_noise=0.01, fixed_height=_HEIGHT)
    region = Region((0, 0, 0), (_ROOM * columns, _ROOM * rows, 1))
    site = build_site(region, vaps, receiver, Emission(5.0, 1.5))
    return replace(site, floor_plan=FloorPlan(cells, _CELL, (-2 * _CELL, -2 * _CELL, 0.0)))


def _survey(columns: int, rows: int) -> Array:
    """Six lanes each way in every room, with a frame every 0.25 m."""
    lanes = np.array(list(product([0.6, 2.0, 4.1, 5.9, 7.6, 9.4], np.arange(0.6, 9.5, 0.25))))
    room = np.vstack([lanes, lanes[:, ::-1]])
    places = np.vstack([room + _ROOM * np.array(at) for at in product(range(columns), range(rows))])
    return np.column_stack([places, np.zeros(len(places))])


def _records(real: Site, poses: Array) -> list[Record]:
    near = np.sort(KDTree(real.leds.position[:, :2]).query(poses[:, :2], _HEARD)[1])
    places = np.insert(poses[:, :2], 2, _HEIGHT, axis=1)
    rss = Light(real.leds.take(near), real.receiver, places).rss
    rss += np.hypot(1e-7, 0.01 * rss) * np.random.default_rng(0).standard_normal(rss.shape)
    return [
        Record(Frame(n / 5, near[n], rss[n]), Odometry(x, y, yaw), Truth(x, y, 0.0, yaw))
        for n, (x, y, yaw) in enumerate(poses.tolist())
    ]


def _drives(columns: int, rows: int) -> tuple[list[Record], list[Record], float]:
    """A survey, some laps of the first room, and the seconds that the radiosity took."""
    before = time.process_time()
    real = with_ordinary_light(floor(columns, rows))
    seconds, angle = time.process_time() - before, np.arange(600) / 25
    laps = np.column_stack([6.5 + 2 * np.sin(angle), 6.5 - 2 * np.cos(angle), angle])
    return _records(real, _survey(columns, rows)), _records(real, laps), seconds


def _calibrated(columns: int, rows: int, survey: list[Record], path: Path) -> tuple[float, ...]:
    """Seconds, GB, and the median error that it promises."""
    typed, before = floor(columns, rows), time.process_time()
    result = calibrate(typed, survey)
    keys: dict[str, Any] = {
        "map.bounds_min": list(typed.region.bounds_min),
        "map.bounds_max": list(typed.region.bounds_max),
        "receiver.fixed_height": _HEIGHT,
    }
    for name, vap in typed.vaps.items():
        keys[f"map.vaps.{name}.position"] = list(vap.position)
        keys[f"map.vaps.{name}.led_ids"] = list(vap.led_ids)
    write_new_site(path, keys | fitted_keys(result.site, typed), "Timed.", site=result.site)
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return time.process_time() - before, gigabytes, float(np.median(result.errors))


def _tracked(drives: list[tuple[Path, list[Record]]]) -> Array:
    """For each site, seconds from its file to the first pose, and for a frame after the first 100.

    The sites take turns, so that the machine's changes of speed fall on all alike.
    """
    pipelines, times = {}, np.zeros((len(drives), len(drives[0][1])))
    for frame, site in product(*map(range, times.shape[::-1])):
        (path, laps), before = drives[site], time.process_time()
        if not frame:
            settings = EstimatorSettings(), TrackerSettings()
            pipelines[site] = Pipeline(load_site(path), "auto", *settings, Health(), True)
        pipelines[site].process(laps[frame])
        times[site, frame] = time.process_time() - before
    return np.column_stack([times[:, 0], times[:, 100:].mean(axis=1)])


def _apart(work: Callable[..., Any], *arguments: Any) -> Any:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(work, arguments)


def main() -> None:
    sizes = [tuple(map(int, each.split("x"))) for each in sys.argv[1:] or ("1x1", "5x1", "10x5")]
    costs, drives = {}, {}
    with Report() as report, tempfile.TemporaryDirectory() as folder:
        for size in sizes:
            rooms, path = size[0] * size[1], Path(folder) / f"site_{len(drives)}.yaml"
            name = f"{_ROOM * size[0]} × {_ROOM * size[1]} m, {rooms * np.prod(_LAMPS)} lamps"
            survey, laps, ordinary = _apart(_drives, *size)
            report.row(f"{name}: light with no survey", f"{ordinary:.0f} s")
            seconds, gigabytes, error = _apart(_calibrated, *size, survey, path)
            costs[rooms] = np.array([seconds, gigabytes])
            text = f"{seconds:.0f} s, {gigabytes:.2f} GB; promises {100 * error:.1f} cm"
            met = seconds <= 660 and gigabytes <= 4
            report.row(f"{name}: calibrating {len(survey)} frames", text, "≈ 600 s, ≤ 4 GB", met)
            if rooms / 10 in costs:
                ratios = costs[rooms] / costs[rooms // 10]
                text = "{:.1f} × the time, {:.1f} × the memory".format(*ratios)
                report.row(f"{name}: against a tenth of it", text, "≤ 12 ×", ratios.max() <= 12)
            drives[name] = path, laps
        times = _apart(_tracked, list(drives.values()))
        for name, (start, frame) in zip(drives, times, strict=True):
            ratio = frame / times[0, 1]
            text = f"{start:.1f} s; {1e3 * frame:.2f} ms, {ratio:.2f} × the smallest's"
            met = start <= 5 and ratio <= 1.5
            report.row(f"{name}: first pose; tracked frame", text, "≤ 5 s; ≤ 1.5 ×", met)


if __name__ == "__main__":
    main()
