"""When the events are tried, and on which hypotheses. Trying them all at every frame is slow."""

import math

import numpy as np

from ..model.types import Array
from .effects import NEVER
from .events import EVENTS
from .mixture import MAX_MODES, PLAUSIBLE, PRUNED_AT, Mixture
from .scene import Scene

_USUAL_PERIOD, _STRAINED_PERIOD = 2.0, 0.4  # s between spawns
_USUAL_NIS, _STRAINED, _SHOCK = 0.5, 2.0, 5.0  # sigmas of the NIS: a frame's, their sum, and a rise
_OUTLIER_SIGMAS = 3.0  # as which a new outlier counts
_MANY_OUTLIERS = 2.0
_GRACE = 0.7  # s in which a child must earn back what its wider prior has cost it
_COSTS = np.array([event.cost for event in EVENTS])
# Over hours, any hypothesis would gather evidence from the model's errors, and a parked robot
# would lose its heading. Only what is plausible from the start waits for as long as it takes.
_WINDOWS = np.array(
    [NEVER if event.cost_at_start < PLAUSIBLE or not event.effects else 20.0 for event in EVENTS]
)


class Schedule:
    """A CUSUM on the best hypothesis's innovations sets the pace."""

    def __init__(self) -> None:
        self._strain = self._last_sigmas = 0.0
        self._spawned_at = -math.inf

    def is_due(self, now: float, nis_sigmas: float, before: Array, outliers: Array) -> bool:
        """After a frame with this NIS, and with the chances (L,) of outliers `before` and now."""
        sigmas = nis_sigmas + _OUTLIER_SIGMAS * max(outliers.sum() - before.sum(), 0)
        is_a_shock, self._last_sigmas = sigmas - self._last_sigmas > _SHOCK, sigmas
        self._strain = min(max(self._strain + sigmas - _USUAL_NIS, 0), 2 * _STRAINED)
        is_strained = self._strain > _STRAINED or outliers.sum() > _MANY_OUTLIERS
        period = _STRAINED_PERIOD if is_strained else _USUAL_PERIOD
        if not is_a_shock and now - self._spawned_at < period:
            return False
        self._spawned_at = now
        return True


def spawned(mixture: Mixture, scene: Scene, at_start: bool) -> Mixture:
    """The likeliest modes, as each would be after each event that can apply to it."""
    is_parent = (mixture.modes() == np.arange(len(mixture))) & (mixture.cost < PLAUSIBLE + 1)
    parents = np.flatnonzero(is_parent)[:MAX_MODES]
    costs = [min(event.cost, event.cost_at_start) if at_start else event.cost for event in EVENTS]
    kinds = [kind for kind, cost in enumerate(costs) if cost < NEVER]
    children = mixture[parents.repeat(len(kinds))]
    for row, kind in enumerate(kinds * len(parents)):
        children.cost[row] += costs[kind] + EVENTS[kind].apply(children[row], scene)
        children.history[row, kind] = scene.now
    return children[children.cost < PRUNED_AT]


def drop_lapsed(mixture: Mixture, now: float) -> None:
    """Give up the variants of a mode whose CUSUM is at zero, or whose window has passed."""
    age, event = now - mixture.history.max(axis=1), mixture.history.argmax(axis=1)
    has_no_evidence = (age > _GRACE) & (mixture.cost - mixture.cost.min() > _COSTS[event])
    if (has_lapsed := has_no_evidence | (age > _WINDOWS[event])).any():
        order = mixture.cost.argsort()
        has_lapsed[order[mixture.modes(order) == np.arange(len(order))]] = False
        mixture.cost[has_lapsed] = NEVER
