"""The one way to judge a site: the product locates regions of the log that its fit did not see."""

import math
import statistics
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.spatial import KDTree
from scipy.stats import chi2

from ..model.frame import Fix, Frame
from ..model.site import Site
from ..model.types import Array, InputError
from ..views import Estimator, Tracker
from .building.finishes import Finishes
from .building.learning import learnt_light
from .drive import Drive
from .folds import MAX_FIXES, Folds, open_folds
from .problem.fit import Fit
from .survey import ENOUGH_PLACES, Survey

_STRETCH, _SETTLING = 300, 10  # frames that are tracked in a row, and the first of them
_MAX_STRETCHES = 4
_START = 0.05**2  # the variance of the pose that a stretch starts from, in m² and rad²
_BETTER = 0.95  # of another site's mean error: a smaller gain may be chance, or hold only here
_PLACES_TO_WEIGH = 100  # fewer cannot tell one weighing of the LEDs from another
_PLACES_TO_NARROW = 100  # fewer may show by luck that the covariance is too wide
_RAYLEIGH = 1.177  # the median error in a plane, in sigmas of one axis
_BLUNDER = 12.0  # times the median error, both in metres and in sigmas
_MAX_BLUNDERS = 0.15  # more are no slips of the pen, and the covariance must hold them

_FAR, _UNLIKELY = 0.3, 0.999  # a pose is wrong beyond this many m, and outside this region
# Single fixes are of the worst case, a region that was left out, and have mirror images.
_LIMITS = {"tracked poses": (0.05, 0.25), "fixes": (0.25, 0.5)}  # shares wrong, and missing
_USELESS = 0.25  # lamp heights of error, at which a pose is as good as missing
LOOSEST_MAP = _FAR / 2  # m of sigma
_WORST_STRETCH = 25  # frames
_ROW = 4  # lamps
_IN_LINE, _SURVEYED = 0.1, 0.15  # lamp heights: from their line, and from the survey


class PathSource(Enum):
    """Where the poses of a calibration come from."""

    TRUTH = "the log's true positions"
    TF = "map→odom in the bag's /tf"
    OLD_SITE = "tracked in the old site"
    FITTED = "fitted together with the lamps"


class Errors(NamedTuple):
    """How far the fix of each of a survey's `rows` (M,) is off, in m and squared sigmas.

    Both are inf for no fix. `claims` are the errors that the fixes' covariances promise.
    """

    rows: Array
    errors: Array
    squares: Array
    claims: Array


@dataclass(frozen=True, eq=False)
class Calibration:
    """A fitted site, and its trial. On a `drive`, the survey's poses are the fitted ones."""

    site: Site
    start: Site
    survey: Survey
    fit: Fit
    folds: Folds
    drive: Drive | None
    headed: Errors  # of single fixes, for a robot that knows its heading
    blunders: Array  # into those: frames whose light is plainly from another place than their truth
    swapped: dict[int, int] = field(default_factory=dict)
    finishes: Finishes | None = None  # of the floor plan
    kept: bool = False  # whether the old site stays, since a fresh fit was no better
    path_source: PathSource = PathSource.FITTED
    changes: Array | None = None  # (R,), as `changed_light` gives them, if the old site was fitted

    @property
    def has_truth(self) -> bool:
        return self.drive is None

    @property
    def predicted(self) -> Array:
        return self.folds.predicted

    @cached_property
    def fixes(self) -> Errors:
        """Single fixes, with no more of the heading than their frames have."""
        if not self.site.receiver.needs_heading and (self.survey.seen.tilt == np.eye(3)).all():
            return self.headed
        return _located(self.folds, self.fit, self.survey, self.survey.frames)

    @property
    def errors(self) -> Array:
        """Those to expect. A path that rests on its fixes alone shows none, so they are claims."""
        return (
            self.fixes.claims if self.drive and not self.drive.has_odometry else self.fixes.errors
        )

    @property
    def mean_error(self) -> float:
        errors = self.errors if self.drive and not self.drive.has_odometry else self.headed.errors
        return float(np.minimum(errors, _USELESS * self.survey.height).mean())

    def betters(self, other: "Calibration") -> bool:
        """Whether its fixes are plainly better, and on one path its tracked poses no worse."""
        if self.mean_error >= _BETTER * other.mean_error:
            return False
        if self.survey is not other.survey or not (self.tracked and other.tracked):
            return True
        return bool(np.mean(self.tracked.errors) <= np.mean(other.tracked.errors))

    @cached_property
    def tracked(self) -> Errors | None:
        """Stretches of the drive are tracked, and count where their site is blind."""
        survey, count = self.survey, len(self.survey.frames)
        if not (any(survey.odometry) and survey.seen.headed.all()):
            return None
        fold, poses = survey.folds(), {}
        stretches = np.array_split(np.arange(count), math.ceil(count / _STRETCH))
        stretches = stretches[:: math.ceil(len(stretches) / _MAX_STRETCHES)]
        for turn, rows in enumerate(stretches * (2 if len(stretches) <= 2 else 1)):
            number = turn % len(self.folds.sites)
            tracker = Tracker(Estimator(self.folds.sites[number]))
            # A cold start on one straight lane may be its mirror image, whatever the site.
            x, y, _, yaw = survey.poses[rows[0]]
            tracker.set_pose(x, y, yaw, _START * np.eye(3))
            for step, row in enumerate(rows.tolist()):
                pose = tracker.update(survey.frames[row], survey.odometry[row])
                if fold[row] == number and step >= min(_SETTLING, count // 2):
                    poses[row] = pose
        return _compared(poses, self.fit, survey) if poses else None


def concluded(fit: Fit, survey: Survey, drive: Drive | None = None) -> Calibration:
    """The site of a finished fit, and its trial. On a `drive`, the survey's poses are fitted."""
    if fit.light.field:
        return tried(learnt_light(fit, survey), fit, survey, drive)
    weighings = open_folds(fit, survey)
    best = tried(next(weighings), fit, survey, drive)
    for folds in weighings if not drive and survey.places > _PLACES_TO_WEIGH else ():
        if (result := tried(folds, fit, survey)).mean_error > best.mean_error:
            break
        best = result
    return best


def tried(
    folds: Folds, fit: Fit, survey: Survey, drive: Drive | None = None, least_scale: float = 0.0
) -> Calibration:
    """The site of `folds`, with a covariance that holds the errors of their fixes."""
    site = folds.whole
    # A map's own uncertainty is left out, since the path that it is judged by shares that error.
    region = replace(site.region, place_sigma=0.0, scale_sigma=0.0)
    folds = folds._replace(sites=[_scaled(replace(x, region=region), 1.0) for x in folds.sites])
    headed = _located(folds, fit, survey, survey.headed_frames())
    shown, blunders = _covariance_scale(headed, site.axes)
    scale = max(_cautious_scale(shown, headed, site, survey, drive), least_scale)
    if site.leds.building and not site.floor_plan:
        # Unknown walls put all lamps' light off together, which no track averages away.
        lasting = float(statistics.median_low(headed.errors)) / _RAYLEIGH
        sigma = min(max(lasting, site.region.place_sigma), survey.height)
        site = replace(site, region=replace(site.region, place_sigma=sigma))
    folds = folds._replace(sites=[_scaled(each, scale) for each in folds.sites])
    headed = headed._replace(squares=headed.squares / scale, claims=headed.claims * scale**0.5)
    start = fit.light.model.start
    return Calibration(_scaled(site, scale), start, survey, fit, folds, drive, headed, blunders)


def _cautious_scale(
    shown: float, found: Errors, site: Site, survey: Survey, drive: Drive | None
) -> float:
    """The covariance's scale that a trial has `shown`, widened for what it cannot show."""
    if drive:
        # A fitted path leans toward its frames' own fixes, and with no odometry is nothing else.
        least = 1.3 if drive.has_odometry else 2.0
    elif site.leds.building:
        least = 1.0  # its model sigma has been fitted already
    else:
        least = 0.25 if survey.places >= _PLACES_TO_NARROW else 1.0
    scale = max(shown, least)
    if survey.independent_places < ENOUGH_PLACES:  # they may all be easy ones
        scale = max(scale, 1) * (ENOUGH_PLACES / survey.independent_places) ** 2
    if drive and site.axes == 3:  # `place_sigma` says nothing of the height
        scale += (site.region.place_sigma / float(np.median(found.claims))) ** 2
    return scale


def check_site(result: Calibration) -> None:
    """Refuse a site that fails its trial. One that is wrong is worse than none."""
    if result.path_source is PathSource.OLD_SITE:  # it has just tracked the drive
        return
    tracked = result.tracked if result.path_source is PathSource.FITTED else None
    trial, what = (tracked, "tracked poses") if tracked else (result.fixes, "fixes")
    site, wrong = result.site, np.isfinite(trial.errors) & (trial.errors > _FAR)
    wrong &= trial.squares > chi2.ppf(_UNLIKELY, site.axes)
    missing = trial.errors > max(2 * _FAR, _USELESS * result.survey.height)
    faults = (
        (wrong, "are wrong, so the map is distorted or its light has changed"),
        (missing, "are missing or far off, so its light fits the site badly"),
    )
    for (failed, why), most in zip(faults, _LIMITS[what], strict=True):
        if failed.mean() > most:
            nearby = uniform_filter1d(1.0 * failed, _WORST_STRETCH, mode="constant")
            row, frames = trial.rows[nearby.argmax()], result.survey.frames
            x, y = result.survey.poses[row, :2]
            raise InputError(
                f"with the new site, {failed.mean():.0%} of its {what} {why}; most of all "
                f"{frames[row].stamp - frames[0].stamp:.0f} s in, at x = {x:.1f}, y = {y:.1f}. "
                "Drive there again, in loops that cross the rest, with the lamps steady and "
                "nothing over the photodiode. No site was written"
            )
    sigma = site.region.place_sigma
    if not result.has_truth and sigma > LOOSEST_MAP:
        raise InputError(
            f"it settles the map only to {sigma:.2f} m. Drive loops that cross one another, in "
            "closer lanes and through each door, or give --floor-plan. No site was written"
        )
    if site.leds.building and not site.floor_plan:
        _check_mirror_images(site.leds.position[:, :2], result.survey)


def _check_mirror_images(lamps: Array, survey: Survey) -> None:
    """The trial is blind to a side of a row of lamps that the survey missed.

    The light there is like that of the surveyed side, whose sigma is less, so poses go there.
    """
    if len(lamps) < _ROW:
        return
    path, height = survey.poses[:, :2], survey.height
    near = lamps[KDTree(lamps).query(path, _ROW)[1]]
    middle = near.mean(axis=1)
    _, spreads, axes = np.linalg.svd(near - middle[:, None])
    across = axes[:, 1]
    images = path - 2 * ((path - middle) * across).sum(axis=1, keepdims=True) * across
    away = KDTree(path).query(images)[0] * (spreads[:, 1] < _IN_LINE * height * _ROW**0.5)
    if np.mean(away > _SURVEYED * height) > _LIMITS["tracked poses"][0]:
        x, y = images[away.argmax()]
        raise InputError(
            "it keeps to one side of a row of lamps, so a robot on the other would be put at its "
            f"mirror image. Drive along that side too, as at x = {x:.1f}, y = {y:.1f}, or give "
            "--floor-plan. No site was written"
        )


def _scaled(site: Site, scale: float) -> Site:
    return replace(site, receiver=replace(site.receiver, covariance_scale=min(scale, 1e3)))


def _located(folds: Folds, fit: Fit, survey: Survey, frames: list[Frame]) -> Errors:
    """Each of the survey's `frames` in a site that did not see its region."""
    fold, fixes = survey.folds(), dict[int, Fix]()
    rows = np.flatnonzero(fold < len(folds.sites))
    rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), MAX_FIXES)).round().astype(int)]
    for number, site in enumerate(folds.sites):
        own = rows[fold[rows] == number].tolist()
        fixes.update(zip(own, Estimator(site).locate_many(frames[n] for n in own), strict=True))
    return _compared(fixes, fit, survey)


def _compared(fixes: dict[int, Fix], fit: Fit, survey: Survey) -> Errors:
    rows, axes = sorted(fixes), fit.light.model.start.axes
    places, found = survey.lagged(fit.state["lag"][0]), np.full((len(rows), 3), np.inf)
    for figures, row in zip(found, rows, strict=True):
        if (fix := fixes[row]).position is not None and fix.covariance is not None:
            gap = fix.position[:axes] - places[row, :axes]
            square = gap @ np.linalg.solve(fix.covariance[:axes, :axes], gap)
            figures[:] = np.linalg.norm(gap), square, fix.sigma
    return Errors(np.array(rows, int), *found.T)


def _covariance_scale(found: Errors, axes: int) -> tuple[float, Array]:
    """The factor that puts 95 % of truths in their 95 % regions, and the frames left out of it."""
    rows = np.flatnonzero(np.isfinite(found.errors))
    if len(rows) < 5:
        return 1.0, rows[:0]
    errors, squares = found.errors[rows], found.squares[rows]
    blunder = errors > _BLUNDER * np.median(errors)
    blunder &= squares > _BLUNDER**2 * np.median(squares)
    blunder &= blunder.mean() <= _MAX_BLUNDERS
    # One high quantile of few samples is unsteady, so its neighbours vote too.
    levels = np.array([0.9, 0.925, 0.95, 0.965])
    kept = np.sort(squares[~blunder])
    plotting_positions = np.arange(1, len(kept) + 1) / (len(kept) + 1)  # Weibull's
    ratios = np.interp(levels, plotting_positions, kept) / chi2.ppf(levels, axes)
    return float(np.exp(np.log(ratios.clip(1e-9, 1e3)).mean())), rows[blunder]
