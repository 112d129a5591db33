"""From a frame's hypotheses to a fix whose covariance covers its rivals, or to none."""

import math
from typing import Any

import numpy as np

from ..model.frame import Estimate, Reason
from ..model.types import Array
from .dimming import EVERY_LAMP
from .doubts import RIVAL_MARGIN, allowed_reach, doubts_of
from .hypotheses import LOCAL_PRIOR, SAME_BASIN, WORST_NOISE_SCALE, Hypotheses, doubt_cost
from .outcome import Outcome
from .problem import Problem

NOTABLY_WIDER = 2.0
"""A fix is called ambiguous when rivals have multiplied its variance by more than this."""

PRESSED_ON_BOUNDS = 9.0  # chi-square that leaving the bounds would save
_JUNK_COST = 25.0
_BENEFIT_OF_DOUBT = 3.0  # an LED is set aside only at odds of over 4 to 1


def misfit_limit(readings: Any) -> Any:
    """The chi-square that noise alone passes in one frame of a few hundred."""
    return readings - 1 + 4 * (2 * abs(readings - 2)) ** 0.5


def fits_badly(found: Hypotheses) -> Array:
    """Which hypotheses leave more misfit than noise explains."""
    readings = (found.good & (found.terms[:, -1] != 0)).sum(axis=1)
    return (found.noise_scale > 1) | (found.chi_square > misfit_limit(readings))


def verdicts(problem: Problem, found: Hypotheses) -> list[Outcome]:
    """One outcome for each row of `problem`, from hypotheses sorted by row and score."""
    firsts = leaders(found, len(problem))
    best = firsts[found.row]
    behind = np.maximum(found.score - found.score[best], 0)
    doubts = doubts_of(found.terms, found.covariance, found.good, found.fault_cost, behind)
    scale = _variance_scale(problem, found)[:, None, None]
    plain = (found.covariance + _beyond_bounds(problem, found)) * scale
    covariance = plain + doubts.widening() * scale
    rivals = ((behind < RIVAL_MARGIN) & (best != np.arange(len(best)))).nonzero()[0]
    if rivals.size:
        _cover(covariance, found.state, rivals, best[rivals], behind[rivals])
    growth = np.einsum("pii->p", covariance[:, :3, :3]) / np.einsum("pii->p", plain[:, :3, :3])
    columns = (found.faults, found.spare, found.noise_scale, growth)
    rows = zip(firsts.tolist(), *(column[firsts].tolist() for column in columns), strict=True)
    outcomes, misfits = [], fits_badly(found).tolist()
    residuals = found.terms[:, -1] * found.good
    for row, (first, *facts) in enumerate(rows):
        reason = _reason(*facts)
        if (facts[0] or facts[2] > 1) and _is_junk(problem, row, found, first):
            reason = Reason.INCONSISTENT
        if reason is Reason.INCONSISTENT:
            outcomes.append(Outcome(reason, found.state[first], strained=True))
        else:
            set_aside, strained = None, bool(facts[0] or misfits[first])
            if facts[0]:
                set_aside = ~found.good[first] | (problem.leds.vap == found.group[first])
                dimmed = found.group[first] == EVERY_LAMP and not problem.unknown_gain
                reason = Reason.DIMMED if dimmed and reason is Reason.LEDS_REJECTED else reason
            solutions: tuple[Estimate, ...] = ()
            # Only the tracker asks for these, and it solves frames one at a time.
            if rivals.size and reason is Reason.AMBIGUOUS and len(problem) == 1:
                solutions = _solutions(found, plain, first, rivals[best[rivals] == first])
            fix = found.state[first], covariance[first], set_aside
            outcomes.append(Outcome(reason, *fix, solutions, strained, residuals[first]))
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


def _flat(found: Hypotheses, index: Array) -> Array:
    return np.einsum("pii->p", found.covariance[index, :3, :3]) > 1 / LOCAL_PRIOR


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
    return bool(found.score[first] - doubt_cost(found.spread[first]) > junk)


def _reason(faults: int, spare: int, noise_scale: float, growth: float) -> Reason:
    if noise_scale > 2 * WORST_NOISE_SCALE or faults > max(2 * spare, 1):
        return Reason.INCONSISTENT
    if growth > NOTABLY_WIDER:
        return Reason.AMBIGUOUS
    if faults:
        return Reason.LEDS_REJECTED
    if noise_scale > 1:
        return Reason.POOR_FIT
    return Reason.UNCHECKED if spare < 1 else Reason.NONE


def _variance_scale(problem: Problem, found: Hypotheses) -> Array:
    # A noise that is judged from few residuals may be well above its estimate.
    margin = 1.5 + 6 / np.maximum(found.spare, 1)
    scale = np.where(found.noise_scale > 1, found.noise_scale * margin, 1.0)
    return scale * problem.site.receiver.covariance_scale


def _beyond_bounds(problem: Problem, found: Hypotheses) -> Array:
    """A fit that presses hard on the bounds was likely taken beyond them."""
    slope = found.terms[:, :-1] @ (found.terms[:, -1] * found.good)[..., None]
    slope -= (problem.unknowns.prior * found.state)[..., None]
    push = found.covariance @ slope
    pressed = push.swapaxes(1, 2) @ slope > PRESSED_ON_BOUNDS
    return push * push.swapaxes(1, 2) * (pressed / 2)


def _cover(covariance: Array, state: Array, rivals: Array, best: Array, behind: Array) -> None:
    """Widen each best toward its worst-covered rival, until all lie within their allowance."""
    own, offset = covariance[rivals], state[rivals] - state[best]
    local = np.linalg.solve(np.eye(state.shape[1]) + LOCAL_PRIOR * own, own)
    spread = local + offset[:, :, None] * offset[:, None, :]
    allowed = allowed_reach(behind)
    for _ in range(4):
        solved = np.linalg.solve(covariance[best, :3, :3], spread[:, :3, :3])
        # A rival that is the best over again has a reach of 3.
        reach = np.einsum("pii->p", solved) - 3
        excess = reach / allowed
        order = np.lexsort((-excess, best))
        order = order[excess[order] > 1.05]
        if not order.size:
            break
        worst = order[best[order].searchsorted(best[order]) == np.arange(len(order))]
        share = 1 / (allowed[worst] + 1) - 1 / (reach[worst] + 1)
        covariance[best[worst]] += share[:, None, None] * spread[worst]
