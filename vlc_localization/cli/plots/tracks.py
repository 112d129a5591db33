"""Fixes and tracks against the truth."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.patches import Ellipse

from ...calibration.scoring import CHI_SQUARE_95, Score
from ...model.frame import Fix, Status
from ...model.site import Site
from ...model.types import Array
from .canvas import draw_error_cdf, draw_lamps, figure, floor_plan, legend_below

_ELLIPSES = 40
_ARROWS = 30
_LAMPS_WITHIN = 4.0  # m of the track


def _draw_fixes(axes: Any, fixes: Sequence[Fix]) -> None:
    found = [
        (f.position[:2], f.covariance[:2, :2])
        for f in fixes
        if f.position is not None and f.covariance is not None
    ]
    axes.scatter(*np.reshape([each[0] for each in found], (-1, 2)).T, s=5, c="C0", label="fixes")
    for count, (centre, covariance) in enumerate(found[:: max(len(found) // _ELLIPSES, 1)]):
        variances, directions = np.linalg.eigh(covariance)
        width, height = 2 * np.sqrt(CHI_SQUARE_95[2] * variances.clip(0))
        angle = math.degrees(math.atan2(directions[1, 0], directions[0, 0]))
        label = None if count else "95 % ellipse (some)"
        style = {"fill": False, "color": "C0", "alpha": 0.6, "linewidth": 0.7, "label": label}
        axes.add_artist(Ellipse(tuple(centre), width, height, angle=angle, **style))


def _draw_plan(axes: Any, score: Score, lamps: Array, name: str) -> None:
    truth = np.array([true[:2] for _, true in score.samples])
    fixes = [fix for fix, _ in score.samples]
    steps = np.linalg.norm(np.diff(truth, axis=0), axis=1)
    drive = len(steps) and np.quantile(steps, 0.98) < 0.05 * np.ptp(truth, axis=0).max()
    axes.plot(*truth.T, "k-" if drive else "k+", linewidth=1, markersize=3, label="truth")
    _draw_fixes(axes, fixes)
    headed = [
        (*f.position[:2], f.yaw) for f in fixes if f.position is not None and f.yaw is not None
    ]
    if headed:
        x, y, yaw = np.transpose(headed[:: math.ceil(len(headed) / _ARROWS)])
        size = {"angles": "xy", "scale_units": "inches", "scale": 3.5, "width": 0.004}
        axes.quiver(x, y, np.cos(yaw), np.sin(yaw), color="C2", zorder=4, **size)
        axes.plot([], [], "C2>-", markersize=4, label="heading (some)")
    _draw_faults(axes, score)
    low = truth.min(axis=0) - _LAMPS_WITHIN
    high = truth.max(axis=0) + _LAMPS_WITHIN
    near = lamps[((low < lamps[:, :2]) & (lamps[:, :2] < high)).all(axis=1)]
    if len(near):
        area = 130 if len(near) <= 60 else 30
        axes.scatter(*near[:, :2].T, area, "gold", marker="*", ec="k", lw=0.5, label="lamp")
    floor_plan(axes, name)
    legend_below(axes, 4)


def _draw_faults(axes: Any, score: Score) -> None:
    """Ring the worst fixes, since an error of centimetres is too short a line to see."""
    threshold = 0.999 * score.errors.percentiles(np.array(95)) if score.errors.count else math.inf
    worst = [peak.worst for peak in score.peaks if peak.worst and peak.error >= threshold]
    pairs = np.array([(f.position[:2], true[:2]) for f, true in worst if f.position is not None])
    if len(pairs):
        axes.add_collection(LineCollection(list(pairs), colors="C3", zorder=5))
        ring = {"mfc": "none", "markersize": 7, "zorder": 5}
        axes.plot(*pairs[:, 0].T, "C3o", label="worst 5 % of errors", **ring)
    if missed := [peak.miss[1][:2] for peak in score.peaks if peak.miss]:
        axes.plot(*np.transpose(missed), "C4x", markersize=5, zorder=5, label="no fix")


def _draw_errors(axes: Any, score: Score, times: Array) -> None:
    worst = [
        (time, p.error, *p.worst) for time, p in zip(times, score.peaks, strict=True) if p.worst
    ]
    for status, style in ((Status.OK, "C0."), (Status.DEGRADED, "C1.")):
        if dots := [(time, 100 * error) for time, error, fix, _ in worst if fix.status is status]:
            axes.plot(*np.transpose(dots), style, markersize=3, label=status.value)
    if worst:
        claimed = [
            (time, 100 * math.sqrt(abs(fix.covariance.diagonal()[: 3 - math.isnan(true.z)].sum())))
            for time, _, fix, true in worst
            if fix.covariance is not None
        ]
        top = 1.25 * max(100 * max(each[1] for each in worst), np.median(claimed, axis=0)[1], 1e-3)
        axes.plot(*np.transpose(claimed), "k", linewidth=0.7, label="claimed RMS")
        axes.set_ylim(0, top)
    if missed := [time for time, peak in zip(times, score.peaks, strict=True) if peak.miss]:
        axes.plot(missed, np.zeros(len(missed)), "C4x", clip_on=False, label="no fix")
    axes.set(title="Position error over time", ylabel="error (cm)")
    axes.legend(ncol=4, fontsize=8, loc="upper right")


def _heading_errors(score: Score) -> Array:
    """Degrees for each sample; NaN where the fix or the truth has no yaw."""
    gaps = [math.nan if fix.yaw is None else fix.yaw - true.yaw for fix, true in score.samples]
    return np.degrees(np.arctan2(np.sin(gaps), np.cos(gaps)))


def plot_evaluation(path: Path, score: Score, name: str, lamps: Array) -> None:
    """The plan with `lamps` (N, 3), and the errors over time, in heading and as a distribution."""
    times = np.array([fix.stamp for fix, _ in score.samples])
    headings = _heading_errors(score)
    times, label = times - times[0], "time (s)"
    if (np.diff(times) <= 0).any():
        times = np.arange(len(times)) * score.frames / len(times)
        label = "frame"
    count = 2 + int(np.isfinite(headings).any())
    width, depth = np.ptp([true[:2] for _, true in score.samples], axis=0)
    corridor = width > 3 * depth + 1
    with figure(path, *((2, count) if corridor else (count, 2)), (13, 7.5)) as cells:
        grid = cells.reshape(2, count) if corridor else cells.reshape(count, 2).T
        layout, charts = cells[0].get_gridspec(), grid[1]
        plan = cells[0].figure.add_subplot(layout[0, :] if corridor else layout[:, 0])
        for unused in grid[0]:
            unused.remove()
        _draw_plan(plan, score, lamps, name)
        _draw_errors(charts[0], score, times)
        if count == 3:
            charts[1].plot(times, headings, "C2.", markersize=3)
            charts[1].set(title="Heading error", ylabel="error (°)")
            charts[1].sharex(charts[0])
        for chart in charts[:-1]:
            chart.set_xlabel(label)
            chart.grid()
        percents = np.linspace(0, 100, 401)
        misses = score.frames - score.errors.count
        draw_error_cdf(charts[-1], percents, score.errors.percentiles(percents, misses))
        charts[-1].set(title="Position error", ylabel="share of all frames within it (%)")


def plot_drive(
    path: Path, site: Site, truth: Array, odometry: Array, fixes: Sequence[Fix], track: Array
) -> None:
    """Rows of `truth`, `odometry` and `track` are t, x, y. Odometry is laid on the true start."""
    with figure(path, 1, 2, (11, 5), width_ratios=[1.25, 1]) as (plan, errors):
        plan.plot(*truth[:, 1:].T, "k", linewidth=3, alpha=0.3, label="truth")
        plan.plot(*odometry[:, 1:].T, "C1--", label="raw odometry")
        _draw_fixes(plan, fixes)
        plan.plot(*track[:, 1:].T, "C3", linewidth=1.2, label="track")
        draw_lamps(plan, site, names=False)
        floor_plan(plan, "The drive, from above")
        legend_below(plan, 3)
        placed = np.reshape(
            [(f.stamp, *f.position[:2]) for f in fixes if f.position is not None], (-1, 3)
        )
        for rows, style, name in (
            (placed, "C0.", "fixes"),
            (odometry, "C1--", "raw odometry"),
            (track, "C3", "track"),
        ):
            true = np.column_stack(
                [np.interp(rows[:, 0], truth[:, 0], truth[:, axis]) for axis in (1, 2)]
            )
            error = 100 * np.linalg.norm(rows[:, 1:] - true, axis=1)
            errors.plot(rows[:, 0] - truth[0, 0], error, style, markersize=3, label=name)
        errors.set(
            title="Error in the plane", xlabel="time (s)", ylabel="error (cm)", ylim=(0, None)
        )
        errors.grid()
        legend_below(errors, 3)
