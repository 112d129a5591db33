"""The plan of a site's lamps, drawn so that a mistake in a place, an id or a beam shows."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.patches import Rectangle

from ...model.site import Site
from .canvas import draw_walls, figure, floor_plan, legend_below

_MAX_LABELS = 300
_MAX_OUTLINES = 2000
_MAX_NAMES = 10


def plot_lamps(path: Path, site: Site) -> None:
    leds, (low, high) = site.leds, site.bounds[:, :2]
    width, depth = high - low
    few = len(leds) <= _MAX_LABELS
    side = float(np.clip(1.1 * len(leds) ** 0.5, 8, 16))
    size = side * np.maximum(np.array([width, depth]) / max(width, depth), 0.4)
    with figure(path, 2, 1, (size[0] + 1, size[1] + 2.5), height_ratios=[size[1], 1.3]) as panels:
        plan, elevation = panels
        floor_plan(plan, f"{len(leds)} lamps, from above")
        draw_walls(plan, site)
        plan.add_patch(Rectangle(low, width, depth, fill=False, linestyle="--", label="bounds"))
        style = {"c": "gold", "edgecolors": "k", "linewidths": 0.6, "s": 40 if few else 12}
        plan.scatter(*leds.position[:, :2].T, zorder=3, **style)
        if few:
            for led_id, place in zip(leds.ids, leds.position, strict=True):
                plan.annotate(led_id, place[:2], (4, 4), textcoords="offset points", size=8)
        if len(leds) <= _MAX_OUTLINES:
            _draw_beams(plan, site, 0.3 * (width * depth / len(leds)) ** 0.5)
        legend_below(plan, 3)
        along = int(depth > width)
        elevation.scatter(leds.position[:, along], leds.position[:, 2], zorder=3, **style)
        elevation.hlines(site.bounds[0, 2], low[along], high[along], "C3", label="photodiode")
        elevation.set(title="From the side", xlabel=f"{'xy'[along]} (m)", ylabel="z (m)")
        elevation.margins(y=0.15)
        legend_below(elevation, 1)


def _draw_beams(plan: Any, site: Site, radius: float) -> None:
    """Around each lamp, how much of its light goes each way, and a tick toward C0."""
    if site.leds.beams is None:
        return
    catalogue, kinds, azimuths = site.leds.beams
    c = np.radians(np.arange(0, 360, 5))
    gamma = np.radians(np.arange(1, 90, 2))
    for kind, (name, beam) in enumerate(zip(catalogue.names, catalogue.beams, strict=True)):
        share = beam.at(c[:, None], gamma) @ np.sin(gamma)
        turned = azimuths[kinds == kind, None] + c
        centre = site.leds.position[kinds == kind, None, :2]
        rays = radius * np.stack([np.cos(turned), np.sin(turned)], axis=-1)
        outlines = centre + rays * (share / share.max())[:, None]
        label = name if kind < _MAX_NAMES else None
        plan.add_collection(PolyCollection(outlines, color=f"C{kind}", alpha=0.35, label=label))
        ticks = np.stack([centre[:, 0], centre[:, 0] + rays[:, 0]])
        lines = plan.plot(ticks[..., 0], ticks[..., 1], "k", linewidth=0.8)
    lines[0].set_label("plane C0")
