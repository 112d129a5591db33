"""The plots of a calibration report."""

import math
from pathlib import Path

import numpy as np

from ...calibration.building.gaps import Gaps
from ...calibration.findings import led_fits
from ...calibration.scoring import upper_quantiles
from ...calibration.trial import Calibration
from ...model.building.lighting import bare_light
from ...model.building.rasters import ADDED, VISIBILITY
from .canvas import (
    draw_error_cdf,
    draw_lamps,
    draw_walls,
    figure,
    floor_plan,
    legend_below,
    map_and_chart,
)

_MAX_PANELS = 24
_FULL_COLOUR, _FULL_SIGMA = 40, 10  # %


def plot_errors(path: Path, result: Calibration) -> None:
    fixed, places = np.isfinite(result.errors), result.survey.poses[result.fixes.rows, :2]
    label = "held-out error (cm)" if result.has_truth else "error to expect (cm)"
    with map_and_chart(path, places) as (plan, cdf):
        shown = 100 * result.errors[fixed]
        top = np.percentile(shown, 98) if shown.size else 1
        dots = plan.scatter(*places[fixed].T, c=shown, s=16, cmap="viridis_r", vmin=0, vmax=top)
        plan.figure.colorbar(dots, ax=plan, label=label, extend="max", shrink=0.8)
        if not fixed.all():
            plan.plot(*places[~fixed].T, "rx", label="no fix")
        plan.plot(*result.start.leds.position[:, :2].T, "k+", markersize=9, label="lamp as mapped")
        draw_walls(plan, result.site)
        draw_lamps(plan, result.site)
        floor_plan(plan, "The survey, and the lamps as fitted")
        plan.margins(0.08)
        legend_below(plan, 3)
        percents = np.linspace(0, 100, 401)
        draw_error_cdf(cdf, percents, upper_quantiles(result.errors, percents / 100))
        cdf.set_title("Error to expect")


def plot_led_fits(path: Path, result: Calibration) -> None:
    """Each LED's readings against the predictions; of many LEDs, the worst."""
    fits, seen = led_fits(result), result.survey.seen
    worst = np.argsort([-fit.misfit for fit in fits])[:_MAX_PANELS].tolist()
    chosen = worst if len(fits) > _MAX_PANELS else sorted(worst)
    columns = min(len(chosen), 4 if len(chosen) <= 16 else 6)
    rows = math.ceil(len(chosen) / columns)
    with figure(path, rows, columns, (2.7 * max(columns, 2), 2.5 * rows + 0.6)) as panels:
        for panel, led in zip(panels, chosen, strict=False):
            fit, own = fits[led], seen.led == led
            panel.plot(result.predicted[own], seen.rss[own], ".", markersize=3)
            panel.axline((0, 0), slope=1, color="k", linewidth=0.6)
            misfit = f"{fit.misfit:.0%} off" if own.any() else "not read"
            panel.set_title(f"LED {fit.led_id} ({fit.vap[:14]}): {misfit}", size=9)
        for panel in panels[len(chosen) :]:
            panel.set_visible(False)
        if len(fits) > _MAX_PANELS:
            panels[0].figure.suptitle(f"The {_MAX_PANELS} worst of {len(fits)} LEDs")
        panels[0].figure.supxlabel("RSS predicted by a fit that did not see it")
        panels[0].figure.supylabel("RSS measured")


def plot_light(path: Path, result: Calibration) -> None:
    """How each lamp's light departs from its beam; of many lamps, some from all over."""
    site, building = result.site, result.site.leds.building
    assert building
    chosen = np.unique(np.linspace(0, len(site.leds) - 1, _MAX_PANELS).round().astype(int))
    columns = min(len(chosen), 4 if len(chosen) <= 16 else 6)
    rows = math.ceil(len(chosen) / columns)
    with figure(path, rows, columns, (3 * columns + 1.5, 2.6 * rows + 0.6)) as panels:
        for panel, led in zip(panels, chosen.tolist(), strict=False):
            lamp, raster = site.leds.position[led], building.raster(led)
            nodes, bare = building.nodes(led, lamp), bare_light(site, building, led)
            change = ((raster[VISIBILITY] - 1) * bare + raster[ADDED]) / (bare.max() + 1e-30)
            style = {"cmap": "RdBu_r", "vmin": -_FULL_COLOUR, "vmax": _FULL_COLOUR}
            mesh = panel.pcolormesh(nodes[..., 0], nodes[..., 1], 100 * change, **style)
            limits = {"xlim": panel.get_xlim(), "ylim": panel.get_ylim()}
            draw_walls(panel, site)
            panel.plot(*lamp[:2], "*", color="gold", markeredgecolor="k", markersize=11, zorder=5)
            panel.set(aspect="equal", **limits)
            panel.set_title(f"LED {site.leds.ids[led]}", size=9)
        for panel in panels[len(chosen) :]:
            panel.set_visible(False)
        label = "light beyond the bare beam (% of its peak)"
        panels[0].figure.colorbar(mesh, ax=panels, label=label, extend="both", shrink=0.7)
        some = f", for {len(chosen)} of {len(site.leds)} LEDs" * (len(chosen) < len(site.leds))
        panels[0].figure.suptitle(f"What the building reflects (red) and hides (blue){some}")
        panels[0].figure.supxlabel("x (m)")
        panels[0].figure.supylabel("y (m)")


def plot_gaps(path: Path, result: Calibration, gaps: Gaps) -> None:
    with figure(path, 1, 1, (9, 7)) as (plan,):
        style = {"cmap": "YlOrRd", "vmin": 0, "vmax": _FULL_SIGMA}
        mesh = plan.pcolormesh(gaps.places[..., 0], gaps.places[..., 1], 100 * gaps.sigma, **style)
        plan.figure.colorbar(mesh, label="uncertainty of the light (%)", extend="max", shrink=0.7)
        draw_walls(plan, result.site)
        plan.plot(*result.survey.poses[:, :2].T, ".", color="C0", markersize=2, label="surveyed")
        draw_lamps(plan, result.site, names=False)
        if len(gaps.next_places):
            plan.plot(*gaps.next_places.T, "X", color="lime", mec="k", ms=12, label="survey next")
        floor_plan(plan, "Where the light is uncertain")
        legend_below(plan, 4)


def plot_changes(path: Path, result: Calibration) -> None:
    places = result.survey.poses[:, :2]
    shares = 100 * np.bincount(result.survey.seen.frame, result.changes, len(places))
    with figure(path, 1, 1, (9, 7)) as (plan,):
        plan.plot(*places[shares == 0].T, ".", color="C0", markersize=2, label="unchanged")
        style = {"cmap": "YlOrRd", "vmin": 0, "vmax": _FULL_COLOUR, "edgecolors": "0.6"}
        dots = plan.scatter(*places[shares > 0].T, c=shares[shares > 0], s=45, **style)
        label = "share of the light that has changed (%)"
        plan.figure.colorbar(dots, label=label, extend="max", shrink=0.7)
        draw_walls(plan, result.site)
        draw_lamps(plan, result.site)
        floor_plan(plan, "Where the light is not what the old site predicts")
        legend_below(plan, 4)
