"""The fast path for the commonest frame: near the last fix, with one optimum and no fault.

It gives up whenever there is anything to decide, and the full search then takes the frame.
"""

import math
from typing import NamedTuple

import numpy as np

from ..model.frame import Reason
from ..model.readings import FAINT_SIGMAS
from ..model.types import Array
from .hypotheses import (
    EXCESS_NOISE_COST,
    FAULT_COST,
    NARROWEST_FAULT,
    excess_noise_evidence,
    exclusion_costs,
)
from .integrity import AMBIGUOUS_WIDENING, position_variance
from .outcome import Outcome
from .problem import Problem
from .separation import separations
from .solver import CONVERGED, bounded_step

_MAX_ITERATIONS = 8
_SHORT_STEP = 0.01  # m; the next would be under a millimetre
_MIN_FAULT_COST = FAULT_COST + 2 * math.log(NARROWEST_FAULT) + 2  # with the gate's allowance
_NARROW_VALLEY = 130.0  # about the ratio of the position's largest variance to its smallest


class Tangent(NamedTuple):
    """A fix as a linear function of its readings, which predicts the next frame's fix."""

    predicted: Array  # (L,): the whitened readings that would leave it where it is
    sensitivity: Array  # (D, L): its derivative by those


def is_in_valley(covariance: Array, axes: int) -> bool:
    """Whether a covariance (D, D) is so long and thin that its optimum may split in two.

    That happens as a robot leaves the line under a row of lamps, and a mirror image appears.
    """
    (xx, xy, xz), (_, yy, yz), (_, _, zz) = covariance[:3, :3].tolist()
    if axes == 2:
        xz, yz, zz = 0.0, 0.0, (xx + yy) / 2
    # trace(C) · trace(C⁻¹) is a little over the condition number, and much quicker to work out.
    minors = xx * yy - xy * xy + xx * zz - xz * xz + yy * zz - yz * yz
    determinant = xx * (yy * zz - yz * yz) - xy * (xy * zz - yz * xz) + xz * (xy * yz - yy * xz)
    return bool((xx + yy + zz) * minors > _NARROW_VALLEY * determinant)


def follow(
    problem: Problem, state: Array, tangent: Tangent | None
) -> tuple[Outcome, Array, Tangent] | None:
    """Undamped Gauss-Newton on a problem of one row, from the last frame's `state` (D,).

    Returns the outcome, and the state and the tangent for the next frame. None if it gives up.
    """
    unknowns, axes, readings = problem.unknowns, problem.site.axes, problem.whitened_rss[0]
    if tangent:
        state = unknowns.clipped(state + tangent.sensitivity.dot(readings - tangent.predicted))
    state = state[None]
    for _ in range(_MAX_ITERATIONS):
        before, linearisation = state, problem.linearisation(problem.light(state))
        system = problem.normal_equations(linearisation.terms, state)
        state, reduction, covariance, overshoot = bounded_step(unknowns, system, state)
        if reduction[0] < CONVERGED or math.dist(*state.tolist(), *before.tolist()) < _SHORT_STEP:
            break
    else:
        return None

    terms, gain_slope, inflation, _ = linearisation
    gradient, residual = terms[0, :-1], terms[0, -1]
    residual -= (state - before)[0].dot(gradient)
    if overshoot is not None or is_in_valley(covariance[0], axes):
        return None
    if not _is_good_fit(residual[problem.snr()[0] > FAINT_SIGMAS], axes):
        return None

    sensitivity, reason = covariance[0].dot(gradient), Reason.NONE
    if _may_hide_a_fault(residual, leverage=np.add.reduce(sensitivity * gradient)):
        costs, trusted = exclusion_costs(problem, linearisation), np.ones(gain_slope.shape, bool)
        changes = separations(problem.leds, terms, covariance, costs, trusted, gain_slope)
        if np.count_nonzero(changes.cost_change < 0):
            return None
        plain, covariance = covariance, covariance + changes.widening(0.0)
        if position_variance(covariance)[0] > AMBIGUOUS_WIDENING * position_variance(plain)[0]:
            reason = Reason.AMBIGUOUS
    if problem.gain_covariance is not None:
        covariance = covariance + problem.correlated_gain_error(sensitivity[None], gain_slope)

    if inflation is not None:
        residual, sensitivity = residual * inflation[0], sensitivity / inflation
    outcome = Outcome(reason, state[0], covariance[0] * problem.site.receiver.covariance_scale)
    return outcome, state[0], Tangent(readings - residual, sensitivity)


def _is_good_fit(residual: Array, axes: int) -> bool:
    """Whether the residuals (N,) of the lit LEDs are enough to check the fit, and pass."""
    chi_square, freedom = residual.dot(residual), len(residual) - axes
    if freedom < 1:
        return False
    is_surely_good = chi_square <= freedom + EXCESS_NOISE_COST  # quicker than the test itself
    return bool(is_surely_good or excess_noise_evidence(chi_square, freedom) <= 0)


def _may_hide_a_fault(residual: Array, leverage: Array) -> bool:
    """A quick bound on `separations`, which most frames can then skip. Both arrays are (L,)."""
    variance = 1 + 1e-6 - leverage
    mean_square = variance + residual * residual
    return bool(np.count_nonzero(mean_square > _MIN_FAULT_COST * variance * variance))
