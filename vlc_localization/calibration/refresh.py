"""A site that is fitted again keeps all but its powers, unless the trial favours the new fit."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from ..model.building.floor_plan import FloorPlan
from ..model.building.lighting import bare_light
from ..model.channel import Light
from ..model.site import Site
from ..model.types import Array
from .building.finishes import driven_through
from .changes import changed_light, with_median_gains
from .drive import Drive
from .folds import Folds
from .localizing import MIN_FRAMES, is_fitted, localized, usual_height
from .problem.fit import Fit
from .schedule import FAR
from .survey import Survey, survey_along
from .trial import Calibration, PathSource, tried

_SURE = 0.03  # of the light: where both model sigmas are under this, the two show a lamp's gain
_NEAR = 0.35  # lamp heights from a survey, within which it is believed
_LOST, _MAX_LOST = 0.3, 0.25  # m of sigma, and the share of a drive's frames
_PASSING_SHADOWS = 0.05  # of the frames


def may_stay(old: Site, new: Site) -> bool:
    """Whether `old` is a fitted site that lacks neither lamps nor a floor plan of `new`."""
    gained_plan = new.floor_plan and not (old.floor_plan and old.leds.building)
    return is_fitted(old) and len(new.leds) == len(old.leds) and not gained_plan


def refreshed(fresh: Calibration, old: Site, progress: Callable[[str], None]) -> Calibration:
    """The better of a fresh fit and `old`."""
    if not may_stay(old, fresh.site):
        return _with_older_light(fresh, old)
    plan, drive = fresh.site.floor_plan, fresh.drive
    kept = along_old_path(old, drive, plan, progress) if drive else None
    progress("the old site")
    return better_of(fresh, kept or _along_fresh_path(old, fresh))


def better_of(fresh: Calibration, kept: Calibration) -> Calibration:
    """`kept`, unless the trial plainly favours `fresh`.

    A path that is fitted afresh bends to explain whatever light has changed, and no trial against
    that path can show it. So that fit counts only where bare lamps explain all of the light.
    """
    may_be_bent = kept.path_source is PathSource.OLD_SITE and not _explains_the_light(fresh)
    if may_be_bent or not fresh.betters(kept):
        return kept
    is_same_survey = kept.survey is fresh.survey
    changes = kept.changes if is_same_survey else None
    return _with_older_light(replace(fresh, changes=changes), kept.site)


def _explains_the_light(result: Calibration) -> bool:
    if result.site.leds.building:
        return False
    frames = result.fit.light.seen.frame[changed_light(result.site, result.fit) > 0]
    return len(np.unique(frames)) < _PASSING_SHADOWS * len(result.survey.frames)


def along_old_path(
    old: Site, drive: Drive, plan: FloorPlan | None, progress: Callable[[str], None]
) -> Calibration | None:
    """`old` with today's powers, along the path that it tracks. None if it cannot."""
    if not drive.has_odometry:
        return None
    progress("path")
    drive = drive.only(drive.spaced(usual_height(old)))
    poses, sigmas = localized(old, drive)
    rows = np.flatnonzero(sigmas < _LOST)
    if len(rows) < max((1 - _MAX_LOST) * len(sigmas), MIN_FRAMES):
        return None
    progress("power")
    drive, poses = drive.only(rows), poses[rows]
    survey = survey_along(old, drive, poses, np.ones(len(rows))).of_near_lamps(old)
    old = replace(old, floor_plan=driven_through(plan, poses) if plan else old.floor_plan)
    kept = _with_todays_powers(old, survey, drive, lag=0.0)
    # A trial against the site's own path says nothing new of its covariance.
    site = replace(old, leds=kept.site.leds)
    return replace(kept, site=site, path_source=PathSource.OLD_SITE)


def _along_fresh_path(old: Site, fresh: Calibration) -> Calibration:
    old = replace(old, floor_plan=fresh.site.floor_plan)
    kept = _with_todays_powers(old, fresh.survey, fresh.drive, fresh.fit.state["lag"][0])
    return replace(kept, path_source=fresh.path_source)


def _with_todays_powers(old: Site, survey: Survey, drive: Drive | None, lag: float) -> Calibration:
    """No shadow moves a median of the bright readings, so no fold need be held out."""
    fit = Fit.of_powers(replace(old, leds=old.leds.bare), survey.seen, survey.poses)
    fit = replace(fit, state=fit.state | {"lag": np.array([lag])})
    fit = with_median_gains(fit.with_model(building=old.leds.building))
    site = replace(old, leds=replace(old.leds, power=fit.leds.power))
    folds = Folds(site, [site] * (survey.folds().max() + 1), fit.predicted)
    result = tried(folds, fit, survey, drive, least_scale=old.receiver.covariance_scale)
    return replace(result, kept=True, changes=changed_light(site, fit))


def _with_older_light(result: Calibration, old: Site) -> Calibration:
    """With the light that `old` had learnt, away from the new survey."""
    if old.leds.building is None:
        return result
    survey, near = KDTree(result.survey.poses[:, :2]), _NEAR * result.survey.height
    site = merged(result.site, old, lambda nodes, *_: survey.query(nodes[..., :2])[0] > near)
    return replace(result, site=site)


def merged(site: Site, old: Site, stays: Callable[[Array, Array, Array], Array]) -> Site:
    """`site` with the light of `old`, as bright as it now is, at the nodes where that `stays`.

    That is told from a lamp's nodes (X, Y, 3), and its new and old light and sigma (2, X, Y).
    """
    if site.leds.building is None:
        return site
    gains = {}
    for led, _, now, then in _both(site, old):
        sure = (now[1] < _SURE * now[0]) & (then[1] < _SURE * then[0])
        if sure.any():
            gains[led] = float(np.median(now[0, sure] / then[0, sure]))
    building, usual = site.leds.building.copy(), float(np.median([*gains.values()] or [1.0]))
    for led, nodes, now, then in _both(site, old):
        if not (then[1] < _SURE * then[0]).any():  # it was a guess from the floor plan
            continue
        older = stays(nodes, now, then)
        light, sigma = then.clip(0) * gains.get(led, usual)
        bare = bare_light(site, building, led)
        visibility = np.minimum(light / (bare + 1e-300), 1)
        layers = np.array([visibility, (light - visibility * bare).clip(0), sigma])
        building.raster(led)[:, older] = layers[:, older]
    return replace(site, leds=replace(site.leds, building=building))


def _both(site: Site, old: Site) -> Iterator[tuple[int, Array, Array, Array]]:
    """Each LED that has stayed, its nodes, and the new and old light and its sigma (2, X, Y)."""
    assert site.leds.building
    index, known = old.index_of(site.leds.ids)
    known &= np.linalg.norm(old.leds.position[index] - site.leds.position, axis=1) < FAR
    for led in np.flatnonzero(known).tolist():
        nodes, found = site.leds.building.nodes(led, site.leds.position[led]), []
        for each, row in ((site, led), (old, index[led])):
            lamp = each.leds.take(np.array([row]))
            light = Light(lamp, each.receiver, nodes, each.receiver.upright)
            sigma = 0 * light.signal if light.model_sigma is None else light.model_sigma
            found.append(np.array([light.rss - site.leds.offset[led], sigma])[..., 0])
        now, then = np.array(found) / (site.leds.power[led] * site.receiver.area)
        yield led, nodes, now, then
