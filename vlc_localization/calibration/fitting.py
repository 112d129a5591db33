"""Fitting corrections to readings, under priors and a robust loss."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ..model.types import Array
from .lamp_model import (
    AIM,
    INTENSITY,
    MOUNT,
    OFFSET,
    ORDER,
    PER_LED,
    PLACE,
    RESPONSE,
    SHARED,
    Corrections,
    LampModel,
)
from .noise_fit import TAIL, Noise, student_loss

_NUDGE = 1e-6
_MAX_ITERATIONS = 40


class Freedom(NamedTuple):
    """How much a fit may change. `lamps` multiplies the priors on each LED's shape and place."""

    name: str
    shared_shape: bool
    lamps: float


FREEDOMS = (
    Freedom("power only", False, 0.0),
    Freedom("power, and a shape that all lamps share", True, 0.0),
    Freedom("everything, very near the map", True, 0.1),
    Freedom("everything, near the map", True, 0.3),
    Freedom("everything", True, 1.0),
    Freedom("everything, loosely held", True, 3.0),
)


def prior_sigmas(model: LampModel, freedom: Freedom) -> Corrections:
    """The standard deviation of each correction; zero holds it where it starts."""
    shared, each = np.zeros(SHARED), np.zeros(PER_LED)
    each[ORDER], each[AIM], each[PLACE], each[OFFSET] = 0.15, 0.08, 0.05, 0.02
    each *= freedom.lamps
    shared[INTENSITY], each[INTENSITY] = 1e3, 0.5
    if freedom.shared_shape:
        shared[ORDER] = 1.0
        shared[MOUNT] = 0.3 * model.survey.has_heading
    if freedom.lamps:
        shared[AIM], shared[OFFSET], shared[RESPONSE] = 0.0, 0.1, 0.3
        shared[PLACE.stop - 1] = 0.15 * min(freedom.lamps, 1)
    return Corrections(shared, np.tile(each, (len(model.start.leds), 1)))


def floored(model: LampModel, predicted: Array, rss: Array) -> tuple[Array, Array]:
    """Readings and predictions, where a reading at the floor agrees with anything under it."""
    floor = model.start.receiver.rss_floor
    if floor is None:
        return rss, predicted
    return np.maximum(rss, floor), np.where(rss <= floor, np.maximum(predicted, floor), predicted)


class Fit:
    """Levenberg-Marquardt over some of a survey's readings."""

    def __init__(
        self, model: LampModel, freedom: Freedom, readings: Array, centre: Corrections
    ) -> None:
        self._model, self._readings, survey = model, readings, model.survey
        self._rss, self._led = survey.rss[readings], survey.led[readings]
        sigma = _flat(prior_sigmas(model, freedom))
        self._free, self._centre = np.flatnonzero(sigma), _flat(centre)
        self._information = sigma[self._free] ** -2
        # Frames at one place repeat the model's error, so together they count once.
        self._share = 1 / np.bincount(survey.place)[survey.place[survey.frame[readings]]]

    def solve(self, start: Corrections, noise: Noise) -> Corrections:
        vector, damping = _flat(start), 1e-4
        residual = self._residual(vector, noise)
        cost = self._cost(vector, residual)
        for _ in range(_MAX_ITERATIONS):
            jacobian = self._jacobian(vector, residual, noise)
            weight = self._share * (TAIL + 1) / (TAIL + residual**2)
            normal = jacobian.T @ sparse.diags(weight) @ jacobian + sparse.diags(self._information)
            slope = jacobian.T @ (weight * residual)
            slope -= self._information * (vector - self._centre)[self._free]
            while damping < 1e6:
                trial = vector.copy()
                damped = (normal + sparse.diags(damping * normal.diagonal())).tocsc()
                trial[self._free] += spsolve(damped, slope)
                trial_residual = self._residual(trial, noise)
                if (trial_cost := self._cost(trial, trial_residual)) < cost:
                    break
                damping *= 10
            else:
                break
            gain, damping = cost - trial_cost, max(damping / 10, 1e-9)
            vector, residual, cost = trial, trial_residual, trial_cost
            if gain < 0.05 + 2e-5 * cost:
                break
        return _unflat(vector)

    def _residual(self, vector: Array, noise: Noise) -> Array:
        predicted = self._model.predicted(_unflat(vector), self._readings)
        return noise.residual(self._led, *floored(self._model, predicted, self._rss))

    def _cost(self, vector: Array, residual: Array) -> float:
        prior = self._information @ (vector - self._centre)[self._free] ** 2
        return float(self._share @ student_loss(residual) + prior)

    def _jacobian(self, vector: Array, residual: Array, noise: Noise) -> sparse.csr_matrix:
        """By finite differences. A reading depends on one LED, so one nudge serves them all."""
        per_led = self._free[self._free >= SHARED]
        kinds = {
            *self._free[self._free < SHARED].tolist(),
            *((per_led - SHARED) % PER_LED).tolist(),
        }
        columns, values = [], []
        for kind in sorted(kinds):
            nudged = vector.copy()
            nudged[kind] += _NUDGE
            slope = (residual - self._residual(nudged, noise)) / _NUDGE
            slope[np.abs(slope) * _NUDGE > 0.1] = 0  # the edge of the field of view was crossed
            columns.append(np.full(len(slope), kind))
            values.append(slope)
            if kind < PER_LED:
                columns.append(SHARED + PER_LED * self._led + kind)
                values.append(slope)
        rows = np.tile(np.arange(len(residual)), len(columns))
        entries = np.concatenate(values), (rows, np.concatenate(columns))
        return sparse.csc_matrix(entries, (len(residual), len(vector)))[:, self._free].tocsr()


def _flat(corrections: Corrections) -> Array:
    return np.concatenate([corrections.shared, corrections.each.ravel()])


def _unflat(vector: Array) -> Corrections:
    return Corrections(vector[:SHARED], vector[SHARED:].reshape(-1, PER_LED))
