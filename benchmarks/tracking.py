"""The tracker on a figure of eight in the paper's room, with the photodiode 0.3 m off centre."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from vlc_localization import (
    Estimator,
    Frame,
    Odometry,
    SimulationSettings,
    Site,
    Tracker,
    load_site,
    simulate,
)
from vlc_localization.model.frame import Truth
from vlc_localization.model.odometry import composed, relative
from vlc_localization.model.site import Receiver
from vlc_localization.planning.paper_room import paper_room
from vlc_localization.simulation.routes import Route
from vlc_localization.simulation.world import World

from .judging import Errors
from .measured import tracked
from .report import Report
from .rooms import ceiling

OFF_CENTRE = replace(paper_room(10), receiver=Receiver(mount_position=(0.3, 0.0, 0.0)))
CORRIDOR = ceiling(10, 1, fixed_height=0.2, relative_noise=0.02)


def only(ids: tuple[int, ...], start: float, end: float) -> Callable[[Frame], Frame]:
    """Leaves out all other LEDs for a while."""

    def cut(frame: Frame) -> Frame:
        keep = np.isin(frame.led_ids, ids) | (not start <= frame.stamp < end)
        return replace(frame, led_ids=frame.led_ids[keep], rss=frame.rss[keep])

    return cut


def drive(
    duration: float,
    site: Site = OFF_CENTRE,
    change: Callable[[Frame], Frame] = lambda frame: frame,
    carried_at: float = math.inf,
    carried_by: float = 2.0,
    tracker: Tracker | None = None,
    **simulation: Any,
) -> Errors:
    """The seed also sets where on the route the drive starts, and so its first heading.

    The error is in 3D, and the regions are in the plane.
    """
    settings = SimulationSettings(**simulation)
    world, route, tracker = (
        World(site, settings),
        Route(site, settings),
        tracker or Tracker(Estimator(site)),
    )
    ahead, poses, truths, wheels = 7.0 * settings.seed, [], [], Odometry(0, 0, 0)
    last = route.pose_at(ahead)
    for seconds in np.arange(0, duration, 1 / settings.rate).tolist():
        truth = route.pose_at(seconds + ahead)
        wheels = composed(wheels, relative(*(Odometry(p.x, p.y, p.yaw) for p in (last, truth))))
        if seconds >= carried_at:
            while math.dist(route.pose_at(seconds + ahead)[:2], truth[:2]) < carried_by:
                ahead += 0.02
            truth, carried_at = route.pose_at(seconds + ahead), math.inf
        last, odometry = truth, world.odometry(Truth(wheels.x, wheels.y, 0.0, wheels.yaw))
        frame = world.frame(seconds, truth, world.tilt(seconds))
        assert frame is not None
        poses.append(tracker.update(change(frame), odometry))
        truths.append(truth)
    return Errors.of(poses, truths)._replace(error=Errors.of(poses, truths, 3).error)


def lasting_errors(report: Report, seeds: range) -> None:
    """Fast frames with no odometry, under reflections and aims that the site does not know."""
    site = load_site("downlights")
    light = {"reflectance": 0.5, "signal_noise": 0.04, "aim_error_deg": 3}
    drives = [
        simulate(site, 40, SimulationSettings(rate=26, speed=0.3, seed=s, **light)) for s in seeds
    ]
    drives = [[replace(each, odometry=None) for each in records] for records in drives]
    for name, smooth in ("tracked", False), ("smoothed", True):
        scores = [tracked(site, records, 0, smooth=smooth) for records in drives]
        inside, error = min(s["inside"] for s in scores), max(s["median"] for s in scores)
        result = f"{inside:.0%} inside, median {error:.0f} cm, at worst"
        report.row(f"26 Hz among walls, {name}", result, "≥ 85%", inside >= 0.85)


def main() -> None:
    seeds = range(100, 106)
    with Report() as report:
        for name, duration, settings in (
            ("20 Hz", 80, {}),
            ("20 Hz, odometry with no random noise", 80, {"odometry_noise": 0.0}),
            ("20 Hz, odometry four times as noisy", 80, {"odometry_noise": 0.02}),
            ("1 Hz", 200, {"rate": 1.0}),
            ("100 Hz", 40, {"rate": 100.0}),
        ):
            track = Errors.pooled(
                [drive(duration, seed=seed, **settings).between(20) for seed in seeds]
            )
            heading = np.median(track.heading_error_deg)
            result = (
                f"RMSE {100 * track.rmse:.1f} cm, heading {heading:.1f}°, {track.inside:.1%} inside"
            )
            met = track.rmse <= 0.04 and heading <= 2 and 0.9 <= track.inside <= 0.99
            report.row(name, result, *(("≤ 4 cm, ≤ 2°, 90-99%", met) if not settings else ()))
        track = Errors.pooled([drive(60, CORRIDOR, seed=seed) for seed in seeds])
        result = f"{track.wrong:.1%} wrong, median {100 * np.median(track.error):.1f} cm"
        report.row("a corridor under one row of lamps, from the start", result)
        random = np.random.default_rng(0)
        pairs = [tuple(random.choice(16, 2, replace=False)) for _ in seeds]
        tracks = [
            drive(35, change=only(ids, 20, 35), seed=s) for ids, s in zip(pairs, seeds, strict=True)
        ]
        worst = Errors.pooled(tracks).between(20).error.max()
        report.row(
            "15 s with two random LEDs", f"{100 * worst:.1f} cm at worst", "≤ 15 cm", worst <= 0.15
        )
        worst = (
            Errors.pooled([drive(30, carried_at=20, seed=seed) for seed in seeds])
            .between(23)
            .error.max()
        )
        report.row(
            "from 3 s after being carried 2 m",
            f"{100 * worst:.1f} cm at worst",
            "≤ 10 cm",
            worst <= 0.1,
        )
        lasting_errors(report, seeds[:3])


if __name__ == "__main__":
    main()
