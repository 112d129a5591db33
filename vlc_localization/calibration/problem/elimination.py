"""Solving normal equations whose first unknowns are a chain of poses.

The chain is cut into stretches. Each touches only the lamps that it passed and the poses at its
ends, so it is eliminated with small dense matrices, and one dense system is left.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve, cholesky, solve_triangular
from scipy.sparse.linalg import splu

from ...model.types import Array

_STRETCH = 48  # poses
_MAX_STRETCHES = 300
_JOINT = 2  # poses left between two stretches; a motion model links three in a row
_LARGEST_DENSE = 600  # unknowns, where there is no chain
_LARGEST_GENERAL = 2000


class _Stretch(NamedTuple):
    inner: slice
    outer: Array  # what it touches, among the unknowns that are left
    root: Array  # Cholesky factor of its own block
    link: Array  # root⁻¹ × its block with `outer`


class GeneralFactorization:
    """Of a positive definite `normal`, where poses are linked with all that lie near them."""

    def __init__(self, normal: sparse.csr_matrix) -> None:
        self.solve: Callable[[Array], Array]
        self._pivots: Callable[[], Array]
        if normal.shape[0] > _LARGEST_GENERAL:
            options = {"SymmetricMode": True}
            lu = splu(normal.tocsc(), "MMD_AT_PLUS_A", 0.0, options=options)
            self.solve, self._pivots = lu.solve, lambda: np.abs(lu.U.diagonal())
        else:
            root = cho_factor(normal.toarray().T, lower=True, overwrite_a=True, check_finite=False)
            self.solve = partial(cho_solve, root, check_finite=False)
            self._pivots = lambda: root[0].diagonal() ** 2

    def log_determinant(self) -> float:
        return float(np.log(self._pivots()).sum())


class Factorization:
    """Of a positive definite `normal`, whose first unknowns are `poses` groups of `width`."""

    def __init__(self, normal: sparse.csr_matrix, poses: int, width: int) -> None:
        self._poses, self._width = poses, width
        self._stretches: list[_Stretch] = []
        size = normal.shape[0]
        if not poses and size > _LARGEST_DENSE:
            # Lamps then meet only in the shared unknowns, which come last, so nothing fills in.
            self._sparse = splu(normal.tocsc(), "NATURAL", diag_pivot_thresh=0)
            return
        self._sparse = None
        length = max(_STRETCH, poses // _MAX_STRETCHES)
        inners = [
            slice(first * width, min(first + length, poses) * width)
            for first in range(0, poses, length + _JOINT)
        ]
        self._left = np.ones(size, bool)
        for inner in inners:
            self._left[inner] = False
        seat = self._left.cumsum() - 1
        reduced = normal[self._left][:, self._left].toarray()
        for inner in inners:
            rows = normal[inner]
            touched = np.flatnonzero(np.bincount(rows.indices, minlength=size) * self._left)
            root = cholesky(rows[:, inner].toarray(), lower=True, check_finite=False)
            link = _forward(root, rows[:, touched].toarray())
            reduced[np.ix_(seat[touched], seat[touched])] -= link.T @ link
            self._stretches.append(_Stretch(inner, seat[touched], root, link))
        self._reduced = cho_factor(reduced.T, lower=True, overwrite_a=True, check_finite=False)

    def solve(self, right: Array) -> Array:
        """normal⁻¹ × `right`, which is a vector or a matrix."""
        if self._sparse is not None:
            return self._sparse.solve(right)
        solution, rest = np.empty_like(right), right[self._left]
        for inner, outer, root, link in self._stretches:
            solution[inner] = _forward(root, right[inner])
            rest[outer] -= link.T @ solution[inner]
        solution[self._left] = rest = self._solve_reduced(rest)
        for inner, outer, root, link in self._stretches:
            solution[inner] = _forward(root, solution[inner] - link @ rest[outer], "T")
        return solution

    def log_determinant(self) -> float:
        if self._sparse is not None:
            return float(np.log(np.abs(self._sparse.U.diagonal())).sum())
        roots = [self._reduced[0], *(each.root for each in self._stretches)]
        return 2 * sum(float(np.log(root.diagonal()).sum()) for root in roots)

    def pose_covariances(self) -> Array:
        """The blocks (poses, width, width) on the diagonal of normal⁻¹."""
        width = self._width
        reduced = self._solve_reduced(np.eye(np.count_nonzero(self._left)))
        joints = self._left[: self._poses * width : width]
        blocks = np.empty((self._poses, width, width))
        blocks[joints] = _diagonal_blocks(reduced, np.count_nonzero(joints), width)
        for inner, outer, root, link in self._stretches:
            inverse = _forward(root, np.eye(len(root)))
            pull = inverse.T @ link
            whole = inverse.T @ inverse + pull @ reduced[np.ix_(outer, outer)] @ pull.T
            first, count = inner.start // width, len(root) // width
            blocks[first : first + count] = _diagonal_blocks(whole, count, width)
        return blocks

    def _solve_reduced(self, right: Array) -> Array:
        return cho_solve(self._reduced, right, check_finite=False) if len(right) else right


def _forward(root: Array, right: Array, trans: str = "N") -> Array:
    if not right.size:
        return right
    return solve_triangular(root, right, trans, lower=True, check_finite=False)


def _diagonal_blocks(matrix: Array, count: int, width: int) -> Array:
    index = np.arange(count * width).reshape(count, width)
    return matrix[index[:, :, None], index[:, None, :]]
