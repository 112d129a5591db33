"""Hypotheses in which one VAP, or every lamp, gives less light than the site says.

The light is linear in that gain, so it is solved for at each position and needs no unknown.
"""

import math
from functools import lru_cache

import numpy as np

from ..model.leds import Leds
from ..model.types import Array
from .problem import Examined, Problem

NO_GROUP, EVERY_LAMP = -1, -2
"""A hypothesis's group is one of these, or the number of the VAP that is dimmed."""

# The mean and variance of a group's gain, and −2 log of the odds that it is dimmed at all.
_PRIORS = np.array(
    [
        [0.35, 0.3**2, -2 * math.log(0.06)],  # someone stands under a VAP
        [0.65, 0.35**2, -2 * math.log(0.02)],  # a dimmer, or dirt on the photodiode
        [1.0, 1.5**2, 0.0],  # `unknown_gain`
    ]
)


def usual_group(problem: Problem) -> int:
    return EVERY_LAMP if problem.unknown_gain else NO_GROUP


def _members(group: Array, leds: Leds) -> Array:
    return (group[:, None] == leds.vap) | (group[:, None] == EVERY_LAMP)


@lru_cache(maxsize=4)
def dimmable(leds: Leds) -> tuple[Array, Array, Array]:
    """The groups (G,) of several LEDs, the last of them all; members (G, L); priors (3, G)."""
    groups = np.append(np.flatnonzero(np.bincount(leds.vap) > 1), EVERY_LAMP)
    return groups, _members(groups, leds).astype(float), _PRIORS[1 * (groups == EVERY_LAMP)].T


def examined_dimmed(
    problem: Problem, state: Array, good: Array, group: Array
) -> tuple[Examined, Array | float]:
    """With each `group`'s gain fitted to the `good` LEDs and integrated out, and its score."""
    if not np.count_nonzero(dimmed := group != NO_GROUP):
        return problem.examined(state), 0.0
    mean, variance, cost = _PRIORS[(group == EVERY_LAMP) * (1 + problem.unknown_gain)].T[..., None]
    light = problem.light(state)
    signal, spread = light.signal * _members(group, problem.leds), problem.spread(light)
    read, slope = problem.signal(), problem.slope(problem.rss)
    weight = signal * (good & (read != 0)) * (slope if spread is None else slope / spread) ** 2
    gain = (_dot(weight, read) * variance + mean) / (_dot(weight, signal) * variance + 1)
    gain = np.maximum(gain, 1e-3)
    light.signal += signal * (gain - 1)
    terms, due, _, _ = examined = problem.against(light)
    by_gain = due * (signal > 0) / gain
    fitted = by_gain * good
    root = np.sqrt(1 + variance * _dot(fitted, fitted))
    terms[:, -1] += by_gain * (gain - mean)
    terms -= (terms @ fitted[..., None]) * (by_gain * (variance / (root * (1 + root))))[:, None]
    return examined, (cost + 2 * np.log(root))[:, 0] * dimmed


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("...l,...l->...", a, b)[:, None]
