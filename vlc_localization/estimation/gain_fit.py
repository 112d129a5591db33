"""What a few frames say of the lamps' gains, with each frame's position left open."""

from typing import NamedTuple

import numpy as np

from ..model.light_changes import GAIN_RANGE
from ..model.types import Array
from .problem import Problem
from .readings import LIT_SIGMAS
from .small_matrices import inverses

_MAX_ITERATIONS = 12
_SETTLED = 0.01  # m, and log gain
_LONGEST_STEP = 0.5  # likewise
_TAIL = 4.0  # degrees of freedom of the Student loss: what passes in a frame or two pulls little
_SAME_PLACE = 0.1  # m; frames this near repeat the model's error, and together count once
_LEAST_MODEL_ERROR = 0.01
_POSITION_PRIOR = 1.0  # 1/m²


class Belief(NamedTuple):
    """A normal distribution of log gains: (L,) and (L, L)."""

    mean: Array
    covariance: Array


class Evidence(NamedTuple):
    """The frames' likelihood, as a quadratic in the log gains around `about`."""

    about: Array
    information: Array
    slope: Array
    states: Array  # where each frame was then taken
    holds: bool  # these gains explain the frames, which passing shadows would not

    def weighed(self, prior: Belief) -> tuple[float, Belief]:
        """The frames' −2 log likelihood under a prior, but for a constant; and the posterior."""
        gap = prior.mean - self.about
        slope = self.slope - self.information @ gap
        gained = np.eye(len(gap)) + prior.covariance @ self.information
        covariance = np.linalg.solve(gained, prior.covariance)
        shift = covariance @ slope
        score = np.linalg.slogdet(gained)[1] - gap @ (self.slope + slope) - shift @ slope
        return float(score), Belief(prior.mean + shift, (covariance + covariance.T) / 2)


def fitted(
    problem: Problem, states: Array, start: Array, prior: Belief, iterations: int = _MAX_ITERATIONS
) -> Evidence:
    """Move the log gains from `start`, and each frame from its state, to where they fit best."""
    gains, unknowns = start, problem.unknowns
    scale = max(problem.site.receiver.covariance_scale, 1.0)
    for iteration in range(iterations):
        terms, by_gain = problem.linearised_with(states, np.exp(gains))
        residual, due = terms[:, -1], by_gain / np.exp(gains)
        # Chosen by what they should read: to choose by what they do read would bias the gains.
        usable = (due > LIT_SIGMAS) & (problem.level() > GAIN_RANGE[0] * due)
        usable &= ~_hidden(problem.level(), due)
        if not usable.any():
            return Evidence(gains, np.zeros(prior.covariance.shape), 0 * gains, states, False)
        noise = max(np.median(residual[usable] ** 2) * 2, scale)
        near = np.square(states[:, None, :3] - states[:, :3]).sum(axis=2) < _SAME_PLACE**2
        weight = usable / (noise + residual**2 / _TAIL * (iteration > 0))
        gradient = terms[:, :-1] * weight[:, None]
        fisher = gradient @ terms[:, :-1].swapaxes(1, 2) + unknowns.ridge
        covariance = inverses(fisher + _POSITION_PRIOR * np.eye(states.shape[1]))
        push = (gradient @ residual[..., None])[..., 0] - unknowns.prior * states
        cross = gradient * by_gain[:, None]
        influence, share = covariance @ cross, 1 / near.sum(axis=1)
        information = np.diag(share @ (weight * by_gain**2))
        information -= np.tensordot(cross * share[:, None, None], influence, ([0, 1], [0, 1]))
        slope = share @ (weight * by_gain * residual - np.einsum("pi,pil->pl", push, influence))
        holds = _explains(residual**2 * usable / scale, usable.sum(axis=1) - problem.site.axes)
        evidence = Evidence(gains, information, slope, states, holds)
        step = evidence.weighed(prior)[1].mean - gains
        step /= max(np.abs(step).max() / _LONGEST_STEP, 1)
        move = (covariance @ push[..., None])[..., 0] - influence @ step
        longest = np.abs(move).max(axis=1, keepdims=True)
        if iteration and max(np.abs(step).max(), np.median(longest)) < _SETTLED:
            break
        gains = gains + step
        states = states + move / np.maximum(longest / _LONGEST_STEP, 1)
        states = states.clip(unknowns.low, unknowns.high)
    # The model's error is much the same all over a short way, and passes for a gain there.
    repeated = scale * problem.site.receiver.relative_noise**2 + _LEAST_MODEL_ERROR**2
    shrink = np.linalg.inv(np.eye(len(gains)) + repeated * information)
    return evidence._replace(information=shrink @ information, slope=shrink @ slope)


def _hidden(level: Array, due: Array) -> Array:
    """Faint readings that sum to darkness. Their noise alone would pass for a low gain."""
    faint = (due > LIT_SIGMAS) & (level < LIT_SIGMAS)
    return faint & ((level * faint).sum(axis=0) < GAIN_RANGE[0] * (due * faint).sum(axis=0))


def _explains(squares: Array, spare: Array) -> bool:
    """Whether noise accounts for the residuals of all frames but the worst."""
    misfit = squares.sum(axis=1)
    kept = np.argsort(misfit - spare)[:-1]
    freedom = np.maximum(spare[kept], 0).sum()
    return bool(misfit[kept].sum() < freedom + 3 * (2 * freedom) ** 0.5)
