"""Inverses of small symmetric matrices. NumPy's general routine costs several times as much."""

from typing import Any

import numpy as np

from ..model.types import Array

_FEWEST_FOR_COFACTORS = 100
_WELL_CONDITIONED = 1e-9  # the determinant over the product of the diagonal


def _cofactors(xx: Any, xy: Any, xz: Any, yy: Any, yz: Any, zz: Any) -> tuple[list[Any], Any, Any]:
    """The adjugate row by row, the determinant, and whether that is safe to divide by."""
    a, b, c = yy * zz - yz * yz, xz * yz - xy * zz, xy * yz - xz * yy
    d, e, f = xx * zz - xz * xz, xy * xz - xx * yz, xx * yy - xy * xy
    determinant = xx * a + xy * b + xz * c
    return [a, b, c, b, d, e, c, e, f], determinant, determinant > _WELL_CONDITIONED * xx * yy * zz


def inverses(matrices: Array) -> Array:
    """Of positive definite matrices (P, D, D)."""
    count, size, _ = matrices.shape
    if size == 3 and count == 1:
        (xx, xy, xz), (_, yy, yz), (_, _, zz) = matrices.tolist()[0]
        adjugate, determinant, safe = _cofactors(xx, xy, xz, yy, yz, zz)
        if safe:
            return np.array([each / determinant for each in adjugate]).reshape(1, 3, 3)
    elif size == 3 and count >= _FEWEST_FOR_COFACTORS:
        entries = matrices.reshape(-1, 9).T[[0, 1, 2, 4, 5, 8]]
        adjugate, determinant, safe = _cofactors(*entries)
        result = (np.array(adjugate) / np.where(safe, determinant, 1)).T.reshape(-1, 3, 3)
        if not safe.all():
            result[~safe] = np.linalg.inv(matrices[~safe])
        return result
    return np.linalg.inv(matrices)
