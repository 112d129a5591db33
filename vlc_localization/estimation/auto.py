"""The `auto` method: a global search over positions and over which LEDs to trust."""

import math
from typing import NamedTuple

import numpy as np

from ..model.types import Array
from .dimming import EVERY_LAMP, NO_GROUP
from .doubts import dimmings, neighbours
from .hypotheses import MOST_FAULTS, SAME_BASIN, Hypotheses, merged, tested
from .integrity import fits_badly, leaders, verdicts
from .lookup import Lookup, Seeds, joined
from .outcome import Outcome
from .problem import Problem
from .published.aoa import nearest_to_axes
from .warm import Tangent, may_fork, plainly_followed

_QUICK_SEEDS = 3
_THOROUGH_SEEDS = 8
_KEPT_MARGIN = 12.0  # a hypothesis this far behind may be a rival in the next frame
_WARM_RANGE, _PLAIN_RANGE = 0.6, 1.5  # m from the last global search: with rivals, and with none
_WARM_STEP = 0.3  # m from the last fix
_WARM_FRAMES = 100
_OWN_OPTIMUM = 0.1  # m from the best, for a hypothesis that trusts the same LEDs


class Near(NamedTuple):
    """The last frame's best hypothesis and rivals, and the global search that found them."""

    signature: tuple[bytes, int]
    seeds: Seeds
    searched_at: list[float]
    age: int
    plain: bool  # one hypothesis, with no fault
    tangent: Tangent | None = None

    def reaches(self, state: Array) -> bool:
        """Whether the rivals that were found then still stand for those of `state`."""
        place = state[:3].tolist()
        step = math.dist(place, self.seeds.state[0, :3].tolist())
        reach = _PLAIN_RANGE if self.plain else _WARM_RANGE
        return step < _WARM_STEP and math.dist(place, self.searched_at) < reach

    def after(self, seeds: Seeds, tangent: Tangent | None = None) -> "Near":
        plain = self.plain if seeds.good is self.seeds.good else _is_plain(seeds)
        return Near(self.signature, seeds, self.searched_at, self.age + 1, plain, tangent)


def _is_plain(seeds: Seeds) -> bool:
    return len(seeds.row) == 1 and seeds.group[0] == NO_GROUP and bool(seeds.good.all())


class Auto:
    """Solves frames. One frame alone may start from the `near` of the outcome before it."""

    def __init__(self) -> None:
        self._lookup = Lookup()

    def solve(self, problem: Problem, near: Near | None) -> list[Outcome]:
        if len(problem) > 1:
            return verdicts(problem, self._searched(problem, None))
        signature = (problem.leds.ids.tobytes(), len(problem.unknowns.prior))
        if near and (near.signature != signature or near.age >= _WARM_FRAMES):
            near = None
        plain = None
        if near and near.plain:
            plain = plainly_followed(problem, near.seeds.state, near.tangent)
            if plain and (state := plain[0].state) is not None and near.reaches(state):
                near = near.after(near.seeds._replace(state=state[None]), plain[1])
                return [plain[0]._replace(near=near)]
        found = self._followed(problem, near) if near and not plain else None
        if near and found:
            near = near.after(_memorable(found))
        else:
            found = self._searched(problem, near)
            seeds, place = _memorable(found), found.state[0, :3].tolist()
            near = Near(signature, seeds, place, 0, _is_plain(seeds))
        forks = may_fork(found.covariance[0], problem.site.axes)
        return [verdicts(problem, found)[0]._replace(near=None if forks else near)]

    def _followed(self, problem: Problem, near: Near) -> Hypotheses | None:
        """The last frame's hypotheses, refined on this one; None if a global search is due.

        Two places that explain one frame are rivals from either side. So a robot that is carried
        either stops fitting its old place, or lands on a rival that is already on the list.
        """
        best_cost = np.full(1, np.inf)
        found = _explored(problem, [tested(problem, near.seeds, best_cost, 0.0)], best_cost, False)
        first = leaders(found, 1)[0]
        steady = near.reaches(found.state[0]) and (found.good[first] >= near.seeds.good[0]).all()
        return found if steady and not fits_badly(found)[first] else None

    def _searched(self, problem: Problem, near: Near | None) -> Hypotheses:
        rows, best_cost = np.arange(len(problem)), np.full(len(problem), np.inf)
        by_angle = nearest_to_axes(problem.site, problem.leds, problem.signal(), True)[0]
        group = np.full(len(rows), EVERY_LAMP if problem.unknown_gain else NO_GROUP)
        seeds = [
            Seeds(
                rows, problem.unknowns.state_at(by_angle), np.ones(problem.rss.shape, bool), group
            ),
            self._lookup.seeds(problem, rows, _QUICK_SEEDS, thorough=False),
            *([near.seeds] if near else []),
        ]
        found = _explored(problem, [tested(problem, joined(seeds), best_cost)], best_cost, True)
        suspect = (fits_badly(found) | (found.faults > 0) | (found.spare < 1))[
            found.row.searchsorted(rows)
        ]
        if suspect.any():
            more = self._lookup.seeds(problem, rows[suspect], _THOROUGH_SEEDS, thorough=True)
            found = _explored(problem, [found, tested(problem, more, best_cost)], best_cost, True)
        return found


def _explored(problem: Problem, parts: list[Hypotheses], best_cost: Array, dim: bool) -> Hypotheses:
    """Follow the last part's hypotheses, doubting or trusting one more LED at each step.

    Lamps are dimmed only if `dim`. On a drive that would show as a jump, and bring a search.
    """
    found, fresh = merged(parts, _KEPT_MARGIN)
    for step in range(MOST_FAULTS):
        best = found.row.searchsorted(found.row)
        parents, behind = found, found.score - found.score[best]
        chosen = fresh & (np.arange(len(best)) - best < 4)
        if not chosen.all():
            parents, behind = found.take(np.flatnonzero(chosen)), behind[chosen]
        seeds = neighbours(problem, parents, behind)
        if dim and not step and not problem.unknown_gain:
            seeds = joined([seeds, dimmings(problem, parents, behind)])
        seeds = _new(seeds, found)
        if not len(seeds.row):
            break
        found, fresh = merged([found, tested(problem, seeds, best_cost)], _KEPT_MARGIN)
    return found


def _new(seeds: Seeds, found: Hypotheses) -> Seeds:
    """Drop the seeds that would only find their frame's best again."""
    if not len(seeds.row):
        return seeds
    best = found.row.searchsorted(seeds.row)
    elsewhere = np.abs(seeds.state - found.state[best]).max(axis=1) > SAME_BASIN
    keep = elsewhere | (seeds.good != found.good[best]).any(axis=1)
    keep |= seeds.group != found.group[best]
    return Seeds(*(column[keep] for column in seeds))


def _memorable(found: Hypotheses) -> Seeds:
    """The leading hypothesis, and those elsewhere: `neighbours` finds the nearby ones anew."""
    if len(found.row) == 1:
        return found.seeds()
    found = found.take(np.argsort(np.arange(len(found.row)) != leaders(found, 1)[0], kind="stable"))
    apart = np.abs(found.state[:, :3] - found.state[0, :3]).max(axis=1)
    keep = apart > np.where((found.good == found.good[0]).all(axis=1), _OWN_OPTIMUM, _WARM_STEP)
    keep &= (found.group == found.group[0]) | (found.group == NO_GROUP)
    keep[0] = True
    return Seeds(*(column[keep][:8] for column in found.seeds()))
