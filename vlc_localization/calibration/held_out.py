"""What fixes at held-out places say of a fit: its errors, and the scale of its covariance."""

import numpy as np
from scipy.stats import chi2

from ..model.frame import Fix
from ..model.types import Array
from .survey import ENOUGH_PLACES, Survey

_BLUNDER = 12.0  # times the median error, both in metres and in sigmas
_MOST_BLUNDERS = 0.15  # more are no slips of the pen, and the covariance must hold them


def errors_of(fixes: list[Fix], survey: Survey) -> Array:
    """For each frame (N,), in metres; inf where there is no fix."""
    places = [np.full(3, np.inf) if fix.position is None else fix.position for fix in fixes]
    return np.sqrt(np.nansum((places - survey.base) ** 2, axis=1))


def covariance_scale(fixes: list[Fix], survey: Survey, axes: int) -> tuple[float, Array]:
    """The factor that puts 95 % of truths in their 95 % regions, and the frames left out of it."""
    squares = {}
    for row, fix in enumerate(fixes):
        if fix.position is not None and fix.covariance is not None:
            gap = (fix.position - survey.base[row])[:axes]
            squares[row] = gap @ np.linalg.solve(fix.covariance[:axes, :axes], gap)
    rows, distances = np.array(list(squares), int), np.array(list(squares.values()))
    # A few places may all be easy ones, so they can widen the covariance but not narrow it.
    least = max(ENOUGH_PLACES / survey.places, 0.25)
    if len(rows) < 5:
        return max(least, 1.0), rows[:0]
    errors = errors_of(fixes, survey)[rows]
    blunder = errors > _BLUNDER * np.median(errors)
    blunder &= distances > _BLUNDER**2 * np.median(distances)
    blunder &= blunder.mean() <= _MOST_BLUNDERS
    # One high quantile of few samples is unsteady, so its neighbours vote too.
    levels = np.array([0.9, 0.925, 0.95, 0.965])
    ratios = np.quantile(distances[~blunder], levels, method="weibull") / chi2.ppf(levels, axes)
    scale = np.exp(np.log(np.maximum(ratios, 1e-9)).mean())
    return float(np.clip(scale, least, 1e3)), rows[blunder]
