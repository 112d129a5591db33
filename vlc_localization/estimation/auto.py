"""The `auto` method: a global search over positions and over which lamps to trust."""

import math
from typing import NamedTuple

import numpy as np

from ..model.types import Array
from .dimming import NO_GROUP, dimmable
from .hypotheses import Hypotheses, merged, tested
from .integrity import leaders, verdicts
from .lookup import Seeds, joined, looked_up
from .outcome import Outcome
from .problem import Problem
from .solver import SAME_BASIN
from .warm import Tangent, may_fork, plainly_followed

_MOST_FAULTS = 6
_MOST_BRANCHES = 6  # hypotheses of a frame that are followed, and doubts of each
_KEPT_MARGIN = 12.0  # odds of 1 to 400: it may be a rival in the next frame
_WARM_RANGE, _PLAIN_RANGE = 0.6, 1.5  # m from the last global search: with rivals, and with none
_WARM_STEP = 0.3  # m from the last fix
_WARM_FRAMES = 100
_LONGEST_SHIFT = 0.5  # m for which a forecast is believed


class Near(NamedTuple):
    """The last frame's best hypothesis and rivals, and the global search that found them."""

    signature: tuple[bytes, int]
    searched_at: list[float]
    age: int
    seeds: Seeds
    plain: bool  # one hypothesis, with no fault
    tangent: Tangent | None = None

    def reaches(self, state: Array) -> bool:
        """Whether the rivals that were found then still stand for those of `state`."""
        place = state.tolist()[:3]
        step = math.dist(place, self.seeds.state.tolist()[0][:3])
        reach = _PLAIN_RANGE if self.plain else _WARM_RANGE
        return step < _WARM_STEP and math.dist(place, self.searched_at) < reach


def solve(problem: Problem, near: Near | None) -> list[Outcome]:
    """One frame alone may start from the `near` of the outcome before it."""
    if len(problem) > 1:
        return verdicts(problem, _searched(problem, None))
    signature = (problem.leds.ids.tobytes(), len(problem.unknowns.prior))
    if near and (near.signature != signature or near.age >= _WARM_FRAMES):
        near = None
    plain = near and near.plain and plainly_followed(problem, near.seeds.state, near.tangent)
    if near and plain and (state := plain[0].state) is not None and near.reaches(state):
        seeds = Seeds(near.seeds.row, state[None], *near.seeds[2:])
        near = Near(signature, near.searched_at, near.age + 1, seeds, True, plain[1])
        return [Outcome(*plain[0][:-1], near=near)]
    if near and not plain and (found := _followed(problem, near)):
        near = Near(signature, near.searched_at, near.age + 1, *_memorable(found))
    else:
        found = _searched(problem, near)
        near = Near(signature, found.state[0, :3].tolist(), 0, *_memorable(found))
    forks = may_fork(found.covariance[0], problem.site.axes)
    return [verdicts(problem, found)[0]._replace(near=None if forks else near)]


def _followed(problem: Problem, near: Near) -> Hypotheses | None:
    """The last frame's hypotheses, refined on this one; None if a global search is due.

    Two places that explain one frame are rivals from either side. So a robot that is carried
    either stops fitting its old place, or lands on a rival that is already on the list. Lamps that
    dim would show as a jump.
    """
    found = _explored(problem, [], near.seeds, np.full(1, np.inf), dim=False)
    first = leaders(found, 1)[0]
    steady = near.reaches(found.state[0]) and (found.good[first] >= near.seeds.good[0]).all()
    return found if steady and not found.misfits[first] else None


def _searched(problem: Problem, near: Near | None) -> Hypotheses:
    rows, best_cost = np.arange(len(problem)), np.full(len(problem), np.inf)
    seeds = looked_up(problem, False)
    found = _explored(problem, [], joined([seeds, near.seeds]) if near else seeds, best_cost, True)
    suspect = found.misfits | (found.faults > 0) | (found.spare < 1)
    if problem.leds.building:  # a place that fits only by its doubt may hide a better one
        suspect |= found.of_doubt > 2 * found.spare
    if (rows := rows[suspect[leaders(found, len(rows))]]).size:
        seeds = looked_up(problem.rows(rows), True)
        found = _explored(problem, [found], seeds._replace(row=rows[seeds.row]), best_cost, True)
    return found


def _explored(
    problem: Problem, known: list[Hypotheses], seeds: Seeds, best_cost: Array, dim: bool
) -> Hypotheses:
    """Test seeds, then the grave doubts of the best of them, and so on."""
    for _ in range(_MOST_FAULTS + 1):
        found, fresh = merged([*known, tested(problem, seeds, best_cost, dim)], _KEPT_MARGIN)
        best = found.row.searchsorted(found.row)
        worth = found.doubts.grave((found.score - found.score[best])[:, None])
        if not np.count_nonzero(worth):
            break
        worth &= (fresh & (np.arange(len(best)) - best < _MOST_BRANCHES))[:, None]
        known, seeds = [found], _branches(problem, found, best, worth)
        if not len(seeds.row):
            break
    return found


def _branches(problem: Problem, found: Hypotheses, best: Array, worth: Array) -> Seeds:
    """Seeds for the doubts (P, K) that are `worth` it, unless they lead back to the `best` (P,)."""
    leds, full = len(problem.leds), (found.spare < 0) | (found.faults >= _MOST_FAULTS)
    worth[:, :leds] &= ~(found.good & full[:, None])
    some = worth.any(axis=1).nonzero()[0]
    rank = np.where(worth[some], found.change[some], np.inf).argsort().argsort()
    parent, lie = (worth[some] & (rank < _MOST_BRANCHES)).nonzero()
    parent, unknowns = some[parent], problem.unknowns
    shift = found.influence[parent, :, lie] * found.pull[parent, lie, None]
    shift /= np.maximum(np.abs(shift).max(axis=1, keepdims=True) / _LONGEST_SHIFT, 1)
    state = (found.state[parent] + shift).clip(unknowns.low, unknowns.high)
    good, group = found.good[parent] ^ (lie[:, None] == np.arange(leds)), found.group[parent]
    group[lie >= leds] = dimmable(problem.leds)[0][lie[lie >= leds] - leds]
    best = best[parent]
    new = np.abs(state - found.state[best]).max(axis=1) > SAME_BASIN
    new |= (good != found.good[best]).any(axis=1) | (group != found.group[best])
    return Seeds(*(column[new] for column in (found.row[parent], state, good, group)))


def _memorable(found: Hypotheses) -> tuple[Seeds, bool]:
    """The leader and those elsewhere, and whether it is plain. Doubts find the nearby ones anew."""
    seeds, first = Seeds(*found[:4]), leaders(found, 1)[0]
    if len(found.row) > 1:
        apart = np.abs(found.state[:, :3] - found.state[first, :3]).max(axis=1)
        alike = (found.good == found.good[first]).all(axis=1)
        keep = apart > np.where(alike, SAME_BASIN, _WARM_STEP)
        keep &= (found.group == found.group[first]) | (found.group == NO_GROUP)
        seeds = Seeds(*(column[[first, *keep.nonzero()[0][:7]]] for column in seeds))
    return seeds, len(seeds.row) == 1 and seeds.group[0] == NO_GROUP and not found.faults[first]
