"""Every fault of the wheels, the clocks, the receiver and the lamps, in several rooms."""

import argparse
import tempfile
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from vlc_localization import (
    EstimatorSettings,
    Record,
    SimulationSettings,
    Site,
    TrackerSettings,
    load_site,
    simulate,
)
from vlc_localization.formats.sites.state_file import read_state, write_state
from vlc_localization.model.building.ordinary import with_ordinary_light
from vlc_localization.model.building.rasters import DOUBT
from vlc_localization.model.health import Health
from vlc_localization.model.odometry import relative
from vlc_localization.model.site import Receiver
from vlc_localization.pipeline import Pipeline
from vlc_localization.planning.paper_room import paper_room

from .judging import Errors
from .mishaps import drawn_mishaps, near_lamps, with_mishaps
from .report import Report
from .rooms import ceiling, two_rooms

# Each with its route, and the seconds of three laps.
ROOMS = {
    "downlights": (load_site("downlights"), "laps", 75),
    "hall": (
        ceiling(7, 5, fixed_height=0.3, relative_noise=0.02, mount_position=(0.2, 0, 0.3)),
        "laps",
        115,
    ),
    "paper's room": (
        replace(paper_room(10), receiver=Receiver(mount_position=(0, 0, 0.1))),
        "figure_eight",
        55,
    ),
}
LEARNT, DOUBTED, LIGHT, UNTOLD = "learnt", "doubted", "light", "untold"


class Fault(NamedTuple):
    kind: str
    settings: dict[str, Any]
    finding: str = ""  # the kind that the health record must have
    before: dict[str, Any] | None = None  # the settings of an earlier run, which left a state file
    indoors: bool = False  # in `surveyed_rooms`, whatever room is asked for


FAULTS = {
    "none": Fault(LEARNT, {}),
    "distances doubled": Fault(LEARNT, {"odometry_scale_error": 1.0}, "distance scale"),
    "distances halved": Fault(LEARNT, {"odometry_scale_error": -0.5}, "distance scale"),
    "turns doubled": Fault(LEARNT, {"turn_scale": 2.0}, "turn scale"),
    "turns halved": Fault(LEARNT, {"turn_scale": 0.5}, "turn scale"),
    "a gyro bias of 2° a second": Fault(LEARNT, {"gyro_bias": 0.035}),
    "light 0.5 s late": Fault(LEARNT, {"light_lag": 0.5}, "lag"),
    "light 0.5 s early": Fault(LEARNT, {"light_lag": -0.5}, "lag"),
    "photodiode 0.15 m off": Fault(LEARNT, {"mount_error": (-0.1, 0.11, 0)}, "mount"),
    "a frame a metre": Fault(LEARNT, {"rate": 0.8}),
    "turns reversed": Fault(DOUBTED, {"turn_scale": -1.0}, "sign"),
    "yaw clockwise": Fault(DOUBTED, {"odometry_signs": (1, 1, -1)}, "yaw sign"),
    "y reversed": Fault(DOUBTED, {"odometry_signs": (1, -1, 1)}, "yaw sign"),
    "odometry stands still": Fault(DOUBTED, {"odometry_stalls": True}, "stall"),
    "parked, creeping 20° a minute": Fault(
        DOUBTED, {"park_time": 1e3, "gyro_bias": 0.006, "rate": 2}, "creep"
    ),
    "odometry restarts": Fault(DOUBTED, {"odometry_restarts": True}),
    "receiver frozen": Fault(DOUBTED, {"frozen_leds": range(64)}, "frozen"),
    "every third channel frozen": Fault(DOUBTED, {"frozen_leds": range(0, 64, 3)}, "frozen"),
    "all lamps at a third, from the start": Fault(
        LIGHT, {"dimmed_to": 0.33, "fault_time": 0}, "gains"
    ),
    "all lamps up by a half": Fault(LIGHT, {"dimmed_to": 1.5}, "gains"),
    "all lamps fade to 40 %": Fault(LIGHT, {"dimmed_to": 0.4, "fade_time": 60}, "gains"),
    "half the room at 50 %": Fault(LIGHT, {"dimmed_to": 0.5, "dimming": "half"}, "gains"),
    "half the room fades to 50 %": Fault(
        LIGHT, {"dimmed_to": 0.5, "dimming": "half", "fade_time": 60}, "gains"
    ),
    "rows dimmed, down to 40 %": Fault(LIGHT, {"dimmed_to": 0.4, "dimming": "rows"}, "gains"),
    "each lamp 15 % off, from the start": Fault(LIGHT, {"power_error": 0.15}, "gains"),
    "four people walking": Fault(LIGHT, {"obstacles": 4}),
    "a wall through the room": Fault(LIGHT, {"wall_x": 0.5}),
}

_OMNIDIRECTIONAL = {"path": "errands", "facing": "random"}
_HALF = {"dimmed_to": 0.5, "dimming": "half"}
FAULTS |= {
    "a lamp rehung by 1.2 m": Fault(UNTOLD, {"moved_leds": 1.2}, "moved"),
    "a lamp rehung by 1.2 m, from the start": Fault(
        UNTOLD, {"moved_leds": 1.2, "fault_time": 0}, "moved"
    ),
    "a ramp of 1 in 10": Fault(UNTOLD, {"ramp_slope": 1 / 10}),
    "a ramp of 1 in 12": Fault(UNTOLD, {"ramp_slope": 1 / 12}),
    "a load over 160°": Fault(UNTOLD, {"load_deg": 160}, "sector"),
    "a load over 160°, on the left, from the start": Fault(
        UNTOLD, {"load_deg": 160, "load_bearing_deg": 90, "fault_time": 0}, "sector"
    ),
    "half the room at a third": Fault(UNTOLD, _HALF | {"dimmed_to": 0.33}, "gains"),
    "half the room at a third, from the start": Fault(
        UNTOLD, _HALF | {"dimmed_to": 0.33, "fault_time": 0}, "gains"
    ),
    "rows dimmed, from the start": Fault(
        UNTOLD, {"dimmed_to": 0.4, "dimming": "rows", "fault_time": 0}, "gains"
    ),
    "a restart, with the rows now dimmed": Fault(
        UNTOLD, {"dimmed_to": 0.4, "dimming": "rows"}, "gains", before=_HALF
    ),
    "a restart, with half the room now dimmed": Fault(
        UNTOLD, _HALF, "gains", before={"dimmed_to": 0.4}
    ),
    "a restart, with the dim half now bright": Fault(
        UNTOLD, _HALF | {"dimmed_to": 1.5}, "gains", before=_HALF
    ),
    "omnidirectional": Fault(LEARNT, _OMNIDIRECTIONAL),
    "omnidirectional, y reversed": Fault(
        DOUBTED, {"facing": "random", "odometry_signs": (1, -1, 1)}
    ),
    "omnidirectional, y reversed, never turning": Fault(
        DOUBTED, {"path": "errands", "facing": "fixed", "odometry_signs": (1, -1, 1)}
    ),
    "omnidirectional, sideways reversed": Fault(DOUBTED, _OMNIDIRECTIONAL | {"sideways_scale": -1}),
} | {
    f"{name}, in a building": fault._replace(indoors=True)
    for name, fault in FAULTS.items()
    if "dimmed_to" in fault.settings or name == "none"
}
UNNAMED = {"an unnamed fault": 1, "a pair of faults": 2}
_FLIGHT = "a flight with no odometry, at 20 Hz"


class Run(NamedTuple):
    tracked: Errors
    single: Errors
    found: set[str]


@cache
def surveyed_rooms() -> Site:
    """Two rooms whose light is known as well as a survey leaves it."""
    site = with_ordinary_light(two_rooms())
    site.leds.building.values[DOUBT] /= 10
    return site


def followed(site: Site, records: Iterable[Record], earlier: Iterable[Record] = ()) -> Run:
    """`earlier` records go to another pipeline, from whose state file this one starts."""
    health, fixes, poses, truths = Health(), [], [], []
    pipeline = _pipeline(site, health)
    if earlier:
        first = _pipeline(site, Health())
        for record in earlier:
            first.process(record)
        with tempfile.TemporaryDirectory() as folder:
            write_state(path := Path(folder, "state.json"), "site", first.belief.memory())
            pipeline.belief.recall(read_state(path, "site"))
    for record in records:
        fix, pose = pipeline.process_live(record)
        fixes.append(fix)
        poses.append(pose)
        truths.append(record.truth)
    pipeline.review()
    found = {finding.kind for finding in health.present() + health.past()}
    return Run(Errors.of(poses, truths, site.axes), Errors.of(fixes, truths, site.axes), found)


def _pipeline(site: Site, health: Health) -> Pipeline:
    return Pipeline(site, "auto", EstimatorSettings(), TrackerSettings(), health, True)


def drive(fault: str, room: str, seed: int, share: float = 1.0) -> Run:
    """Three laps at 0.8 m/s and 10 Hz, or a `share` of them. Late faults begin after a quarter."""
    return followed(*recorded(fault, room, seed, share))


def recorded(
    fault: str, room: str, seed: int, share: float = 1.0
) -> tuple[Site, list[Record], list[Record]]:
    """The site and the records of a drive, and the records from before its restart."""
    site, path, duration = ROOMS[room]
    duration *= share
    usual = {"path": path, "speed": 0.8, "rate": 10, "seed": seed, "fault_time": duration / 4}
    if fault in UNNAMED:
        mishaps = drawn_mishaps(seed, UNNAMED[fault])
        return site, with_mishaps(site, duration, SimulationSettings(**usual), mishaps), []
    _, given, _, before, indoors = FAULTS[fault]
    if indoors:
        site, usual["path"] = surveyed_rooms(), "errands"
    duration *= 4 if "park_time" in given else 1
    settings = usual | given | _fitted(given, site, seed)
    records = list(simulate(site, duration, SimulationSettings(**settings)))
    if before is None:
        return site, records, []
    settings = SimulationSettings(**usual | before | {"fault_time": 0})
    earlier = list(simulate(site, duration / 4, settings))
    zero, records = records[len(earlier)].odometry, records[len(earlier) + 1 :]
    return site, [replace(r, odometry=relative(zero, r.odometry)) for r in records], earlier


def _fitted(given: dict[str, Any], site: Site, seed: int) -> dict[str, Any]:
    """The settings that depend on the room."""
    fitted, width = {}, site.bounds[1, 0]
    if "frozen_leds" in given:
        fitted["frozen_leds"] = tuple(given["frozen_leds"])
    if "wall_x" in given:
        fitted["wall_x"] = given["wall_x"] * width
    if "ramp_slope" in given:
        fitted["ramp_x"] = width / 2 - 2, width / 2 + 2
    if "moved_leds" in given:
        random = np.random.default_rng(seed)
        bearing, lamp = random.uniform(0, 2 * np.pi), near_lamps(site, random)[0]
        fitted["moved_leds"] = tuple(site.leds.ids[site.leds.vap == site.leds.vap[lamp]])
        fitted["moved_by"] = given["moved_leds"] * np.array([np.cos(bearing), np.sin(bearing), 0])
    return fitted


def flight(seed: int, duration: float = 40) -> Run:
    site, settings = paper_room(10), SimulationSettings(path="flight", seed=seed)
    return followed(site, (replace(r, odometry=None) for r in simulate(site, duration, settings)))


def _row(report: Report, name: str, runs: list[Run], label: str = "") -> None:
    """Each figure is that of the worst drive."""
    kind, settings, finding, before, _ = FAULTS.get(name, Fault(UNTOLD, {}))
    late = 0.75 if before is None and settings.get("fault_time") != 0 else 1.0
    wrong = max(run.tracked.last(late).wrong for run in runs)
    askew = max(run.tracked.last(late).wrong_headings for run in runs)
    result, target = f"{wrong:.1%} and {askew:.1%} wrong", "≤ 2% and 2%"
    met = max(wrong, askew) <= 0.02
    if kind == UNTOLD:
        fixed = min(run.tracked.last(late).fixed.mean() for run in runs)
        single = max(run.single.last(late).wrong for run in runs)
        result += f"; {fixed:.0%} fixed; single fixes {single:.1%} wrong"
        target, met = f"{target}; ≥ 90%; ≤ 5%", met and fixed >= 0.9 and single <= 0.05
    elif kind != DOUBTED:
        ends = [run.tracked.last(1 / 3) for run in runs]
        error, turn = (
            max(np.median(getattr(end, key)) for end in ends)
            for key in ("error", "heading_error_deg")
        )
        result, target = f"{result}; {100 * error:.1f} cm, {turn:.1f}°", f"{target}; 3 cm, 3°"
        met = met and error <= 0.03 and turn <= 3
    if kind == LIGHT:
        wrong = max(run.single.last(0.75).wrong for run in runs)
        error = max(np.median(run.single.last(1 / 3).error) for run in runs)
        result += f"; single fixes {wrong:.1%}, {100 * error:.1f} cm"
        target, met = f"{target}; 5%, 20 cm", met and wrong <= 0.05 and error <= 0.2
    if finding:
        result += f"; named in {sum(finding in run.found for run in runs)} of {len(runs)}"
    report.row(name + label, result, target, met)


def _unnamed_row(report: Report, name: str, runs: dict[tuple[str, int], Run]) -> None:
    """No target: it shows how far the mechanisms reach beyond the faults they were built on."""
    late = {drive: run.tracked.last(0.75) for drive, run in runs.items()}
    (room, seed), worst = max(late.items(), key=lambda each: each[1].wrong)
    pooled, single = (
        Errors.pooled(late.values()),
        Errors.pooled(run.single.last(0.75) for run in runs.values()),
    )
    report.row(
        name,
        f"{sum(each.wrong <= 0.02 for each in late.values())} of {len(late)} drives ≤ 2% wrong; "
        f"in all {pooled.wrong:.1%} wrong, {pooled.fixed.mean():.0%} fixed, single fixes "
        f"{single.wrong:.1%} wrong; the worst is {worst.wrong:.0%}{_label(name, room, seed)}",
    )


def _label(name: str, room: str, seed: int) -> str:
    mishaps = drawn_mishaps(seed, UNNAMED.get(name, 0))
    names = "".join(f", {each.__name__.replace('_', ' ')}" for each in mishaps)
    return f" ({room}, seed {seed}{names})"


def _flight_row(report: Report, runs: list[Run]) -> None:
    tracked, single = (Errors.pooled(run[part] for run in runs) for part in (0, 1))
    ratio = tracked.rmse / single.rmse
    result = f"RMSE {ratio:.2f} of single fixes'; {tracked.inside:.1%} inside"
    report.row(_FLIGHT, result, "≤ 0.65; ≥ 90%", ratio <= 0.65 and tracked.inside >= 0.9)


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks.faults", description=__doc__)
    parser.add_argument("count", nargs="?", type=int, default=2, help="seeds in each room")
    parser.add_argument("--only", nargs="+", default=[""], help="rows with one of these words")
    parser.add_argument("--rooms", nargs="+", choices=ROOMS, default=list(ROOMS))
    parser.add_argument("--seeds", nargs="+", type=int, help="these, in place of a count")
    parser.add_argument("--share", type=float, default=1.0, help="of three laps")
    parser.add_argument("--each", action="store_true", help="a row for each drive")
    parser.add_argument("--jobs", type=int, help="processes; default one a core")
    return parser.parse_args()


def main() -> None:
    given = _arguments()
    names = [n for n in (*FAULTS, *UNNAMED, _FLIGHT) if any(word in n for word in given.only)]
    with Report() as report, ProcessPoolExecutor(given.jobs) as pool:
        for name in names:
            if name == _FLIGHT:
                _flight_row(report, list(pool.map(flight, given.seeds or range(2 * given.count))))
                continue
            count = given.count * (5 if name in UNNAMED else 1)
            pending = {
                (room, seed): pool.submit(drive, name, room, seed, given.share)
                for room in given.rooms
                for seed in given.seeds or [100 * list(ROOMS).index(room) + n for n in range(count)]
            }
            runs = {each: future.result() for each, future in pending.items()}
            for each, run in runs.items() if given.each else ():
                _row(report, name, [run], _label(name, *each))
            if name in UNNAMED:
                _unnamed_row(report, name, runs)
            elif not given.each:
                _row(report, name, list(runs.values()))


if __name__ == "__main__":
    main()
