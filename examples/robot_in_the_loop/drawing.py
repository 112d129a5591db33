"""The picture of the two drives."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.patches import Circle, Rectangle

from vlc_localization import Record, Site
from vlc_localization.cli.plots import canvas
from vlc_localization.model.types import Array


class Drive(NamedTuple):
    places: Array  # (N, 2) where the robot truly was
    shadows: Array  # (N,) how many lamps were hidden
    dimmed: Array  # (N,)
    stops: Array  # (W, 2) where it truly was when it took itself to be at each waypoint
    misses: Array  # (W,) m; NaN for a waypoint that it never came to
    room: Any  # the MuJoCo model
    records: list[Record]


def draw(path: Path, site: Site, waypoints: Array, ours: Drive, alone: Drive) -> None:
    with canvas.figure(path, 1, 2, (10, 6.4), width_ratios=[4, 3]) as (plan, chart):
        _draw_room(plan, ours.room)
        canvas.draw_lamps(plan, site, names=False)
        numbers = np.arange(1, len(waypoints) + 1)
        drives = ((ours, "by map→odom", "C0", -0.2), (alone, "by odometry alone", "C3", 0.2))
        for drive, name, colour, shift in drives:
            plan.plot(*drive.places.T, c=colour, label=f"true path, steered {name}")
            plan.plot(*drive.stops.T, ".", c=colour, ms=9)
            bars = chart.bar(numbers + shift, 100 * drive.misses, 0.4, color=colour, label=name)
            chart.bar_label(bars, fmt="%.0f", size=8)
        plan.plot(*ours.places[ours.dimmed][:1].T, "kv", ms=12, mfc="none", label="the lights dim")
        plan.plot(*waypoints.T, "k+", ms=12, label="waypoint")
        for number, place in zip(numbers, waypoints, strict=True):
            plan.annotate(number, place, (8, -3), textcoords="offset points")
        canvas.floor_plan(plan, "A skid-steered robot in MuJoCo")
        canvas.legend_below(plan, 2)
        chart.axhline(10, c="k", ls="--", lw=0.8, label="10 cm")
        chart.set(yscale="log", xticks=numbers, xlabel="waypoint", ylabel="miss (cm)")
        chart.set(ylim=(0.1, None), title="How far it stopped from each")
        canvas.plain_numbers(chart.yaxis)
        canvas.legend_below(chart, 2)


def _draw_room(plan: Any, room: Any) -> None:
    for name in ("wet floor", "shelf", "cupboard", "pillar", "person"):
        geom = room.geom(name)
        middle, half = (geom.pos + room.body_pos[geom.bodyid[0]])[:2], geom.size[:2]
        colour = "lightblue" if name == "wet floor" else "0.8"
        if geom.size[2]:
            plan.add_patch(Rectangle(middle - half, *2 * half, color=colour))
        else:
            plan.add_patch(Circle(middle, half[0], color=colour))
        plan.text(*middle, name, ha="center", va="center", size=7, zorder=9)
