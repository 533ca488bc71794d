"""Regression beyond the mean: quantile, expectile and robust fits from a formula.

The names listed here and in ``robustquant.sklearn`` are public, with the documented
members of the objects they return. Every module below them is private.
"""

from robustquant import datasets
from robustquant.base.storage import load
from robustquant.exceptions import (
    CollinearityError,
    ConvergenceWarning,
    DataError,
    DataWarning,
    FormulaError,
    InferenceWarning,
    RobustQuantWarning,
)
from robustquant.quantile import QuantReg

__version__ = "0.1.0"

__all__ = [
    "CollinearityError",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "FormulaError",
    "InferenceWarning",
    "QuantReg",
    "RobustQuantWarning",
    "datasets",
    "load",
]
