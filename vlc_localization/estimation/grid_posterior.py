"""A fix from little light: the mean and covariance of the posterior over a grid of places.

The covariance of an optimum is local, and of no use where a whole shell around one lamp fits the
readings, or a whole dark part of the room.
"""

import numpy as np

from ..model.frame import Reason
from ..model.readings import FAINT_SIGMAS, LIT_SIGMAS
from ..model.types import Array
from .hypotheses import MANY_DARK_CHANCE, excess_noise_evidence, exclusion_costs
from .outcome import Outcome
from .problem import KNOWN_HEIGHT_VARIANCE, Problem
from .region import halton, search_box

_CELLS = 4000
_MIN_READINGS = 3
_ALL_OFF_CHANCE = 0.2  # that a frame with no lit LED is of lamps that are off, or of no lamps
_MARGIN = 1.5  # on the variance: a shell's 95 % region reaches further than a normal's


def uniform_variance(box: Array) -> float:
    """The variance in m², summed over the axes, of a place that is anywhere in a box (2, 3)."""
    return float(np.square(box[1] - box[0]).sum()) / 12


def grid_outcome(problem: Problem, row: int, max_sigma: float) -> Outcome | None:
    """None if no place fits the frame, or if lamps that are off explain its darkness better."""
    snr, box = problem.snr()[row], search_box(problem, row)
    is_read, is_lit = problem.weight[row] > 0, snr > FAINT_SIGMAS
    may_be_anywhere = not is_lit.any() and uniform_variance(box) > max_sigma**2
    if is_read.sum() < _MIN_READINGS or may_be_anywhere:
        return None

    size = box[1] - box[0]
    cells = box[0] + halton(_CELLS) * size
    cell_variance = size**2 / (12 * _CELLS ** (2 / problem.site.axes))
    problem = problem.rows(np.array([row]))
    linearisation = problem.linearisation(problem.light(problem.unknowns.state_at(cells)))
    gradient, residual = linearisation.terms[:, :3], linearisation.terms[:, -1]
    # A cell stands for its surroundings, over which a reading may change by more than its noise.
    variance = 1 + np.einsum("i,pil->pl", cell_variance, gradient**2) * is_lit
    misfit = residual**2 / variance
    if excess_noise_evidence(misfit.sum(axis=1).min(), is_read.sum()) > 0:
        return None

    # Each reading is either as predicted or faulty.
    cost = misfit + np.log(variance)
    likelihood = np.exp(-cost / 2) + np.exp(-exclusion_costs(problem, linearisation) / 2)
    if linearisation.inflation is not None:
        likelihood /= linearisation.inflation
    log_likelihood = np.log(likelihood)
    given_lit = _normalised(log_likelihood[:, is_lit].sum(axis=1))
    given_all = _normalised(log_likelihood[:, is_read].sum(axis=1))

    # The dark LEDs are dark because of the place, or because they are off.
    is_dark = is_read & ~is_lit
    explains_dark = excess_noise_evidence(misfit[:, is_dark].sum(axis=1), is_dark.sum() + 1) < 0
    by_place = given_lit @ explains_dark
    by_switch = MANY_DARK_CHANCE if snr.max() > LIT_SIGMAS else _ALL_OFF_CHANCE
    if by_place < by_switch:
        return None

    # The mean trusts every reading, and the covariance also covers the places that need a fault.
    mean = _normalised(-cost.sum(axis=1) / 2) @ cells
    posterior = (by_place * given_all + by_switch * given_lit) / (by_place + by_switch)
    covariance = np.eye(problem.unknowns.count)
    covariance[:3, :3] = _MARGIN * ((cells - mean).T * posterior) @ (cells - mean)
    covariance[:3, :3] += np.diag(cell_variance + KNOWN_HEIGHT_VARIANCE)
    return Outcome(Reason.LITTLE_LIGHT, problem.unknowns.state_at(mean[None])[0], covariance)


def _normalised(log_likelihood: Array) -> Array:
    """Probabilities that sum to 1. Importing SciPy's `softmax` would slow every command's start."""
    likelihood = np.exp(log_likelihood - log_likelihood.max())
    return likelihood / likelihood.sum()
