"""Proof, from the full data, that a vertex minimises the check loss.

Give each row above the plane the multiplier ``q w``, each row below ``(q - 1) w``, and
the basis rows whatever makes ``sum(multiplier * x)`` vanish. If those last lie between
the two bounds, the multipliers solve the dual programme and no plane has a lower loss.
A row on the plane may count as either side, so the solver says which.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from robustquant.arrays import EPS, FloatArray, IntArray
from robustquant.solvers.jit import BLOCK, kernel, routine
from robustquant.solvers.quantile.descent import FREE
from robustquant.solvers.routines import invert

# A multiplier may pass its bound by this share of the terms summed to get it.
DUAL_ROUNDING = 2e-13
# Refinement leaves a coefficient of zero at about the square of the rounding of the others.
REMNANT = 1e-24


@routine
def _solve_basis(
    columns: FloatArray,
    y: FloatArray,
    basis: IntArray,
    inverse: FloatArray,
    coef: FloatArray,
    misses: FloatArray,
) -> None:
    """Put the plane through the basis rows, refined until ``misses`` are rounding."""
    p = len(basis)
    for _ in range(3):
        for k in range(p):
            misses[k] = y[basis[k]]
            for j in range(p):
                misses[k] -= columns[j, basis[k]] * coef[j]
        for j in range(p):
            for k in range(p):
                coef[j] += inverse[j, k] * misses[k]
    height = 0.0
    for k in range(p):
        height += abs(y[basis[k]])
    for j in range(p):
        size = 0.0
        for k in range(p):
            size += abs(columns[j, basis[k]] * coef[j])
        if size < REMNANT * height:
            coef[j] = 0.0


@routine
def _bound_rounding(
    columns: FloatArray,
    basis: IntArray,
    inverse: FloatArray,
    blur: FloatArray,
    coef: FloatArray,
    misses: FloatArray,
    error: FloatArray,
) -> None:
    """Fill ``error`` so that ``abs(x) @ error`` bounds the rounding of a row's residual."""
    p = len(basis)
    missed = 0.0
    for j in range(p):
        missed += abs(misses[j])
        misses[j] = 0.0
    for j in range(p):
        for k in range(p):
            error[j] += blur[j, k] * abs(coef[k])
        for k in range(p):
            misses[k] += abs(columns[j, basis[k]]) * error[j]
    for j in range(p):
        for k in range(p):
            error[j] += abs(inverse[j, k]) * (misses[k] + missed)
        error[j] *= 2.0 * EPS


def plane_through(
    rows: FloatArray, y: FloatArray, blur: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the coefficients of the plane through p rows, and the bound on their rounding."""
    basis = np.arange(len(y))
    inverse = np.linalg.inv(rows)
    coef, misses, error = np.zeros((3, len(y)))
    # Routines have no compiled entry from Python, and p is small.
    _solve_basis.py_func(rows.T, y, basis, inverse, coef, misses)  # type: ignore[attr-defined]
    _bound_rounding.py_func(rows.T, basis, inverse, blur, coef, misses, error)  # type: ignore[attr-defined]
    return coef, error


@routine
def _scan(
    columns: FloatArray,
    y: FloatArray,
    weights: FloatArray,
    q: float,
    sides: NDArray[np.int8],
    vectors: FloatArray,
    work: FloatArray,
    residuals: FloatArray,
) -> tuple[float, int]:
    """Fill the residuals and the gradient; return the loss and the rows off their side.

    The rows of ``vectors`` are the coefficients, their rounding, the gradient and its size.
    """
    p, n = columns.shape
    loss = 0.0
    misplaced = 0
    multipliers = work[0]
    rounding = work[1]
    for start in range(0, n, BLOCK):
        block = slice(start, start + BLOCK)
        r = residuals[block]
        side = sides[block]
        weight = weights[block]
        target = y[block]
        for i in range(len(r)):
            multipliers[i] = weight[i] * (q * (side[i] != 0) - (side[i] < 0))
            r[i] = target[i]
            rounding[i] = 0.0
        for j in range(p):
            x = columns[j][block]
            coef = vectors[0, j]
            error = vectors[1, j]
            total = 0.0
            size = 0.0
            for i in range(len(r)):
                r[i] -= x[i] * coef
                rounding[i] += abs(x[i]) * error
                total = total + multipliers[i] * x[i]
                size = size + abs(multipliers[i] * x[i])
            vectors[2, j] += total
            vectors[3, j] += size
        for i in range(len(r)):
            residual = r[i] = r[i] if (abs(r[i]) > rounding[i]) & (side[i] != 0) else 0.0
            misplaced += (residual * side[i] < 0.0) & (weight[i] > 0.0)
            loss += weight[i] * residual * (q - (residual < 0.0))
    return loss, misplaced


@kernel
def certify(
    columns: FloatArray,
    y: FloatArray,
    weights: FloatArray,
    q: float,
    basis: IntArray,
    sides: NDArray[np.int8],
    blur: FloatArray,
) -> tuple[bool, FloatArray, FloatArray, FloatArray, float]:
    """Check the vertex through the ``basis`` rows.

    ``blur @ abs(coef)`` is the size of the terms that cancelled when the columns were made.
    Returns whether the vertex is optimal, its coefficients, its residuals (exactly zero
    where they are rounding), the basis multipliers scaled to [0, 1] (exactly 0 or 1 where
    they touch a bound) and the loss, which is infinite if the basis is not one.
    """
    p, n = columns.shape
    matrix = np.empty((p, p))
    inverse = np.empty((p, p))
    vectors = np.empty((5, p))
    coef = vectors[0]
    scores = vectors[4]
    residuals = np.empty(n, np.float64)
    for k in range(p):
        vectors[0, k] = vectors[1, k] = vectors[2, k] = vectors[3, k] = 0.0
        for j in range(p):
            matrix[k, j] = columns[j, basis[k]] * ((basis[k] != FREE) & (weights[basis[k]] > 0.0))
    if not invert(matrix, inverse):
        return False, coef, residuals, scores, np.inf
    _solve_basis(columns, y, basis, inverse, coef, scores)
    _bound_rounding(columns, basis, inverse, blur, coef, scores, vectors[1])
    loss, misplaced = _scan(columns, y, weights, q, sides, vectors, np.empty((2, BLOCK)), residuals)

    for k in range(p):
        share = 1.0 - q
        slack = 0.0
        for j in range(p):
            share -= vectors[2, j] * inverse[j, k] / weights[basis[k]]
            slack += vectors[3, j] * abs(inverse[j, k]) / weights[basis[k]] * DUAL_ROUNDING
        misplaced += not abs(share - 0.5) <= 0.5 + slack
        bound = 1.0 * (share > 0.5)
        scores[k] = bound if abs(share - bound) <= slack else share
    return misplaced == 0, coef, residuals, scores, loss
