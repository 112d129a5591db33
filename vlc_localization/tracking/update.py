"""The iterated Kalman update of every hypothesis, which also decides what each one excludes."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..model.types import Array
from .low_pass import LastReadings, low_passed
from .measurement import Measurement, Prediction
from .mixture import Mixture, diagonal
from .state import POSITION, TILT, gains_of

_MAX_ITERATIONS, _MAX_ROUNDS = 4, 6
_LONGEST_STEP = 0.5  # m; light is far from linear beyond
_LINEAR_SHIFT, _LINEAR_GAIN = 0.06, 0.1  # m or rad, and gain: a smaller step needs no iteration
_UNLIKELY = 10.0  # cost over the best one's; such a hypothesis is not worth iterating
_CURVED = np.r_[POSITION, TILT]
_LOG_2PI = math.log(2 * math.pi)


class Innovations(NamedTuple):
    """Of K hypotheses and L lamps, with the costs of `Measurement.outlier_costs`."""

    values: Array  # (K, L)
    covariance: Array  # (K, L, L)
    clear_cost: Array  # (K, L)
    outlier_cost: Array  # (K, L)

    def rows(self, index: Array) -> "Innovations":
        return Innovations(*(part[index] for part in self))

    def log_odds(self, residuals: Array, variances: Array) -> Array:
        """That each reading (K, L) is an outlier, if it is so far from what is expected."""
        misfit = 0.5 * (residuals**2 / variances + np.log(variances) + _LOG_2PI)
        return self.clear_cost + misfit - self.outlier_cost


class Selection(NamedTuple):
    """The readings that each hypothesis uses."""

    is_used: Array  # (K, L)
    information: Array  # (K, L, L): the inverse of their covariance, and zero for the rest
    log_odds: Array  # (K, L): that a reading is an outlier, given the other used ones


class Fits(NamedTuple):
    """How each hypothesis fitted a frame. Light is in sigmas of each reading's noise."""

    is_used: Array  # (K, L)
    nis_sigmas: Array  # (K,): how far their normalised innovation squared is over its expectation
    as_stated: Array  # (K, L): the light of the site as it is stated, at the new pose
    unstated: Array  # (K, L): the model's errors and the glow, as they are estimated


def update(
    prior: Mixture, measurement: Measurement, last: LastReadings, seconds: float
) -> tuple[Mixture, Fits]:
    """The posterior, with each hypothesis's likelihood added to its cost.

    The frame before was `seconds` ago.
    """

    def iterated(rows: Array | slice, point: Array) -> tuple[Mixture, Fits]:
        some = prior[rows]
        prediction = low_passed(measurement.predicted(point, some), point, last)
        costs = measurement.outlier_costs(some, prediction, last.values, seconds)
        return _linear_update(some, measurement, point, prediction, costs)

    posterior, fits = iterated(slice(None), prior.mean)
    point = prior.mean.copy()
    for _ in range(_MAX_ITERATIONS - 1):
        is_likely = posterior.cost < posterior.cost.min() + _UNLIKELY
        if not len(rows := np.flatnonzero(is_likely & _is_far(posterior.mean - point))):
            break
        point[rows] = posterior.mean[rows]
        better, its_fits = iterated(rows, point[rows])
        _overwrite(vars(posterior).values(), rows, vars(better).values())
        _overwrite(fits, rows, its_fits)
    return posterior, fits


def _is_far(step: Array) -> Array:
    shift = np.abs(step[:, _CURVED]).max(axis=1)
    return (shift > _LINEAR_SHIFT) | (np.abs(gains_of(step)).max(axis=1) > _LINEAR_GAIN)


def _linear_update(
    prior: Mixture,
    measurement: Measurement,
    point: Array,
    prediction: Prediction,
    costs: tuple[Array, Array],
) -> tuple[Mixture, Fits]:
    """With the light linearised at `point` (K, N)."""
    jacobian, is_read = prediction.jacobian, measurement.is_read
    values = measurement.values - prediction.light - _times(jacobian, prior.mean - point)
    cross = jacobian @ prior.covariance
    covariance = cross @ jacobian.swapaxes(1, 2)
    diagonal(covariance)[:] += prediction.noise_variance
    innovations = Innovations(values, covariance, *costs)
    is_used, information, log_odds = selected(innovations, is_read)

    gain = (information @ cross).swapaxes(1, 2)
    step: Array = prior.mean + _times(gain, values) - point
    step /= np.maximum(np.linalg.norm(step[:, POSITION], axis=1) / _LONGEST_STEP, 1)[:, None]
    spread: Array = prior.covariance - gain @ cross
    spread = (spread + spread.swapaxes(1, 2)) / 2

    nis, count = (_times(information, values) * values).sum(axis=1), is_used.sum(axis=1)
    volume = np.linalg.slogdet(_masked(covariance, is_used))[1]
    # Each reading might also have been decided the other way, which adds to the likelihood.
    choices = np.where(is_used, *costs) - np.log1p(np.exp(-np.abs(log_odds)))
    cost = prior.cost + 0.5 * (nis + volume + count * _LOG_2PI) + choices @ is_read
    outliers = np.where(is_read, (1 + np.tanh(log_odds / 2)) / 2, prior.outliers)
    levels, history = prior.levels.copy(), prior.history.copy()
    posterior = Mixture(point + step, spread, cost, levels, outliers, history)
    nis_sigmas = (nis - count) / np.sqrt(2 * count + 1)
    return posterior, Fits(is_used, nis_sigmas, prediction.as_stated, prediction.unstated)


def selected(innovations: Innovations, is_read: Array) -> Selection:
    """The likeliest choice of outliers, by a greedy search from each reading's own verdict.

    Each round takes back all readings that the rest agree with, or else excludes the worst.
    """
    alone = innovations.log_odds(innovations.values, diagonal(innovations.covariance))
    selection = _selection(innovations, is_read & (alone < 0))
    for _ in range(_MAX_ROUNDS):
        is_used, _, log_odds = selection
        returning = is_read & ~is_used & (log_odds < 0)
        against = np.where(is_used, log_odds, 0)
        leaving = (against > 0) & (against == against.max(axis=1, keepdims=True))
        flips = np.where(returning.any(axis=1, keepdims=True), returning, leaving)
        if not len(rows := np.flatnonzero(flips.any(axis=1))):
            break
        better = _selection(innovations.rows(rows), (is_used ^ flips)[rows])
        _overwrite(selection, rows, better)
    return selection


def _selection(innovations: Innovations, is_used: Array) -> Selection:
    """Each reading is held against what the other used ones predict of it."""
    values, covariance = innovations.values, innovations.covariance
    information = np.linalg.inv(_masked(covariance, is_used))
    sharpness = diagonal(information).copy()
    diagonal(information)[:] *= is_used
    pull = _times(information, values)
    explained = ((covariance @ information) * covariance).sum(axis=2)
    residuals = np.where(is_used, pull / sharpness, values - _times(covariance, pull))
    variances = np.where(is_used, 1 / sharpness, diagonal(covariance) - explained)
    return Selection(is_used, information, innovations.log_odds(residuals, variances.clip(1)))


def _overwrite(arrays: Iterable[Array], rows: Array, parts: Iterable[Array]) -> None:
    for whole, part in zip(arrays, parts, strict=True):
        whole[rows] = part


def _masked(covariance: Array, is_used: Array) -> Array:
    """With the rows and columns of the identity in place of those that are not used."""
    return np.where(is_used[:, :, None] & is_used[:, None], covariance, np.eye(is_used.shape[1]))


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]
