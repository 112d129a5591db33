"""Speed against SciPy's least_squares and a plain EKF, and how cost grows with sites and logs.

Name parts, as `tracked_frames`, to run only those.
"""

import cmath
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

from vlc_localization import (
    Estimator,
    Frame,
    Odometry,
    Record,
    SimulationSettings,
    Site,
    Tracker,
    load_site,
    simulate,
)
from vlc_localization.estimation.published.aoa import nearest_to_axes
from vlc_localization.formats.tables.csv_log import write_csv_log
from vlc_localization.model.channel import Light
from vlc_localization.model.frame import Truth
from vlc_localization.model.noise import reading_variance
from vlc_localization.model.types import Array
from vlc_localization.planning.monte_carlo import noisy_frames
from vlc_localization.planning.paper_room import paper_room

from .accuracy import draw
from .report import Report
from .rooms import ceiling, write_ceiling

Solver = Callable[[Frame], object]


def baseline(site: Site) -> Solver:
    """least_squares with the analytic Jacobian and bounds, from weighted AOA."""
    weight, (low, high) = site.receiver.noise_variance**-0.5, site.bounds

    def solve(frame: Frame) -> object:
        start = nearest_to_axes(site, site.leds, frame.rss[None], True)[0][0]
        return least_squares(
            lambda x: (Light(site.leds, site.receiver, x).rss - frame.rss) * weight,
            start.clip(low + 1e-6, high - 1e-6),
            lambda x: Light(site.leds, site.receiver, x).position_gradient(weight).T,
            bounds=(low, high),
        )

    return solve


class PlainFilter:
    """An EKF of x, y and yaw on raw readings. It is told its first pose, and trusts everything."""

    def __init__(self, site: Site, first: Record) -> None:
        assert first.truth and first.odometry
        self._site, self._odometry = site, first.odometry
        self.pose = np.array([first.truth.x, first.truth.y, first.truth.yaw])
        self._covariance = 0.01 * np.eye(3)

    def update(self, frame: Frame, odometry: Odometry) -> Array:
        site, before, self._odometry = self._site, self._odometry, odometry
        turn = math.remainder(odometry.yaw - before.yaw, math.tau)
        step = complex(odometry.x - before.x, odometry.y - before.y)
        step *= cmath.rect(1, self.pose[2] - before.yaw)
        pose = self.pose + np.array([step.real, step.imag, turn])
        motion = np.array([[1, 0, -step.imag], [0, 1, step.real], [0, 0, 1]])
        slip = 1e-3 * np.diag([abs(step), abs(step), abs(step) + abs(turn)])
        covariance = motion @ self._covariance @ motion.T + slip
        light = Light(site.leds, site.receiver, np.array([*pose[:2], site.bounds[0, 2]]))
        expected, slope = light.rss, light.position_gradient()
        slope[2] = 0
        spread = slope.T @ covariance @ slope + np.diag(reading_variance(site, expected))
        gain = np.linalg.solve(spread, slope.T @ covariance).T
        self.pose = pose + gain @ (frame.rss - expected)
        self._covariance = covariance - gain @ slope.T @ covariance
        return self.pose


def cold(site: Site) -> Solver:
    estimator = Estimator(site)

    def solve(frame: Frame) -> object:
        estimator.reset()
        return estimator.locate(frame)

    return solve


def raced(*runs: tuple[Solver, Sequence[Frame]]) -> list[Array]:
    """CPU seconds for each frame. The runs take turns, so that a busy machine slows them alike."""
    times: list[list[float]] = [[] for _ in runs]
    for start in range(0, len(runs[0][1]), 20):
        for (solve, frames), taken in zip(runs, times, strict=True):
            for frame in frames[start : start + 20]:
                before = time.process_time()
                solve(frame)
                taken.append(time.process_time() - before)
    return [np.array(taken) for taken in times]


def command(*arguments: object) -> tuple[float, float]:
    """CPU seconds and peak megabytes of one `vlc-loc` process."""
    # A child starts out with its parent's peak, so a small go-between starts it.
    between = (
        "import os, sys; use = os.wait4(os.spawnv(1, sys.argv[1], sys.argv[1:]), 0)[2]; "
        "print(use.ru_utime + use.ru_stime, use.ru_maxrss / 1024)"
    )
    line = [
        sys.executable,
        "-c",
        between,
        sys.executable,
        "-m",
        "vlc_localization",
        *map(str, arguments),
    ]
    # With its bytecode cached, as an installed copy has.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    output = subprocess.run(line, check=True, capture_output=True, text=True, env=environment)
    assert "error" not in output.stderr, output.stderr
    seconds, megabytes = map(float, output.stdout.split()[-2:])
    return seconds, megabytes


def _write(path: Path, site: Site, frames: Sequence[Frame]) -> Path:
    still, nowhere = Odometry(0, 0, 0), Truth(0, 0, 0, 0)
    stamped = (Frame(float(t), frame.led_ids, frame.rss) for t, frame in enumerate(frames))
    write_csv_log(path, site.leds.ids, (Record(frame, still, nowhere) for frame in stamped))
    return path


@cache
def _unrelated(count: int) -> tuple[Site, list[Frame]]:
    site = paper_room(10)
    return site, draw(site, count, 0.25, seed=2026).frames


def tracked_frames(report: Report) -> None:
    site = load_site("downlights")
    records = list(simulate(site, 120, SimulationSettings(seed=1, path="laps")))
    frames = [record.frame for record in records]
    odometry = {record.frame: record.odometry for record in records if record.odometry}
    tracker, plain = Tracker(Estimator(site)), PlainFilter(site, records[0])
    ours, theirs = raced(
        (lambda frame: tracker.update(frame, odometry[frame]), frames),
        (lambda frame: plain.update(frame, odometry[frame]), frames),
    )
    assert records[-1].truth and math.dist(plain.pose[:2], records[-1].truth[:2]) < 0.1
    ratio, median = ours.mean() / theirs.mean(), np.median(ours) / np.median(theirs)
    result = f"{ratio:.1f} × ({ours.mean() * 1e3:.2f} ms); by medians {median:.1f} ×"
    report.row("tracked frame / EKF", result, "≤ 13 ×", ratio <= 13)


def single_fixes(report: Report) -> None:
    site, frames = _unrelated(1000)
    drive = [record.frame for record in simulate(site, 50, SimulationSettings(seed=1))]
    for name, solver, some, least in (
        ("warm fix, on a drive", Estimator(site).locate, drive, 4),
        ("cold fix", cold(site), frames, 1.5),
    ):
        ours, theirs = raced((solver, some), (baseline(site), some))
        ratio, mean = np.median(theirs) / np.median(ours), theirs.mean() / ours.mean()
        result = f"{ratio:.1f} × ({np.median(ours) * 1e3:.2f} ms); by means {mean:.2f} ×"
        report.row(f"one {name}", result, f"≥ {least} ×", min(ratio, mean) >= least)


def whole_logs(report: Report) -> None:
    site, frames = _unrelated(10_000)
    with tempfile.TemporaryDirectory() as folder:
        _whole_logs(report, site, frames, Path(folder))


def _whole_logs(report: Report, site: Site, frames: list[Frame], folder: Path) -> None:
    log, ratios, runs = _write(folder / "log.csv", site, frames), [], []
    for part in range(9):
        runs.append(command("locate", "paper_room", log, "-o", folder / "fixes.csv"))
        theirs = raced((baseline(site), frames[part * 1000 :][:1000]))[0].mean()
        ratios.append(theirs * len(frames) / runs[-1][0])
    (seconds, memory), ratio = np.median(runs, axis=0), np.median(ratios)
    result = f"{ratio:.1f} × ({seconds:.1f} s, start-up and files included)"
    report.row("`locate`, 10,000 unrelated frames", result, "≥ 15 ×", ratio >= 15)
    longer = command("locate", "paper_room", _write(log, site, frames * 10), "-o", os.devnull)
    growth = longer[0] / seconds, longer[1] / memory
    result = f"{growth[0]:.1f} × the time, {growth[1]:.2f} × the memory"
    report.row(
        "`locate`, ten times the rows",
        result,
        "about 10 ×, 1 ×",
        growth[0] < 13 and growth[1] < 1.15,
    )


def sixteen_in_view(site: Site, count: int) -> list[Frame]:
    """Frames at uniform points, each of the 16 LEDs that give most light there."""
    random = np.random.default_rng(0)
    points = random.uniform(*site.bounds, (count, 3))
    brightest = (np.argsort(-Light(site.leds, site.receiver, point).rss)[:16] for point in points)
    pairs = zip(noisy_frames(site, points, random), brightest, strict=True)
    return [Frame(0.0, frame.led_ids[keep], frame.rss[keep]) for frame, keep in pairs]


def large_sites(report: Report) -> None:
    sites = ceiling(10, 10), ceiling(50, 50)
    frames = [sixteen_in_view(site, 600) for site in sites]
    small, large = raced(*zip(map(cold, sites), frames, strict=True))
    ratio = np.median(large) / np.median(small)
    with tempfile.TemporaryDirectory() as folder:
        site = write_ceiling(Path(folder) / "hall.yaml", 50)
        log = _write(Path(folder) / "hall.csv", sites[1], frames[1])
        memory = command("locate", site, log, "-o", os.devnull)[1]
    result = f"{ratio:.2f} × the time, {memory:.0f} MB"
    report.row(
        "2,500 LEDs against 100, 16 in view", result, "≤ 2 ×, < 500 MB", ratio <= 2 and memory < 500
    )


def _tracking(site: Site) -> tuple[Solver, list[Frame]]:
    """Three minutes of laps at 1.5 m/s, under lamps that each differ by 15 %."""
    settings = SimulationSettings(path="laps", speed=1.5, rate=10, power_error=0.15)
    tracker, frames, odometry = Tracker(Estimator(site)), [], {}
    for record in simulate(site, 180, settings):
        frame, keep = record.frame, np.sort(np.argsort(-record.frame.rss)[:16])
        frames.append(Frame(frame.stamp, frame.led_ids[keep], frame.rss[keep]))
        odometry[frame.stamp] = record.odometry
    return lambda frame: tracker.update(frame, odometry[frame.stamp]), frames


def tracked_sites(report: Report) -> None:
    sites = (ceiling(side, side, fixed_height=0.0) for side in (10, 50))
    small, large = (times[-600:].mean() for times in raced(*map(_tracking, sites)))
    result = f"{large / small:.2f} × the time ({large * 1e3:.1f} ms)"
    report.row("the same, tracked, after 180 m", result, "≤ 1.5 ×", large <= 1.5 * small)


def main() -> None:
    parts = single_fixes, tracked_frames, whole_logs, large_sites, tracked_sites
    with Report() as report:
        report.run(parts, sys.argv[1:])


if __name__ == "__main__":
    main()
