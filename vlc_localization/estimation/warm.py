"""The commonest frame, by the shortest way: near the last fix, with no rival and no fault.

It gives what the full search would give, and declines whenever it cannot be sure of that.
"""

from typing import NamedTuple

import numpy as np

from ..model.frame import Reason
from ..model.types import Array
from .doubts import RIVAL_MARGIN, doubts_of
from .hypotheses import NOISE_COST, fault_costs, noisier_fit
from .integrity import NOTABLY_WIDER, PRESSED_ON_BOUNDS, misfit_limit
from .outcome import Outcome
from .problem import Problem
from .readings import FAINT_SIGMAS
from .small_matrices import inverses
from .solver import SETTLED, WEAK_PRIOR, fisher_of

_MAX_ITERATIONS = 8
_NARROW_VALLEY = 80.0  # ratio of the position's largest variance to its smallest
_EVERY_LED = np.ones((1, 1), bool)
_LEADING = np.zeros(1)


class Tangent(NamedTuple):
    """How a fix follows its readings: the whitened ones that it predicts, and a slope (D, L)."""

    predicted: Array
    slope: Array


def may_fork(covariance: Array, axes: int) -> bool:
    """Whether a fix lies in a valley, where one optimum can become two: as under a row of lamps."""
    variances = np.linalg.eigvalsh(covariance[:axes, :axes]).tolist()
    return variances[-1] > _NARROW_VALLEY * variances[0]


def plainly_followed(
    problem: Problem, state: Array, tangent: Tangent | None
) -> tuple[Outcome, Tangent] | None:
    """Undamped Gauss-Newton on a problem of one row, from the last frame's `state` (1, D)."""
    low, high = problem.unknowns.low, problem.unknowns.high
    if tangent:
        state = state + tangent.slope.dot(problem.target[0] - tangent.predicted)
        state = np.minimum(np.maximum(state, low), high)
    for _ in range(_MAX_ITERATIONS):
        terms, _, spread, _ = problem.examined(state)
        system = problem.normal_equations(terms, state)
        covariance = inverses(fisher_of(system, WEAK_PRIOR))
        slope = system[0, :-1, -1]
        step = covariance[0].dot(slope)
        free_promise = promise = step.dot(slope)
        before, free = state, state + step
        state = np.minimum(np.maximum(free, low), high)
        for axis in (state != free).nonzero()[1].tolist():
            # The best step that ends on this bound, as for a robot on the floor.
            excess, column = (free - state)[0, axis], covariance[0, axis]
            promise -= excess**2 / column[axis]
            state = (free - column * (excess / column[axis])).clip(low, high)
            if ((state == low) | (state == high)).sum() != 1 + (problem.site.axes == 2):
                return None
        if promise < SETTLED:
            break
    else:
        return None
    # The product of the traces bounds the ratio, and is quicker.
    stretch = sum(covariance[0].diagonal().tolist()) * sum(system[0].diagonal().tolist()[:-1])
    if stretch > _NARROW_VALLEY and may_fork(covariance[0], problem.site.axes):
        return None
    readings = np.count_nonzero(terms[0, -1])
    terms[0, -1] -= (state - before)[0].dot(terms[0, :-1])
    level = problem.level()
    lit = level > FAINT_SIGMAS
    spare = np.count_nonzero(lit) - problem.site.axes
    chi_square = system[:, -1, -1] - promise
    if (
        spare < 1
        or chi_square[0] > misfit_limit(readings)
        or free_promise - promise > PRESSED_ON_BOUNDS
    ):
        return None
    if chi_square[0] > NOISE_COST + spare:
        noisier, _ = noisier_fit(chi_square, terms[:, -1], level, lit, np.array([spare]))
        if noisier[0] < chi_square[0]:
            return None
    costs = fault_costs(problem, terms[:, -1], spread)
    doubts = doubts_of(terms, covariance, _EVERY_LED, costs, _LEADING)
    widened, reason = covariance[0], Reason.NONE
    if np.count_nonzero(doubts.behind < RIVAL_MARGIN):
        if np.count_nonzero(doubts.grave()):
            return None
        widened = widened + doubts.widening()[0]
        if widened[:3, :3].trace() > NOTABLY_WIDER * covariance[0, :3, :3].trace():
            reason = Reason.AMBIGUOUS
    widened, residual = widened * problem.site.receiver.covariance_scale, terms[0, -1]
    scale = 1.0 if spread is None else spread[0]
    tangent = Tangent(problem.target[0] - residual * scale, doubts.influence[0] / scale)
    return Outcome(reason, state[0], widened, residual=residual), tangent
