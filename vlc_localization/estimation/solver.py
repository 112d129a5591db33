"""A damped, bounded Gauss-Newton solver that races many seeds at once."""

from typing import NamedTuple

import numpy as np

from ..model.types import Array
from .problem import Problem, Unknowns
from .small_matrices import solved

SETTLED = 0.02  # what a last step takes off chi-square: it is a seventh of a sigma long
LINEAR_RANGE = 0.06  # m over which light is as good as linear, for a step of a sigma or two
SAME_BASIN = 0.15  # m; no two optima that matter are closer

_MAX_ITERATIONS = 20
_OUT_OF_RACE = 14.0  # odds of 1 to 1,000


class Step(NamedTuple):
    """The best step within the bounds, were the light linear."""

    state: Array  # (P, D): where it ends
    promise: Array  # (P,): what it takes off chi-square
    covariance: Array  # (P, D, D)
    beyond: Array | None = None  # (P, D): how far out of bounds a free step ends, if three sigmas


def stepped(unknowns: Unknowns, system: Array, state: Array, prior: Array | float = 0.0) -> Step:
    """From normal equations, with the information `prior` on their diagonals."""
    step, promise, covariance = solved(system, prior + unknowns.weakest)
    end = free = state + step
    held, pressed = covariance, None
    for _ in range(4):
        state = np.minimum(np.maximum(end, unknowns.low), unknowns.high)
        excess: Array = end - state
        if not np.count_nonzero(excess):
            break
        # Hold the coordinate that is furthest out on its bound, and let the others make up for it.
        variance = held.diagonal(0, 1, 2) + 1e-30
        worst = np.arange(len(end)), (excess * excess / variance).argmax(axis=1)
        column, excess, variance = held[worst], excess[worst], variance[worst]
        gain = column / variance[:, None]
        end, held = end - gain * excess[:, None], held - gain[:, :, None] * column[:, None]
        end[worst] = state[worst]
        pressed = excess * excess / variance + (0 if pressed is None else pressed)
    if pressed is None:
        return Step(state, promise, covariance)
    beyond = (free - state) * (pressed > 9)[:, None] if pressed.max() > 9 else None
    return Step(state, promise - pressed, covariance, beyond)


class Race(NamedTuple):
    """Seeds (P,) compete within their frames."""

    frame: Array
    account: Array  # equal for seeds that take the same lamps to lie
    handicap: Array  # about what those lies cost
    best: Array  # (F,): the lowest handicapped cost so far; updated in place


def refine(problem: Problem, state: Array, race: Race) -> tuple[Array, Array, Array]:
    """Levenberg-Marquardt from each state (P, D) on its row, to within a last short step.

    Returns the states after that step; those before it, with their misfit as a last column; and
    which are neither hopeless nor their frame's leader over again.
    """
    terms, read = problem.linearised(state), np.maximum(problem.target, 1)
    # Light is nearer exponential than linear, so a long first step takes the secant's slope.
    terms[:, :-1] *= np.sqrt(read / np.maximum(read - terms[:, -1], 0.1 * read + 1))[:, None]
    system = problem.normal_equations(terms, state)
    ends, kept, live = state.copy(), np.ones(len(state), bool), np.arange(len(state))
    frame, handicap, leader = race.frame, race.handicap, np.zeros(len(race.best), int)
    leader[frame], damping = live, np.ones(len(state))  # a first step is at most half a metre
    before = np.empty((len(state), state.shape[1] + 1))
    for _ in range(_MAX_ITERATIONS):
        misfit = system[:, -1, -1]
        trial, promise, _, _ = stepped(problem.unknowns, system, state, damping * misfit)
        promise = np.abs(promise)  # a step that holds the wrong bound is tried, and then damped
        ends[live], standing, step = trial, misfit + handicap, trial - state
        close = np.add.reduce(step * step, 1) * (promise + 3) < 3 * LINEAR_RANGE**2
        before[live] = np.concatenate([state, system[:, -1, -1:]], 1)
        stop = close | (promise < SETTLED)
        np.minimum.at(race.best, frame, standing)
        if len(live) > 1 or leader[frame[0]] != live[0]:
            forecast, lowest = standing - promise, race.best - 1
            np.minimum.at(lowest, frame, forecast)
            lowest = lowest[frame]
            leads, behind = forecast == lowest, forecast - lowest
            leader[frame[leads]] = live[leads]
            first = leader[frame]
            # The doubts of a leader that trusts every lamp stand for the seeds beside it.
            lost = (race.handicap[first] == 0) & (behind > 3)
            lost |= race.account[first] == race.account[live]
            gap = trial - ends.take(first, 0)
            lost &= np.add.reduce(gap * gap, 1) < SAME_BASIN**2
            # Where even the best fits badly, the noise may be larger, and so is the margin.
            lost |= behind - promise > np.maximum(lowest - 10, _OUT_OF_RACE)
            lost &= first != live
            kept[live] = ~lost
            stop |= lost | (promise < 0.1 * behind)  # only the leaders need the last digits
        if stopped := np.count_nonzero(stop):
            untried = stop > close
            ends[live[untried]] = state[untried]
            if stopped == len(stop):
                return ends, before, kept
            problem = problem.rows(going := (~stop).nonzero()[0])
            each = live, state, trial, system, damping, frame, handicap
            live, state, trial, system, damping, frame, handicap = [a.take(going, 0) for a in each]
        tried = problem.normal_equations(problem.linearised(trial), trial)
        worse = ~(tried[:, -1, -1] < system[:, -1, -1])
        damping *= 0.2
        if np.count_nonzero(worse):
            trial[worse], tried[worse] = state[worse], system[worse]
            damping[worse] = np.maximum(40 * damping[worse], 1)
        state, system = trial, tried
    ends[live] = state
    return ends, before, kept
