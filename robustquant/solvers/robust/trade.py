"""Trim and delete."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from robustquant.arrays import BoolArray, FloatArray
from robustquant.solvers.robust.problem import (
    RobustFit,
    RobustProblem,
    refit_inliers,
    with_mad_scale,
)


@dataclass(frozen=True, eq=False)
class Trimming:
    """The first two steps of TRADE: least squares, then least squares on the nearer half."""

    first: FloatArray
    half: BoolArray
    second: FloatArray

    @classmethod
    def of(cls, problem: RobustProblem) -> Trimming:
        """Run both steps."""
        first = problem.refit(np.zeros(problem.X.shape[1]), np.ones(len(problem.y), dtype=bool))
        residuals = problem.residuals(first)
        # The allowance keeps rows that tie with the median but for rounding.
        half = np.abs(residuals) <= problem.median_size(residuals) * (1 + 1e-12)
        return cls(first, half, problem.refit(first, half))


def trade(problem: RobustProblem) -> RobustFit:
    """Trim, then delete the rows that are far from the trimmed fit."""
    return refit_inliers(problem, with_mad_scale(problem, Trimming.of(problem).second))
