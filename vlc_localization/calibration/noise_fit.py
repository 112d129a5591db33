"""The noise that a fit leaves: one constant part and one relative part, heavy tails allowed."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from ..model.noise import whitened, whitening_slope
from ..model.types import Array

TAIL = 6.0
"""Degrees of freedom of the Student loss: a shadowed reading pulls little."""


class Noise(NamedTuple):
    """The constant sigma in RSS units, and the relative one."""

    sigma: float
    relative: float

    def residual(self, rss: Array, predicted: Array) -> Array:
        weight = 1 / self.sigma
        return whitened(rss, weight, self.relative) - whitened(predicted, weight, self.relative)


def student_loss(residual: Array) -> Array:
    """−2 log likelihood of whitened residuals, but for a constant."""
    return (TAIL + 1) * np.log1p(residual**2 / TAIL)


def fit_noise(rss: Array, predicted: Array, counted: Array) -> tuple[Noise, float]:
    """The likeliest noise of the `counted` readings, and their mean −2 log likelihood."""
    rss, predicted = rss[counted], predicted[counted]
    unit = np.abs(rss).max()

    def noise_of(logs: Array) -> Noise:
        return Noise(unit * float(np.exp(logs[0])), float(np.exp(logs[1])))

    def loss(logs: Array) -> float:
        noise = noise_of(logs)
        slope = whitening_slope(rss, np.array(1 / noise.sigma), noise.relative)
        return float(np.mean(student_loss(noise.residual(rss, predicted)) - 2 * np.log(slope * unit)))

    typical = max(np.median(np.abs(rss - predicted)) / unit, 1e-5)
    best = minimize(loss, np.log([typical, 0.03]), bounds=np.log([[1e-6, 2.0], [1e-4, 0.5]]))
    return noise_of(best.x), float(best.fun)
