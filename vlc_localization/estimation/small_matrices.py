"""Small normal equations. NumPy's general routine costs several times as much."""

from typing import Any

import numpy as np

from ..model.types import Array

_FEW, _MANY = 8, 100  # between these counts, LAPACK is the quickest
_WELL_CONDITIONED = 1e-9  # the determinant over the product of the diagonal


def regular(system: Array, prior: Any) -> Array:
    """The Fisher matrix, with the information `prior` on its diagonal and some against rounding."""
    fisher = system[:, :-1, :-1].copy()
    diagonal = fisher.reshape(len(fisher), -1).T[:: fisher.shape[1] + 1]
    diagonal[:] = diagonal * (1 + 1e-12) + prior
    return fisher


def _by_cofactors(system: Any, prior: Any) -> list[Any]:
    """For numbers or arrays: the determinant, whether it is safe, and `solved` times it."""
    (xx, xy, xz, u), (_, yy, yz, v), (_, _, zz, w), _ = system
    xx, yy, zz = xx + prior, yy + prior, zz + prior
    a, b, c = yy * zz - yz * yz, xz * yz - xy * zz, xy * yz - xz * yy
    d, e, f = xx * zz - xz * xz, xy * xz - xx * yz, xx * yy - xy * xy
    x, y, z = a * u + b * v + c * w, b * u + d * v + e * w, c * u + e * v + f * w
    determinant = xx * a + xy * b + xz * c
    safe = determinant > _WELL_CONDITIONED * xx * yy * zz
    return [determinant, safe, x, y, z, x * u + y * v + z * w, a, b, c, b, d, e, c, e, f]


def solved(system: Array, prior: Any) -> tuple[Array, Array, Array]:
    """Of [[A, b], [bᵀ, c]] (P, D + 1, D + 1), with `prior` on A's diagonal: A⁻¹b, bᵀA⁻¹b, A⁻¹."""
    if system.shape[1] == 4 and not _FEW < (count := len(system)) < _MANY:
        if count >= _MANY:
            sums = np.array(_by_cofactors(system.transpose(1, 2, 0), prior)).T
        else:
            priors = [prior] * count if isinstance(prior, float) else prior.tolist()
            sums = np.array(list(map(_by_cofactors, system.tolist(), priors)), float)
        if np.count_nonzero(sums[:, 1]) == count:
            sums = sums / sums[:, :1]
            return sums[:, 2:5], sums[:, 5], sums[:, 6:].reshape(-1, 3, 3)
    inverse = np.linalg.inv(regular(system, prior))
    step = inverse @ system[:, :-1, -1:]
    return step[..., 0], (system[:, -1:, :-1] @ step)[:, 0, 0], inverse
