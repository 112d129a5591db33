"""New lamps: putting them into a site, how a drive saw each, and on which side of it each hangs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...model.site import Emission, Receiver, Region, Site, Vap, build_site, check_led_count
from ...model.types import Array, InputError
from ..problem.fit import Fit
from ..problem.motion import WHEELS
from ..problem.solver import POSE
from .checks import DRIVE_AGAIN

_ORDER = 2.0
_ASIDE = 0.3  # lamp heights
_MARGIN = 0.5  # lamp heights of lit floor around the lamps
_LIT = 0.15  # of a lamp's brightest reading
_LINE = 0.06  # lamp heights: places that spread less than this across lie along one line
_NEXT = 0.4  # lamp heights beyond a lamp


def bare_site(ceiling: float, height: float) -> Site:
    """One downlight that stands for those to come, over a photodiode at map z `height`."""
    region = Region((-1.0, -1.0, height), (1.0, 1.0, height))
    vaps = {"lamp": Vap((0.0, 0.0, ceiling), (0,))}
    return build_site(region, vaps, Receiver(fixed_height=height), Emission(1.0, _ORDER))


def with_lamps(site: Site, kept: Array, ids: Sequence[int], places: Array) -> Site:
    """The `kept` LEDs of `site`, and new ones at `places` (M, 3) that are like its middling one."""
    check_led_count(len(kept) + len(ids))
    middling = site.leds.intensity.argsort()[len(site.leds) // 2]
    leds, new = site.leds.take(np.append(kept, [middling] * len(ids)).astype(int)), len(kept)
    names = np.array(list(site.vaps), object)[leds.vap]
    vaps = {name: site.vaps[name] for name in names[:new]}
    for row, (led_id, place) in enumerate(zip(ids, places.tolist(), strict=True), new):
        name = f"lamp_{led_id}"
        while name in vaps:
            name += "_new"
        names[row], vaps[name] = name, Vap(tuple(place), (led_id,))
    leds.ids[new:], leds.position[new:], leds.direction[new:] = ids, places, [0, 0, -1]
    leds.tone_hz[new:] = np.nan
    leds = replace(leds, vap=np.unique(names, return_inverse=True)[1])
    return replace(site, vaps=dict(sorted(vaps.items())), leds=leds.take(leds.ids.argsort()))


def bounded(fit: Fit, new: Array) -> Fit:
    """With bounds that cover the path, the floor that `new` lamps light, and any older site."""
    start, margin = fit.light.model.start, _MARGIN * fit.light.model.height
    lamps, path = fit.leds.position[new, :2], fit.state[POSE][:, :2]
    corners = [lamps - margin, lamps + margin, path - margin / 2, path + margin / 2]
    points = np.vstack([*corners, *[start.bounds[:, :2]] * (not new.all())])
    low, high = np.floor(10 * points.min(axis=0)) / 10, np.ceil(10 * points.max(axis=0)) / 10
    bottom, top = start.region.bounds_min[2], start.region.bounds_max[2]
    return fit.with_region(bounds_min=(*low, bottom), bounds_max=(*high, top))


class Views(NamedTuple):
    """For each lamp (L, ...), of the places from which it was seen."""

    middle: Array
    across: Array  # the unit vector in which they spread least
    in_line: Array
    one_sided: Array
    unseen_side: Array  # a place to drive to


def views_of(fit: Fit) -> Views:
    seen, light, poses, height = (
        fit.light.seen,
        fit.above_dark(),
        fit.state[POSE],
        fit.light.model.height,
    )
    lamps, found = fit.leds.position[:, :2], []
    for lamp, rows in zip(lamps, seen.of_each_led(len(lamps)), strict=True):
        rows = rows[light[rows] > _LIT * light[rows].max(initial=0)]
        if not rows.size:
            found.append((lamp, np.array([1.0, 0.0]), True, True, lamp))
            continue
        places, weight = poses[seen.frame[rows], :2], light[rows] / light[rows].sum()
        middle = weight @ places
        spreads, axes = np.linalg.eigh((places - middle).T * weight @ (places - middle))
        bearings = np.sort(np.angle((places - lamp) @ [1, 1j]))
        gaps = np.diff(bearings, append=bearings[0] + 2 * np.pi)
        unseen = bearings[gaps.argmax()] + gaps.max() / 2
        beyond = lamp + _NEXT * height * np.array([np.cos(unseen), np.sin(unseen)])
        in_line = spreads[0] < (_LINE * height) ** 2
        found.append((middle, axes[:, 0], in_line, in_line or gaps.max() > np.pi, beyond))
    return Views(*(np.array(column) for column in zip(*found, strict=True)))


def check_spread(fit: Fit, new: Array) -> None:
    if views_of(fit).in_line[new].mean() > 0.6:
        raise InputError(
            "it passes the lamps along one straight line, which cannot tell on which side of it "
            f"they hang; {DRIVE_AGAIN}"
        )


def reseated(fit: Fit, unplaced: Array) -> Fit:
    """With each lamp on the side of the path that fits better. No descent crosses the path."""
    if not unplaced.any():
        return fit
    seen, count, height = fit.light.seen, len(unplaced), fit.light.model.height
    shared = [name for name in fit.priors if name.startswith("all_")]
    held = fit.holding(POSE, WHEELS, "mount", "lag", "shape", "response", *shared)
    lamps, views = fit.leds.position[:, :2], views_of(fit)
    aside = ((lamps - views.middle) * views.across).sum(axis=1)
    rivals = [held.solved(5)]
    for side in (1, -1):
        shift = (side * np.maximum(np.abs(aside), _ASIDE * height) - aside) * unplaced
        place = fit.state["place"] + np.pad(shift[:, None] * views.across, ((0, 0), (0, 1)))
        rivals.append(replace(held, state=fit.state | {"place": place}).solved(8))
    best = np.argmin([np.bincount(seen.led, x.losses(x.predicted), count) for x in rivals], axis=0)
    own = ("place", "gain", "order", "aim", "turn", "offset")
    chosen = {k: np.array([x.state[k] for x in rivals])[best, np.arange(count)] for k in own}
    return replace(fit, state=fit.state | chosen)
