"""The rank check, and a change of columns for designs that are nearly collinear.

Solvers and covariances work on ``Z``, which spans the same space as ``X`` but is well
conditioned once its columns are scaled. For most data ``Z`` is ``X`` itself.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import lapack, solve_triangular

from robustquant.arrays import EPS, FloatArray, row_blocks
from robustquant.data.inputs import constant_column
from robustquant.exceptions import CollinearityError, DataError

# Eigenvalue ratio of the scaled Gram matrix down to which X is used as it is.
_WELL_CONDITIONED = 1e-6


@dataclass(frozen=True, eq=False)
class Conditioner:
    """The map ``Z = (X - X[:, constant] * shift) @ inv(root)``; None for ``Z = X``."""

    root: FloatArray | None = None
    shift: FloatArray | None = None
    constant: int = 0

    def apply(self, X: FloatArray) -> FloatArray:
        """Map rows of the design, or linear combinations of the coefficients, to ``Z``."""
        if self.root is None or self.shift is None:
            return X
        Z = np.empty(X.shape, order="F")
        for rows in row_blocks(X):
            centred = X[rows] - X[rows, self.constant, None] * self.shift
            Z[rows] = solve_triangular(self.root, centred.T, trans="T", check_finite=False).T
        return Z

    def to_params(self, coef: FloatArray) -> FloatArray:
        """Map coefficients of ``Z`` (along the last axis) to coefficients of ``X``."""
        if self.root is None:
            return coef
        params = np.array(solve_triangular(self.root, coef.T, check_finite=False).T)
        params[..., self.constant] -= params @ self.shift
        return params

    @property
    def condition(self) -> float:
        """The condition number of the centred, scaled columns; 1 if they needed no change."""
        if self.root is None:
            return 1.0
        return float(np.linalg.cond(self.root / np.linalg.norm(self.root, axis=0)))

    @property
    def blur(self) -> FloatArray | None:
        """The matrix that bounds the terms which cancel in ``Z @ coef``, given ``abs(coef)``."""
        if self.root is None:
            return None
        return np.abs(self.root) @ np.abs(np.linalg.inv(self.root))


def is_well_conditioned(gram: FloatArray) -> bool:
    """Judge a matrix by its Gram matrix, whatever the units of its columns."""
    diagonal = gram.diagonal().tolist()
    if not (min(diagonal) > 1e-100 and sum(diagonal) < 1e100):
        return False
    norms = np.sqrt(diagonal)
    values = lapack.dsyev(gram / norms / norms[:, None], compute_v=0)[0]
    return bool(values[0] > _WELL_CONDITIONED * values[-1])


def orthogonalise(X: FloatArray, names: list[str]) -> Conditioner:
    """Find the map to orthogonal columns, or name the columns that are aliased."""
    n, p = X.shape
    sizes = np.maximum(X.max(axis=0), -X.min(axis=0))
    if not sizes.all():
        raise CollinearityError(
            f"{names[int(sizes.argmin())]} is zero in every row used, so its coefficient "
            "cannot be estimated. Remove the term, or merge the levels it belongs to."
        )
    if not 1e-150 < sizes.min() <= sizes.max() < 1e150:
        worst = names[int(np.abs(np.log(sizes)).argmax())]
        raise DataError(f"{worst} is too large or too small to be squared; change its unit.")

    # Subtracting a mean is exact where it matters: for values far from zero.
    constant, shift = constant_column(X), np.zeros(p)
    if constant is not None:
        shift = X.mean(axis=0) / X[0, constant]
        shift[constant] = 0.0
    root: Any = np.zeros((0, p))
    for start in range(0, n, step := max(20 * p, 20_000)):
        block = X[start : start + step]
        root = np.linalg.qr(np.vstack([root, block - block[:, constant or 0, None] * shift]), "r")
    _check_rank(root, np.sqrt(np.einsum("ij,ij->j", X, X)), shift, constant, names, n)
    return Conditioner(root / np.sqrt(n), shift, constant or 0)


def _check_rank(
    root: FloatArray,
    norms: FloatArray,
    shift: FloatArray,
    constant: int | None,
    names: list[str],
    n: int,
) -> None:
    """Raise if a column is, up to the rounding of its data, a combination of earlier ones."""
    centred_norms = np.linalg.norm(root, axis=0)
    rounding = EPS * (4 * norms + (20 + np.sqrt(n)) * centred_norms)
    for j in range(len(names)):
        combination = np.zeros(len(names))
        combination[j] = -1.0
        if j:
            combination[:j] = solve_triangular(root[:j, :j], root[:j, j], check_finite=False)
        if abs(root[j, j]) > np.abs(combination) @ rounding:
            continue
        if constant is not None:
            combination[constant] -= combination @ shift
        involved = np.abs(combination) * norms > 1e-7 * norms[j]
        others = [name for k, name in enumerate(names) if involved[k] and k != j]
        raise CollinearityError(
            f"The columns are collinear: {names[j]} is a linear combination of "
            f"{', '.join(others)}. Remove one of these aliased terms (or, for a polynomial "
            "in large values, centre the variable first)."
        )
