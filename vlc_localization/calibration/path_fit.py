"""Fitting a site together with the path, where the log does not say where it was taken."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..model.building.floor_plan import FloorPlan
from ..model.types import Array
from . import freedoms
from .building.learning import learnt_light
from .building.surroundings import in_building, under, unknown_walls
from .drive import Drive
from .held_out import Judge, covariance_scale, judged
from .problem.fit import Fit
from .problem.motion import WHEEL_PRIOR, WHEELS
from .problem.noise_fit import led_by_led, normal_cover
from .problem.solver import POSE, Prior
from .result import Calibration
from .scoring import best_alignment
from .selection import Selection
from .survey import Survey

_ANYWHERE = 100.0  # m and rad
_BRIGHT = 0.15  # of a lamp's brightest reading
_NO_DOUBT = 4.0  # sigmas
_LEAST_MOUNT, _LEAST_LAG = 0.005, 0.01  # m and s
# A site fits the path that was fitted with it better than it fits the true one.
_UNCHECKED_SCALE, _SELF_CHECKED_SCALE = 2.0, 1.3


def with_free_path(fit: Fit, poses: Array, drive: Drive | None = None) -> Fit:
    """With `poses` free, and held together by the odometry of `drive`, if one is given."""
    free = np.array([1, 1, fit.site.axes == 3, drive is not None])
    priors = {**fit.priors, POSE: Prior(_ANYWHERE * free, poses)}
    fit = replace(fit, priors=priors, state=fit.state | {POSE: poses})
    if drive is None:
        return fit
    return replace(
        fit,
        priors={WHEELS: WHEEL_PRIOR, **priors},
        state={**fit.state, WHEELS: fit.state.get(WHEELS, np.zeros(4))},
        motion=(drive.wheels(),),
    )


def settled(fit: Fit, rounds: int = 6, light_noise: bool = True) -> Fit:
    """Solved, under the noise of light and of motion that it leaves."""
    for _ in range(rounds):
        before = fit = fit.solved(4 if fit.light.field else 15)
        left = fit.problem.doubts(fit.state)[1]
        motion = [
            each.relevelled(fit.state, x) for each, x in zip(fit.motion, left[1:], strict=True)
        ]
        fit = replace(fit, motion=tuple(motion))
        if fit.light.field:
            fit = fit.with_field()
        elif light_noise:
            fit = fit.with_noise_of(_unseen(fit, left[0]))
        if np.abs(np.log(_levels(fit) / _levels(before))).max() < 0.2:
            break
    return fit.solved(4 if fit.light.field else 15, 1e-4)


def _levels(fit: Fit) -> Array:
    noise, typical = fit.light.noise, fit.light.model.typical_rss
    light = np.hypot(noise.sigma.mean(), noise.relative * typical * np.array([0.1, 1.0]))
    return np.concatenate([light, *(each.levels for each in fit.motion)])


def _unseen(fit: Fit, left: Array) -> Array:
    """Predictions whose errors are widened by as much as the fit has taken out of them."""
    rss = fit.light.seen.rss
    return rss - (rss - fit.predicted) / np.sqrt(left.clip(0.05))


def survey_of(fit: Fit, drive: Drive) -> Survey:
    unknown = tuple(sorted(drive.unknown_ids))
    return Survey(drive.frames, fit.state[POSE], fit.light.seen, fit.light.model.height, unknown)


def needs_a_field(fit: Fit, drive: Drive, progress: Callable[[str], None]) -> bool:
    """Whether any lamps in the open leave errors that follow place, along the fitted path."""
    held = fit.holding(POSE, WHEELS, "mount", "lag", "all_height").on(fit.some_readings())
    survey = replace(survey_of(fit, drive), seen=held.light.seen)
    return Selection(survey, held, progress).beyond_any_beam() is not None


def loosened(fit: Fit, drive: Drive, unplaced: Array, progress: Callable[[str], None]) -> Fit:
    """With the freedoms that held-out regions ask for, if the path is taken as true.

    The path was fitted to the stiffer model and favours it, which errs on the safe side.
    """
    for _ in range(3):
        held = fit.holding(POSE, WHEELS, "mount", "lag", "all_height").on(fit.some_readings())
        survey = replace(survey_of(fit, drive), seen=held.light.seen)
        chosen = Selection(survey, held, progress).best_on_fitted_path(unplaced).fit
        if chosen.names == fit.names:
            break
        progress("path")
        path = {name: prior for name, prior in fit.priors.items() if name not in held.priors}
        light = replace(chosen.light, seen=fit.light.seen, share=fit.light.share)
        fit = settled(
            replace(chosen, light=light, priors={**path, **chosen.priors}, motion=fit.motion)
        )
    return fit


def with_mount_and_lag(fit: Fit) -> Fit:
    return fit.freed(mount=0.2, lag=0.2)


def without_invented_mount(fit: Fit) -> Fit:
    """A mount or a lag stays only if the drive leaves no doubt of it."""
    errors, state = fit.problem.doubts(fit.state)[0], fit.state
    for name, words, least in (
        ("lag", freedoms.LAG, _LEAST_LAG),
        ("mount", freedoms.MOUNT, _LEAST_MOUNT),
    ):
        if (np.abs(state[name]) > np.maximum(_NO_DOUBT * errors[name].std(axis=-1), least)).any():
            fit = fit.freed(words)
        else:
            fit = replace(fit.holding(name), state=fit.state | {name: 0 * state[name]})
    return fit.solved(15, 1e-4)


def among_walls(fit: Fit, with_path: Callable[[Fit], Fit]) -> Fit:
    """The path under unknown walls, from an unsolved `fit` whose path is held to a sketch.

    Only bright readings count. A faint one may be of a hidden lamp, and would push the path away.
    """
    seen, peak = fit.light.seen, np.zeros(len(fit.leds))
    np.maximum.at(peak, seen.led, light := seen.above_dark())
    fit = under(fit.on(light > _BRIGHT * peak[seen.led]), unknown_walls(fit.site))
    fit = settled(with_path(fit).with_field(refit=False), 2)
    return settled(with_mount_and_lag(fit).with_model(building=unknown_walls(fit.site)), 4)


def with_doubt_of_path(fit: Fit, own_frame: bool) -> Fit:
    """The light that is learnt along a path is as far off as that path.

    In a frame of its own, a turn or a shift of the whole is no error.
    """
    errors, places = fit.problem.doubts(fit.state)[0][POSE][:, :2], fit.state[POSE][:, :2]
    if own_frame:
        drawn = [places + 1e-3 * each for each in np.moveaxis(errors, -1, 0)]
        errors = 1e3 * np.stack([best_alignment(x, places).moved(x) - places for x in drawn], -1)
    sigma = max(float(np.sqrt(np.mean(errors**2))), fit.site.region.place_sigma)
    return fit.with_region(place_sigma=min(sigma, 100.0))


def concluded_in_building(
    path: Fit, drive: Drive, plan: FloorPlan | None, progress: Callable[[str], None]
) -> Calibration:
    """The light is learnt from all readings, as if the fitted path were the truth."""
    site, poses = replace(path.site, floor_plan=plan), path.state[POSE]
    seen = drive.sightings(site).near(poses, site.leds.position)
    fit = Fit.of_powers(site, seen, poses, np.ones(len(seen.rss)))
    taken = {name: path.state[name] for name in ("lag", WHEELS)}
    fit = replace(fit, state=fit.state | taken, names=path.names)
    fit, finishes = in_building(fit, plan, progress, may_move=False)
    progress("covariance")
    site, folds = learnt_light(fit, survey := survey_of(fit, drive))
    result = judged(site, fit, survey, folds, _SELF_CHECKED_SCALE, drive)
    return replace(result, start=path.light.model.start, finishes=finishes)


def concluded(fit: Fit, drive: Drive, lamp_sigma: float = 0.0) -> Calibration:
    """Lamps in the open, with their noise. `lamp_sigma`, m, is how far one is typically off."""
    predicted = _unseen(fit, fit.problem.doubts(fit.state)[1][0])
    measured, survey = fit.measured(predicted), survey_of(fit, drive)
    noise = normal_cover(led_by_led(fit.light.noise, *measured), *measured)
    judge = Judge(survey, fit.state["lag"][0], None)
    headed, scale = judge.misses([noise.given_to(fit.site)], headed=True), _UNCHECKED_SCALE
    if fit.motion:
        scale = _SELF_CHECKED_SCALE * max(covariance_scale(headed, fit.site.axes)[0], 0.8)
    if fit.light.model.shapes:  # between the lanes of a drive, a learnt shape is a guess
        scale *= _UNCHECKED_SCALE
    scale += (lamp_sigma / float(np.median(headed.claims))) ** 2
    site, start = noise.given_to(fit.site, min(scale, 1e3)), fit.light.model.start
    fixes, tracked = judge.misses([site]), judge.tracked([site], drive) if fit.motion else None
    if not fit.motion:
        headed = fixes = fixes._replace(errors=fixes.claims)
    result = Calibration(site, start, survey, fit, predicted, fixes, headed.errors)
    return replace(result, has_truth=False, tracked=tracked)
