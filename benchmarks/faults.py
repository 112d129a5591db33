"""Every fault of the wheels, the clocks, the receiver and the lamps, in several rooms."""

import sys
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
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
from vlc_localization.model.health import Health
from vlc_localization.model.site import Receiver
from vlc_localization.pipeline import Pipeline
from vlc_localization.planning.paper_room import paper_room

from .judging import Errors
from .report import Report
from .rooms import ceiling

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
LEARNT, DOUBTED, LIGHT = "learnt", "doubted", "light"


class Fault(NamedTuple):
    kind: str
    settings: dict[str, Any]
    finding: str = ""  # the kind that the health record must have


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


class Run(NamedTuple):
    tracked: Errors
    single: Errors
    found: set[str]


def followed(site: Site, records: Iterable[Record]) -> Run:
    health, fixes, poses, truths = Health(), [], [], []
    pipeline = Pipeline(site, "auto", EstimatorSettings(), TrackerSettings(), health, True)
    for record in records:
        poses.append(pipeline.process(record, fixes.append))
        truths.append(record.truth)
    pipeline.review()
    found = {finding.kind for finding in health.present() + health.past()}
    return Run(Errors.of(poses, truths, site.axes), Errors.of(fixes, truths, site.axes), found)


def drive(fault: str, room: str, seed: int, share: float = 1.0) -> Run:
    """Three laps at 0.8 m/s and 10 Hz, or a `share` of them. Late faults begin after a quarter."""
    (site, path, duration), given = ROOMS[room], FAULTS[fault].settings
    duration *= share
    settings = {
        "path": path,
        "speed": 0.8,
        "rate": 10,
        "seed": seed,
        "fault_time": duration / 4,
    } | given
    if "frozen_leds" in given:
        settings["frozen_leds"] = tuple(given["frozen_leds"])
    if "wall_x" in given:
        settings["wall_x"] = given["wall_x"] * site.bounds[1, 0]
    duration *= 4 if "park_time" in given else 1
    return followed(site, simulate(site, duration, SimulationSettings(**settings)))


def flight(seed: int, duration: float = 40) -> Run:
    site, settings = paper_room(10), SimulationSettings(path="flight", seed=seed)
    return followed(site, (replace(r, odometry=None) for r in simulate(site, duration, settings)))


def _row(report: Report, name: str, runs: list[Run]) -> None:
    """Each figure is that of the worst drive."""
    kind, _, finding = FAULTS[name]
    wrong = max(run.tracked.last(0.75).wrong for run in runs)
    askew = max(run.tracked.last(0.75).wrong_headings for run in runs)
    result, target = f"{wrong:.1%} and {askew:.1%} wrong", "≤ 2% and 2%"
    met = max(wrong, askew) <= 0.02
    if kind != DOUBTED:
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
    report.row(name, result, target, met)


def main(seeds: int = 2) -> None:
    drives = [
        (room, 100 * number + seed) for number, room in enumerate(ROOMS) for seed in range(seeds)
    ]
    with Report() as report, ProcessPoolExecutor() as pool:
        pending = {name: [pool.submit(drive, name, *each) for each in drives] for name in FAULTS}
        for name, futures in pending.items():
            _row(report, name, [future.result() for future in futures])
        runs = list(pool.map(flight, range(2 * seeds)))
        tracked, single = (Errors.pooled(run[part] for run in runs) for part in (0, 1))
        ratio = tracked.rmse / single.rmse
        result = f"RMSE {ratio:.2f} of single fixes'; {tracked.inside:.1%} inside"
        report.row(
            "a flight with no odometry, at 20 Hz",
            result,
            "≤ 0.65; ≥ 90%",
            ratio <= 0.65 and tracked.inside >= 0.9,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
