"""Likelihood-ratio statistics for a sequence of forecast hits; each is chi-squared(1)."""

from __future__ import annotations

import numpy as np

from robustquant.arrays import BoolArray, FloatArray


def _deviance(observed: FloatArray, expected: FloatArray) -> float:
    seen = observed > 0
    return max(2 * float(observed[seen] @ np.log(observed[seen] / expected[seen])), 0.0)


def coverage_statistic(hits: BoolArray, q: float) -> float:
    """Return Kupiec's statistic for hits having the chance ``q``."""
    return _deviance(np.bincount(hits, minlength=2) * 1.0, len(hits) * np.array([1 - q, q]))


def independence_statistic(hits: BoolArray) -> float:
    """Return Christoffersen's statistic for a hit not depending on the one before."""
    table = np.bincount(2 * hits[:-1] + hits[1:], minlength=4).reshape(2, 2) * 1.0
    return _deviance(table, np.outer(table.sum(axis=1), table.sum(axis=0)) / max(table.sum(), 1))
