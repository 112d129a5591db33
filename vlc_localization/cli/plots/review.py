"""A drive that has no truth: its path, and a timeline of how far it could be trusted."""

import math
import textwrap
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PatchCollection
from matplotlib.patches import Rectangle

from ...model.frame import Status
from ...model.site import Site
from ...model.types import Array
from ..review import CELL, OUTCOMES, Event, Review, Timeline, spans_of
from .canvas import draw_lamps, draw_walls, figure, floor_plan, legend_below, plain_numbers

_LOCALIZED = "C0"
_NOT_LOCALIZED = "C1"
_USED = "C4"
_MISMATCH = "C3"
_STATUS_COLOURS = {Status.OK: "C2", Status.DEGRADED: "C1", Status.NO_FIX: "C3"}
_TIME_MARKS = 10
_MAX_CAUSES = 10
_MAX_LABELS = 12
_MAX_IDS = 40
_JUMP = 1.0  # m between two poses, across which no line is drawn
_SHORTEST_BAR = 0.002  # of the whole time, so that a single frame shows


def plot_review(path: Path, site: Site, review: Review, title: str) -> None:
    timeline = review.timeline
    width, depth = np.ptp(site.bounds[:, :2], axis=0)
    plan_height = float(np.clip(10 * depth / max(width, 1e-3), 2.5, 7.0))
    rows = _status_rows(timeline), _cause_rows(review)
    heights = [plan_height, 1.9, 1.3, 0.25 * len(rows[0]) + 0.3, 0.42 * len(rows[1]) + 0.3]
    with figure(path, 5, 1, (12, sum(heights) + 3.5), height_ratios=heights) as axes:
        plan, position, heading, statuses, causes = axes
        _draw_plan(plan, site, review)
        floor_plan(plan, title)
        legend_below(plan, 3)
        limits = review.gate.limits
        _draw_levels(position, timeline, timeline.level, timeline.gap, limits.position)
        position.set(ylabel="position (m)")
        position.set_title("How far the pose may be off", loc="left")
        position.legend(ncol=4, fontsize=8, loc="lower right", bbox_to_anchor=(1, 1), frameon=False)
        levels = np.degrees(timeline.heading_level)
        turns = np.degrees(timeline.turn)
        _draw_levels(heading, timeline, levels, turns, math.degrees(limits.heading))
        heading.set(ylabel="heading (°)")
        _draw_bars(statuses, timeline, rows[0], "Status of the tracked pose")
        _draw_bars(causes, timeline, rows[1], "Named causes" if rows[1] else "No cause was named")
        for chart in axes[1:]:
            chart.set_xlim(0, max(timeline.seconds[-1], 1e-3))
            chart.grid(axis="x")
        causes.set_xlabel(f"seconds after the stamp {timeline.stamp[0]:.2f}")


def _draw_line(axes: Any, x: Array, y: Array, shown: Array, **style: Any) -> None:
    is_joined = np.hypot(np.diff(x, prepend=x[0]), np.diff(y, prepend=y[0])) < _JUMP
    if (shown & np.isfinite(x)).any():
        axes.plot(np.where(shown & is_joined, x, np.nan), y, **style)


def _during(events: list[Event], frames: int) -> Array:
    holds = np.zeros(frames, bool)
    for event in events:
        holds[event.first : event.last + 1] = True
    return holds


def _draw_plan(axes: Any, site: Site, review: Review) -> None:
    timeline = review.timeline
    is_localized = timeline.is_localized == 1
    _draw_line(
        axes, timeline.x, timeline.y, is_localized, color=_LOCALIZED, linewidth=1.2, label="path"
    )
    style = {"color": _NOT_LOCALIZED, "marker": ".", "markersize": 3, "linewidth": 1}
    _draw_line(
        axes, timeline.x, timeline.y, ~is_localized, label="path, past the alert limits", **style
    )
    has_diverged = _during(review.divergences(), len(is_localized))
    style = {"color": _USED, "linestyle": "--", "linewidth": 1.5}
    _draw_line(
        axes,
        timeline.used_x,
        timeline.used_y,
        has_diverged,
        label="the bag's pose, where it diverges",
        **style,
    )
    for event in review.divergences()[:_MAX_LABELS]:
        ends = (
            [timeline.x[event.first], timeline.used_x[event.first]],
            [timeline.y[event.first], timeline.used_y[event.first]],
        )
        axes.plot(*ends, "o:", color=_USED, markersize=4, linewidth=0.8)
    _draw_mismatches(axes, site, review)
    _draw_times(axes, timeline)
    draw_lamps(axes, site, names=False)
    if len(site.leds) == len(site.vaps) <= _MAX_IDS:
        for led_id, place in zip(site.leds.ids, site.leds.position[:, :2], strict=True):
            axes.annotate(
                str(led_id), place, (7, 5), textcoords="offset points", size=8, weight="bold"
            )
    draw_walls(axes, site)


def _draw_mismatches(axes: Any, site: Site, review: Review) -> None:
    """With a line to each LED that is rejected there. What hides them stands where lines cross."""
    squares, lines = [], []
    for each in review.mismatches():
        for middle, led_ids in zip(each.middles, each.rejected, strict=True):
            squares.append(Rectangle(middle - CELL / 2, CELL, CELL))
            for led_id in led_ids:
                lamps = site.leds.position[site.leds.ids == led_id, :2]
                lines += [(middle, lamp) for lamp in lamps]
    if not squares:
        return
    style: dict[str, Any] = {"color": _MISMATCH, "alpha": 0.25}
    axes.add_collection(PatchCollection(squares, linewidth=0, **style))
    axes.add_collection(LineCollection(lines, linewidth=0.6, **style))
    axes.fill([], [], linewidth=0, label="the light does not match the site", **style)
    axes.plot([], [], linewidth=0.8, label="line to an LED that is rejected there", **style)


def _draw_times(axes: Any, timeline: Timeline) -> None:
    """Some times along the path, which tie it to the timeline."""
    placed = np.flatnonzero(np.isfinite(timeline.x))
    for index in placed[:: max(math.ceil(len(placed) / _TIME_MARKS), 1)]:
        place = (timeline.x[index], timeline.y[index])
        text = f"{timeline.seconds[index]:.0f} s"
        axes.plot(*place, "k.", markersize=4)
        axes.annotate(text, place, (3, -9), textcoords="offset points", size=7)


def _draw_levels(axes: Any, timeline: Timeline, levels: Array, gaps: Array, limit: float) -> None:
    low, high = limit / 100, 10 * limit
    axes.plot(
        timeline.seconds, levels.clip(low, high), _LOCALIZED, linewidth=1, label="protection level"
    )
    axes.axhline(limit, color="k", linestyle="--", linewidth=0.8, label="alert limit")
    if np.isfinite(gaps).any():
        label = "replay to the bag's pose"
        axes.plot(timeline.seconds, gaps.clip(low, high), _USED, linewidth=1, label=label)
    if spans := spans_of(timeline.is_localized == 0):
        style = {"color": _NOT_LOCALIZED, "alpha": 0.25, "linewidth": 0, "label": "not localized"}
        axes.broken_barh(_bars(timeline, spans), (low / 2, 2 * high), **style)
    axes.set(yscale="log", ylim=(low / 1.2, 1.2 * high))
    plain_numbers(axes.yaxis)


Row = tuple[str, str, list[tuple[int, int]]]  # a label, a colour, and spans of frames


def _status_rows(timeline: Timeline) -> list[Row]:
    rows = []
    for index in np.unique(timeline.outcome).astype(int):
        status, reason = OUTCOMES[index]
        label = ": ".join(filter(None, (status.value, reason.value)))
        rows.append((label, _STATUS_COLOURS[status], spans_of(timeline.outcome == index)))
    return rows


def _cause_rows(review: Review) -> list[Row]:
    """A row for each kind; those that lasted longest, if there are many."""
    by_kind: dict[str, list[Event]] = defaultdict(list)
    for event in [*review.causes(), *review.divergences()]:
        by_kind[event.kind].append(event)
    rows = []
    for events in sorted(by_kind.values(), key=lambda events: -sum(map(_length, events))):
        longest = max(events, key=_length)
        is_one_text = len({event.text for event in events}) == 1
        text = longest.text if is_one_text else f"such as: {longest.text}"
        label = textwrap.fill(text, 44, max_lines=3, placeholder=" …")
        colour = _USED if longest.kind == "tf mismatch" else "C7"
        rows.append((label, colour, [(event.first, event.last) for event in events]))
    return rows[:_MAX_CAUSES]


def _length(event: Event) -> int:
    return event.last - event.first


def _bars(timeline: Timeline, spans: list[tuple[int, int]]) -> list[tuple[float, float]]:
    """The start and length of each, up to the next frame."""
    shortest = _SHORTEST_BAR * timeline.seconds[-1]
    ends = np.append(timeline.seconds[1:], timeline.seconds[-1])
    return [(timeline.seconds[a], max(ends[b] - timeline.seconds[a], shortest)) for a, b in spans]


def _draw_bars(axes: Any, timeline: Timeline, rows: list[Row], title: str) -> None:
    for height, (_, colour, spans) in enumerate(rows):
        axes.broken_barh(_bars(timeline, spans), (height - 0.3, 0.6), color=colour, linewidth=0)
    axes.set_yticks(range(len(rows)), [label for label, _, _ in rows], size=8)
    axes.set_ylim(max(len(rows), 1) - 0.5, -0.5)
    axes.set_title(title, loc="left")
