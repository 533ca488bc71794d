"""Weighted least squares on a well-conditioned matrix."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from robustquant.arrays import EPS, FloatArray, row_blocks

# Below this eigenvalue ratio the normal equations lose more than a refinement step regains.
_NORMAL_EQUATIONS_LIMIT = 1e-10


def gram(X: FloatArray, weights: FloatArray | None = None) -> FloatArray:
    """Return ``X' diag(weights) X`` without a temporary as large as ``X``."""
    if weights is None:
        return X.T @ X
    total = np.zeros((X.shape[1], X.shape[1]))
    for rows in row_blocks(X):
        total += (X[rows].T * weights[rows]) @ X[rows]
    return (total + total.T) / 2


def inverse_gram(matrix: FloatArray, limit: float = 1e-14) -> FloatArray:
    """Invert a positive definite matrix, whatever the units of its rows.

    Raises ``numpy.linalg.LinAlgError`` if, scaled to a unit diagonal, its smallest
    eigenvalue is below ``limit`` times its largest.
    """
    diagonal = np.diag(matrix)
    if not (np.isfinite(matrix).all() and (diagonal > 0).all()):
        raise np.linalg.LinAlgError("The matrix is singular.")
    units = np.outer(np.sqrt(diagonal), np.sqrt(diagonal))
    values, vectors = np.linalg.eigh(matrix / units)
    if values[0] <= limit * values[-1]:
        raise np.linalg.LinAlgError("The matrix is singular.")
    return (vectors / values) @ vectors.T / units


def least_squares(X: FloatArray, y: FloatArray, weights: FloatArray | None = None) -> FloatArray:
    """Minimise ``sum(weights * (y - X @ coef) ** 2)`` to full precision.

    Raises ``numpy.linalg.LinAlgError`` if the rows with positive weight do not
    determine the coefficients.
    """
    try:
        inverse = inverse_gram(gram(X, weights), _NORMAL_EQUATIONS_LIMIT)
    except np.linalg.LinAlgError:
        return _by_singular_values(X, y, weights)
    scale = 1.0 if weights is None else weights
    coef = inverse @ ((scale * y) @ X)
    return coef + inverse @ ((scale * (y - X @ coef)) @ X)


def _by_singular_values(X: FloatArray, y: FloatArray, weights: FloatArray | None) -> FloatArray:
    root = np.ones(len(y)) if weights is None else np.sqrt(weights)
    scaled = X * root[:, None]
    norms = np.linalg.norm(scaled, axis=0)
    norms[norms == 0] = 1.0
    coef, _, rank, _ = np.linalg.lstsq(scaled / norms, y * root, rcond=1e3 * EPS)
    if rank < X.shape[1]:
        raise np.linalg.LinAlgError("The weighted rows do not determine the coefficients.")
    return coef / norms


def row_norms(X: FloatArray, transform: FloatArray) -> FloatArray:
    """Return the squared length of every row of ``X @ transform``.

    With a square root of the inverse Gram matrix these are the leverages.
    """
    norms = np.empty(len(X))
    for rows in row_blocks(X):
        block = transform.T @ X[rows].T
        np.einsum("ji,ji->i", block, block, out=norms[rows])
    return norms


def whitener(matrix: FloatArray) -> FloatArray:
    """Return the upper triangular ``T`` for which ``T' matrix T`` is the identity."""
    # LAPACK directly: numpy's wrappers cost more than a small factorisation does.
    root, failed = lapack.dpotrf(matrix)
    if failed:
        raise np.linalg.LinAlgError("The matrix is singular.")
    return np.asarray(lapack.dtrtri(root)[0])
