"""What one more lie, or one fewer, would do to a hypothesis, forecast to first order.

Leaving out LED k takes r² / (1 − h) off chi-square, for its residual r and leverage h; a gain on
a group is the same along the group's light. Mild doubts widen the covariance as forecast. Grave
ones become hypotheses of their own.
"""

from typing import Any, NamedTuple

import numpy as np

from ..model.leds import Leds
from ..model.types import Array
from .dimming import dimmable

RIVAL_MARGIN = 8.5
"""A rival counts when its score is within this of the best: odds of about 1 to 70."""

# A forecast fails beyond both: eight sigmas, squared, and the metres over which light bends.
_LINEAR_REACH, _BEND = 60.0, 0.4
_DIMMER_STRETCH = 6.0  # squared: in dimmed light, a fix is over twice as far off as forecast


def allowed_reach(behind: Any) -> Any:
    """How far out a rival may lie, as a squared Mahalanobis distance: the less likely, the further.

    The limit is about 95 % for an equal rival, and about 99.9 % for the last that counts.
    """
    return 3.0 + behind


class Doubts(NamedTuple):
    """For each hypothesis (P) and each LED, then each group that might be dimmed (K)."""

    change: Array  # in score
    reach: Array  # mean squared Mahalanobis distance that it adds
    bent: Array  # it goes too far for a forecast
    leverage: Array
    pull: Array  # the shift is this times `influence`
    influence: Array  # (P, D, K)

    def grave(self, behind: Array | float) -> Array:
        """Which are for the better, or too far for a forecast, this far `behind` the best."""
        far = (self.change < 0) | self.bent
        return far & (self.change < RIVAL_MARGIN - behind)

    def widening(self, behind: Array | float) -> Array:
        """What to add to each covariance (P, D, D) to cover its mild doubts."""
        behind = self.change + behind
        excess = self.reach / allowed_reach(np.maximum(behind, 0)) - 1
        mild = (excess > 0) & (behind < RIVAL_MARGIN) & ~self.bent
        share = excess * mild / (self.leverage + 1e-30)
        return (self.influence * share[:, None]) @ self.influence.swapaxes(1, 2)


def doubts_of(
    terms: Array,
    covariance: Array,
    costs: Array | float,
    trusted: Array | bool = True,
    energy: Array | float = 1.0,
    stretch: Array | float = 1.0,
) -> Doubts:
    """From `terms` (P, D + 1, K) along each lie, what it `costs`, and its squared length."""
    gradient, residual = terms[:, :-1], terms[:, -1]
    influence = covariance @ gradient
    leverage = np.add.reduce(influence * gradient, 1)
    sign = 1.0 - 2.0 * trusted
    rest = np.maximum(energy + sign * leverage, 1e-6)
    pull = residual / rest
    surprise = residual * pull
    change = sign * (surprise - costs) + np.log(rest)
    share = (trusted + surprise) / rest
    reach = leverage * share
    if np.count_nonzero(bent := reach > _LINEAR_REACH / stretch):
        bent &= np.add.reduce(influence * influence, 1) * share > _BEND**2 / stretch
    return Doubts(change, reach, bent, leverage, sign * pull, influence)


def doubts_with_dimming(
    leds: Leds, terms: Array, covariance: Array, costs: Array, good: Array, due: Array
) -> Doubts:
    """Of each group too. `due` (P, L) is the light that may yet be dimmed, in sigmas."""
    _, member, (mean, variance, cost) = dimmable(leds)
    along, pull, count = (terms * due[:, None]) @ member, (mean - 1) / variance, len(leds)
    along[:, -1] += pull
    lies = np.ones((4, len(terms), count + len(mean)))
    cost_of, trusted, energy, stretch = lies
    cost_of[:, :count], trusted[:, :count], stretch[:, count:] = costs, good, _DIMMER_STRETCH
    light = (due * due) @ member
    cost_of[:, count:] = np.where(light, cost + np.log(variance) + pull * (mean - 1), np.inf)
    energy[:, count:] = light + 1 / variance
    return doubts_of(np.concatenate([terms, along], 2), covariance, *lies)
