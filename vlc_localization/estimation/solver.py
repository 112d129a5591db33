"""A damped, bounded Gauss-Newton solver that moves many seeds at once."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ..model.types import Array
from .problem import Problem
from .small_matrices import inverses

_MAX_ITERATIONS = 24
SETTLED = 0.02  # what a last step takes off chi-square: it is a seventh of a sigma long
_LONGEST_STEP = 1.0  # m
_PATIENCE = 2  # iterations before a seed may be given up
WEAK_PRIOR = 1e-2  # 1/m²: "within 10 m", which keeps the matrices regular


class Refined(NamedTuple):
    """Where each seed ended, with its linearisation and normal equations there."""

    state: Array
    terms: Array
    system: Array
    finished: Array  # false for seeds that were given up


class Race(NamedTuple):
    """Lets the solver give up seeds that cannot come within `margin` of their frame's best."""

    frame: Array  # (P,)
    handicap: Array  # (P,), added to each seed's cost
    best: Array  # (F,), the lowest handicapped cost so far; updated in place
    margin: float


def fisher_of(system: Array, prior: float) -> Array:
    """The Fisher matrices (P, D, D) of normal equations, with `prior` on their diagonals."""
    against_rounding, added = _regularisers(system.shape[1] - 1, prior)
    return system[:, :-1, :-1] * against_rounding + added


@cache
def _regularisers(size: int, prior: float) -> tuple[Array, Array]:
    return 1 + 1e-12 * np.eye(size), prior * np.eye(size)


def refine(problem: Problem, state: Array, race: Race, damping: float = 0.01) -> Refined:
    """Levenberg-Marquardt from each state (P, D) on its row of `problem`, within the bounds."""
    low, high = problem.unknowns.low, problem.unknowns.high
    count, size = state.shape
    terms = problem.linearised(state)
    system = problem.normal_equations(terms, state)
    result = Refined(np.empty_like(state), terms, system, np.ones(count, bool))
    live, lambdas = np.arange(count), np.full(count, damping)
    frame, handicap = race.frame, race.handicap
    for iteration in range(_MAX_ITERATIONS + 1):
        slope = system[:, :-1, -1]
        damped = system[:, :-1, :-1].copy()
        diagonal = damped.reshape(-1, size * size)[:, :: size + 1]
        diagonal *= (1 + 1e-12 + lambdas)[:, None]
        # A coordinate that presses on its bound is held there.
        diagonal += np.where(state == np.where(slope > 0, high, low), 1e30, WEAK_PRIOR)
        step = np.einsum("pij,pj->pi", inverses(damped), slope)
        promise = np.einsum("pi,pi->p", step, slope)
        step /= np.maximum(np.sqrt(np.einsum("pi,pi->p", step, step)) / _LONGEST_STEP, 1)[:, None]
        trial = np.minimum(np.maximum(state + step, low), high)
        stop = settled = promise < SETTLED
        if iteration >= _PATIENCE:
            standing = system[:, -1, -1] + handicap
            np.minimum.at(race.best, frame, standing)
            best = race.best[frame]
            behind = standing - best
            # Where even the best fits badly, the noise may be larger, and so is the margin.
            hopeless = behind - promise * (3 + 10 * lambdas) > np.maximum(best - 10, race.margin)
            result.finished[live] = ~hopeless
            # Only the leaders need the last digits.
            stop = settled | hopeless | (promise < 0.1 * (behind - 0.5))
            if iteration == _MAX_ITERATIONS:
                stop[:] = True
        if np.count_nonzero(stop):
            done = stop.nonzero()[0]
            ended = live[done]
            result.state[ended] = np.where(settled[:, None], trial, state).take(done, 0)
            result.terms[ended], result.system[ended] = terms.take(done, 0), system.take(done, 0)
            if len(ended) == len(live):
                break
            going = (~stop).nonzero()[0]
            problem = problem.rows(going)
            live, state, trial, terms, system, lambdas, frame, handicap = (
                each.take(going, 0)
                for each in (live, state, trial, terms, system, lambdas, frame, handicap)
            )
        trial_terms = problem.linearised(trial)
        trial_system = problem.normal_equations(trial_terms, trial)
        worse = ~(trial_system[:, -1, -1] < system[:, -1, -1])
        if np.count_nonzero(worse):
            back = worse.nonzero()[0]
            for new, old in ((trial, state), (trial_terms, terms), (trial_system, system)):
                new[back] = old.take(back, 0)
            lambdas = np.where(worse, np.maximum(lambdas * 10, 0.02), lambdas * 0.2)
        else:
            lambdas *= 0.2
        state, terms, system = trial, trial_terms, trial_system
    return result
