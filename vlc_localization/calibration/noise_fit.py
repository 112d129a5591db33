"""The noise that a fit leaves: one constant part and one relative part, heavy tails allowed."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from ..model.noise import whitened, whitening_slope
from ..model.types import Array

TAIL = 6.0
"""Degrees of freedom of the Student loss: a shadowed reading pulls little."""


_EVEN_NOISE_READINGS = 30  # an LED needs many more than this to earn a noise of its own


class Noise(NamedTuple):
    """The constant sigma (L,) of each LED in RSS units, and the relative one."""

    sigma: Array
    relative: float

    def residual(self, led: Array, rss: Array, predicted: Array) -> Array:
        weight = 1 / self.sigma[led]
        return whitened(rss, weight, self.relative) - whitened(predicted, weight, self.relative)


def student_loss(residual: Array) -> Array:
    """−2 log likelihood of whitened residuals, but for a constant."""
    return (TAIL + 1) * np.log1p(residual**2 / TAIL)


def fit_noise(count: int, led: Array, rss: Array, predicted: Array) -> tuple[Noise, float]:
    """The likeliest noise of readings of `count` LEDs, and their mean −2 log likelihood."""
    unit = np.abs(rss).max()

    def losses(noise: Noise) -> Array:
        slope = whitening_slope(rss, 1 / noise.sigma[led], noise.relative)
        return student_loss(noise.residual(led, rss, predicted)) - 2 * np.log(slope * unit)

    def noise_of(logs: Array) -> Noise:
        return Noise(unit * np.exp(logs[0] + own), float(np.exp(logs[1])))

    own = np.zeros(count)
    logs = np.log([max(np.median(np.abs(rss - predicted)) / unit, 1e-5), 0.03])
    limits, factors = np.log([[1e-6, 2.0], [1e-4, 0.5]]), np.linspace(-1.5, 1.5, 31)
    for _ in range(2):
        logs = minimize(lambda logs: losses(noise_of(logs)).mean(), logs, bounds=limits).x
        shared = Noise(np.full(count, unit * np.exp(logs[0])), noise_of(logs).relative)
        trials = [losses(shared._replace(sigma=shared.sigma * np.exp(each))) for each in factors]
        costs = np.array([np.bincount(led, trial, count) for trial in trials])
        own = factors[(costs + _EVEN_NOISE_READINGS * factors[:, None] ** 2).argmin(axis=0)]
    return noise_of(logs), float(losses(noise_of(logs)).mean())


def normal_cover(noise: Noise, led: Array, rss: Array, predicted: Array) -> Noise:
    """`noise`, scaled so that a normal distribution holds 99 % of the residuals.

    The estimator doubts an LED whose residual is in the tail, so the tail must be right. Shadows
    in the survey are not noise, so they cannot widen it beyond twice the core.
    """
    core, tail = np.quantile(np.abs(noise.residual(led, rss, predicted)), [0.6827, 0.99])
    level = max(min(max(tail / 2.576, core), 2 * core), 0.1)
    return Noise(noise.sigma * level, noise.relative * level)
