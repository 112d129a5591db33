"""The pictures of a drive under Nav2, and of the comparison with AMCL."""

from pathlib import Path
from typing import Any

import numpy as np

from vlc_localization import load_site
from vlc_localization.cli.plots import canvas
from vlc_localization.model.frame import Odometry as Pose
from vlc_localization.model.odometry import composed, relative

from .outcome import Outcome
from .robot import rows_of
from .stack import Stack

_COLOURS = "tab:orange", "tab:red", "tab:blue", "tab:green"  # of the ways of localizing


def draw_drive(path: Path, robot: Stack, goals: list[Pose]) -> None:
    truth, wheels = rows_of(robot.truths), rows_of(robot.odometry)
    poses, errors = np.array(robot.poses), robot.errors()
    start, origin = Pose(*truth[0, 1:]), Pose(*wheels[0, 1:])
    reckoned = np.array([composed(start, relative(origin, Pose(*row))) for row in wheels[:, 1:]])
    with canvas.figure(path, 2, 1, (8.5, 8.2), height_ratios=(3.2, 1)) as (plan, chart):
        canvas.floor_plan(plan, f"{len(goals)} goals under Nav2, with simulated light")
        plan.plot(*reckoned.T[:2], color="tab:orange", lw=0.8, ls="--", label="odometry alone")
        plan.plot(*truth.T[1:3], color="0.75", lw=4, label="true path")
        plan.plot(*poses.T[1:3], color="tab:blue", lw=1, label="our pose")
        plan.plot(*start[:2], "gs", label="start")
        plan.plot(*np.array(goals).T[:2], "o", color="tab:red", label="goal", zorder=6)
        for number, goal in enumerate(goals, 1):
            plan.annotate(str(number), goal[:2], (5, 5), textcoords="offset points", zorder=6)
        canvas.draw_walls(plan, robot.site)
        canvas.draw_lamps(plan, robot.site, names=False)
        low, high = robot.site.bounds[:, :2] + [[-0.3], [0.3]]
        plan.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        canvas.legend_below(plan, 6)
        chart.plot(errors.stamps - truth[0, 0], 100 * errors.metres, lw=0.8)
        chart.set(xlabel="time (s)", ylabel="error of our pose (cm)", ylim=(0, None))
        chart.grid()


def draw_comparison(path: Path, outcomes: dict[str, Outcome]) -> None:
    """A row for each building: its plan, the errors on errands, and the recoveries."""
    with canvas.figure(path, len(outcomes), 3, (11.5, 7.0), width_ratios=(1, 1.1, 1.1)) as axes:
        rows = axes.reshape(-1, 3)
        for (plan, errors, recoveries), (name, outcome) in zip(rows, outcomes.items(), strict=True):
            site = load_site(outcome.site)
            width, depth = np.ptp(site.bounds[:, :2], axis=0)
            plan.scatter(*site.leds.position[:, :2].T, s=9, c="gold", edgecolors="k", lw=0.4)
            canvas.draw_walls(plan, site)
            plan.autoscale_view()
            plan.set(title=f"{name}, {width:g} × {depth:g} m", aspect="equal")
            plan.axis("off")
            _draw_errors(errors, outcome)
            _draw_recoveries(recoveries, outcome)
        rows[0, 1].set_title("Error while driving: median (bar), 95 % (line)", size=10)
        rows[0, 2].set_title("Time to recover after being carried off", size=10)
        rows[-1, 1].set_xlabel("cm")
        rows[-1, 2].set_xlabel("s")
        axes[0].figure.suptitle("Simulated: Nav2's AMCL, the light, and both on the same drives")


def _draw_errors(axes: Any, outcome: Outcome) -> None:
    for row, (label, colour) in enumerate(zip(outcome.errors, _COLOURS, strict=True)):
        errands = outcome.on_errands(label)
        median, high = 100 * np.nanquantile(errands.metres, [0.5, 0.95])
        axes.barh(row, median, 0.6, color=colour, xerr=[[0], [high - median]], capsize=3)
        if (missing := errands.is_missing.mean()) >= 0.005:
            text = f"no pose for {missing:.0%} of the time"
            axes.annotate(text, (high, row), (6, 0), textcoords="offset points", va="center")
    axes.set(xlim=(0, 120), ylim=(len(_COLOURS) - 0.5, -0.5))
    axes.set_yticks(range(len(_COLOURS)), list(outcome.errors))
    axes.grid(axis="x")


def _draw_recoveries(axes: Any, outcome: Outcome) -> None:
    for row, (label, colour) in enumerate(zip(outcome.errors, _COLOURS, strict=True)):
        seconds = outcome.recoveries(label)
        recovered = seconds[np.isfinite(seconds)]
        axes.scatter(recovered, np.full(len(recovered), row), color=colour, alpha=0.7)
        if lost := len(seconds) - len(recovered):
            text = f"{lost} of {len(seconds)} still lost"
            axes.text(outcome.patience + 1, row, text, va="center", color=colour)
    axes.set(xlim=(0, outcome.patience), ylim=(len(_COLOURS) - 0.5, -0.5), yticks=[])
    axes.grid(axis="x")
