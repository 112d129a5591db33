"""Small normal equations. NumPy's general routine costs several times as much."""

from functools import cache
from typing import Any

import numpy as np

from ..model.types import Array

_FEWEST_FOR_COFACTORS = 100
_WELL_CONDITIONED = 1e-9  # the determinant over the product of the diagonal

identity = cache(np.eye)


def regular(fisher: Array, prior: Any) -> Array:
    """With the information `prior`, one or (P,), on the diagonals, and some against rounding."""
    fisher = fisher.copy()
    diagonal = fisher.reshape(len(fisher), -1).T[:: fisher.shape[1] + 1]
    diagonal[:] = diagonal * (1 + 1e-12) + prior
    return fisher


def solved(system: Array, prior: Any) -> tuple[Array, Array, Array]:
    """Of [[A, b], [bᵀ, c]] (P, D + 1, D + 1), with `prior` on A's diagonal: A⁻¹b, bᵀA⁻¹b, A⁻¹."""
    count, size, _ = system.shape
    if size == 4 and (count == 1 or count >= _FEWEST_FOR_COFACTORS):
        # The same sums serve for plain numbers and for arrays.
        entries, added = system.transpose(1, 2, 0), prior
        if count == 1:
            entries, added = system.tolist()[0], prior if isinstance(prior, float) else prior.item()
        (xx, xy, xz, u), (_, yy, yz, v), (_, _, zz, w), _ = entries
        xx, yy, zz = xx + added, yy + added, zz + added
        a, b, c = yy * zz - yz * yz, xz * yz - xy * zz, xy * yz - xz * yy
        determinant = xx * a + xy * b + xz * c
        safe = determinant > _WELL_CONDITIONED * xx * yy * zz
        if safe is True or np.all(safe):
            d, e, f = xx * zz - xz * xz, xy * xz - xx * yz, xx * yy - xy * xy
            x, y, z = a * u + b * v + c * w, b * u + d * v + e * w, c * u + e * v + f * w
            sums = [x, y, z, x * u + y * v + z * w, a, b, c, b, d, e, c, e, f]
            each = (np.array(sums) / determinant).T.reshape(count, 13)
            return each[:, :3], each[:, 3], each[:, 4:].reshape(count, 3, 3)
    inverse, slope = np.linalg.inv(regular(system[:, :-1, :-1], prior)), system[:, :-1, -1:]
    step = inverse @ slope
    return step[..., 0], (system[:, -1:, :-1] @ step)[:, 0, 0], inverse
