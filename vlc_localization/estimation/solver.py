"""Levenberg-Marquardt within bounds, on many seeds at once."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..model.types import Array
from .dimming import fault_free_group, linearise_with_dimming
from .problem import Problem, Unknowns
from .seeds import Seeds

CONVERGED = 0.02  # the reduction of chi-square by a last step, which is a seventh of a sigma long
LINEAR_RANGE = 0.04  # m over which the light is as good as linear, for a step of a sigma or two
SAME_BASIN = 0.15  # m; no two optima that matter are closer

_MAX_ITERATIONS = 20
_MAX_ACTIVE_BOUNDS = 4
_HARD_AGAINST_BOUNDS = 3.0**2  # in chi-square
# The damping is in 1/m² for each unit of chi-square, so it limits the length of a step.
_FIRST_DAMPING = 4.0  # steps of half a metre
_MAX_DAMPING = 5.0  # a seed is given up if steps of 20 cm still go uphill
_HOPELESS_COST = 14.0  # over the best: odds of 1 to 1,000
_MIN_FAULT_COST = 10.0  # of one fault; several may share a cause, and then cost less each


class Step(NamedTuple):
    """The best step within the bounds, if the light were linear."""

    state: Array  # (P, D): where it ends
    reduction: Array  # (P,): the predicted fall of chi-square
    covariance: Array  # (P, D, D)
    overshoot: Array | None  # (P, D): how far outside an unbounded step ends, if by three sigmas


def regularised(system: Array, information: Array | float) -> Array:
    """The Fisher matrices (P, D, D) of normal equations, with `information` on their diagonals."""
    fisher = system[:, :-1, :-1].copy()
    diagonal = fisher.reshape(len(fisher), -1).T[:: fisher.shape[1] + 1]  # a view, (D, P)
    diagonal[:] = diagonal * (1 + 1e-12) + information  # the factor guards against rounding
    return fisher


def bounded_step(
    unknowns: Unknowns, system: Array, state: Array, damping: Array | float = 0.0
) -> Step:
    """Solve normal equations (P, D + 1, D + 1), with `damping` in 1/m² added to their diagonals."""
    covariance = np.linalg.inv(regularised(system, damping + unknowns.least_information))
    step = (covariance @ system[:, :-1, -1:])[..., 0]
    reduction = (system[:, -1, :-1] * step).sum(axis=1)
    end = unbounded = state + step
    conditional, cost_of_bounds = covariance, None
    for _ in range(_MAX_ACTIVE_BOUNDS):
        state = unknowns.clipped(end)
        excess: Array = end - state
        if not np.count_nonzero(excess):
            break
        # Condition the Gaussian on the coordinate that is furthest out lying on its bound.
        variance = conditional.diagonal(0, 1, 2) + 1e-30
        worst = np.arange(len(end)), (excess * excess / variance).argmax(axis=1)
        column, excess, variance = conditional[worst], excess[worst], variance[worst]
        gain = column / variance[:, None]
        end = end - gain * excess[:, None]
        end[worst] = state[worst]
        conditional = conditional - gain[:, :, None] * column[:, None]
        cost = excess * excess / variance
        cost_of_bounds = cost if cost_of_bounds is None else cost + cost_of_bounds
    if cost_of_bounds is None:
        return Step(state, reduction, covariance, None)
    presses = cost_of_bounds > _HARD_AGAINST_BOUNDS
    overshoot = (unbounded - state) * presses[:, None] if np.count_nonzero(presses) else None
    return Step(state, reduction - cost_of_bounds, covariance, overshoot)


def is_linear(step: Array, reduction: Array) -> Array:
    """Whether steps (P, D) are so short, in metres and in sigmas, that they need no check."""
    return np.add.reduce(step * step, 1) * (reduction + 3) < 3 * LINEAR_RANGE**2


@dataclass
class _Active:
    """The seeds that are still being refined, as parallel arrays."""

    index: Array  # among all seeds
    frame: Array
    state: Array
    trusted: Array
    group: Array
    fault_cost: Array  # about the least that its faults can cost
    best_state: Array  # so far
    best_chi_square: Array
    damping: Array

    def take(self, index: Array) -> "_Active":
        return _Active(*[column.take(index, 0) for column in vars(self).values()])


def refine(problem: Problem, seeds: Seeds, best_cost: Array) -> Seeds:
    """Each seed at its optimum. Those that are hopeless, or join their frame's best, are dropped.

    `best_cost` (F,) is each frame's lowest cost so far, and is updated in place.
    """
    count = len(seeds.frame)
    faults = np.add.reduce(~seeds.trusted, 1) + (seeds.group != fault_free_group(problem))
    active = _Active(
        np.arange(count),
        *seeds,
        fault_cost=_MIN_FAULT_COST * np.sqrt(faults),
        best_state=seeds.state,
        best_chi_square=np.full(count, np.inf),
        damping=np.full(count, _FIRST_DAMPING),
    )
    ends, is_kept, fault_keys = seeds.state.copy(), np.ones(count, bool), seeds.fault_keys()
    best_seed = np.zeros(len(best_cost), int)  # of each frame
    best_seed[seeds.frame] = active.index
    rows = problem.rows(seeds.frame)

    for _ in range(_MAX_ITERATIONS):
        reduction, is_last_step = _iterate(rows, active)
        index, frame = active.index, active.frame
        ends[index] = active.state
        cost = active.best_chi_square + active.fault_cost
        np.minimum.at(best_cost, frame, cost)
        lowest = best_cost[frame]
        excess_cost = cost - lowest
        # Only the best seeds need the last digits.
        stops = is_last_step | (reduction < CONVERGED + 0.1 * excess_cost)

        if np.count_nonzero(excess_cost):
            is_best = excess_cost == 0
            best_seed[frame[is_best]] = index[is_best]
            best = best_seed[frame]
            gap = active.state - ends.take(best, 0)
            joins_best = np.add.reduce(gap * gap, 1) < SAME_BASIN**2
            joins_best &= fault_keys[best] == fault_keys[index]
            # Where even the best fits badly, the noise may be larger, and so is the margin.
            margin = np.maximum(lowest, _HOPELESS_COST * problem.correlated_leds)
            is_hopeless = excess_cost - 2 * reduction > margin
            is_dropped = (joins_best | is_hopeless) & (best != index)
            is_kept[index] = ~is_dropped
            stops |= is_dropped

        if stopped := np.count_nonzero(stops):
            is_unchecked = stops & ~is_last_step  # its last step may have gone uphill
            ends[index[is_unchecked]] = active.best_state[is_unchecked]
            if stopped == len(stops):
                break
            going = (~stops).nonzero()[0]
            rows, active = rows.rows(going), active.take(going)
    else:
        ends[active.index] = active.best_state
    return seeds._replace(state=ends).take(is_kept.nonzero()[0])


def _iterate(problem: Problem, seeds: _Active) -> tuple[Array, Array]:
    """Move the seeds by one step. Returns its predicted reduction, and where it needs no check."""
    state = seeds.state
    terms = linearise_with_dimming(problem, state, seeds.trusted, seeds.group)[0].terms
    system = problem.normal_equations(terms * seeds.trusted[:, None], state)
    chi_square = system[:, -1, -1]
    went_uphill = chi_square > seeds.best_chi_square
    seeds.damping = seeds.damping * np.where(went_uphill, 3, 1 / 4)
    step = bounded_step(problem.unknowns, system, state, seeds.damping * chi_square)
    reduction = np.abs(step.reduction)  # a step that holds the wrong bound is tried all the same
    is_last_step = is_linear(step.state - state, reduction)
    seeds.state = step.state
    if not np.count_nonzero(went_uphill):
        seeds.best_state, seeds.best_chi_square = state, chi_square
        return reduction, is_last_step

    # A step along a curved valley climbs its side, so it is kept if the next would make up for it.
    # Otherwise a third of it is tried.
    best_state = np.where(went_uphill[:, None], seeds.best_state, state)
    has_failed = chi_square - reduction > seeds.best_chi_square
    seeds.state[has_failed] = (best_state + (state - best_state) / 3)[has_failed]
    may_go_on = seeds.damping < _MAX_DAMPING
    reduction = np.where(went_uphill, seeds.best_chi_square * may_go_on, reduction)
    seeds.best_state = best_state
    seeds.best_chi_square = np.minimum(seeds.best_chi_square, chi_square)
    return reduction, is_last_step & ~has_failed
