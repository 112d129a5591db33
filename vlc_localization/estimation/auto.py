"""The `auto` method: a search over positions, and over which LEDs to trust.

`seeds.py` gives starting points, `solver.py` refines them, and `hypotheses.py` gives each a cost.
Each single change of faults that would lower a cost is refined in turn, until none is left.
`integrity.py` then makes the best hypothesis a fix that covers the others.

During a drive, a frame starts from the hypotheses of the one before. Two places that give the same
light are each other's alternatives. So a robot that is carried either stops fitting its old place,
which starts a global search, or lands on an alternative that is already on the list.
"""

import math
from typing import NamedTuple

import numpy as np

from ..model.types import Array
from .dimming import NO_GROUP, dimmable_groups
from .hypotheses import Hypotheses, evaluate, merge
from .integrity import outcomes_of
from .outcome import Outcome
from .problem import Problem
from .seeds import Seeds, concatenate, seeds_for
from .separation import PLAUSIBLE_COST
from .solver import SAME_BASIN, refine
from .warm import Tangent, follow, is_in_valley

_MAX_FAULTS = 6
_MAX_BRANCHES = 6  # hypotheses of a frame that are followed, and changes that are tried of each
_SEARCH_RANGE = 1.5  # m from a global search, within which its result holds
_SEARCH_LIFETIME = 100  # frames for which it holds
_LONGEST_STEP = 0.3  # m from the last fix
_BRIGHT = 0.1  # of a frame's strongest reading
_COLLINEAR = 0.3  # the width of a group of lamps over its length, under which it is a row


class GlobalSearch(NamedTuple):
    """What is kept of the last global search."""

    position: list[float]
    needed_ids: Array  # the LEDs without which it might have found more optima


class WarmStart(NamedTuple):
    """What one frame hands to the next."""

    search: GlobalSearch
    age: int  # frames since that search
    led_ids: bytes
    state: Array  # (D,)
    seeds: Seeds | None  # None if the frame had one optimum and no fault
    tangent: Tangent | None = None

    def holds_at(self, state: Array) -> bool:
        """Whether a new `state` (D,) is so near that no further optimum can have appeared."""
        place = state.tolist()[:3]
        step = math.dist(place, self.state.tolist()[:3])
        return step < _LONGEST_STEP and math.dist(place, self.search.position) < _SEARCH_RANGE


def solve(problem: Problem, warm: WarmStart | None) -> list[Outcome]:
    """An outcome for each row. Only a problem of one row uses `warm`, and gives the next."""
    if len(problem) > 1:
        return outcomes_of(problem, _search_globally(problem))
    warm = warm and _adapted(warm, problem)
    if warm is None:
        return [_solve_cold(problem)]
    if not warm.seeds and (followed := follow(problem, warm.state, warm.tangent)):
        outcome, state, tangent = followed
        if not warm.holds_at(state):
            return [_solve_cold(problem)]
        warm = WarmStart(warm.search, warm.age + 1, warm.led_ids, state, None, tangent)
        return [outcome._replace(warm_start=warm)]

    all_trusted = np.ones(problem.rss.shape, bool)
    fault_free = Seeds(np.zeros(1, int), warm.state[None], all_trusted, np.array([NO_GROUP]))
    seeds = warm.seeds or fault_free
    found = _branch_out(problem, None, seeds, np.full(1, np.inf))
    has_new_fault = (seeds.trusted[0] & ~found.trusted[0]).any() or found.noise_scale[0] != 1
    if has_new_fault or not warm.holds_at(found.state[0]):
        return [_solve_cold(problem, seeds)]
    return [_with_warm_start(problem, found, warm.search, warm.age + 1)]


def _adapted(warm: WarmStart, problem: Problem) -> WarmStart | None:
    """The warm start for this frame's LEDs; None if it no longer holds."""
    if warm.age >= _SEARCH_LIFETIME or len(warm.state) != problem.unknowns.count:
        return None
    led_ids = problem.leds.ids.tobytes()
    if led_ids == warm.led_ids:
        return warm
    # LEDs come and go at the edge of the view. That makes no new optimum while the needed stay.
    if warm.seeds or not np.isin(warm.search.needed_ids, problem.leds.ids).all():
        return None
    return warm._replace(led_ids=led_ids, tangent=None)


def _solve_cold(problem: Problem, more_seeds: Seeds | None = None) -> Outcome:
    found = _search_globally(problem, more_seeds)
    search = GlobalSearch(found.state[0, :3].tolist(), _needed_ids(problem))
    return _with_warm_start(problem, found, search, age=0)


def _needed_ids(problem: Problem) -> Array:
    """The ids of the bright LEDs, if they leave no mirror image on their own; else of all."""
    signal, leds = problem.signal[0], problem.leds
    is_bright = signal > _BRIGHT * signal.max()
    if len(set(leds.vap[is_bright].tolist())) < problem.site.axes + 2:
        return leds.ids
    across, along = np.linalg.eigvalsh(np.cov(leds.position[is_bright, :2].T))
    return leds.ids if across <= _COLLINEAR**2 * along else leds.ids[is_bright]


def _with_warm_start(
    problem: Problem, found: Hypotheses, search: GlobalSearch, age: int
) -> Outcome:
    """The outcome of one frame, with its fix and its distant alternatives as the next seeds.

    The near alternatives need no seeds, since `_branches` finds them again.
    """
    outcome = outcomes_of(problem, found)[0]
    if is_in_valley(found.covariance[0], problem.site.axes):
        return outcome
    is_distant = np.abs(found.state[:, :3] - found.state[0, :3]).max(axis=1) > SAME_BASIN
    seeds = None
    if is_distant.any() or found.faults[0] or problem.unknown_gain:
        seeds = found.seeds.take(np.append(0, is_distant.nonzero()[0][:_MAX_BRANCHES]))
    warm = WarmStart(search, age, problem.leds.ids.tobytes(), found.state[0], seeds)
    return outcome._replace(warm_start=warm)


def _search_globally(problem: Problem, more_seeds: Seeds | None = None) -> Hypotheses:
    """A quick search of every row, and a thorough one of those whose best fit is suspect."""
    rows, best_cost = np.arange(len(problem)), np.full(len(problem), np.inf)
    seeds = seeds_for(problem, rows, thorough=False)
    if more_seeds:
        seeds = concatenate([seeds, more_seeds])
    found = _branch_out(problem, None, seeds, best_cost)
    is_suspect = (found.noise_scale > 1) | (found.faults > 0) | (found.redundancy < 1)
    suspects = rows[is_suspect[found.frame.searchsorted(rows)]]
    if suspects.size:
        found = _branch_out(problem, found, seeds_for(problem, suspects, thorough=True), best_cost)
    return found


def _branch_out(
    problem: Problem, found: Hypotheses | None, seeds: Seeds, best_cost: Array
) -> Hypotheses:
    """Add the seeds' optima to `found`, then the changes of faults that would improve on those."""
    for _ in range(_MAX_FAULTS + 1):
        new = evaluate(problem, refine(problem, seeds, best_cost))
        found, is_new = merge(problem, found, new)
        improves = (found.cost_change < 0) & is_new[:, None]
        if not np.count_nonzero(improves):
            break
        seeds = _branches(problem, found, improves)
        if not len(seeds.frame):
            break
    assert found
    return found


def _branches(problem: Problem, found: Hypotheses, improves: Array) -> Seeds:
    """Seeds for the most promising changes among those (P, K) that would lower a cost."""
    best, led_count = found.frame.searchsorted(found.frame), len(problem.leds)
    stays_plausible = found.cost_change < (PLAUSIBLE_COST + found.cost[best] - found.cost)[:, None]
    is_among_best = np.arange(len(best)) - best < _MAX_BRANCHES
    is_tried = improves & stays_plausible & is_among_best[:, None]
    # A fit with fewer LEDs than unknowns cannot exclude another.
    is_tried[:, :led_count] &= ~found.trusted | (found.redundancy >= 0)[:, None]
    is_tried &= np.where(is_tried, found.cost_change, 0).argsort().argsort() < _MAX_BRANCHES

    parent, change = is_tried.nonzero()
    frame, state, trusted, group = found.seeds.take(parent)
    trusted ^= change[:, None] == np.arange(led_count)
    dims = change >= led_count
    group[dims] = dimmable_groups(problem.leds).numbers[change[dims] - led_count]
    state = problem.unknowns.clipped(state + found.shift[parent, :, change])
    seeds = Seeds(frame, state, trusted, group)

    # A change may only lead back to the frame's best hypothesis.
    bests = found.seeds.take(best[parent])
    is_elsewhere = np.abs(state - bests.state).max(axis=1) > SAME_BASIN
    return seeds.take((is_elsewhere | (seeds.fault_keys() != bests.fault_keys())).nonzero()[0])
