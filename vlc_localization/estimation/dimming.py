"""Hypotheses in which a group of LEDs, one VAP or every lamp, is dimmer than the site says.

The light is linear in the group's gain. So the gain is solved for in closed form at each position
and marginalised out, and the state needs no unknown for it.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..model.leds import Leds
from ..model.types import Array
from .problem import Linearisation, Problem

NO_GROUP, EVERY_LAMP = -1, -2
"""A hypothesis's dimmed group is one of these, or the number of a VAP."""

# The mean and the variance of a group's gain, and the cost of its being dimmed at all.
_ONE_VAP = 0.35, 0.3**2, -2 * math.log(0.06)  # someone stands under it
_ALL_LAMPS = 0.65, 0.35**2, -2 * math.log(0.02)  # a dimmer, or dirt on the photodiode
_UNKNOWN_GAIN = 1.0, 1.5**2, 0.0  # the setting `unknown_gain`
_PRIORS = np.array([_ONE_VAP, _ALL_LAMPS, _UNKNOWN_GAIN])

_MIN_GAIN = 1e-3


class Groups(NamedTuple):
    """The G groups that may be dimmed: each VAP of several LEDs, and then `EVERY_LAMP`."""

    numbers: Array  # (G,)
    members: Array  # (G, L), as 0 or 1
    priors: Array  # (3, G): the mean and variance of the gain, and the cost of dimming


@lru_cache(maxsize=4)
def dimmable_groups(leds: Leds) -> Groups:
    numbers = np.append(np.flatnonzero(np.bincount(leds.vap) > 1), EVERY_LAMP)
    priors = _PRIORS[(numbers == EVERY_LAMP).astype(int)].T
    return Groups(numbers, _members(numbers, leds).astype(float), priors)


def fault_free_group(problem: Problem) -> int:
    """The group of a hypothesis that has no fault."""
    return EVERY_LAMP if problem.unknown_gain else NO_GROUP


def linearise_with_dimming(
    problem: Problem, state: Array, trusted: Array, group: Array
) -> tuple[Linearisation, Array | float]:
    """Linearise at states (P, D), with the gain of each `group` (P,) marginalised out.

    The gain is fitted to the `trusted` LEDs (P, L). Also returns the cost (P,) of the dimming.
    """
    light, is_dimmed = problem.light(state), group != NO_GROUP
    if not np.count_nonzero(is_dimmed):
        return problem.linearisation(light), 0.0
    prior_row = (group == EVERY_LAMP) * (2 if problem.unknown_gain else 1)
    mean, variance, cost = _PRIORS[prior_row].T[..., None]

    # The posterior mean of the gain.
    of_group = light.signal * _members(group, problem.leds)
    inverse_sigma = problem.inverse_sigma(problem.rss)
    if (inflation := problem.inflation(light)) is not None:
        inverse_sigma = inverse_sigma / inflation
    weight = of_group * (trusted & (problem.signal != 0)) * inverse_sigma**2
    gain = _dot(weight, problem.signal) * variance + mean
    gain = np.maximum(gain / (_dot(weight, of_group) * variance + 1), _MIN_GAIN)
    light.signal += of_group * (gain - 1)

    # Marginalising the gain gives the residuals the covariance I + variance · g gᵀ, for their
    # derivative g by the gain. The terms are whitened by its inverse square root.
    linearisation = problem.linearisation(light)
    by_gain = linearisation.gain_slope * (of_group > 0) / gain
    of_trusted = by_gain * trusted
    root = np.sqrt(1 + variance * _dot(of_trusted, of_trusted))
    shrinkage = by_gain * (variance / (root * (1 + root)))
    terms = linearisation.terms
    terms[:, -1] += by_gain * (gain - mean)
    terms -= (terms @ of_trusted[..., None]) * shrinkage[:, None]
    return linearisation, (cost + 2 * np.log(root))[:, 0] * is_dimmed


def _members(group: Array, leds: Leds) -> Array:
    return (group[:, None] == leds.vap) | (group[:, None] == EVERY_LAMP)


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("...l,...l->...", a, b)[:, None]
