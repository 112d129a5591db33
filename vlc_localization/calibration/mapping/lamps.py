"""Putting lamps into a site, and finding on which side of the path each hangs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...model.site import Emission, Receiver, Region, Site, Vap, build_site, check_led_count
from ...model.types import Array
from ..problem.fit import Fit
from ..problem.motion import WHEELS
from ..problem.solver import POSE
from .views import views_of

_ORDER = 2.0
_ASIDE = 0.3  # lamp heights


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


def reseated(fit: Fit, unplaced: Array) -> Fit:
    """With each lamp on the side of the path that fits better. No descent crosses the path."""
    seen, count, height = fit.light.seen, len(unplaced), fit.light.model.height
    shared = [name for name in fit.priors if name.startswith("all_")]
    held = fit.holding(POSE, WHEELS, "mount", "lag", "shape", "response", *shared)
    lamps = fit.site.leds.position[:, :2]
    views = views_of(seen, fit.above_dark(), fit.state[POSE], lamps, height)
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
