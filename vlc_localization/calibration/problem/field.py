"""The error of the model of a lamp's light, as a Gaussian process over the floor.

It is taken on a scale that is logarithmic above a knee. Its covariance is a sum of terms, one for
each part of the light and each of three lengths, so it is linear in the terms' variances.

Each reading is conditioned on a few of its lamp's that come before it in a random order (Vecchia's
approximation). The first are then far from their neighbours and the last are near, so every
distance is held out in turn. What is new in a reading goes under a Student loss, like any other.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import minimize
from scipy.spatial import KDTree

from ...model.types import Array
from .noise_fit import Noise
from .solver import student_loss

FIELD_TAIL = 4.0
"""Degrees of freedom of the loss: the edge of a shadow is one outlier."""

LENGTHS = np.array([0.2, 0.6, 1.8])
"""In lamp heights."""

PARTS = ("direct", "reflected", "edge", "hidden", "dark")

_USUAL = np.outer([0.01, 0.05, 0.3, 0.05, 0.03], [1, 2, 2])  # sigmas, as shares of each part
_NORMAL = 1.45  # the variance of a normal distribution, over that of the best such loss for it
_SHARED = np.array([1.5, 15, 50])  # by length; found on rendered buildings
_USUAL_DRIFT = 0.002
_LEEWAY = 2.0  # the sigma of the logarithm of each of those variances, in multiples of e
_DRIFT_FRAMES = 20.0  # over which an error that follows time lasts
_KNEE_SIGMAS, _MIN_KNEE = 5.0, 0.02  # of the noise, and of a bright reading
_NEIGHBOURS = 12
_ENOUGH_READINGS = 2500
_AT_ONCE = 20_000
_UNLIKE = 25.0  # the exponent is cut off here, since tinier numbers are slow


class Spots(NamedTuple):
    """Readings (...) of the error."""

    place: Array  # (..., 2), in lamp heights
    frame: Array
    parts: Array  # (..., PARTS), on the field's scale
    noises: Array  # (..., 2): on that scale, the squares of a knee and of the reading

    def at(self, index: Array) -> "Spots":
        return Spots(*(column[index] for column in self))


@dataclass(frozen=True, eq=False)
class Field:
    """`variances` (PARTS, LENGTHS) are of what follows place; `others` of what does not."""

    knee: float  # RSS units
    variances: Array
    others: Array  # constant noise, in knees; relative noise; relative error that follows time

    @classmethod
    def usual(cls, typical_rss: float) -> "Field":
        others = np.array([1 / _KNEE_SIGMAS, 0.01, _USUAL_DRIFT])
        return cls(2 * _MIN_KNEE * typical_rss, _USUAL**2, others**2)

    def scale(self, count: int) -> Noise:
        """The noise of `count` LEDs whose residuals are on the field's scale."""
        return Noise(np.full(count, self.knee), 1.0)

    @property
    def shadows(self) -> float:
        """The sigma of the light that may be in a shadow's edge, as a share of it."""
        return float(self.variances[PARTS.index("edge")].sum() ** 0.5)

    def as_normal(self) -> "Field":
        """With the variances of normal errors that the Student loss would take for these."""
        return Field(self.knee, self.variances * _NORMAL, self.others * _NORMAL)

    def for_a_path(self) -> "Field":
        """Lamps share much of their broad error, which must not add up to a pull on the path."""
        return replace(self, variances=self.variances * _SHARED)

    def noise(self, count: int) -> Noise:
        """The receiver's."""
        constant, relative, drift = self.others
        return Noise(np.full(count, self.knee * constant**0.5), float(relative + drift) ** 0.5)

    def with_knee_of_noise(self, typical_rss: float) -> "Field":
        sigma = self.knee * self.others[0] ** 0.5
        knee = float(np.hypot(_KNEE_SIGMAS * sigma, _MIN_KNEE * typical_rss))
        return replace(self, knee=knee, others=np.append((sigma / knee) ** 2, self.others[1:]))

    def shares(self, direct: Array, reflected: Array, edge: Array, hidden: Array) -> Array:
        """The `PARTS` (..., PARTS) of light that is in RSS units, on the field's scale."""
        parts = np.stack([direct, reflected, edge, hidden, np.full_like(direct, self.knee)], -1)
        return np.minimum(parts / np.hypot(direct + reflected, self.knee)[..., None], 1)

    def noises(self, rss: Array) -> Array:
        return np.stack([np.full_like(rss, self.knee**2), rss**2], -1) / (
            self.knee**2 + rss[..., None] ** 2
        )

    def covariance(self, alike: list[Array], one: Array, other: Array) -> Array:
        """Between spots of `likeness` (..., N, M), whose parts are (..., N or M, PARTS)."""
        terms = zip(alike, self.variances.T.astype(one.dtype), strict=True)
        return np.asarray(sum(one * v @ other.swapaxes(-1, -2) * each for each, v in terms))

    def mixing(self, spots: Spots, before: Array) -> sparse.csr_matrix:
        """(R, R): what takes errors to what is new in each, in sigmas. See `earlier_neighbours`."""
        parts = []
        for at in range(0, len(before), _AT_ONCE):
            index = before[at : at + _AT_ONCE]
            weights, variance, _ = _Groups(spots, index).conditioned(self)
            entries = (weights / variance[:, None] ** 0.5)[index >= 0], index[index >= 0]
            starts = np.append(0, (index >= 0).sum(axis=1).cumsum())
            parts.append(sparse.csr_matrix((*entries, starts), (len(index), len(before))))
        return sparse.vstack(parts, format="csr")

    def fitted(self, spots: Spots, before: Array, errors: Array) -> "Field":
        """With the variances under which `errors` (R,) are best foretold by their neighbours."""
        index = before[np.random.default_rng(0).permutation(len(before))[:_ENOUGH_READINGS]]
        groups, errors = _Groups(spots, index), errors[index] * (index >= 0)
        usual = np.log(np.append(_USUAL**2, Field.usual(1).others))

        def at(logs: Array) -> Field:
            return Field(self.knee, np.exp(logs[:-3]).reshape(_USUAL.shape), np.exp(logs[-3:]))

        def loss(logs: Array) -> tuple[float, Array]:
            cost, slope = groups.loss(at(logs), errors)
            gap = (logs - usual) / _LEEWAY
            return cost + gap @ gap, slope * np.exp(logs) + 2 * gap / _LEEWAY

        start, limits = np.log(np.append(self.variances, self.others)), [(-18.0, 2.0)] * len(usual)
        options = {"maxiter": 20, "ftol": 0.5 / len(errors) / 5}
        return at(minimize(loss, start, jac=True, bounds=limits, options=options).x)


def distances(one: Array, other: Array) -> Array:
    """(..., N, M), between places (..., N or M, 2)."""
    x, y = (one[..., :, None, axis] - other[..., None, :, axis] for axis in (0, 1))
    return np.sqrt(x * x + y * y)


def likeness(distance: Array) -> list[Array]:
    """Matérn's correlation of order 3/2, for each of `LENGTHS`."""
    scaled = (np.minimum(distance * (3**0.5 / length), _UNLIKE) for length in LENGTHS.tolist())
    return [(1 + each) * np.exp(-each) for each in scaled]


def earlier_neighbours(place: Array, led: Array, frame: Array) -> Array:
    """For each reading, the nearest of its lamp that come before it, or −1; then itself: (R, m)."""
    rank = np.random.default_rng(0).permutation(frame.max() + 1)[frame]
    order = np.lexsort((rank, led))
    rank[order] = np.arange(len(led)) - led[order].searchsorted(led[order])
    points = np.column_stack([place, led * (apart := 2 * np.ptp(place, axis=0).sum() + 2)])
    found, low = np.full((len(led), _NEIGHBOURS), -1), 1
    while low <= rank.max():
        high = max(round(1.5 * low), 2 * _NEIGHBOURS)
        known = np.append(np.flatnonzero(rank < high), -1)
        asked = np.flatnonzero((rank >= low) & (rank < high))
        tree = KDTree(points[known[:-1]])
        near = known[tree.query(points[asked], 2 * _NEIGHBOURS, distance_upper_bound=apart / 2)[1]]
        near[rank[near] >= rank[asked, None]] = -1
        first = (near < 0).argsort(axis=1, kind="stable")[:, :_NEIGHBOURS]
        found[asked], low = np.take_along_axis(near, first, 1), high
    return np.column_stack([found, np.arange(len(led))])


class _Groups:
    """Readings (N, m), of which the last in each row is foretold from the rest."""

    def __init__(self, spots: Spots, index: Array) -> None:
        some, self._real = spots.at(index), index >= 0
        self._parts, self._noises = (x * self._real[..., None] for x in (some.parts, some.noises))
        self._alike = likeness(distances(some.place, some.place))
        level = np.sqrt(self._noises[..., 1])
        apart = np.abs(some.frame[:, :, None] - some.frame[:, None])
        self._drift = np.exp(apart / -_DRIFT_FRAMES) * level[:, :, None] * level[:, None]

    def conditioned(self, field: Field, errors: Array | None = None) -> tuple[Array, Array, Array]:
        """The weights (N, m) that leave what is new, its variance (N,), and K⁻¹ × the rest."""
        whole = field.covariance(self._alike, self._parts, self._parts)
        whole += field.others[2] * self._drift
        np.einsum("nii->ni", whole)[...] += self._noises @ field.others[:2] + ~self._real
        right = [whole[:, :-1, -1], *([] if errors is None else [errors[:, :-1]])]
        solved = np.linalg.solve(whole[:, :-1, :-1], np.stack(right, axis=-1))
        weights = np.column_stack([-solved[..., 0], np.ones(len(whole))])
        variance = np.einsum("ni,ni->n", weights, whole[:, -1])
        return weights, variance, np.pad(solved[..., -1], ((0, 0), (0, 1)))

    def loss(self, field: Field, errors: Array) -> tuple[float, Array]:
        """−2 log likelihood, and its slope by each of the field's variances."""
        weights, variance, pull = self.conditioned(field, errors)
        new = np.einsum("ni,ni->n", weights, errors)
        trust = (FIELD_TAIL + 1) / (FIELD_TAIL * variance + new**2)
        # The slope by any term K of the covariance is weightsᵀ K other.
        other = weights * ((1 - trust * new**2) / variance)[:, None]
        other -= pull * (2 * trust * new)[:, None]
        left, right = weights[..., None] * self._parts, other[..., None] * self._parts
        by_place = np.array([(left * (each @ right)).sum(axis=(0, 1)) for each in self._alike])
        by_noise = np.einsum("ni,nik->k", weights * other, self._noises)
        by_drift = np.sum(weights * (self._drift @ other[..., None])[..., 0])
        cost = np.sum(student_loss(new / variance**0.5, FIELD_TAIL) + np.log(variance))
        return float(cost), np.concatenate([by_place.T.ravel(), by_noise, [by_drift]])
