"""From a frame's hypotheses to a fix whose covariance covers its rivals, or to none."""

import math
from typing import Any

import numpy as np

from ..model.frame import Estimate, Reason
from ..model.types import Array
from .dimming import EVERY_LAMP
from .doubts import RIVAL_MARGIN, allowed_reach
from .hypotheses import INDEPENDENT, LOCAL_PRIOR, WORST_NOISE_SCALE, Hypotheses
from .outcome import Outcome
from .problem import Problem
from .small_matrices import identity
from .solver import SAME_BASIN, stepped

_NOTABLY_WIDER = 2.0  # a fix is ambiguous when rivals have multiplied its variance by this
_JUNK_COST = 25.0  # of "every reading is random": odds of 1 to 270,000
_BENEFIT_OF_DOUBT = 3.0  # an LED is set aside only at odds of over 4 to 1


def verdicts(problem: Problem, found: Hypotheses) -> list[Outcome]:
    """One outcome for each row of `problem`, from hypotheses sorted by row and score."""
    firsts = leaders(found, len(problem))
    best = firsts[found.row]
    behind = np.maximum(found.score - found.score[best], 0)
    plain, scale = found.covariance, problem.site.receiver.covariance_scale
    if np.count_nonzero(found.misfits) or np.count_nonzero(found.beyond):
        # A noise that is judged from few residuals may be well above its estimate.
        noisier = found.noise_scale * (1.5 + 6 / np.maximum(found.spare, 1))
        scale = scale * np.where(found.noise_scale > 1, noisier, 1)[:, None, None]
        plain = plain + found.beyond[:, :, None] * found.beyond[:, None] / 2
    plain = plain * scale
    covariance = plain + found.doubts.widening(behind[:, None]) * scale
    rivals = ((behind < RIVAL_MARGIN) & (best != np.arange(len(best)))).nonzero()[0]
    if rivals.size:
        # In a building the lamps err together, so a lead says less than it seems to.
        lead = behind[rivals] * (INDEPENDENT if problem.leds.building else 1)
        _cover(covariance, found.state, rivals, best[rivals], lead)
    growth = _variance(covariance) / _variance(plain)
    if problem.joint is not None:
        trusted, state = problem.rows(found.row[firsts], found.good[firsts]), found.state[firsts]
        terms, due, _, _ = trusted.examined(state)
        step = stepped(problem.unknowns, trusted.normal_equations(terms, state), state)
        covariance[firsts] += problem.joint_error(step.covariance @ terms[:, :-1] * due[:, None])
    columns = found.misfits, found.faults, found.spare, found.noise_scale, growth
    rows = zip(firsts.tolist(), *(column[firsts].tolist() for column in columns), strict=True)
    outcomes = []
    for row, (first, misfits, *facts) in enumerate(rows):
        reason, state, strained = reason_for(*facts), found.state[first], misfits or facts[0] > 0
        if reason is Reason.INCONSISTENT or (strained and _is_junk(problem, row, found, first)):
            outcomes.append(Outcome(Reason.INCONSISTENT, state, strained=True))
            continue
        set_aside = None
        if facts[0]:
            set_aside = ~found.good[first] | (problem.leds.vap == found.group[first])
            dimmed = found.group[first] == EVERY_LAMP and not problem.unknown_gain
            reason = Reason.DIMMED if dimmed and reason is Reason.LEDS_REJECTED else reason
        # Only the tracker asks for these, and it solves frames one at a time.
        forked = reason is Reason.AMBIGUOUS and len(problem) == 1 and rivals.size
        solutions = _solutions(found, plain, first, rivals) if forked else ()
        fix = state, covariance[first], set_aside, solutions, strained, found.residual[first]
        outcomes.append(Outcome(reason, *fix))
    return outcomes


def _solutions(found: Hypotheses, plain: Array, first: int, rivals: Array) -> tuple[Estimate, ...]:
    """The best hypothesis, and the furthest other optimum that trusts the same LEDs, if any."""
    rivals = rivals[_alike(found, rivals, first) & ~_flat(found, rivals)]
    apart = np.linalg.norm(found.state[rivals, :3] - found.state[first, :3], axis=1)
    if apart.max(initial=0) < SAME_BASIN:
        return ()
    pair = first, rivals[apart.argmax()]
    return tuple(Estimate(found.state[at, :3], plain[at, :3, :3]) for at in pair)


def _alike(found: Hypotheses, some: Any, others: Any) -> Array:
    """Which trust the same LEDs, and dim the same."""
    same_leds = (found.good[some] == found.good[others]).all(axis=1)
    return same_leds & (found.group[some] == found.group[others])


def _variance(covariance: Array) -> Array:
    return covariance[:, 0, 0] + covariance[:, 1, 1] + covariance[:, 2, 2]


def _flat(found: Hypotheses, index: Array) -> Array:
    return _variance(found.covariance)[index] > 1 / LOCAL_PRIOR


def leaders(found: Hypotheses, frames: int) -> Array:
    """The hypothesis that each frame's fix stands on. The others are covered all the same."""
    starts = found.row.searchsorted(np.arange(frames))
    if len(found.row) == frames:
        return starts
    merit = found.score + _BENEFIT_OF_DOUBT * found.faults
    firsts = np.lexsort((merit, found.row))[starts]
    flat = _flat(found, firsts)
    if np.count_nonzero(flat):
        # Evidence favours the flat end of a valley. The fix is its lowest point.
        best = firsts[found.row]
        alike = _alike(found, slice(None), best) & (merit < merit[best] + RIVAL_MARGIN)
        lowest = np.lexsort((np.where(alike, found.chi_square, np.inf), found.row))[starts]
        firsts = np.where(flat, lowest, firsts)
    return firsts


def _is_junk(problem: Problem, row: int, found: Hypotheses, first: int) -> bool:
    """Whether "every reading is random" scores better. Enough doubted LEDs explain any junk."""
    read = problem.target[row, problem.weight[row] > 0]
    span = max(read.max(), 3.0) * (len(read) + 1) / max(len(read) - 1, 1)
    junk = _JUNK_COST + 2 * len(read) * math.log(span / math.sqrt(2 * math.pi))
    return bool(found.score[first] - found.of_doubt[first] > junk)


def reason_for(faults: int, spare: int, noise_scale: float, growth: float) -> Reason:
    """`growth` is the factor by which rivals have widened the variance."""
    if noise_scale > 2 * WORST_NOISE_SCALE or faults > max(2 * spare, 1):
        return Reason.INCONSISTENT
    if growth > _NOTABLY_WIDER:
        return Reason.AMBIGUOUS
    if faults:
        return Reason.LEDS_REJECTED
    if noise_scale > 1:
        return Reason.POOR_FIT
    return Reason.UNCHECKED if spare < 1 else Reason.NONE


def _cover(covariance: Array, state: Array, rivals: Array, best: Array, behind: Array) -> None:
    """Widen each best toward its worst-covered rival, until all lie within their allowance."""
    own, offset = covariance[rivals], state[rivals] - state[best]
    local = np.linalg.solve(identity(state.shape[1]) + LOCAL_PRIOR * own, own)
    spread = local + offset[:, :, None] * offset[:, None, :]
    allowed = allowed_reach(behind)
    for _ in range(4):
        solved = np.linalg.solve(covariance[best, :3, :3], spread[:, :3, :3])
        # A rival that is the best over again has a reach of 3.
        reach = _variance(solved) - 3
        excess = reach / allowed
        order = np.lexsort((-excess, best))
        order = order[excess[order] > 1.05]
        if not order.size:
            break
        worst = order[best[order].searchsorted(best[order]) == np.arange(len(order))]
        share = 1 / (allowed[worst] + 1) - 1 / (reach[worst] + 1)
        covariance[best[worst]] += share[:, None, None] * spread[worst]
