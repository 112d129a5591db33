"""A Gaussian sum: a few hypotheses about one state, held as a batch, and how they are thinned."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..model.protection import INTEGRITY_RISK
from ..model.types import Array
from .state import HEADING, LEVELS_OF_LIGHT, MODEL_ERROR, MODEL_ERRORS, PLANAR

MAX_MODES = 2  # that have hypotheses of their own for each event; the rest share one set
PLAUSIBLE = -math.log(INTEGRITY_RISK)  # the cost up to which the covariance covers a hypothesis
PRUNED_AT = 50.0  # cost over the best one's
_SAME_MODE = 9.0  # squared sigmas between two poses
_FINEST = 0.03  # m and rad: closer poses are alike, however sure each is
_POSE = np.r_[PLANAR, HEADING]


def diagonal(matrices: Array) -> Array:
    """That (..., N) of matrices (..., N, N), as a view that can be written to."""
    return np.einsum("...ii->...i", matrices)


@dataclass
class Mixture:
    """K hypotheses over N states, L lamps and E kinds of event. After `reduced`, best first.

    Indexing with one number gives one hypothesis, whose arrays are views.
    """

    mean: Array  # (K, N)
    covariance: Array  # (K, N, N)
    cost: Array  # (K,): minus the log of the weight
    levels: Array  # (K, levels): see `state.LEVELS`
    outliers: Array  # (K, L): the chance that a lamp's last reading was occluded or wrong
    history: Array  # (K, E): when each kind of event last happened, s

    def __len__(self) -> int:
        return len(self.cost)

    def __getitem__(self, index: int | slice | Array | list[int]) -> "Mixture":
        return Mixture(*(values[index] for values in vars(self).values()))

    @classmethod
    def joined(cls, parts: Sequence["Mixture"]) -> "Mixture":
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))

    @property
    def variances(self) -> Array:
        """The diagonal (..., N) of the covariance. Writing to it changes the covariance."""
        return diagonal(self.covariance)

    def reset(self, block: slice | Array, mean: Array | float, sigma: Array | float) -> None:
        """Forget all that was known of a block, and give it a new prior."""
        self.mean[..., block] = mean
        self.covariance[..., block, :] = 0
        self.covariance[..., :, block] = 0
        self.variances[..., block] = np.square(sigma)

    def transform(self, block: slice, jacobian: Array, inputs: slice) -> None:
        """Carry the covariance through a map from `inputs` to `block` (..., block, inputs)."""
        self.covariance[..., block, :] = jacobian @ self.covariance[..., inputs, :]
        self.covariance[..., :, block] = self.covariance[..., :, inputs] @ jacobian.swapaxes(-1, -2)

    def observe(self, block: slice, rows: Array, residuals: Array, noise: Array) -> Array:
        """A Kalman update by one value: `rows` (K, block) times a block, with variance `noise`.

        Returns the squared sigmas (K,) of the `residuals`.
        """
        cross = (self.covariance[:, :, block] @ rows[..., None])[..., 0]
        variance = (cross[:, block] * rows).sum(axis=1) + noise
        gain = cross / variance[:, None]
        self.mean += gain * residuals[:, None]
        self.covariance -= gain[:, :, None] * cross[:, None]
        return residuals**2 / variance

    def diffuse(self, kept: Array, variance: Array) -> None:
        """Scale each state (..., N) by `kept`, and add independent noise to it."""
        self.mean *= kept
        self.covariance *= kept[..., :, None] * kept[..., None, :]
        self.variances[:] += variance

    def widen_model_errors(self, factor: Array | float) -> None:
        """Their states are in sigmas, so what is known of them shrinks as a sigma grows (...)."""
        kept = np.ones_like(self.mean)
        kept[..., MODEL_ERRORS] = 1 / np.maximum(factor, 1)[..., None]
        self.diffuse(kept, 1 - kept**2)

    def modes(self, order: Array | slice = slice(None)) -> Array:
        """For each hypothesis (K,) in some order, the first whose pose agrees with its own."""
        pose, variances = self.mean[order][:, _POSE], self.variances[order][:, _POSE] + _FINEST**2
        apart = np.square(pose[:, None] - pose) / (variances[:, None] + variances)
        return (apart.sum(axis=2) < _SAME_MODE).argmax(axis=1)


def reduced(mixture: Mixture) -> Mixture:
    """Sorted, with the best at cost zero, and with like hypotheses merged into their best.

    Hypotheses are alike if they share a mode and their last event. Keeping the best of each is a
    CUSUM test for that event, since a later start replaces an earlier one only if it fits better.
    """
    order = np.argsort(mixture.cost)
    order = order[mixture.cost[order] - mixture.cost[order[0]] < PRUNED_AT]
    modes, last_events = mixture.modes(order).tolist(), mixture.history[order].argmax(axis=1)
    likeliest = sorted(set(modes))[:MAX_MODES]
    firsts: dict[tuple[int | None, int | None], int] = {}
    for rank, (mode, event) in enumerate(zip(modes, last_events.tolist(), strict=True)):
        kind = (mode if mode in likeliest else None, None if rank in likeliest else event)
        firsts.setdefault(kind, order[rank])
    mixture = mixture[np.array(list(firsts.values()))]
    mixture.cost -= mixture.cost[0]
    return mixture


def share_levels(mixture: Mixture, former: int) -> None:
    """Hand the best one's levels of the light to all that had those of the `former` best.

    How well the light fits has no bearing on most other events. A hypothesis of one would
    otherwise lose weight for its old level alone, before anything had tested it.
    """
    levels, best = mixture.levels[:, LEVELS_OF_LIGHT], mixture.cost.argmin()
    if best == former or (levels[best] == levels[former]).all():
        return
    is_heir = (levels == levels[former]).all(axis=1)
    is_heir[former] = False
    factor = mixture.levels[best, MODEL_ERROR] / mixture.levels[former, MODEL_ERROR]
    mixture.widen_model_errors(np.where(is_heir, factor, 1.0))
    levels[is_heir] = levels[best]
