"""What fixes at held-out places say of a fit: its errors, and the scale of its covariance."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.stats import chi2

from ..model.frame import Fix, Odometry
from ..model.site import Site
from ..model.types import Array
from ..views import Estimator, Tracker
from .drive import Drive
from .problem.fit import Fit
from .problem.noise_fit import Noise
from .result import Calibration, Misses
from .survey import ENOUGH_PLACES, Survey

MOST_FIXES = 1200
_STRETCH, _MOST_STRETCHES, _SETTLING = 300, 4, 10  # frames, stretches and frames
_START = 0.05**2  # the variance of the pose that a stretch starts from, in m² and rad²
_RAYLEIGH = 1.177  # the median error in a plane, in sigmas of one axis
_BLUNDER = 12.0  # times the median error, both in metres and in sigmas
_MOST_BLUNDERS = 0.15  # more are no slips of the pen, and the covariance must hold them


class Folds(NamedTuple):
    """Sites that were each fitted without one fold of a survey: its first folds, or all."""

    sites: list[Site]
    predicted: Array  # (R,), by a site that did not see the reading, where one was fitted
    losses: Array  # −2 log likelihood of each; NaN where none was

    def under(self, noise: Noise) -> "Folds":
        return self._replace(sites=[noise.given_to(site) for site in self.sites])


class Judge:
    """Locates frames of a survey's first `folds`, each in a site that did not see its region.

    With no `folds`, there is one site for all.
    """

    def __init__(self, survey: Survey, lag: float, folds: int | None) -> None:
        self._fold = survey.folds() if folds else np.zeros(len(survey.frames), int)
        self._held = self._fold < (folds or 1)
        self._survey, self._places = survey, survey.lagged(lag)[:, :3]

    def misses(self, sites: Sequence[Site], headed: bool = False) -> Misses:
        frames = self._survey.headed_frames() if headed else self._survey.frames
        rows = np.flatnonzero(self._held)
        rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), MOST_FIXES)).round().astype(int)]
        fixes: dict[int, Fix] = {}
        for fold, site in enumerate(sites):
            own = rows[self._fold[rows] == fold].tolist()
            fixes.update(
                zip(own, _estimator(site).locate_many(frames[n] for n in own), strict=True)
            )
        return self._compared(fixes, sites[0].axes)

    def tracked(self, sites: Sequence[Site], drive: Drive) -> Misses:
        """The pipeline follows stretches of the drive, and counts where its site is blind."""
        count, fixes = len(drive.frames), {}
        stretches = np.array_split(np.arange(count), math.ceil(count / _STRETCH))
        for stretch in stretches[:: math.ceil(len(stretches) / _MOST_STRETCHES)]:
            for fold, site in enumerate(sites):
                tracker, (x, y, _, yaw) = Tracker(_estimator(site)), self._survey.poses[stretch[0]]
                # A cold start on one straight lane may be its mirror image, whatever the site.
                tracker.set_pose(x, y, yaw, _START * np.eye(3))
                for step, row in enumerate(stretch.tolist()):
                    odometry = Odometry(*drive.odometry[row, [0, 1, 3]].tolist())
                    pose = tracker.update(drive.frames[row], odometry)
                    if self._fold[row] == fold and step >= min(_SETTLING, count // 2):
                        fixes[row] = pose
        return self._compared(fixes, sites[0].axes)

    def _compared(self, fixes: dict[int, Fix], axes: int) -> Misses:
        rows = sorted(fixes)
        found = np.reshape([_miss(fixes[row], self._places[row], axes) for row in rows], (-1, 3))
        return Misses(np.array(rows, int), *found.T)


def _estimator(site: Site) -> Estimator:
    """A map's own doubt is left out, since the path that it is judged by shares that error."""
    return Estimator(replace(site, region=replace(site.region, place_sigma=0.0, scale_sigma=0.0)))


def _miss(fix: Fix, place: Array, axes: int) -> tuple[float, ...]:
    if fix.position is None or fix.covariance is None:
        return np.inf, np.inf, np.inf
    gap = (fix.position - place)[:axes]
    square = gap @ np.linalg.solve(fix.covariance[:axes, :axes], gap)
    return float(np.linalg.norm(gap)), square, fix.sigma


def covariance_scale(found: Misses, axes: int) -> tuple[float, Array]:
    """The factor that puts 95 % of truths in their 95 % regions, and the frames left out of it."""
    rows = np.flatnonzero(np.isfinite(found.errors))
    if len(rows) < 5:
        return 1.0, rows[:0]
    errors, squares = found.errors[rows], found.squares[rows]
    blunder = errors > _BLUNDER * np.median(errors)
    blunder &= squares > _BLUNDER**2 * np.median(squares)
    blunder &= blunder.mean() <= _MOST_BLUNDERS
    # One high quantile of few samples is unsteady, so its neighbours vote too.
    levels = np.array([0.9, 0.925, 0.95, 0.965])
    ratios = np.quantile(squares[~blunder], levels, method="weibull") / chi2.ppf(levels, axes)
    return float(np.exp(np.log(ratios.clip(1e-9, 1e3)).mean())), rows[blunder]


def judged(
    site: Site, fit: Fit, survey: Survey, folds: Folds, least: float, drive: Drive | None = None
) -> Calibration:
    """`site`, with the scale of its covariance, from `least`, and its errors in the `folds`."""
    judge = Judge(survey, fit.state["lag"][0], len(folds.sites))
    headed = judge.misses(folds.sites, headed=True)
    scale, blunders = covariance_scale(headed, site.axes)
    # A few places may all be easy ones, so they can widen the covariance but not narrow it.
    scale = max(scale, (ENOUGH_PLACES / survey.independent_places) ** 2, least)
    site, *sites = (
        replace(each, receiver=replace(each.receiver, covariance_scale=scale))
        for each in (site, *folds.sites)
    )
    if site.leds.building and not site.floor_plan:
        # Unknown walls put all lamps' light off together, which no track averages away.
        lasting = float(np.quantile(headed.errors, 0.5, method="lower")) / _RAYLEIGH
        sigma = min(max(lasting, site.region.place_sigma), survey.height)
        site = replace(site, region=replace(site.region, place_sigma=sigma))
    alike = site.leds.building and not site.receiver.turns and (survey.seen.tilt == np.eye(3)).all()
    fixes = headed._replace(squares=headed.squares / scale) if alike else judge.misses(sites)
    result = Calibration(
        site, fit.light.model.start, survey, fit, folds.predicted, fixes, headed.errors, blunders
    )
    return (
        replace(result, has_truth=False, tracked=judge.tracked(sites[:2], drive))
        if drive
        else result
    )
