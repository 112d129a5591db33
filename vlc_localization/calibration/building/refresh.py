"""A new survey replaces what an older one learnt only where it went."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from ...model.building.lighting import bare_light
from ...model.channel import Light
from ...model.site import Site
from ...model.types import Array
from ..result import Calibration
from ..selection import FAR

_SURE = 0.03  # of the light: where both doubts are under this, the two show a lamp's gain
_NEAR = 0.35  # lamp heights from a survey, within which it is believed


def with_older_light(result: Calibration, old: Site) -> Calibration:
    """With the light that `old` had learnt, as bright as it now is, away from the new survey."""
    site, survey = result.site, KDTree(result.survey.poses[:, :2])
    if site.leds.building is None or old.leds.building is None:
        return result
    gains = {}
    for led, _, now, then in _both(site, old):
        sure = (now[1] < _SURE * now[0]) & (then[1] < _SURE * then[0])
        if sure.any():
            gains[led] = float(now[0, sure].sum() / then[0, sure].sum())
    building, usual = site.leds.building.copy(), float(np.median([*gains.values()] or [1.0]))
    for led, nodes, _, then in _both(site, old):
        if not (then[1] < _SURE * then[0]).any():  # it was a guess from the floor plan
            continue
        older = survey.query(nodes[..., :2])[0] > _NEAR * result.survey.height
        light, doubt = then * gains.get(led, usual)
        bare = bare_light(site, building, led)
        visibility = np.minimum(light / (bare + 1e-300), 1)
        layers = np.array([visibility, (light - visibility * bare).clip(0), doubt])
        building.raster(led)[:, older] = layers[:, older]
    return replace(result, site=replace(site, leds=replace(site.leds, building=building)))


def _both(site: Site, old: Site) -> Iterator[tuple[int, Array, Array, Array]]:
    """Each LED that has stayed, its nodes, and the new and old light and doubt (2, X, Y)."""
    assert site.leds.building
    index, known = old.index_of(site.leds.ids)
    known &= np.linalg.norm(old.leds.position[index] - site.leds.position, axis=1) < FAR
    for led in np.flatnonzero(known).tolist():
        nodes, found = site.leds.building.nodes(led, site.leds.position[led]), []
        for each, row in ((site, led), (old, index[led])):
            lamp = each.leds.take(np.array([row]))
            light = Light(lamp, each.receiver, nodes, each.receiver.upright)
            found.append(np.array([light.signal, light.doubt])[..., 0])
        now, then = np.array(found) / (site.leds.power[led] * site.receiver.area)
        yield led, nodes, now, then
