"""Fitting a site together with the path, where the log does not say where it was taken."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..model.frame import Frame
from ..model.types import Array
from . import freedoms
from .drive import Drive
from .held_out import Misses, covariance_scale, misses, spread_rows
from .problem.fit import Fit
from .problem.motion import WHEEL_PRIOR, WHEELS
from .problem.noise_fit import led_by_led, normal_cover
from .problem.solver import POSE, Prior
from .result import Calibration
from .selection import Selection
from .survey import Survey

_ANYWHERE = 100.0  # m and rad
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
        before = fit = fit.solved(15)
        left = fit.problem.doubts(fit.state)[1]
        motion = [
            each.relevelled(fit.state, x) for each, x in zip(fit.motion, left[1:], strict=True)
        ]
        fit = replace(fit, motion=tuple(motion))
        if light_noise:
            fit = fit.with_noise_of(_unseen(fit, left[0]))
        if np.abs(np.log(_levels(fit) / _levels(before))).max() < 0.2:
            break
    return fit.solved(15, 1e-4)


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


def concluded(fit: Fit, drive: Drive, lamp_sigma: float = 0.0) -> Calibration:
    """The site with its noise. `lamp_sigma`, m, is how far a lamp is typically off."""
    predicted = _unseen(fit, fit.problem.doubts(fit.state)[1][0])
    measured, survey = fit.measured(predicted), survey_of(fit, drive)
    noise = normal_cover(led_by_led(fit.light.noise, *measured), *measured)
    rows, poses = spread_rows(len(drive.frames)), survey.lagged(fit.state["lag"][0])

    def located(scale: float, frames: list[Frame]) -> Misses:
        sites, chosen = [noise.given_to(fit.site, scale)], [frames[row] for row in rows]
        return misses(sites, 0 * rows, chosen, poses[rows, :3])

    headed, scale = located(1.0, survey.headed_frames()), _UNCHECKED_SCALE
    if fit.motion:
        scale = _SELF_CHECKED_SCALE * max(covariance_scale(headed, fit.site.axes)[0], 0.8)
    if fit.light.model.shapes:  # between the lanes of a drive, a learnt shape is a guess
        scale *= _UNCHECKED_SCALE
    scale += (lamp_sigma / float(np.median(headed.claims))) ** 2
    found = located(scale, survey.frames)
    errors = (found.errors, headed.errors) if fit.motion else (found.claims, found.claims)
    site, start = noise.given_to(fit.site, min(scale, 1e3)), fit.light.model.start
    return Calibration(site, start, survey, fit, predicted, rows, *errors)
