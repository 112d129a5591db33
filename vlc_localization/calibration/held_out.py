"""What fixes at held-out places say of a fit: its errors, and the scale of its covariance."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.stats import chi2

from ..model.frame import Fix, Frame
from ..model.site import Site
from ..model.types import Array
from ..views import Estimator
from .problem.noise_fit import Noise
from .survey import Survey

MOST_FIXES = 1200
_BLUNDER = 12.0  # times the median error, both in metres and in sigmas
_MOST_BLUNDERS = 0.15  # more are no slips of the pen, and the covariance must hold them


class Misses(NamedTuple):
    """How far each fix (N,) is from its place, in metres and squared sigmas; inf for no fix.

    `claims` are the errors that the fixes' covariances promise.
    """

    errors: Array
    squares: Array
    claims: Array


class Folds(NamedTuple):
    """Sites that were each fitted without one fold of a survey: its first folds, or all."""

    sites: list[Site]
    predicted: Array  # (R,), by a site that did not see the reading, where one was fitted
    losses: Array  # −2 log likelihood of each; NaN where none was

    def under(self, noise: Noise) -> "Folds":
        return self._replace(sites=[noise.given_to(site) for site in self.sites])


class Judge:
    """Locates `rows` of a survey's first `folds`, each in a site that did not see its region."""

    def __init__(self, survey: Survey, lag: float, folds: int) -> None:
        held = np.flatnonzero(survey.folds() < folds)
        self._survey, self.rows = survey, held[spread_rows(len(held))]
        self._places = survey.lagged(lag)[self.rows, :3]

    def misses(self, sites: Sequence[Site], headed: bool = False) -> Misses:
        frames = self._survey.headed_frames() if headed else self._survey.frames
        chosen = [frames[row] for row in self.rows]
        return misses(sites, self._survey.folds()[self.rows], chosen, self._places)


def spread_rows(count: int) -> Array:
    """As many of `count` frames as it takes to judge a site."""
    return np.linspace(0, count - 1, min(count, MOST_FIXES)).round().astype(int)


def misses(sites: Sequence[Site], folds: Array, frames: Sequence[Frame], places: Array) -> Misses:
    """Locate each frame in the site of its fold (N,), and compare with `places` (N, 3)."""
    found = np.full((len(frames), 3), np.inf)
    for fold, site in enumerate(sites):
        rows = np.flatnonzero(folds == fold).tolist()
        fixes = Estimator(site).locate_many(frames[row] for row in rows)
        for row, fix in zip(rows, fixes, strict=True):
            found[row] = _miss(fix, places[row], site.axes)
    return Misses(*found.T)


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
