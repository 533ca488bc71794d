"""Order statistics with case weights: a weight of 2 is the row twice."""

from __future__ import annotations

import numpy as np

from robustquant.arrays import FloatArray

#: One over the upper quartile of the normal: makes a median absolute residual a deviation.
MAD_TO_SIGMA = 1.4826


def weighted_quantile(values: FloatArray, q: float, weights: FloatArray | None = None) -> float:
    """Invert the empirical distribution function: a minimiser of the check loss."""
    if weights is None:
        rank = max(int(np.ceil(q * len(values) * (1 - 1e-14))) - 1, 0)
        return float(np.partition(values, rank)[rank])
    order = np.argsort(values)
    mass = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(mass, q * mass[-1] * (1 - 1e-14))]])


def weighted_median(values: FloatArray, weights: FloatArray | None = None) -> float:
    """Return the median, halfway between the middle values if they split the weight evenly."""
    if weights is None:
        half = len(values) // 2
        parted = np.partition(values, half)
        return float(parted[half] if len(values) % 2 else (parted[:half].max() + parted[half]) / 2)
    order = np.argsort(values)
    mass = np.cumsum(weights[order])
    middle = np.searchsorted(mass, mass[-1] / 2 * np.array([1 - 1e-13, 1 + 1e-13]))
    return float(values[order[middle]].mean())
