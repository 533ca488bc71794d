"""Regression beyond the mean: quantile, expectile and robust fits from a formula.

The names listed here and in ``robustquant.sklearn`` are public, with the documented
members of the objects they return. Every module below them is private.
"""

from robustquant import datasets
from robustquant.base.storage import load
from robustquant.comparison import compare
from robustquant.exceptions import (
    CollinearityError,
    ConvergenceWarning,
    CrossingWarning,
    DataError,
    DataWarning,
    FormulaError,
    InferenceWarning,
    RobustQuantWarning,
)
from robustquant.expectile import ExpectileReg, PercentileReg
from robustquant.explore import density, describe, slices
from robustquant.ols import OLS
from robustquant.quantile import QuantReg
from robustquant.robust import (
    LMS,
    LTS,
    RLM,
    TRADE,
    MMEstimator,
    RepeatedMedian,
    SEstimator,
    TauEstimator,
    robustify,
)
from robustquant.smooth import Loess, Whittaker
from robustquant.tsa import QAR, qadf

__version__ = "0.1.0"

__all__ = [
    "LMS",
    "LTS",
    "OLS",
    "QAR",
    "RLM",
    "TRADE",
    "CollinearityError",
    "ConvergenceWarning",
    "CrossingWarning",
    "DataError",
    "DataWarning",
    "ExpectileReg",
    "FormulaError",
    "InferenceWarning",
    "Loess",
    "MMEstimator",
    "PercentileReg",
    "QuantReg",
    "RepeatedMedian",
    "RobustQuantWarning",
    "SEstimator",
    "TauEstimator",
    "Whittaker",
    "compare",
    "datasets",
    "density",
    "describe",
    "load",
    "qadf",
    "robustify",
    "slices",
]
