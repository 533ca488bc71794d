"""Robust distances from the minimum covariance determinant (Rousseeuw and Van Driessen, 1999)."""

from __future__ import annotations

import numpy as np

from robustquant.arrays import FloatArray, row_norms

_STARTS, _SUBSAMPLE = 200, 1000
# Keeps the covariance of rows that lie in a hyperplane invertible, in squared robust units.
_RIDGE = 1e-12


def _spread(X: FloatArray, subset: FloatArray) -> tuple[float, FloatArray]:
    """Return the log determinant of a subset's covariance, and all squared distances from it."""
    centre = subset.mean(axis=0)
    values, vectors = np.linalg.eigh((subset - centre).T @ (subset - centre) / (len(subset) - 1))
    values = np.maximum(values, _RIDGE)
    return float(np.log(values).sum()), row_norms(X - centre, vectors / np.sqrt(values))


def _concentrate(X: FloatArray, subset: FloatArray, steps: int) -> tuple[float, FloatArray]:
    """Move to the half of the rows nearest the subset until the determinant stops falling."""
    h, lowest = (sum(X.shape) + 1) // 2, np.inf
    distances = _spread(X, subset)[1]
    for _ in range(steps):
        subset = X[np.argpartition(distances, h - 1)[:h]]
        size, distances = _spread(X, subset)
        if size >= lowest - 1e-6:
            break
        lowest = size
    return size, subset


def robust_distances(X: FloatArray) -> tuple[FloatArray, bool]:
    """Return each row's reweighted MCD distance, and whether half the rows are coplanar."""
    from scipy.special import chdtr, chdtri

    n, p = X.shape
    X = X - np.median(X, axis=0)
    units = np.median(np.abs(X), axis=0)
    X = X / np.where(units > 0, units, np.abs(X).mean(axis=0))
    generator = np.random.default_rng(0)
    sample = X[generator.choice(n, min(n, max(_SUBSAMPLE, 10 * p)), replace=False)]
    starts = (generator.choice(sample, p + 1, replace=False) for _ in range(_STARTS))
    tried = sorted((_concentrate(sample, start, 2) for start in starts), key=lambda t: t[0])
    finished = [_concentrate(sample, subset, 100) for _, subset in tried[:10]]
    subset = _concentrate(X, min(finished, key=lambda t: t[0])[1], 100)[1]

    # The first factor makes the median distance that of normal data; the second undoes
    # the shrinkage from leaving out the furthest 2.5%.
    squares, limit = _spread(X, subset)[1], chdtri(p, 0.025)
    kept = X[squares * chdtri(p, 0.5) <= limit * np.median(squares)]
    squares = _spread(X, kept)[1] * chdtr(p + 2, limit) / 0.975
    flat = np.linalg.eigvalsh(np.atleast_2d(np.cov(kept.T)))[0] <= _RIDGE
    return np.sqrt(squares), bool(flat)
