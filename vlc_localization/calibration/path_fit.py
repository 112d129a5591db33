"""Fitting a site together with the path, where the log does not say where it was taken."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..model.site import Site
from ..model.types import Array, InputError
from .building.surroundings import FIELD, errors_follow_place, in_building, under, unknown_walls
from .drive import Drive
from .mapping.initial_guess import InitialGuess
from .mapping.lamps import bounded
from .parts import LAG, MOUNT
from .problem.fit import Fit, lamp_height
from .problem.motion import WHEEL_PRIOR, WHEELS
from .problem.solver import POSE, Prior
from .receiver_faults import MARGIN, ROUGH_MARGIN, unhidden, with_hidden_sector
from .schedule import with_all_parts
from .scoring import but_for_the_frame
from .survey import ENOUGH_PLACES, Survey, odometry_of
from .trial import Calibration, concluded

LOGGED_POSE = np.array([0.05, 0.05, 0.0, 0.1])
"""The sigmas of a pose that the log states, in m and rad."""

_ANYWHERE = 100.0  # m and rad
_CEILING, _UNEVEN = 0.1, 0.3  # lamp heights: the sigma of --ceiling, and of a lamp under a slope
_WORTH_HEIGHTS = 0.25  # in `Fit.description_length`
_GOOD_WHEELS = 0.2  # of the usual noise of odometry
_USUAL_FAULTS = {"aim": 0.05, "order": 0.15, "place": 0.02}  # sigmas, in `SiteModel`'s units
_LOOSEST_PART = 0.9  # of a path: one sigma serves the whole floor, and so its loose ends too
_BRIGHT = 0.15  # of a lamp's brightest reading
_ASKEW = 0.06  # rad RMS: real downlights hang straighter
_NEARLY_ALL = 0.7  # of the frames: the rest would add little
_WORST_MISFIT = 0.25
_WITH_THE_PATH: tuple[str, ...] = ("mount", "lag", "all_height")  # what only a free path can tell
_SIGNIFICANT = 4.0  # sigmas
_MIN_MOUNT, _MIN_LAG = 0.005, 0.01  # m and s


@dataclass(frozen=True, eq=False)
class PathFit:
    """A drive with odometry, from an initial guess. Lamps that are `new` (L,) may hang anywhere.

    In its `own_frame`, neither old lamps nor the log's poses hold it in place.
    """

    site: Site
    drive: Drive
    guess: InitialGuess
    new: Array
    own_frame: bool = False

    def best(self, walled: bool, progress: Callable[[str], None]) -> tuple[Fit, Drive]:
        """In the open, or else among walls, with the frames and readings that it rests on."""
        whole, height = self.drive, self._height
        site = with_hidden_sector(self.site, whole, self.guess.poses, height, ROUGH_MARGIN)
        clear = replace(self, site=site, drive=unhidden(site, whole, self.guess.poses))
        fit, rows = clear._fitted(walled, progress)
        sector = with_hidden_sector(fit.site, whole.only(rows), fit.state[POSE], height, MARGIN)
        site = fit.light.model.start
        receiver = replace(site.receiver, hidden_sector_deg=sector.receiver.hidden_sector_deg)
        fit = fit.with_model(start=replace(site, receiver=receiver))
        return _with_significant_mount_and_lag(fit), clear.drive.only(rows)

    @property
    def _height(self) -> float:
        return lamp_height(self.site, self.guess.poses)

    def _fitted(self, walled: bool, progress: Callable[[str], None]) -> tuple[Fit, Array]:
        """The fit, and its rows of the drive. Frames a little apart are enough among walls."""
        every, rows = np.arange(len(self.drive.frames)), self.drive.spaced(self._height)
        guess = self.guess._replace(poses=self.guess.poses[rows])
        spaced = replace(self, drive=self.drive.only(rows), guess=guess)
        is_level = self.site.axes == 2
        if walled and is_level:
            return spaced._among_walls(progress), rows
        plain = spaced._of_plain_lamps(progress)
        fit = with_lamp_parts(plain, spaced.drive, progress)
        if is_level and _needs_walls(fit, spaced.drive):
            return spaced._among_walls(progress), rows
        if len(rows) < _NEARLY_ALL * len(every):
            plain, rows = self._of_plain_lamps(progress), every
            fit = with_lamp_parts(plain, self.drive, progress)
        if fit.light.model.shapes:  # that shape was learnt along a path that plain lamps had bent
            path = {name: fit.state[name] for name in (POSE, WHEELS, "mount", "lag")}
            plain = replace(plain, state=plain.state | path)
            fit = with_lamp_parts(plain, self.drive.only(rows), progress)
        return finished(fit), rows

    def _of_plain_lamps(self, progress: Callable[[str], None]) -> Fit:
        """In the open, and with the wheels' noise not yet learnt.

        Until the beams are known that would grow, and let the path stretch or tear to explain them,
        which leaves no error in the light to show it.
        """
        progress("path")
        return self._with_heights(self._with_path(self._of_lamps().solved(5)), learn_wheels=False)

    def _among_walls(self, progress: Callable[[str], None]) -> Fit:
        """Afresh from the guess, since lamps in the open bend the path to explain the walls.

        Only bright readings count. A faint one may be of a hidden lamp, and push the path away.
        """
        progress(FIELD)
        fit = bounded(self._of_lamps(), self.new)
        seen, peak = fit.light.seen, np.zeros(len(self.new))
        np.maximum.at(peak, seen.led, light := seen.above_dark())
        fit = under(fit.on(light > _BRIGHT * peak[seen.led]), unknown_walls(fit.site))
        fit = self._with_path(fit).with_field(refit=False).settled(2)
        fit = fit.with_model(building=unknown_walls(fit.site))  # about the lamps' better places
        return self._with_heights(fit, learn_wheels=True)

    def _of_lamps(self) -> Fit:
        """Unsolved, with the path held to the guess."""
        poses, seen = self.guess.poses, self.drive.measurements(self.site)
        site = seen.with_floor(self.site)
        fit = Fit.of_powers(site, seen.near(poses, site.leds.position), poses).with_beam_width()
        if not self.new.any():
            return fit
        return fit.freed("places", place=np.outer(self.new, [1, 1, 0]) * self._height)

    def _with_path(self, fit: Fit) -> Fit:
        """The wheels are first taken to be good, which restores the shape that they measured.

        The guess draws the lanes of a corridor together, and its light cannot part them again.
        """
        fit = replace(fit, state=fit.state | {WHEELS: self.guess.wheels})
        fit = with_free_path(fit, self.guess.poses, self.drive)
        wheels = replace(fit.motion[0], levels=_GOOD_WHEELS * fit.motion[0].levels)
        priors = dict(fit.priors)
        if self.own_frame:  # nothing else gives the scale
            priors[WHEELS] = Prior(WHEEL_PRIOR.sigma * np.array([0, 1, 1, 1]))
        elif self.new.any():
            priors[POSE] = _with_logged_poses(priors[POSE], self.drive)
        return replace(fit, priors=priors, motion=(wheels,))

    def _with_heights(self, fit: Fit, learn_wheels: bool) -> Fit:
        """Solved with the mount and the lag, and a height for each new lamp if they differ."""
        ceiling = _CEILING * self._height * bool(self.new.all())
        fit = fit.freed(mount=0.2, lag=0.2, all_height=ceiling).settled(4, motion=learn_wheels)
        if not self.new.any():
            return fit
        sigmas = np.outer(self.new, [0, 0, _UNEVEN * self._height])
        uneven = fit.freed("heights", place=sigmas).solved(6)
        if uneven.description_length > fit.description_length - _WORTH_HEIGHTS:
            return fit
        return uneven.settled(4, motion=learn_wheels)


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


def _with_logged_poses(free: Prior, drive: Drive) -> Prior:
    """The prior of a free path, narrowed to the drive's poses where it has any."""
    gaps = drive.truth - free.centre
    gaps[:, 2] = np.nan
    gaps[:, 3] -= 2 * np.pi * np.round(gaps[:, 3] / (2 * np.pi))  # NumPy 1.21's % warns of a NaN
    is_known = np.isfinite(gaps)
    stated = LOGGED_POSE / np.sqrt(drive.truth_weights.clip(1e-9))[:, None]
    return Prior(np.where(is_known, stated, free.sigma), free.centre + np.nan_to_num(gaps))


def _needs_walls(in_the_open: Fit, drive: Drive) -> bool:
    """Whether its errors follow place, or it avoids that by tilting the lamps, as in a corridor."""
    survey = _survey_of(in_the_open, drive)
    if survey.independent_places < ENOUGH_PLACES:
        return False
    # A tilt that all lamps share is only a part of their beam's shape.
    tilts = in_the_open.state["aim"] - in_the_open.state["aim"].mean(axis=0)
    return tilts.std() > _ASKEW or errors_follow_place(in_the_open, survey)


def with_lamp_parts(plain: Fit, drive: Drive, progress: Callable[[str], None]) -> Fit:
    """With the parts that the light shows if the path is taken as true, and the path fitted again.

    The path was fitted to plain lamps and favours them, which errs on the safe side.
    """
    on_path = plain.on_its_path()
    held = _WITH_THE_PATH
    if np.all(np.atleast_2d(plain.priors.get("place", Prior(0.0)).sigma)[:, 0]):
        held += ("place",)  # every lamp is new, and may hang anywhere already
    fit = with_all_parts(on_path, _survey_of(on_path, drive), progress, held)
    of_path = {name: x for name, x in plain.priors.items() if name not in on_path.priors}
    fit = replace(fit, priors={**of_path, **fit.priors}, motion=plain.motion)
    if fit.light.model.shapes:  # a free shape fits any height, so that stays as it was given
        fit = replace(fit.holding("all_height"), state=fit.state | {"all_height": np.zeros(1)})
    progress("path")
    return fit.settled(1, motion=False)


def finished(fit: Fit) -> Fit:
    """Lamps in the open, under all the noise that they leave. Refuses a fit that is hopeless."""
    fit = fit.settled()
    if fit.misfit() > _WORST_MISFIT:
        raise InputError(
            f"its light fits no one map: {fit.misfit():.0%} of it is left over. Check the heights "
            "of the lamps and the photodiode, any places and led_ids that the site gives, and that "
            "the odometry is not reversed or slipping"
        )
    return fit


def _with_significant_mount_and_lag(fit: Fit) -> Fit:
    """Each is set to zero unless the drive plainly shows it."""
    errors, state = fit.posterior.errors, fit.state
    for name, words, least in (("lag", LAG, _MIN_LAG), ("mount", MOUNT, _MIN_MOUNT)):
        gate = np.maximum(_SIGNIFICANT * errors[name].std(axis=-1), least)
        if (np.abs(state[name]) > gate).any():
            fit = fit.freed(words)
        else:
            fit = replace(fit.holding(name), state=fit.state | {name: 0 * state[name]})
    return fit.solved(15, 1e-4)


def with_place_sigma(fit: Fit, own_frame: bool = False) -> Fit:
    """With the `place_sigma` by which the site may be off, together with the path.

    In a frame of its own, a turn or a shift of the whole is no error.
    """
    places, axes = fit.state[POSE][:, :2], fit.site.axes

    def variances(each: Fit) -> Array:
        errors = each.posterior.errors[POSE][:, :axes]
        errors = but_for_the_frame(errors, places) if own_frame else errors
        return np.square(errors).mean(axis=(1, 2))

    if fit.light.field:  # light that is learnt along a path is as far off as that path
        variance = float(np.quantile(variances(fit), _LOOSEST_PART))
    else:  # bare lamps take none of the path's noise, but may have faults that move it unseen
        alone = fit.holding(*(fit.priors.keys() - {POSE}))
        excess = variances(fit.freed("", **_USUAL_FAULTS)) - variances(alone)
        variance = max(float(np.median(excess)), 0)
    sigma = max(variance**0.5, fit.site.region.place_sigma)
    return fit.with_region(place_sigma=min(sigma, _ANYWHERE))


def along_its_path(fit: Fit, drive: Drive, progress: Callable[[str], None]) -> Calibration:
    """The site and its trial, as if the fitted path were the truth."""
    if not fit.light.field:
        progress("covariance")
        return concluded(fit, _survey_of(fit, drive), drive)
    # The light is learnt from all readings, and no longer from the bright ones alone.
    path, site, poses = fit, fit.site, fit.state[POSE]
    fit = Fit.of_powers(site, drive.measurements(site).near(poses, site.leds.position), poses)
    taken = {name: path.state[name] for name in ("lag", WHEELS)}
    fit = replace(fit, state=fit.state | taken, names=path.names)
    survey = _survey_of(fit, drive)
    fit, finishes = in_building(fit, survey, progress, held=(*_WITH_THE_PATH, "place"))
    progress("covariance")
    result = concluded(fit, survey, drive)
    return replace(result, start=path.light.model.start, finishes=finishes)


def _survey_of(fit: Fit, drive: Drive) -> Survey:
    unknown = tuple(sorted(drive.unknown_ids))
    poses, height = fit.state[POSE], fit.light.model.height
    return Survey(drive.frames, poses, fit.light.seen, height, unknown, None, odometry_of(drive))
