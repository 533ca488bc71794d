"""Covariances of a sum of rows that are independent, clustered or serially dependent."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from robustquant.arrays import FloatArray, IntArray
from robustquant.inference.covariance import Covariance, CovarianceChoice, Linearisation

_FEW_CLUSTERS = 30


def sandwich(linear: Linearisation, choice: CovarianceChoice, p: int) -> Covariance:
    """Sum the pulls as ``choice`` says; ``p`` counts the coefficients of one fit."""
    pulls, options = linear.pulls, choice.options
    n = len(pulls)
    if choice.kind == "cluster":
        covariance = _clustered(pulls, options["groups"], p, options.get("use_correction", True))
    elif choice.kind == "hac":
        lags, steps = options.get("maxlags"), options.get("steps")
        pulls = pulls if steps is None else _totals(pulls, steps)
        lags = default_lags(pulls) if lags is None else lags
        factor = n / (n - p) if options.get("use_correction", False) else 1.0
        note = f"Standard errors allow for autocorrelation up to lag {lags} (Bartlett weights)."
        covariance = Covariance(factor * _bartlett(pulls, lags), (note,))
    else:
        covariance = Covariance(pulls.T @ pulls)
    return replace(covariance, blind=linear.blind)


def _totals(pulls: FloatArray, codes: IntArray) -> FloatArray:
    return np.column_stack([np.bincount(codes, column) for column in pulls.T])


def _between(pulls: FloatArray, codes: IntArray, p: int, correct: bool) -> FloatArray:
    n, count = len(pulls), int(codes.max()) + 1
    totals = _totals(pulls, codes)
    return totals.T @ totals * (count / (count - 1) * (n - 1) / (n - p) if correct else 1.0)


def _clustered(pulls: FloatArray, groups: IntArray, p: int, correct: bool) -> Covariance:
    counts = [int(count) + 1 for count in groups.max(axis=0)]
    notes = [f"Standard errors are clustered in {' and '.join(f'{c:,}' for c in counts)} groups."]
    if min(counts) < _FEW_CLUSTERS:
        notes[0] += " With so few, they tend to be too small."
    matrix = sum(_between(pulls, codes, p, correct) for codes in groups.T)
    if len(counts) == 2:
        cells = np.unique(groups[:, 0] * counts[1] + groups[:, 1], return_inverse=True)[1]
        sizes = np.sqrt(np.diag(matrix))
        units = np.outer(sizes, sizes) + 1e-300
        matrix = matrix - _between(pulls, cells, p, correct)
        values, vectors = np.linalg.eigh(matrix / units)
        if values[0] < -1e-10:
            matrix = (vectors * np.maximum(values, 0)) @ vectors.T * units
            notes.append("The two-way covariance had negative eigenvalues, which were set to 0.")
    return Covariance(np.asarray(matrix), tuple(notes), df=min(counts) - 1)


def default_lags(pulls: FloatArray) -> int:
    """Choose the larger of Newey and West's rule and Andrews's AR(1) plug-in."""
    n = len(pulls)
    lagged = np.einsum("ij,ij->j", pulls[1:], pulls[:-1])
    rho = np.clip(lagged / (np.einsum("ij,ij->j", pulls, pulls) + 1e-300), -0.97, 0.97)
    importance = ((1 + rho) / (1 - rho)) ** 2
    alpha = importance @ (2 * rho / (1 - rho**2)) ** 2 / importance.sum()
    return int(min(max(4 * (n / 100) ** (2 / 9), 1.1447 * (alpha * n) ** (1 / 3)), n - 1))


def _bartlett(pulls: FloatArray, lags: int) -> FloatArray:
    # Two rows k apart share lags + 1 - k windows of lags + 1 rows: the Bartlett weight.
    padding = np.zeros((lags + 1, pulls.shape[1]))
    running = np.cumsum(np.vstack([padding, pulls, padding[1:]]), axis=0)
    windows = running[lags + 1 :] - running[: -lags - 1]
    return windows.T @ windows / (lags + 1)
