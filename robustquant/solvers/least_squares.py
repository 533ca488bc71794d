"""Weighted least squares on a well-conditioned matrix."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from robustquant.arrays import EPS, FloatArray, gram, row_blocks
from robustquant.solvers.order import typical_size

# Below this eigenvalue ratio the normal equations lose more than a refinement step regains.
_NORMAL_EQUATIONS_LIMIT = 1e-10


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


def partial_inverse(matrix: FloatArray, whitener: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Invert a weighted Gram matrix as far as it has rank; also return its null directions.

    ``whitener`` is that of the unweighted matrix, which makes the rank a matter of the
    weights alone.
    """
    with suppress(np.linalg.LinAlgError):  # a level may have tiny weights and yet full rank
        return inverse_gram(matrix, 1e-10), whitener[:, :0]
    values, vectors = np.linalg.eigh(whitener.T @ matrix @ whitener)
    directions, kept = whitener @ vectors, np.abs(values) > 1e-11 * np.abs(values).max()
    return (directions[:, kept] / values[kept]) @ directions[:, kept].T, directions[:, ~kept]


def rounding_of(
    X: FloatArray, y: FloatArray, coef: FloatArray, blur: FloatArray | None
) -> FloatArray:
    """Bound the rounding error of each residual; ``blur`` is that of the design's conditioner."""
    sizes = np.abs(coef) if blur is None else blur @ np.abs(coef)
    bound = np.abs(y) + typical_size(y)
    for rows in row_blocks(X):
        bound[rows] += np.abs(X[rows]) @ sizes
    return bound * (16 * EPS)


def least_squares(
    X: FloatArray,
    y: FloatArray,
    weights: FloatArray | None = None,
    plain_gram: FloatArray | None = None,
) -> FloatArray:
    """Minimise ``sum(weights * (y - X @ coef) ** 2)`` to full precision.

    ``plain_gram`` is ``X' X``, if already known. Raises ``numpy.linalg.LinAlgError`` if
    the rows with positive weight do not determine the coefficients.
    """
    try:
        matrix = plain_gram if weights is None and plain_gram is not None else gram(X, weights)
        inverse = inverse_gram(matrix, _NORMAL_EQUATIONS_LIMIT)
    except np.linalg.LinAlgError:
        return _by_singular_values(X, y, weights)
    scale = 1.0 if weights is None else weights
    coef = inverse @ ((scale * y) @ X)
    return coef + inverse @ ((scale * (y - X @ coef)) @ X)


def least_squares_residuals(
    X: FloatArray, y: FloatArray, coef: FloatArray, blur: FloatArray | None
) -> FloatArray:
    """Return the residuals, all exactly zero if the fit is perfect but for rounding."""
    residuals = y - X @ coef
    few = slice(None, None, len(y) // 64 | 1)
    for rows in (few, slice(None)):
        if (np.abs(residuals[rows]) > rounding_of(X[rows], y[rows], coef, blur)).any():
            return residuals
    return np.zeros(len(y))


def _by_singular_values(X: FloatArray, y: FloatArray, weights: FloatArray | None) -> FloatArray:
    root = np.ones(len(y)) if weights is None else np.sqrt(weights)
    scaled = X * root[:, None]
    norms = np.linalg.norm(scaled, axis=0)
    norms[norms == 0] = 1.0
    coef, _, rank, _ = np.linalg.lstsq(scaled / norms, y * root, rcond=1e3 * EPS)
    if rank < X.shape[1]:
        raise np.linalg.LinAlgError("The weighted rows do not determine the coefficients.")
    return coef / norms
