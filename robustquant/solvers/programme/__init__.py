"""The check loss with more rows: penalties, constraints, and the order of several levels."""

from robustquant.solvers.programme.joint import Solution, solve
from robustquant.solvers.programme.lasso import LassoColumns, LassoPart
from robustquant.solvers.programme.linear import Constraints, LinearPart, contradiction
from robustquant.solvers.programme.rows import MOST_COLUMNS
from robustquant.solvers.programme.spline import SplineData, SplinePart

__all__ = [
    "MOST_COLUMNS",
    "Constraints", "LassoColumns", "LassoPart", "LinearPart", "Solution", "SplineData",
    "SplinePart", "contradiction", "solve",
]  # fmt: skip
