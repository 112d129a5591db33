"""The commonest frame, by the shortest way: near the last fix, with no rival and no fault.

It declines whenever there is anything to decide.
"""

from typing import NamedTuple

import numpy as np

from ..model.types import Array
from .doubts import doubts_of
from .hypotheses import LEAST_FAULT_COST, NOISE_COST, fault_costs, misfit_limit, noise_fit
from .integrity import reason_for
from .outcome import Outcome
from .problem import Problem
from .readings import FAINT_SIGMAS
from .solver import SETTLED, stepped

_MAX_ITERATIONS = 8
_NARROW_VALLEY = 130.0  # about the ratio of the position's largest variance to its smallest


class Tangent(NamedTuple):
    """How a fix follows its readings: the whitened ones that it predicts, and a slope (D, L)."""

    predicted: Array
    slope: Array


def may_fork(covariance: Array, axes: int) -> bool:
    """Whether a fix lies in a valley, where one optimum can become two: as under a row of lamps."""
    (xx, xy, xz), (_, yy, yz), (_, _, zz) = covariance[:3, :3].tolist()
    if axes == 2:
        xz, yz, zz = 0.0, 0.0, (xx + yy) / 2
    minors = xx * yy - xy * xy + xx * zz - xz * xz + yy * zz - yz * yz
    volume = xx * (yy * zz - yz * yz) - xy * (xy * zz - yz * xz) + xz * (xy * yz - yy * xz)
    # The trace of it times that of its inverse is a little over the ratio.
    return bool((xx + yy + zz) * minors > _NARROW_VALLEY * volume)


def plainly_followed(
    problem: Problem, state: Array, tangent: Tangent | None
) -> tuple[Outcome, Tangent] | None:
    """Undamped Gauss-Newton on a problem of one row, from the last frame's `state` (1, D)."""
    unknowns, axes, target = problem.unknowns, problem.site.axes, problem.target[0]
    if tangent:
        state = state + tangent.slope.dot(target - tangent.predicted)
        state = np.minimum(np.maximum(state, unknowns.low), unknowns.high)
    for _ in range(_MAX_ITERATIONS):
        terms, due, spread, _ = problem.examined(state)
        system, before = problem.normal_equations(terms, state), state
        state, promise, covariance, beyond = stepped(unknowns, system, state)
        if promise[0] < SETTLED:
            break
    else:
        return None
    chi_square = system.item(-1)
    variance, residual = sum(covariance[0].diagonal().tolist()[:axes]), terms[0, -1]
    level = problem.level()
    lit = level > FAINT_SIGMAS
    spare = np.count_nonzero(lit) - axes
    misfits = chi_square > misfit_limit(int(np.count_nonzero(residual)))
    if spare < 1 or misfits or beyond is not None or may_fork(covariance[0], axes):
        return None
    residual -= (state - before)[0].dot(terms[0, :-1])
    unusual = chi_square > NOISE_COST + spare
    if unusual and noise_fit(system[:, -1, -1], terms[:, -1], level, lit, spare)[1] > 1:
        return None
    doubts, growth = doubts_of(terms, covariance, LEAST_FAULT_COST), 1.0
    if np.count_nonzero(doubts.reach > doubts.change):  # else none counts, even at the least cost
        costs = fault_costs(problem, terms[:, -1], spread) - LEAST_FAULT_COST
        doubts = doubts._replace(change=doubts.change + costs)
        if np.count_nonzero(doubts.grave(0.0)):
            return None
        covariance = covariance + doubts.widening(0.0)
        growth = sum(covariance[0].diagonal().tolist()[:axes]) / variance
    covariance, slope = covariance[0] * problem.site.receiver.covariance_scale, doubts.influence[0]
    if problem.joint is not None:
        covariance += problem.joint_error(slope * due[0])
    outcome = Outcome(reason_for(0, spare, 1.0, growth), state[0], covariance, residual=residual)
    if spread is None:
        return outcome, Tangent(target - residual, slope)
    return outcome, Tangent(target - residual * spread[0], slope / spread)
