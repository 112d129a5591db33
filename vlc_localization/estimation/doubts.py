"""What a change of mind on one LED would do to a hypothesis, forecast to first order.

Leaving out LED k takes r² / (1 − h) off chi-square, for its residual r and leverage h. Mild doubts
widen the covariance as forecast. Grave ones become hypotheses of their own.
"""

from typing import NamedTuple

import numpy as np

from ..model.types import Array
from .dimming import NO_GROUP, dimmable
from .hypotheses import MOST_FAULTS, Hypotheses
from .lookup import Seeds
from .problem import Problem

RIVAL_MARGIN = 8.5
"""A rival counts when its score is within this of the best: odds of about 1 to 70."""

_LINEAR_REACH = 60.0
_MOST_CHILDREN = 4
_LONGEST_SHIFT = 0.5  # m


def allowed_reach(behind: Array) -> Array:
    """How far out a rival may lie, as a squared Mahalanobis distance: the less likely, the further.

    The limit is about 95 % for an equal rival, and about 99.9 % for the last that counts.
    """
    return 3.0 + behind


class Doubts(NamedTuple):
    """For each hypothesis and LED (P, L): how far behind the frame's best the change would be."""

    behind: Array
    change: Array  # in score, from its own hypothesis
    reach: Array  # mean squared Mahalanobis distance that it adds
    leverage: Array
    pull: Array  # the shift is this times `influence`
    influence: Array  # (P, D, L)

    def grave(self) -> Array:
        """Which changes would be for the better, or go too far for a forecast."""
        return (self.behind < RIVAL_MARGIN) & ((self.change < 0) | (self.reach > _LINEAR_REACH))

    def widening(self) -> Array:
        """What to add to each covariance (P, D, D) to cover its mild doubts."""
        excess = self.reach / allowed_reach(np.maximum(self.behind, 0)) - 1
        mild = (excess > 0) & (self.behind < RIVAL_MARGIN) & (self.reach <= _LINEAR_REACH)
        share = np.divide(excess, self.leverage, out=np.zeros(excess.shape), where=mild)
        return (self.influence * share[:, None]) @ self.influence.swapaxes(1, 2)


def doubts_of(terms: Array, covariance: Array, good: Array, costs: Array, behind: Array) -> Doubts:
    """Forecast from the fields of `Hypotheses`, each `behind` (P,) its frame's best."""
    gradient, residual = terms[:, :-1], terms[:, -1]
    influence = covariance @ gradient
    leverage = np.einsum("pil,pil->pl", influence, gradient)
    sign = 1.0 - 2.0 * good
    rest = np.maximum(1 + sign * leverage, 1e-6)
    pull = residual / rest
    surprise = residual * pull
    change = sign * (surprise - costs) + np.log(rest)
    reach = leverage / rest * (good + surprise)
    return Doubts(behind[:, None] + change, change, reach, leverage, sign * pull, influence)


def neighbours(problem: Problem, parents: Hypotheses, behind: Array) -> Seeds:
    """Seeds for the grave doubts of `parents`."""
    doubts = doubts_of(parents.terms, parents.covariance, parents.good, parents.fault_cost, behind)
    worth = doubts.grave()
    if not np.count_nonzero(worth):
        return Seeds(parents.row[:0], parents.state[:0], parents.good[:0], parents.group[:0])
    full = (parents.spare < 0) | (parents.faults >= MOST_FAULTS)
    worth &= ~(parents.good & full[:, None])
    worth &= np.where(worth, doubts.change, np.inf).argsort().argsort() < _MOST_CHILDREN
    parent, led = worth.nonzero()
    shift = doubts.influence[parent, :, led] * doubts.pull[parent, led, None]
    good = parents.good[parent]
    good[np.arange(len(led)), led] ^= True
    state = _shifted(problem, parents.state[parent], shift)
    return Seeds(parents.row[parent], state, good, parents.group[parent])


def dimmings(problem: Problem, parents: Hypotheses, behind: Array) -> Seeds:
    """Seeds that dim one VAP, or all lamps, where that is forecast to be a rival further off."""
    groups, member, prior = dimmable(problem.leds)
    by_gain = problem.rows(parents.row).due(parents.terms[:, -1] * parents.spread)
    by_gain *= parents.good / parents.spread
    overlap = (parents.terms * by_gain[:, None]) @ member
    influence = parents.covariance @ overlap[:, :-1]
    leverage = np.einsum("pig,pig->pg", influence, overlap[:, :-1])
    rest = np.maximum(by_gain**2 @ member - leverage, 0) + 1 / prior.variance
    slope = overlap[:, -1] + (prior.mean - 1) / prior.variance
    change = prior.cost + np.log(rest * prior.variance) + (prior.mean - 1) ** 2 / prior.variance
    change -= slope**2 / rest
    reach = leverage / rest * (1 + slope**2 / rest)
    change += behind[:, None]
    worth = (change < RIVAL_MARGIN) & (reach > allowed_reach(change))
    parent, group = (worth & (parents.group == NO_GROUP)[:, None]).nonzero()
    shift = -influence[parent, :, group] * (slope / rest)[parent, group, None]
    state = _shifted(problem, parents.state[parent], shift)
    return Seeds(parents.row[parent], state, parents.good[parent], groups[group])


def _shifted(problem: Problem, state: Array, shift: Array) -> Array:
    shift = shift / np.maximum(np.abs(shift).max(axis=1, keepdims=True) / _LONGEST_SHIFT, 1)
    return (state + shift).clip(problem.unknowns.low, problem.unknowns.high)
