"""Where the light says little: the mean and the spread of the posterior over a grid.

The bound is local, and of no use where a whole shell or a dark part of the room fits.
"""

import numpy as np

from ..model.frame import Reason
from ..model.types import Array
from .hypotheses import fault_costs, noise_fit
from .outcome import Outcome
from .problem import KNOWN_HEIGHT_VARIANCE, Problem
from .readings import FAINT_SIGMAS, LIT_SIGMAS
from .region import halton, search_box

_CELLS = 1500
_FEWEST_READINGS = 3
_SOME_OFF, _ALL_OFF = 0.02, 0.2  # the odds that dark LEDs are off or hidden, wherever we are
_MARGIN = 1.5  # a shell's 95 % reaches further than a normal's of the same variance


def spread_of(box: Array) -> float:
    """The variance, over all axes, of a place that is anywhere in a box (2, 3)."""
    return float(np.square(box[1] - box[0]).sum()) / 12


def wide_outcome(problem: Problem, row: int, max_sigma: float) -> Outcome | None:
    """None if no place fits the frame, or if it is darker than the site can account for."""
    read, level = problem.weight[row] > 0, problem.level()[row]
    lit, box, axes = level > FAINT_SIGMAS, search_box(problem, row), problem.site.axes
    if read.sum() < _FEWEST_READINGS or (not lit.any() and spread_of(box) > max_sigma**2):
        return None
    cells = box[0] + halton(_CELLS) * (box[1] - box[0])
    blur = (box[1] - box[0]) ** 2 / (12 * _CELLS ** (2 / axes))
    problem = problem.rows(np.array([row]))
    terms, _, spread, _ = examined = problem.examined(problem.unknowns.state_at(cells))
    # A cell stands for its surroundings, over which a reading may change by more than its noise.
    variance = 1 + np.einsum("i,pil->pl", blur, terms[:, :3] ** 2) * lit
    misfit = terms[:, -1] ** 2 / variance
    if noise_fit(misfit.sum(axis=1).min(), read.sum())[1]:
        return None
    cost = misfit + np.log(variance)
    either = np.exp(-cost / 2) + np.exp(-fault_costs(problem, examined) / 2)
    either /= 1.0 if spread is None else spread
    by_light, by_all = (_shares(np.log(either[:, some]).sum(axis=1)) for some in (lit, read))
    dark = ~lit & read
    expected = by_light @ np.broadcast_to(
        noise_fit(misfit[:, dark].sum(axis=1), dark.sum() + 1)[0] == 1, _CELLS
    )
    off = _SOME_OFF if level.max() > LIT_SIGMAS else _ALL_OFF
    if expected < off:
        return None
    mean, shares = by_all @ cells, (expected * by_all + off * by_light) / (expected + off)
    covariance = np.eye(len(problem.unknowns.prior))
    covariance[:3, :3] = _MARGIN * ((cells - mean).T * shares) @ (cells - mean)
    covariance[:3, :3] += np.diag(blur + KNOWN_HEIGHT_VARIANCE)
    return Outcome(Reason.LITTLE_LIGHT, problem.unknowns.state_at(mean[None])[0], covariance)


def _shares(log_likelihood: Array) -> Array:
    likelihood = np.exp(log_likelihood - log_likelihood.max())
    return likelihood / likelihood.sum()
