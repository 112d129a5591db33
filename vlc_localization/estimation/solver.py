"""A damped, bounded Gauss-Newton solver that races many seeds at once."""

from typing import NamedTuple

import numpy as np

from ..model.types import Array
from .dimming import examined_dimmed, usual_group
from .lookup import Seeds
from .problem import Problem, Unknowns
from .small_matrices import solved

SETTLED = 0.02  # what a last step takes off chi-square: it is a seventh of a sigma long
LINEAR_RANGE = 0.04  # m over which light is as good as linear, for a step of a sigma or two
SAME_BASIN = 0.15  # m; no two optima that matter are closer

_MAX_ITERATIONS = 20
_GIVE_UP = 5.0  # 1/m² of damping for each unit of misfit: steps of 20 cm, and still uphill
_OUT_OF_RACE = 14.0  # odds of 1 to 1,000
_LEAST_FAULT = 10.0  # about the least that one costs; several may share a cause, and cost less


class Step(NamedTuple):
    """The best step within the bounds, were the light linear."""

    state: Array  # (P, D): where it ends
    promise: Array  # (P,): what it takes off chi-square
    covariance: Array  # (P, D, D)
    beyond: Array | None  # (P, D): how far out of bounds a free step ends, if three sigmas


def stepped(unknowns: Unknowns, system: Array, state: Array, prior: Array | float = 0.0) -> Step:
    """From normal equations, with the information `prior` on their diagonals."""
    step, promise, covariance = solved(system, prior + unknowns.weakest)
    end = free = state + step
    held, pressed = covariance, None
    for _ in range(4):
        state = unknowns.within(end)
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
        return Step(state, promise, covariance, None)
    beyond = (free - state) * (pressed > 9)[:, None] if pressed.max() > 9 else None
    return Step(state, promise - pressed, covariance, beyond)


def is_linear(step: Array, promise: Array) -> Array:
    """Whether steps (P, D) are so short, in metres and in sigmas, that they need no trial."""
    return np.add.reduce(step * step, 1) * (promise + 3) < 3 * LINEAR_RANGE**2


def refine(problem: Problem, seeds: Seeds, best: Array) -> Seeds:
    """Levenberg-Marquardt from each seed, less those that are hopeless or join their leader.

    `best` (F,) is each frame's lowest cost so far, with its faults. It is updated in place.
    """
    row, state, good, group = seeds
    handicap = _LEAST_FAULT * np.sqrt(np.add.reduce(~good, 1) + (group != usual_group(problem)))
    ends, kept, live = state.copy(), np.ones(len(row), bool), np.arange(len(row))
    account, leader, some = seeds.accounts(), np.zeros(len(best), int), problem.rows(row)
    leader[row], base, least = live, state, np.full(len(row), np.inf)
    damping = np.full(len(row), 4.0)  # a first step is at most half a metre
    for _ in range(_MAX_ITERATIONS):
        terms = examined_dimmed(some, state, good, group)[0].terms
        system = some.normal_equations(terms * good[:, None], state)
        misfit = system[:, -1, -1]
        damping = damping * np.where(uphill := misfit > least, 3, 1 / 4)
        trial, promise, _, _ = stepped(problem.unknowns, system, state, damping * misfit)
        promise = np.abs(promise)  # a step that holds the wrong bound is tried all the same
        stop = linear = is_linear(trial - state, promise)
        if np.count_nonzero(uphill):
            # A step along a curved valley leaves its floor. It stands if the next would make up.
            base, failed = np.where(uphill[:, None], base, state), misfit - promise > least
            trial[failed] = (base + (state - base) / 3)[failed]
            promise = np.where(uphill, least * (damping < _GIVE_UP), promise)
            least, stop = np.minimum(least, misfit), (linear := linear & ~failed)
        else:
            base, least = state, misfit
        ends[live], standing = trial, least + handicap
        np.minimum.at(best, row, standing)
        behind = standing - (lowest := best[row])
        if np.count_nonzero(behind):
            leader[row[behind == 0]] = live[behind == 0]
            gap = trial - ends.take(first := leader[row], 0)
            lost = (np.add.reduce(gap * gap, 1) < SAME_BASIN**2) & (account[first] == account[live])
            # Where even the best fits badly, the noise may be larger, and so is the margin.
            lost |= behind - 2 * promise > np.maximum(lowest, _OUT_OF_RACE * problem.together)
            lost &= first != live
            kept[live], stop = ~lost, stop | lost
        stop = stop | (promise < SETTLED + 0.1 * behind)  # only the leaders need the last digits
        state = trial
        if stopped := np.count_nonzero(stop):
            ends[live[stop > linear]] = base[stop > linear]
            if stopped == len(stop):
                break
            some = some.rows(going := (~stop).nonzero()[0])
            each = live, row, state, good, group, base, least, handicap, damping
            live, row, state, good, group, base, least, handicap, damping = [
                a.take(going, 0) for a in each
            ]
    else:
        ends[live] = base
    return Seeds(seeds.row, ends, *seeds[2:]).take(kept.nonzero()[0])
