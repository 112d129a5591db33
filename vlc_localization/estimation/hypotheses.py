"""Hypotheses, "the receiver is here and these LEDs are wrong", and the evidence for each.

A score is −2 log evidence, by Laplace's approximation: lower is likelier.
"""

import math
from typing import NamedTuple

import numpy as np

from ..model.noise import whitened, whitening_slope
from ..model.types import Array
from .dimming import EVERY_LAMP, NO_GROUP
from .lookup import Seeds
from .problem import Problem
from .readings import FAINT_SIGMAS
from .small_matrices import inverses
from .solver import WEAK_PRIOR, Race, fisher_of, refine

MOST_FAULTS = 6
# 1/m². A valley that is flat at one point curves away within a metre or so. Without this,
# Laplace's approximation would favour hypotheses that leave the position open.
LOCAL_PRIOR = 2.0
WORST_NOISE_SCALE = 16.0

_FAULT_PRIOR = 0.02  # that a given LED is wrong in a given frame
FAULT_COST = -2 * math.log(_FAULT_PRIOR * math.sqrt(2 * math.pi))
_BOOST_ODDS = 2.5
_FIRST_DARK_COST = -2 * math.log(_FAULT_PRIOR / 4)  # that lamps are switched off, or behind a wall
_NEXT_DARK_COST = -2 * math.log(0.5)
NOISE_COST = 10.0  # of "every reading is noisier than the site says"
_INDEPENDENT = 1 / 3  # the lamps' errors at a place go together, and count as this share of them
_RACE_MARGIN = 14.0
_TYPICAL_FAULT_COST = 10.0
_SAME_PLACE = 0.03  # m
SAME_BASIN = 0.15  # m

_KEY_FACTORS = np.random.default_rng(0).integers(1, 2**62, 1024)


class Hypotheses(NamedTuple):
    """P refined hypotheses. `row` is each one's frame; `good` (P, L) marks the LEDs it trusts."""

    row: Array
    state: Array
    good: Array
    group: Array  # the lamps that it takes to be dimmed
    score: Array
    covariance: Array  # (P, D, D): the inverse Fisher matrix
    noise_scale: Array  # 1, or the factor on every variance that fits better
    chi_square: Array
    faults: Array
    spare: Array  # trusted lit LEDs beyond the number of unknowns
    terms: Array  # (P, D + 1, L), of every LED that was read
    fault_cost: Array  # (P, L): the score of calling each LED wrong
    spread: Array  # (P, L), as in `Examined`

    def take(self, index: Array) -> "Hypotheses":
        return Hypotheses(*(column.take(index, 0) for column in self))

    def seeds(self) -> Seeds:
        return Seeds(self.row, self.state, self.good, self.group)


def tested(problem: Problem, seeds: Seeds, best_cost: Array, damping: float = 0.01) -> Hypotheses:
    """Refine and score seeds. `best_cost` (F,) carries each frame's best between calls."""
    row, group = seeds.row, seeds.group
    good = seeds.good | (problem.weight.take(row, 0) == 0)
    dimmed = group != (EVERY_LAMP if problem.unknown_gain else NO_GROUP)
    faults = good.shape[1] - good.sum(axis=1) + dimmed
    race = Race(row, _TYPICAL_FAULT_COST * np.sqrt(np.minimum(faults, 4)), best_cost, _RACE_MARGIN)
    trusted = problem.rows(row, good, group)
    state, terms, system, finished = refine(trusted, seeds.state, race, damping)
    if len(row) > len(problem):
        standing = np.where(finished, system[:, -1, -1] + race.handicap, 1e300)
        finished &= ~_leader_again(row, state, faults, standing)
    if not finished.all():
        row, group, good, faults, state, terms, system = (
            each[finished] for each in (row, group, good, faults, state, terms, system)
        )
    whole = problem.rows(row, None, group)
    chi_square, level, score = system[:, -1, -1], whole.level(), np.zeros(len(row))
    spread = None
    if np.count_nonzero(faults) or problem.unknown_gain or problem.has_doubt:
        (every, _, spread, _), score = whole.examined_in_groups(state, good)
        terms = np.where(good[:, None], terms, every)
    fault_cost = fault_costs(whole, terms[:, -1], spread)
    if spread is None:
        spread = np.ones(good.shape)
    else:
        score += doubt_cost(spread)
    lit = (level > FAINT_SIGMAS) & good
    spare = lit.sum(axis=1) - problem.site.axes - (group != NO_GROUP)
    noisier, scale = noisier_fit(chi_square, terms[:, -1], level, lit, spare)
    score += np.minimum(chi_square, noisier) + np.linalg.slogdet(fisher_of(system, LOCAL_PRIOR))[1]
    if np.count_nonzero(faults > 1):
        good, faults = _with_dark_lamps(good, faults, level, terms[:, -1], fault_cost, score)
    # With one lit LED or none left, "somewhere dark" would explain any frame.
    score += (fault_cost * ~good).sum(axis=1) + FAULT_COST * (spare < -1)
    scale[(chi_square <= noisier) & (scale < 2 * WORST_NOISE_SCALE)] = 1
    covariance = inverses(fisher_of(system, WEAK_PRIOR))
    figures = score, covariance, scale, chi_square, faults, spare
    return Hypotheses(row, state, good, group, *figures, terms, fault_cost, spread)


def doubt_cost(spread: Array) -> Array:
    """The score (...) of light (..., L) that is in doubt, and so fits more easily."""
    return 2 * _INDEPENDENT * np.log(spread).sum(axis=-1)


def _leader_again(row: Array, state: Array, faults: Array, standing: Array) -> Array:
    """Seeds that ended beside a faultless leader. Its own doubts stand for theirs."""
    order = np.lexsort((standing, row))
    leader = order[row[order].searchsorted(row)]
    apart, behind = np.abs(state - state[leader]).max(axis=1), standing - standing[leader]
    again = np.where(faults, (apart < SAME_BASIN) & (behind > 3), apart < _SAME_PLACE)
    return again & (faults[leader] == 0) & (leader != np.arange(len(row)))


def noisier_fit(
    chi_square: Array, residual: Array, level: Array, lit: Array, spare: Array
) -> tuple[Array, Array]:
    """The score of "the lit LEDs are noisier than the site says", and by what factor."""
    misfit = np.einsum("pl,pl,pl->p", residual, residual, lit)
    freedom = np.maximum(spare, 1)
    scale = np.maximum(misfit / freedom, 1)
    capped = np.minimum(scale, WORST_NOISE_SCALE)
    score = chi_square - misfit * (1 - 1 / capped) + freedom * np.log(capped) + NOISE_COST
    # Errors of the model are a part of the signal, not the whole of it.
    explained = 4 * misfit < np.einsum("pl,pl,pl->p", level, level, lit)
    return np.where(explained, score, np.inf), scale


def fault_costs(problem: Problem, residual: Array, spread: Array | None) -> Array:
    """A wrong reading is spread evenly from dark up to the larger of it and the prediction."""
    relative = problem.site.receiver.relative_noise
    larger = problem.target - np.minimum(residual if spread is None else residual * spread, 0)
    if relative:
        larger = np.sinh(larger * relative) / relative
        larger *= whitening_slope(problem.rss * problem.weight, np.ones(1), relative)
    larger -= whitened(problem.leds.offset, problem.weight, relative)
    larger = np.maximum(larger if spread is None else larger / spread, 3)
    # Too much light is rarer than too little, and the more so the less there should be.
    surplus = np.minimum(larger / np.maximum(larger - residual, 3), 30)
    return FAULT_COST + 2 * np.log(larger * np.where(residual > 0, _BOOST_ODDS * surplus, 1))


def _with_dark_lamps(
    good: Array, faults: Array, level: Array, residual: Array, costs: Array, score: Array
) -> tuple[Array, Array]:
    """Count LEDs that read no light as one fault, however many; `costs` and `score` are updated.

    A wall or a switch darkens many at once. Those that should be dark anyway are trusted again.
    """
    dark = ~good & (level <= FAINT_SIGMAS)
    several = dark.sum(axis=1) > 1
    dark &= several[:, None]
    anyway = dark & (residual**2 < level**2 + 4 * _NEXT_DARK_COST)
    out = dark & ~anyway
    costs[out] = _NEXT_DARK_COST + level[out] ** 2
    some = out.any(axis=1)
    score += (residual**2 * anyway).sum(axis=1) + _FIRST_DARK_COST * several
    return good | anyway, faults - dark.sum(axis=1) + some


def merged(parts: list[Hypotheses], margin: float) -> tuple[Hypotheses, Array]:
    """Sort by frame and score, without doubles or any that trail their frame's best by `margin`.

    Also returns which of them come from the last part alone.
    """
    every = parts[0]
    if len(parts) > 1:
        every = Hypotheses(*(np.concatenate(column) for column in zip(*parts, strict=True)))
    if len(every.row) == 1:
        return every, np.array([len(parts[-1].row) == 1])
    place = np.round(every.state[:, :3] / _SAME_PLACE).astype(np.int64)
    identity = np.column_stack([every.row, every.group, place, every.good])
    key = identity @ _KEY_FACTORS[: identity.shape[1]]
    order = np.lexsort((every.score, every.row))
    order = order[np.sort(np.unique(key[order], return_index=True)[1])]
    row, score = every.row[order], every.score[order]
    order = order[score <= score[row.searchsorted(row)] + margin]
    earlier = len(every.row) - len(parts[-1].row)
    fresh = ~np.isin(key[order], key[:earlier]) if earlier else order >= 0
    return every.take(order), fresh
