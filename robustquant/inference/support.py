"""How many rows, clusters or stretches of time really bear on each coefficient.

To first order a coefficient is a sum of one pull from each row. If all errors were alike, each
row's share of its variance would follow from the design. The *support* is the number of equal
shares that would make an estimate of that variance as noisy: 3 for a dummy with three rows, and a
third of the rows for a normal predictor.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse

from robustquant.arrays import FloatArray, IntArray
from robustquant.inference.estimator import Bearing, Setup
from robustquant.inference.sandwich import bartlett_pieces
from robustquant.matrices import Matrix
from robustquant.solvers.least_squares import leverages

# One large share harms a 95% interval less than its square says. This is the Padé constant of
# log(1 + 5 s), the share's term in the exact chance of a miss.
_DAMPING = 3.3
_BLOCK_CELLS = 1 << 21
# Large designs are thinned to about the larger of these.
_ROWS_KEPT, _ROWS_A_COLUMN = 50_000, 200


@dataclass(frozen=True, eq=False)
class Support:
    """Each array has a value for each reported coefficient."""

    rows: FloatArray
    #: The same, but more where a long-tailed predictor leaves many rows a small part each.
    breadth: FloatArray
    #: The independent units: rows, clusters or stretches of time.
    units: FloatArray
    #: The skewness of the coefficient's error.
    skews: FloatArray
    #: The leverage that the other coefficients give a unit, as far as it bears on this one.
    crowding: FloatArray
    #: The correlation between the pulls of successive periods; 0 for other rows.
    correlations: FloatArray
    #: Columns are the directions that one row alone determines.
    lone: FloatArray | None = None


def _count(shares: FloatArray, copies: FloatArray | float = 1.0) -> FloatArray:
    """Return the effective number of each row of ``shares``; an entry sums its ``copies``."""
    shares = shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
    noise = np.einsum("ji,ji->j", shares, shares / (copies + _DAMPING * shares))
    return np.maximum(1 / np.maximum(noise, 1e-300) - _DAMPING, 1.0)


def _standardised(errors: FloatArray, counts: FloatArray) -> FloatArray:
    """Centre and scale the errors, with the extremes drawn in so that none decides a moment."""
    sizes, spared = np.abs(errors), min(2 + len(errors) // 500, len(errors) - 1)
    errors = np.clip(errors / (np.partition(sizes, -spared - 1)[-spared - 1] or 1.0), -1, 1)
    errors -= counts @ errors / counts.sum()
    return errors / (np.sqrt(counts @ errors**2 / counts.sum()) or 1.0)


class _Units:
    """Sets of rows that share a part of their errors, with the size of that part."""

    def __init__(self, codes: IntArray, errors: FloatArray, copies: FloatArray) -> None:
        self.sum = sparse.csc_array((np.ones(len(codes)), codes, np.arange(len(codes) + 1)))
        sizes, totals = self.sum @ copies, self.sum @ (copies * errors)
        self.sizes = np.maximum(sizes, 1)
        pairs = float(np.maximum(sizes - 1, 0).sum())
        products = (totals**2 - self.sum @ (copies * errors**2)) @ (1 / self.sizes)
        # Each set counts by its rows, not its pairs, or the largest would decide.
        self.common = float(np.clip(products / pairs, 0, 1)) if pairs else 0.0

    def measure(self, pulls: FloatArray, shares: FloatArray) -> dict[str, FloatArray]:
        """Return the figures of ``_Rows.measure`` that change when rows come in these sets."""
        whole, own = (self.sum @ pulls.T).T, (self.sum @ shares.T).T
        shared = self.common * whole**2
        variances = shared + (1 - self.common) * own
        total = variances.sum(axis=1) + 1e-300
        cubes = np.sqrt(self.common) * np.abs(np.einsum("jg,jg->j", shared, whole))
        between = whole**2 @ (1 / self.sizes) / (own.sum(axis=1) + 1e-300)
        return {
            "units": _count(variances),
            "skews": cubes / total**1.5,
            "common_share": shared.sum(axis=1) / total,
            "set_leverage": between / len(self.sizes),
        }


@dataclass(frozen=True, eq=False)
class _Rows:
    """The rows as the count takes them."""

    matrix: Matrix
    sizes: FloatArray
    errors: FloatArray
    copies: FloatArray
    #: How many rows of the design each stands for, after thinning.
    stands_for: FloatArray | float = 1.0

    def thinned(self, hat: FloatArray) -> _Rows:
        """Choose rows in proportion to their leverage."""
        rate = max(_ROWS_A_COLUMN, _ROWS_KEPT / self.matrix.shape[1])
        chances = np.minimum(hat * self.copies * rate, 1.0)
        rows = np.flatnonzero(np.random.default_rng(0).random(len(hat)) < chances)
        parts = self.sizes[rows], self.errors[rows], self.copies[rows], 1 / chances[rows]
        return _Rows(self.matrix.take(rows), *parts)

    def measure(
        self, directions: FloatArray, ways: list[_Units], periods: _Units | None
    ) -> dict[str, FloatArray]:
        """Measure the terms whose pulls lie along ``directions``, for errors of unit skewness."""
        pulls = (self.matrix @ directions).T * self.sizes
        pulls /= np.abs(pulls).max(axis=1, keepdims=True) + 1e-300
        counts = self.stands_for * self.copies
        shares = pulls * pulls * (self.stands_for / self.copies)
        rows, total = _count(shares, counts), shares.sum(axis=1) + 1e-300
        found = {
            "rows": rows,
            "breadth": rows * np.maximum(rows * (shares / counts).max(axis=1) / total, 1),
            "units": rows,
            "skews": np.abs(np.einsum("ji,ji->j", shares, pulls / self.copies)) / total**1.5,
            **dict.fromkeys(("common_share", "set_leverage", "correlations"), np.zeros(len(rows))),
        }
        for way in ways:
            sets = way.measure(pulls, shares)
            sets["units"] = np.minimum(found["units"], sets["units"])
            sets["skews"] = np.maximum(found["skews"], sets["skews"])
            found |= sets
        if periods is not None:
            series = periods.sum @ (pulls * self.errors).T
            series -= series.mean(axis=0)
            lagged = np.einsum("ij,ij->j", series[1:], series[:-1])
            found["correlations"] = lagged / (np.einsum("ij,ij->j", series, series) + 1e-300)
        return found


def measure_support(setup: Setup, bearing: Bearing, window: int = 0) -> Support:
    """Count what bears on each coefficient; ``window`` is the reach of a serial covariance."""
    design, sampling, n = setup.design, setup.sampling, setup.sampling.n
    # A row without weight keeps a trace of it, so that a level of such rows has an inverse.
    weights = bearing.weights / bearing.weights.max() + 1e-10
    bread, p = design.matrix.bread(weights), len(design.names)
    copies = np.ones(n) if sampling.copies is None else sampling.copies
    counted = copies * (bearing.weights > 0)
    errors = _standardised(bearing.errors, counted)
    hat = cache(lambda: leverages(design.operand, weights, sampling.copies))

    rows, periods = _Rows(bread.rows, weights / bearing.scalings, errors, copies), None
    coarsest_last = [] if sampling.groups is None else sorted(sampling.groups.T, key=np.max)[::-1]
    ways = [_Units(g, errors, copies) for g in coarsest_last]
    if window:
        steps = np.arange(n) if sampling.steps is None else sampling.steps
        stretches = steps * bartlett_pieces(sampling.periods, window) // sampling.periods
        ways = [_Units(stretches.astype(int), errors, copies)]
        periods = _Units(steps, errors, copies)
    elif not ways and n * p > _BLOCK_CELLS:
        rows = rows.thinned(hat())
    width = max(_BLOCK_CELLS // len(rows.sizes), 1)
    blocks = (bread.operator @ design.terms[k : k + width].T for k in range(0, p, width))
    parts = [rows.measure(directions, ways, periods) for directions in blocks]
    found = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    found["skews"] *= abs(counted @ (errors * errors * errors)) / counted.sum()
    taken = found.pop("set_leverage")
    found["crowding"] = found.pop("common_share") * (taken.sum() - taken)

    lone = None
    if found["rows"].min() < 10 and design.effects is None and (full := hat() > 1 - 1e-7).any():
        lone = bread.operator @ bread.rows.rows(full).T
        lone /= np.linalg.norm(np.linalg.solve(design.whitener, lone), axis=0)
    return Support(**found, lone=lone)
