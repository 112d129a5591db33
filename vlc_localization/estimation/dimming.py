"""Hypotheses in which one VAP, or every lamp, gives less light than the site says.

The light is linear in that gain, so it is solved for at each position and needs no unknown.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..model.leds import Leds
from ..model.types import Array

NO_GROUP, EVERY_LAMP = -1, -2
"""A hypothesis's group is one of these, or the number of the VAP that is dimmed."""


class GainPrior(NamedTuple):
    """A normal prior on a group's gain, and −2 log of the odds that it is dimmed at all."""

    mean: Array
    variance: Array
    cost: Array


_PRIORS = np.array(
    [
        [0.35, 0.3**2, -2 * math.log(0.06)],  # someone stands under a VAP
        [0.65, 0.35**2, -2 * math.log(0.02)],  # a dimmer, or dirt on the photodiode
        [1.0, 1.5**2, 0.0],  # `unknown_gain`
    ]
)


def gain_prior(group: Array, unknown_gain: bool) -> GainPrior:
    return GainPrior(*_PRIORS[(group == EVERY_LAMP) * (1 + unknown_gain)].T)


def members(group: Array, vaps: Array) -> Array:
    """Which LEDs (P, L) are in each group (P,)."""
    return (group[:, None] == vaps) | (group[:, None] == EVERY_LAMP)


@lru_cache(maxsize=4)
def dimmable(leds: Leds) -> tuple[Array, Array, GainPrior]:
    """The groups (G,) of several LEDs, the last of them all; their members (L, G); their priors."""
    groups = np.append(np.flatnonzero(np.bincount(leds.vap) > 1), EVERY_LAMP)
    return groups, members(groups, leds.vap).T.astype(float), gain_prior(groups, False)


def best_gain(signal: Array, read: Array, prior: GainPrior) -> Array:
    """The gain (P,) on whitened signals (P, L), zero outside the group, that gives `read`."""
    overlap, energy = np.einsum("pl,pl->p", signal, read), np.einsum("pl,pl->p", signal, signal)
    gain = (overlap * prior.variance + prior.mean) / (energy * prior.variance + 1)
    return np.maximum(gain, 1e-3)


def marginalise(
    terms: Array, by_gain: Array, fitted: Array, gain: Array, prior: GainPrior
) -> Array:
    """Take the gain out of `terms` (P, D + 1, L), in place, and give the score (P,) of its freedom.

    `by_gain` (P, L) is the whitened slope by the gain; `fitted` is the same on the trusted LEDs.
    """
    terms[:, -1] += by_gain * (gain - prior.mean)[:, None]
    root = np.sqrt(1 + prior.variance * np.einsum("pl,pl->p", fitted, fitted))
    share = prior.variance / (root * (1 + root))
    terms -= (terms @ fitted[..., None]) * (share[:, None] * by_gain)[:, None]
    return prior.cost + 2 * np.log(root)
