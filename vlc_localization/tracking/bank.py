"""Kalman filters that differ only in the noise that they expect of the motion and the lamps.

They are mixed by how well each predicts the light (an interacting multiple model), so precise
and slipping wheels, and steady and fading lamps, all get an honest covariance with no tuning.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..model.types import Array
from .state import FADING, MODES, PUSHED

MIXING_PERIOD = 0.19
"""Seconds for which slow changes are saved up, since no mode lasts less."""

_COUNT = len(MODES.share)
_PUSH_TIME = 0.5  # s that a push lasts, unless the light shows that it goes on
_STAY = np.eye(_COUNT)
_TO_ANY = np.tile(MODES.share[:, None], _COUNT)
_TO_SAME_LIGHT = _TO_ANY * (FADING[:, None] == FADING)
_TO_SAME_LIGHT /= _TO_SAME_LIGHT.sum(axis=0)


class Update(NamedTuple):
    """The filters after some readings, the readings' −2 log likelihood, and its chi-square."""

    means: Array
    covariances: Array
    weights: Array
    cost: float
    chi_square: float


class Bank:
    """Means (M, N), covariances (M, N, N) and probabilities (M,) of the filters."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.means = np.zeros((_COUNT, size))
        self.covariances = np.zeros((_COUNT, size, size))
        self.weights = MODES.share.copy()
        self._owed = 0.0, 0.0, 0.0  # the arguments of `switch`, summed since it last took effect

    @property
    def mean(self) -> Array:
        return self.weights.dot(self.means)

    @property
    def variances(self) -> Array:
        """The diagonals (M, N), to read or to add to."""
        return self.covariances.reshape(_COUNT, -1)[:, :: self.size + 1]

    def mixture(self, place: slice = slice(None)) -> tuple[Array, Array]:
        """The mean and the covariance of a part of the state, over all filters."""
        means, weights = self.means[:, place], self.weights
        mean = weights.dot(means)
        apart = means - mean
        within = (weights @ self.covariances[:, place].reshape(_COUNT, -1)).reshape(-1, self.size)
        return mean, within[:, place] + (apart.T * weights).dot(apart)

    def sigma(self, index: int) -> float:
        means, weights = self.means[:, index], self.weights
        square = weights.dot(self.covariances[:, index, index] + means * means)
        return math.sqrt(abs(square - weights.dot(means) ** 2))

    def reset(self, place: Any, mean: Any, variance: Any) -> None:
        """Forget a part of the state, and give it independent values."""
        self.covariances[:, place] = self.covariances[:, :, place] = 0
        self.means[:, place], self.variances[:, place] = mean, variance

    def transform(self, place: slice, jacobian: Array) -> None:
        """The covariances after a part becomes a function of the state, of slope ([M,] R, N)."""
        self.covariances[:, place] = jacobian @ self.covariances
        self.covariances[:, :, place] = self.covariances @ jacobian.swapaxes(-1, -2)

    def decay(self, place: slice, kept: float) -> None:
        """Let a part of the state go back toward a mean of 0 and a variance of 1."""
        self.means[:, place] *= kept
        self.covariances[:, place] *= kept
        self.covariances[:, :, place] *= kept
        self.variances[:, place] += 1 - kept**2

    def switch(self, seconds: float, of_motion: float, of_any: float) -> None:
        """Allow for so many expected changes of mode: under the same light, and of any kind."""
        owed = self._owed
        self._owed = seconds, of_motion, of_any = (
            owed[0] + seconds,
            owed[1] + of_motion,
            owed[2] + of_any,
        )
        if seconds < MIXING_PERIOD or not (total := of_motion + of_any):
            return
        self._owed = 0.0, 0.0, 0.0
        chance = -math.expm1(-total)
        onward = (of_motion * _TO_SAME_LIGHT + of_any * _TO_ANY) * (chance / total)
        flow = (1 - chance) * _STAY + onward
        ended = -math.expm1(-seconds / _PUSH_TIME)
        flow[:, PUSHED] += ended * (_TO_SAME_LIGHT[:, PUSHED] - flow[:, PUSHED])
        flow *= self.weights
        self.weights = flow.sum(axis=1)
        shares = flow / self.weights[:, None]
        means = shares @ self.means
        apart = self.means - means[:, None]
        within = (shares @ self.covariances.reshape(_COUNT, -1)).reshape(self.covariances.shape)
        self.means = means
        within += (apart * shares[..., None]).swapaxes(1, 2) @ apart
        self.covariances = (within + within.swapaxes(1, 2)) / 2

    def updated(self, about: Array, gradient: Array, residual: Array) -> Update:
        """The result of whitened readings (L,), with their gradient (N, L) at `about` (N,)."""
        innovation = residual - (self.means - about).dot(gradient)
        cross = self.covariances.reshape(-1, self.size).dot(gradient).reshape(_COUNT, self.size, -1)
        spread = gradient.T @ cross
        spread.reshape(_COUNT, -1)[:, :: len(residual) + 1] += 1
        inverse = np.linalg.inv(spread)
        pull = inverse @ innovation[..., None]
        chi_square = (innovation[:, None] @ pull).ravel()
        cost = chi_square + np.linalg.slogdet(spread)[1]
        covariances = cross @ inverse @ cross.swapaxes(1, 2)
        np.subtract(self.covariances, covariances, out=covariances)
        least = min(cost.tolist())
        weights = self.weights * np.exp((least - cost) / 2) + 1e-12
        total = sum(weights.tolist())
        means = self.means + (cross @ pull)[..., 0]
        weights /= total
        cost = least - 2 * math.log(total)
        return Update(means, covariances, weights, cost, weights.dot(chi_square))

    def accept(self, update: Update) -> None:
        self.means, self.covariances, self.weights = update[:3]
