"""The plot of a map: the path before and after, and how sure each lamp is."""

from pathlib import Path
from typing import Any

import numpy as np

from ...calibration.mapping.findings import is_uncertain, next_places, sigmas
from ...calibration.mapping.mapper import LampMap
from ...calibration.scoring import CHI_SQUARE_95
from .canvas import draw_walls, floor_plan, legend_below, map_and_chart

_MAX_LABELS = 80
_LARGEST_ELLIPSE = 0.15  # lamp heights, as which the usual one is drawn at most


def plot_map(path: Path, found: LampMap) -> None:
    poses, site = found.result.survey.poses, found.result.site
    lamps, uncertain = site.leds.position[:, :2], is_uncertain(found)
    with map_and_chart(path, site.bounds[:, :2]) as (before, after):
        before.plot(*found.odometry.T, color="C1", linewidth=0.8, label="odometry alone")
        for axes in (before, after):
            axes.plot(*poses[:, :2].T, color="C0", linewidth=0.6, label="fitted path")
            axes.plot(*poses[0, :2], "k^", label="start")
        floor_plan(before, "The path, before and after")
        legend_below(before, 3)
        draw_walls(after, site)
        for chosen, colour, name in ((~uncertain, "gold", "lamp"), (uncertain, "red", "uncertain")):
            if chosen.any():
                after.scatter(*lamps[chosen].T, 14, colour, edgecolors="k", zorder=5, label=name)
        if len(places := next_places(found)):
            after.plot(*places.T, "gx", label="drive next")
        for led_id, place in (
            zip(site.leds.ids, lamps, strict=True) if len(lamps) <= _MAX_LABELS else ()
        ):
            after.annotate(str(led_id), place, (5, 5), textcoords="offset points", size=7)
        factor = _draw_regions(after, found)
        enlarged = f" enlarged {factor:g} times" if factor > 1 else ""
        floor_plan(after, f"The lamps, with 95 % regions{enlarged}")
        legend_below(after, 5)


def _draw_regions(axes: Any, found: LampMap) -> float:
    """Gives by how much they are enlarged."""
    room = _LARGEST_ELLIPSE * found.result.survey.height / (2 * np.median(sigmas(found)) + 1e-9)
    factor = max(each for each in (1, 2, 5, 10, 20, 50) if each <= max(float(room), 1))
    variances, directions = np.linalg.eigh(found.covariances)
    angle = np.linspace(0, 2 * np.pi, 40)
    radii = factor * np.sqrt(CHI_SQUARE_95[2] * variances.clip(0))
    rings = directions * radii[:, None] @ [np.cos(angle), np.sin(angle)]
    rings += found.result.site.leds.position[:, :2, None]
    axes.plot(rings[:, 0].T, rings[:, 1].T, "k", linewidth=0.6)
    return factor
