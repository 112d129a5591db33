"""The picture of a drive under Nav2."""

from pathlib import Path

import numpy as np

from vlc_localization.cli.plots import canvas
from vlc_localization.model.frame import Odometry as Pose
from vlc_localization.model.odometry import composed, relative

from .stack import Stack, rows_of


def draw_drive(path: Path, robot: Stack, goals: list[Pose]) -> None:
    truth, poses, wheels = map(rows_of, (robot.truths, robot.poses, robot.odometry))
    poses = poses[poses[:, 0] >= truth[0, 0]]
    start, origin = Pose(*truth[0, 1:]), Pose(*wheels[0, 1:])
    reckoned = np.array([composed(start, relative(origin, Pose(*row))) for row in wheels[:, 1:]])
    true_then = [np.interp(poses[:, 0], truth[:, 0], truth[:, axis]) for axis in (1, 2)]
    error = np.hypot(*(poses[:, 1:3].T - true_then))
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
        chart.plot(poses[:, 0] - truth[0, 0], 100 * error, lw=0.8)
        chart.set(xlabel="time (s)", ylabel="error of our pose (cm)", ylim=(0, None))
        chart.grid()
