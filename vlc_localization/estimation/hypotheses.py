"""Hypotheses, "the receiver is here and these lamps lie", and the evidence for each.

A score is −2 log evidence, by Laplace's approximation: lower is likelier.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..model.building.floor_plan import FloorPlan
from ..model.noise import whitened, whitening_slope
from ..model.types import Array
from .dimming import NO_GROUP
from .doubts import Doubts, doubts_of, doubts_with_dimming
from .lookup import Seeds
from .problem import Problem
from .readings import FAINT_SIGMAS
from .small_matrices import log_determinants
from .solver import LINEAR_RANGE, Race, refine, stepped

# 1/m². A valley that is flat at one point curves away within a metre or so. Without this,
# Laplace's approximation would favour hypotheses that leave the position open.
LOCAL_PRIOR = 2.0
WORST_NOISE_SCALE = 16.0  # in variance

_FAULT_PRIOR = 0.02  # that a given LED is wrong in a given frame
FAULT_COST = -2 * math.log(_FAULT_PRIOR * math.sqrt(2 * math.pi))
_NOISE_SPAN = 3.0  # sigmas over which even a dark reading is spread
LEAST_FAULT_COST = FAULT_COST + 2 * math.log(_NOISE_SPAN)
_BOOST_ODDS = 2.5  # of too little light against too much
_FIRST_DARK_COST = -2 * math.log(_FAULT_PRIOR / 4)  # that lamps are switched off, or behind a wall
_NEXT_DARK_COST = -2 * math.log(0.5)
NOISE_COST = 10.0  # of "every reading is noisier than the site says": odds of 1 to 150
INDEPENDENT = 1 / 3  # the lamps' errors at a place go together, and count as this share of them
_SURVEYED = 4.0  # the most doubt over noise near a survey; beyond, any dim frame would fit
_MOVED_WALL = 0.01  # that a wall of the floor plan is not there
_HANDICAPS = 10 * np.sqrt(np.arange(5))  # about the least that so many faults cost
_AROUND = np.array([[0, 0], [1, 1], [1, -1], [-1, 1], [-1, -1]])
_KEY_FACTORS = np.random.default_rng(0).integers(1, 2**62, 1024)


class Hypotheses(NamedTuple):
    """P of them: the fields of `Seeds`, what was found of each, and the fields of `Doubts`."""

    row: Array
    state: Array
    good: Array
    group: Array
    score: Array
    covariance: Array  # (P, D, D): the inverse Fisher matrix
    beyond: Array  # (P, D): a fit that presses hard on the bounds was likely taken this far out
    noise_scale: Array  # 1, or the factor on every variance that fits better
    chi_square: Array
    misfits: Array  # more is left than noise explains
    faults: Array
    spare: Array  # trusted lit LEDs beyond the number of unknowns
    residual: Array  # (P, L), and zero where it is not `good`
    of_doubt: Array  # the part of the score that is `doubt_cost`
    change: Array
    reach: Array
    bent: Array
    leverage: Array
    pull: Array
    influence: Array

    def take(self, index: Array) -> "Hypotheses":
        return Hypotheses(*[column.take(index, 0) for column in self])

    @property
    def doubts(self) -> Doubts:
        return Doubts(*self[-6:])


def tested(problem: Problem, seeds: Seeds, best_cost: Array, dim: bool) -> Hypotheses:
    """Refine and score seeds. `best_cost` (F,) carries each frame's best between calls.

    Dimmed groups are among their doubts only if `dim`.
    """
    row, group = seeds.row, seeds.group
    good = seeds.good | (problem.weight.take(row, 0) == 0)
    faults = np.add.reduce(~good, 1) + (group != problem.usual_group)
    account = good @ _KEY_FACTORS[: good.shape[1]] + group
    race = Race(row, account, _HANDICAPS.take(faults, mode="clip"), best_cost)
    state, before, kept = refine(problem.rows(row, good, group), seeds.state, race)
    kept = kept.nonzero()[0]
    row, group, good, faults, state = [a.take(kept, 0) for a in (row, group, good, faults, state)]
    whole = problem.rows(row, None, group)
    for _ in range(2):
        (terms, due, spread, _), score = whole.examined_in_groups(state, good)
        system = whole.normal_equations(terms * good[:, None], state)
        # Even a short step may cross the edge of the field of view.
        if not np.count_nonzero(worse := system[:, -1, -1] > before[kept, -1] + 1):
            break
        state[worse] = before[kept[worse], :-1]
    last = stepped(problem.unknowns, system, state)
    step, residual, level = last.state - state, terms[:, -1], whole.level()
    short = np.add.reduce(step[:, :3] ** 2, 1) * (last.promise + 3) < 3 * LINEAR_RANGE**2
    short &= last.promise > 0
    step *= short[:, None]
    residual -= (step[:, None] @ terms[:, :-1])[:, 0]
    state, chi_square = state + step, system[:, -1, -1] - last.promise * short
    lit, costs = (level > FAINT_SIGMAS) & good, fault_costs(whole, residual, spread)
    spare = np.add.reduce(lit, 1) - problem.site.axes - (group != NO_GROUP)
    fit, scale = noise_fit(chi_square, residual, level, lit, spare)
    of_doubt = np.zeros(len(row)) if spread is None else doubt_cost(spread)
    score += fit + of_doubt + log_determinants(system, LOCAL_PRIOR)
    if np.count_nonzero(faults):
        good, faults = _with_dark_lamps(good, faults, level, residual, costs, score)
        score += np.add.reduce(costs * ~good, 1)
    # With one lit LED or none left, "somewhere dark" would explain any frame.
    score += FAULT_COST * (spare < -1)
    if problem.site.floor_plan:
        score += _wall_cost(problem.site.floor_plan, state, last.covariance)
    if dim:
        due *= good & (group == NO_GROUP)[:, None]
        doubts = doubts_with_dimming(problem.leds, terms, last.covariance, costs, good, due)
    else:
        doubts = doubts_of(terms, last.covariance, costs, good)
    residual = residual * good
    misfits = (scale > 1) | (chi_square > misfit_limit(np.add.reduce(residual != 0, 1, float)))
    beyond = np.zeros(state.shape) if last.beyond is None else last.beyond
    found = score, last.covariance, beyond, scale, chi_square, misfits, faults, spare
    return Hypotheses(row, state, good, group, *found, residual, of_doubt, *doubts)


def misfit_limit(readings: Any) -> Any:
    """The chi-square that noise alone passes in one frame of a few hundred."""
    return readings - 1 + 4 * (2 * abs(readings - 2)) ** 0.5


def doubt_cost(spread: Array) -> Array:
    """The score (...) of light (..., L) that is in doubt, and so fits more easily."""
    surveyed = np.log(np.minimum(spread, _SURVEYED))
    return 2 * (np.log(spread) - (1 - INDEPENDENT) * surveyed).sum(axis=-1)


def noise_fit(
    chi_square: Array, residual: Array, level: Array, lit: Array, spare: Any
) -> tuple[Array, Array]:
    """The misfit's score, and a factor on the lit LEDs' variances: 1, or a likelier one."""
    misfit, freedom = np.add.reduce(residual * residual * lit, 1), np.maximum(spare, 1)
    if not np.count_nonzero(misfit > freedom + NOISE_COST):
        return chi_square, np.ones(len(misfit))
    scale = np.maximum(misfit / freedom, 1)
    capped = np.minimum(scale, WORST_NOISE_SCALE)
    saved = misfit * (1 - 1 / capped) - freedom * np.log(capped) - NOISE_COST
    # Errors of the model are a part of the signal, not the whole of it.
    noisier = (saved > 0) & (4 * misfit < np.add.reduce(level * level * lit, 1))
    scale[~noisier & (scale < 2 * WORST_NOISE_SCALE)] = 1
    return chi_square - saved * noisier, scale


def fault_costs(problem: Problem, residual: Array, spread: Array | None) -> Array:
    """A wrong reading is spread evenly from dark up to the larger of it and the prediction."""
    relative = problem.site.receiver.relative_noise
    larger = problem.target - np.minimum(residual if spread is None else residual * spread, 0)
    if relative:
        larger = np.sinh(larger * relative) / relative
        larger *= whitening_slope(problem.rss * problem.weight, np.ones(1), relative)
    larger -= whitened(problem.leds.offset, problem.weight, relative)
    larger = np.maximum(larger if spread is None else larger / spread, _NOISE_SPAN)
    # Too much light is the rarer, the less there should be.
    surplus = np.minimum(larger / np.maximum(larger - residual, _NOISE_SPAN), 30)
    return FAULT_COST + 2 * np.log(larger * np.where(residual > 0, _BOOST_ODDS * surplus, 1))


def _with_dark_lamps(
    good: Array, faults: Array, level: Array, residual: Array, costs: Array, score: Array
) -> tuple[Array, Array]:
    """Count LEDs that read no light as one fault, however many; `costs` and `score` are updated.

    A wall or a switch darkens many at once. Those that should be dark anyway are trusted again.
    """
    dark = ~good & (level <= FAINT_SIGMAS)
    several = dark.sum(axis=1) > 1
    if not np.count_nonzero(several):
        return good, faults
    dark &= several[:, None]
    anyway = dark & (residual**2 < level**2 + 4 * _NEXT_DARK_COST)
    out = dark & ~anyway
    costs[out] = _NEXT_DARK_COST + level[out] ** 2
    score += (residual**2 * anyway).sum(axis=1) + _FIRST_DARK_COST * several
    return good | anyway, faults - dark.sum(axis=1) + out.any(axis=1)


def _wall_cost(plan: FloorPlan, state: Array, covariance: Array) -> Array:
    """Only the share of a hypothesis that is clear of walls counts."""
    sigma = np.sqrt(np.minimum(covariance.diagonal(0, 1, 2)[:, None, :2], 1 / LOCAL_PRIOR))
    walled = plan.in_wall(state[:, None, :2] + _AROUND * sigma).mean(axis=1)
    return -2 * np.log(np.maximum(1 - walled, _MOVED_WALL))


def merged(parts: list[Hypotheses], margin: float) -> tuple[Hypotheses, Array]:
    """Sort by frame and score, without doubles or any that trail their frame's best by `margin`.

    Also returns which of them come from the last part alone.
    """
    every = Hypotheses(*map(np.concatenate, zip(*parts, strict=True))) if parts[1:] else parts[0]
    earlier = len(every.row) - len(parts[-1].row)
    if len(every.row) == 1:
        return every, np.array([not earlier])
    place = np.rint(every.state[:, :3] * (2 / LINEAR_RANGE)).astype(np.int64)
    name = np.concatenate([every.row[:, None], every.group[:, None], place, every.good], axis=1)
    keys = (name @ _KEY_FACTORS[: name.shape[1]]).tolist()
    # Of doubles the first stays, unless a later one has settled further.
    worst_first = np.argsort(-every.score - (np.arange(len(keys)) >= earlier)).tolist()
    order = np.array([*{keys[at]: at for at in worst_first}.values()])
    order = order[np.lexsort((every.score[order], every.row[order]))]
    row, score = every.row[order], every.score[order]
    order = order[score <= score[row.searchsorted(row)] + margin]
    return every.take(order), order >= earlier
