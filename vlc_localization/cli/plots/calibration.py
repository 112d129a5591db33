"""The plots of a calibration report."""

import math
from pathlib import Path

import numpy as np

from ...calibration.findings import led_fits
from ...calibration.result import Calibration
from .canvas import draw_error_cdf, draw_lamps, figure, floor_plan, legend_below, map_and_chart

_MOST_PANELS = 24


def plot_errors(path: Path, result: Calibration) -> None:
    fixed, places = np.isfinite(result.errors), result.survey.poses[result.located, :2]
    label = "held-out error (cm)" if result.has_truth else "error to expect (cm)"
    with map_and_chart(path, places) as (plan, cdf):
        shown = 100 * result.errors[fixed]
        top = np.percentile(shown, 98) if shown.size else 1
        dots = plan.scatter(*places[fixed].T, c=shown, s=16, cmap="viridis_r", vmin=0, vmax=top)
        plan.figure.colorbar(dots, ax=plan, label=label, extend="max", shrink=0.8)
        if not fixed.all():
            plan.plot(*places[~fixed].T, "rx", label="no fix")
        plan.plot(*result.start.leds.position[:, :2].T, "k+", markersize=9, label="lamp as mapped")
        draw_lamps(plan, result.site)
        floor_plan(plan, "The survey, and the lamps as fitted")
        plan.margins(0.08)
        legend_below(plan, 3)
        percents = np.linspace(0, 100, 401)
        draw_error_cdf(cdf, percents, np.quantile(result.errors, percents / 100, method="higher"))
        cdf.set_title("Error to expect")


def plot_led_fits(path: Path, result: Calibration) -> None:
    """Each LED's readings against the predictions; of many LEDs, the worst."""
    fits, seen = led_fits(result), result.survey.seen
    worst = np.argsort([-fit.misfit for fit in fits])[:_MOST_PANELS].tolist()
    chosen = worst if len(fits) > _MOST_PANELS else sorted(worst)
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
        if len(fits) > _MOST_PANELS:
            panels[0].figure.suptitle(f"The {_MOST_PANELS} worst of {len(fits)} LEDs")
        panels[0].figure.supxlabel(
            "RSS predicted" + " by a fit that did not see it" * result.has_truth
        )
        panels[0].figure.supylabel("RSS measured")
