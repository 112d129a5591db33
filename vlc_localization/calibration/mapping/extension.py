"""Adding new lamps to a site, so that it tracks no worse where it did before.

A fresh fit bends its path to explain whatever light has changed, and then learns that light along
the bent path. So the old site gives the path where it can, and keeps the light that it knew.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from ...model.building.lighting import bare_light
from ...model.building.rasters import ADDED, MODEL_SIGMA, VISIBILITY
from ...model.site import Site
from ...model.types import Array, InputError
from ..changes import changed_light
from ..drive import Drive
from ..localizing import localized, usual_height
from ..path_fit import LOGGED_POSE
from ..problem.measurements import Measurements
from ..refresh import merged
from ..scoring import Alignment
from ..survey import Survey
from ..trial import Calibration
from .checks import MIN_LAMPS, aligned

_ELSEWHERE = 1.5  # lamp heights: no lamp is near its brightest so far away
_TRACKED = 0.1  # m of sigma; a looser pose rests on the odometry, which the fit has itself
_SURER = 2.0  # times the old light's sigma must be the new one's, if the new is to replace it


def onto_site(old: Site, ids: Array, lamps: Array) -> Alignment:
    """What lays the `lamps` (L, 2) of these `ids` on those that `old` has."""
    index, is_old = old.index_of(ids)
    if is_old.sum() < MIN_LAMPS:
        raise InputError(
            f"it passes {is_old.sum()} lamps of the site, and needs {MIN_LAMPS} to join it; "
            "begin the drive in the part that is mapped"
        )
    return aligned(lamps[is_old], old.leds.position[index[is_old]], "the site")


def check_codes(old: Site, ids: Array, seen: Measurements, poses: Array) -> None:
    """Refuse a drive on which a lamp of the site is bright where it does not hang."""
    index, is_old = old.index_of(ids)
    light = seen.above_dark()
    is_brightest = seen.rank(-light) == 0
    leads = is_brightest & is_old[seen.led] & (light > np.median(light[is_brightest]) / 2)
    led, places = seen.led[leads], poses[seen.frame[leads], :2]
    away = np.linalg.norm(places - old.leds.position[index[led], :2], axis=1)
    if np.count_nonzero(away > _ELSEWHERE * usual_height(old)) > MIN_LAMPS:
        raise InputError(
            f"LED {ids[led[away.argmax()]]} is the brightest {away.max():.0f} m from its place in "
            "the site. If a new lamp has its code, --extend cannot add that: give it a free code, "
            "or map the whole floor in one drive. If the lamp was moved, take it out of the site"
        )


def with_tracked_poses(drive: Drive, old: Site) -> Drive:
    """With the poses that `old` tracks under its own lamps. Under new ones it may be lost."""
    rows = drive.spaced(usual_height(old))
    some = drive.only(rows)
    poses, sigmas = localized(old, some)
    brightest = [each.led_ids[each.rss.argmax()] if each.rss.size else -1 for each in some.frames]
    is_tracked = (sigmas < _TRACKED) & old.index_of(np.array(brightest))[1]
    truth, weights = np.full_like(drive.truth, np.nan), np.zeros(len(drive.frames))
    truth[rows[is_tracked]] = poses[is_tracked]
    weights[rows[is_tracked]] = (LOGGED_POSE[0] / sigmas[is_tracked]) ** 2
    return replace(drive, truth=truth, truth_weights=weights)


def with_old_light(result: Calibration, old: Site) -> Calibration:
    """With the light of `old` within its bounds, unless the drive has made that much surer."""
    low, high = old.bounds[:, :2]

    def stays(nodes: Array, now: Array, then: Array) -> Array:
        is_inside = ((nodes[..., :2] >= low) & (nodes[..., :2] <= high)).all(axis=-1)
        (light, sigma), (old_light, old_sigma) = now, then
        return np.asarray(is_inside & (old_sigma * light <= _SURER * sigma * old_light))

    site = merged(result.site, old, stays)
    changes = changed_light(site, result.fit)
    return replace(result, site=_with_new_lamps_muted(site, old, result.survey), changes=changes)


def _with_new_lamps_muted(site: Site, old: Site, survey: Survey) -> Site:
    """Under old lamps, the light of new ones is made wholly uncertain: it adds only its errors."""
    if site.leds.building is None:
        return site
    seen, is_old = survey.seen, old.index_of(site.leds.ids)[1]
    is_under_old = np.zeros(len(survey.poses), bool)
    is_under_old[seen.frame[(seen.rank(-seen.rss) == 0) & is_old[seen.led]]] = True
    building, path = site.leds.building.copy(), KDTree(survey.poses[:, :2])
    for led in np.flatnonzero(~is_old).tolist():
        raster, nodes = building.raster(led), building.nodes(led, site.leds.position[led])
        light = raster[VISIBILITY] * bare_light(site, building, led) + raster[ADDED]
        is_muted = is_under_old[path.query(nodes[..., :2])[1]]
        raster[MODEL_SIGMA] = np.maximum(raster[MODEL_SIGMA], is_muted * light)
    return replace(site, leds=replace(site.leds, building=building))
