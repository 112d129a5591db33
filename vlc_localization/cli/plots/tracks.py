"""Fixes and tracks against the truth."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.patches import Ellipse

from ...calibration.scoring import CHI_SQUARE_95, Score
from ...model.frame import Fix
from ...model.site import Site
from ...model.types import Array
from .canvas import draw_error_cdf, draw_lamps, figure, floor_plan, legend_below, map_and_chart

_ELLIPSES = 40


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


def _draw_worst(axes: Any, score: Score) -> None:
    pairs = sorted(score.sampled_places()[..., :2], key=lambda pair: -math.dist(*pair))
    worst = pairs[: math.ceil(len(pairs) / 20)]
    axes.add_collection(LineCollection(worst, colors="C3", label="worst 5 % of errors"))


def plot_evaluation(path: Path, score: Score, name: str) -> None:
    truth = np.array([each[1][:2] for each in score.samples])
    with map_and_chart(path, truth) as (track, cdf):
        steps = np.linalg.norm(np.diff(truth, axis=0), axis=1)
        drive = len(steps) and steps.max() < 0.05 * np.ptp(truth, axis=0).max()
        track.plot(*truth.T, "k-" if drive else "k+", linewidth=1, markersize=3, label="truth")
        _draw_fixes(track, [fix for fix, _ in score.samples])
        missed = [fix.position is None for fix, _ in score.samples]
        _draw_worst(track, score)
        if any(missed):
            track.plot(*truth[missed].T, "rx", markersize=5, label="no fix")
        floor_plan(track, name)
        legend_below(track, 3)
        percents = np.linspace(0, 100, 401)
        draw_error_cdf(
            cdf, percents, score.errors.percentiles(percents, score.frames - score.errors.count)
        )
        cdf.set_title("Position error")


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
